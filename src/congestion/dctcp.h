#pragma once

#include <array>
#include <string_view>

#include "congestion/estimates.h"
#include "congestion/new_reno.h"

namespace ackclock::congestion {

// DCTCP's sender (RFC 8257). The receiver's half is Connection::on_ecn().
class Dctcp final : public LossBased<Dctcp> {
 public:
  static constexpr std::array<std::string_view, 1> kNames{"dctcp"};

  explicit Dctcp(const Parameters& /*parameters*/) {}

  // §3.4 and §3.5: the window grows, and falls for a loss, as Reno's does.
  static void increase(State& cc, const Acked& ack) { NewReno::increase(cc, ack); }
  static Bytes ssthresh_after_congestion(const State& cc, Bytes flight_size) {
    return NewReno::ssthresh_after_congestion(cc, flight_size);
  }

  using LossBased::on;
  void on(State& cc, Acked ack) {
    estimate_congestion(ack);
    LossBased::on(cc, ack);
  }

  // §3.3 step 9. Below two segments, each would wait for a delayed ACK.
  void on(State& cc, const EcnEcho& /*event*/) {
    const auto reduced = static_cast<Bytes>(static_cast<double>(cc.cwnd) * (1 - alpha_ / 2));
    cc.ssthresh = std::max(reduced, cc.segments(2));
    cc.cwnd = std::min(cc.cwnd, cc.ssthresh);
    cc.bytes_acked = 0;
  }

  [[nodiscard]] Estimates estimates() const { return {.alpha = alpha_}; }

 private:
  static constexpr double kG = 1.0 / 16;  // §4.2.

  // §3.3 steps 1 to 8.
  void estimate_congestion(const Acked& ack) {
    bytes_acked_ += ack.acked;
    if (ack.ecn_echo) bytes_marked_ += ack.acked;
    if (ack.snd_una <= window_end_ || bytes_acked_ == 0) return;
    const double m = static_cast<double>(bytes_marked_) / static_cast<double>(bytes_acked_);
    alpha_ = alpha_ * (1 - kG) + kG * m;
    if (alpha_ < 1e-9) alpha_ = 0;  // §4.2: it must be able to reach 0.
    window_end_ = ack.snd_nxt;
    bytes_acked_ = bytes_marked_ = 0;
  }

  double alpha_ = 1;
  Position window_end_ = 0;
  Bytes bytes_acked_ = 0;
  Bytes bytes_marked_ = 0;
};

}  // namespace ackclock::congestion
