// One data connection of a bulk test. All of it runs on the connection's core.
#pragma once

#include <algorithm>
#include <atomic>

#include "tool/workload/file_io.h"
#include "tool/workload/workload.h"

namespace ackclock::workload {

// What is left of a test's bytes, for receivers on any core whose peer spreads them as it likes.
class SharedQuota {
 public:
  explicit SharedQuota(std::uint64_t bytes) : left_(bytes) {}

  // Takes up to `wanted`, and returns what was left before that.
  std::uint64_t take(std::uint64_t wanted) {
    std::uint64_t left = left_.load();
    while (!left_.compare_exchange_weak(left, left - std::min(left, wanted))) {
    }
    return left;
  }
  [[nodiscard]] bool spent() const { return left_ == 0; }

 private:
  std::atomic<std::uint64_t> left_;
};

// A position counts a connection's bytes in the stream's direction, with any preamble. The
// figures count every byte that has crossed the path, and a stream ends when all are in order.
class BulkStream final : public Handler {
 public:
  class Listener {
   public:
    virtual void on_open(std::uint32_t number, const Connection& connection) = 0;
    virtual void on_first_data() = 0;
    virtual void on_done(Role role, Time when) = 0;
    virtual void on_quota_spent() = 0;
    virtual void on_fault(Fault fault) = 0;
    // It may destroy the stream.
    virtual void on_connection_gone() = 0;

   protected:
    ~Listener() = default;
  };

  // What a test's streams on one core share. There can be millions, so each holds little itself.
  struct Context {
    Core& core;
    std::shared_ptr<const StreamPlan> plan;
    std::shared_ptr<SharedQuota> quota;  // Null if each stream has an even share.
    Listener& listener;
    PostToCore post;
    bool last_preamble_due = false;
    bool warming_up = false;
    bool stopped = false;      // A stream that opens from now on sends nothing.
    Duration started_up_to{};  // Streams with a later TestSpec::start_of() still wait.
    TransportStats stats;
    TransportStats stats_before;  // The part of `stats` that came before the measurement.
    std::uint64_t bytes_above_holes = 0;
    Time peer_finished{};  // When the peer ended the test or, in one of a given size, its data.
    // A listed stream that is done goes on showing its last window and round trip.
    std::vector<StreamSample> last_samples;
  };

  BulkStream(Context& context, std::uint32_t number) : context_(context), number_(number) {}

  [[nodiscard]] std::uint32_t number() const { return number_; }
  [[nodiscard]] Role role() const { return sends_ ? Role::sender : Role::receiver; }
  [[nodiscard]] const StreamTotals& totals() const { return totals_; }

  void attach(Connection& connection) { connection_ = &connection; }
  // The connection is open, and this is its number: from here on it takes what arrives.
  void prepare(std::uint32_t number);
  void send_held_preamble();
  void start();
  // The last of the test's streams begins now.
  void count_early_bytes() {
    if (active()) update_bytes();
    totals_.early_bytes = totals_.bytes;
  }
  // Counts from 0 again, at the end of the warm-up.
  void restart_counting();
  // A sender sends nothing new, and is done once the rest is acknowledged.
  void stop_sending();
  void peer_stopped();
  // A receiver is done once it has counted `bytes`.
  void expect(std::uint64_t bytes);
  // It is done with what has been delivered so far.
  void end_now();
  // The totals so far. It adds the connection to `activity`, even if the stream is done.
  StreamSample sample(Activity& activity);
  // Nothing is counted after it.
  void take_last_reading();
  void close(bool gracefully);

  void on_connected(Connection& connection) override;
  std::size_t on_data(Connection& connection, ByteView data) override;
  void on_end_of_stream(Connection& connection) override;
  void on_writable(Connection& connection) override;
  void on_progress(Connection& connection) override;
  void on_closed(Connection& connection, CloseReason reason) override;

 private:
  enum class State : std::uint8_t { opening, ready, running, ending, done };
  static constexpr std::uint64_t kNoEnd = ~std::uint64_t{0};

  [[nodiscard]] const StreamPlan& plan() const { return *context_.plan; }
  [[nodiscard]] Time now() const { return context_.core.now(); }
  [[nodiscard]] bool active() const;
  [[nodiscard]] bool is_held_back() const;
  [[nodiscard]] std::uint64_t in_order() const;
  [[nodiscard]] std::uint64_t delivered() const;
  [[nodiscard]] std::uint64_t payload_start() const;
  [[nodiscard]] StreamSample sample_of(const ConnectionInfo& info) const;

  void become_ready();
  void limit_to_share();
  void take_from_quota();
  void wake_at(std::uint64_t position);
  void end_at(std::uint64_t position, Time since);
  void check_end(Time since);
  void finish(Time when);
  void update_bytes();
  void update_totals(const ConnectionInfo& info);
  void record_limits();

  void open_file();
  void on_file_job_ended(std::string error);
  void send_from_file();

  Context& context_;
  Connection* connection_ = nullptr;
  std::unique_ptr<FileReader> reader_;
  std::unique_ptr<FileWriter> writer_;
  std::uint64_t count_from_ = 0;  // The position where counting starts.
  std::uint64_t end_ = kNoEnd;    // And where it ends.
  std::uint64_t retransmits_before_ = 0;
  std::uint64_t rtt_sum_us_ = 0;
  StreamTotals totals_;
  std::uint32_t number_;
  std::uint32_t rtt_samples_ = 0;
  State state_ = State::opening;
  bool sends_ = false;
  bool prepared_ = false;
  bool holds_preamble_ = false;
  bool has_data_ = false;
  bool limits_recorded_ = false;
  bool uses_quota_ = false;  // Its end moves on with what it takes from Context::quota.
};

}  // namespace ackclock::workload
