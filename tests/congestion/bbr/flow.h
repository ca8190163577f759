// A real TCP sender with BBR, on a path that a test can change at any moment. The path and the
// receiver are models that share no code with the stack.
#pragma once

#include <gtest/gtest.h>

#include <functional>
#include <map>
#include <optional>

#include "tcp/sender.h"

namespace ackclock::congestion {

inline constexpr Bytes kSmss = 1000;

constexpr Rate megabits(double count) { return count / 8000; }

struct Path {
  Rate rate = megabits(10);
  Duration rtt = 40ms;
  Bytes queue = 1000;  // In segments.
  Bytes bucket = 0;    // If not 0, the bottleneck is a policer of this many bytes, with no queue.
  Bytes marks_above = 0;   // Segments in the queue. If not 0, ECN is negotiated.
  Duration ack_batches{};  // ACKs are held, and released together at multiples of this.
  int ack_every = 1;       // Segments in order, or what has come in `ack_delay`.
  Duration ack_delay = 1ms;
  bool sack = true;
  bool timestamps = true;
  Bytes tso = kSmss;       // The longest run.
  Duration timers_late{};  // Every other timer is this late.
  // Asked for each segment, new or retransmitted.
  std::function<bool()> loses;
  std::function<Duration()> holds_back;
};

// For Path::loses.
inline std::function<bool()> one_in(int count) {
  return [count, seen = 0]() mutable { return ++seen % count == 0; };
}

class Flow : public testing::Test {
 protected:
  static constexpr Rate kUnlimited = -1;

  void open(const Options& options = {});
  void configure(const Options& options);
  // How fast the application writes. It starts without a limit.
  void write_at(Rate rate) { write_rate_ = rate; }

  // Returns whether `done` came true in time. It is asked after each ACK, send and timer.
  bool run_until(const std::function<bool()>& done, Duration most = 20s);
  bool run_until(BbrState state, Duration most = 20s) {
    return run_until([&] { return bbr().state == state; }, most);
  }
  void run_for(
      Duration time, const std::function<void()>& watch = [] {});
  void run_rounds(int count);
  // Returns the next state.
  BbrState run_to_next_state(const std::function<void()>& watch = [] {});
  // Runs for `time`, and returns the rate of new payload at the receiver.
  Rate goodput_over(Duration time);

  [[nodiscard]] const tcp::Sender& sender() const { return *sender_; }
  [[nodiscard]] const Bbr& law() const { return sender_->state().cc.law<Bbr>(); }
  [[nodiscard]] const bbr::Variables& bbr() const { return law().variables(); }
  [[nodiscard]] const RateSample& rs() const { return law().last_sample(); }
  [[nodiscard]] Bytes cwnd() const { return sender_->state().cc.cwnd(); }
  [[nodiscard]] Bytes flight() const { return sender_->flight_size(); }
  [[nodiscard]] Bytes path_bdp() const { return bbr::volume_in(path.rtt, path.rate); }
  [[nodiscard]] Bytes estimated_bdp() const { return bbr::volume_in(bbr().min_rtt, bbr().bw); }
  [[nodiscard]] Time now() const { return context_.now; }
  [[nodiscard]] const CoreCounters& counters() const { return context_.counters; }

  Path path;
  Bytes sent = 0;  // With retransmissions.
  Bytes dropped = 0;
  Bytes longest_burst = 0;  // What has left at one moment.

 private:
  struct Segment {
    tcp::Range range;
    Time sent;
    bool cwr = false;
    bool ce = false;
  };

  void write();
  bool send_run();
  void enter_path(Segment segment);
  void receive(const Segment& segment);
  void send_ack(tcp::Range sack = {}, tcp::Range dsack = {});

  tcp::Context context_;
  tcp::Settings settings_;
  std::optional<tcp::Sender> sender_;
  std::multimap<Time, std::function<void()>> events_;
  Rate write_rate_ = kUnlimited;
  double write_credit_ = 0;
  Time burst_at_{};
  Bytes burst_ = 0;
  bool timer_is_late_ = false;

  double busy_until_ = 0;  // In nanoseconds, with their fractions.

  Position rcv_nxt_ = 0;
  std::map<Position, Position> above_hole_;
  Bytes received_ = 0;
  Time ts_recent_{};
  int unacked_ = 0;
  std::uint64_t acks_ = 0;
  bool echoes_ce_ = false;
};

}  // namespace ackclock::congestion
