// One of a client's streams in --rr or --crr: one transaction at a time, and the connection for it.
#pragma once

#include "tool/workload/transaction_meter.h"

namespace ackclock::workload {

class TransactionStream final : public Handler {
 public:
  class Listener {
   public:
    // The connection that open() asked for is ready.
    virtual void on_open(TransactionStream& stream, const Connection& connection) = 0;
    // After either of these two, the stream is free.
    virtual void on_completed(TransactionStream& stream) = 0;
    virtual void on_failed(TransactionStream& stream, Failure cause) = 0;
    virtual void on_fault(Fault fault) = 0;

   protected:
    ~Listener() = default;
  };

  // What a test's streams on one core share.
  struct Context {
    Core& core;
    const StreamPlan& plan;
    TransactionSpec spec;
    Listener& listener;
    TransactionMeter meter{core, plan, spec};
    std::vector<std::uint8_t> preamble = plan.preamble(0);
    std::uint64_t retransmits = 0;  // The sum of the streams'.
    bool has_connected = false;
    bool in_uncounted_round = false;  // One that began in the warm-up.
  };

  TransactionStream(Context& context, std::uint32_t number) : context_(context), number_(number) {}

  [[nodiscard]] std::uint32_t number() const { return number_; }
  [[nodiscard]] bool busy() const { return state_ == State::busy; }
  // Of the present transaction, or the last: when the stream took it up, and when its latency
  // began.
  [[nodiscard]] Time taken_at() const { return taken_at_; }
  [[nodiscard]] Time began_at() const { return began_at_; }

  // Opens the connection that --rr keeps, before the test starts.
  void open();
  // `due` is kNever if the test has no fixed rate. It may fail before it returns.
  void begin(Time due);
  // Counts the transaction that has just completed.
  void count();
  // Fails the transaction if none of its bytes has moved for `limit`, counted from `earliest` on.
  void fail_if_stuck(Time earliest, Duration limit, Failure cause);
  // Fails it, if there is one, and tells no listener.
  void give_up();
  // Closes the connection. A transaction that is under way is not counted.
  void close(bool gracefully);

  // Counts from 0 again, at the end of the warm-up.
  void restart_counting() { totals_ = {}; }
  // Adds the connection's signs of life to `activity`.
  StreamSample sample(Activity& activity);
  [[nodiscard]] StreamTotals totals() const;

  void on_connected(Connection& connection) override;
  void on_progress(Connection& connection) override;
  void on_end_of_stream(Connection& connection) override;
  void on_closed(Connection& connection, CloseReason reason) override;

 private:
  enum class State : std::uint8_t { opening, free, busy };

  struct Totals {
    std::uint64_t completed = 0;
    std::uint64_t retransmits = 0;
    std::uint64_t rtt_sum_us = 0;
    std::uint32_t rtt_samples = 0;
    std::uint32_t min_rtt_us = 0;
    std::uint32_t max_rtt_us = 0;
    std::uint32_t max_cwnd = 0;
    std::uint32_t max_send_window = 0;
  };

  [[nodiscard]] Time now() const { return context_.core.now(); }
  void connect();
  void catch_up();
  void measure();
  Connection& detach();
  bool has_received_too_much();
  template <typename Explain>
  void count_failure(Failure cause, const Explain& explain);
  [[nodiscard]] std::string explain_wait() const;

  Context& context_;
  Connection* connection_ = nullptr;
  std::uint64_t response_end_ = 0;  // In the connection's bytes.
  Time taken_at_{};
  Time began_at_{};
  Time moved_at_{};
  std::uint64_t moved_ = 0;  // The connection's bytes in both directions at `moved_at_`.
  std::uint32_t number_;
  State state_ = State::free;
  bool wants_measuring_ = true;
  TransactionMeter::Seen seen_;
  Totals totals_;
  StreamSample last_;  // The state of the last connection that was measured.
  std::string_view congestion_;
};

}  // namespace ackclock::workload
