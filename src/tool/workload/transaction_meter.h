// What one core of either end counts in a test of transactions.
#pragma once

#include <string>
#include <utility>

#include "base/counters.h"
#include "tool/workload/workload.h"

namespace ackclock::workload {

class TransactionMeter {
 public:
  // What has been counted of one connection already.
  struct Seen {
    std::int64_t resent_to = 0;
    std::uint64_t retransmits = 0;
    std::uint64_t fast_retransmits = 0;
    std::uint64_t timeouts = 0;
    std::uint64_t verified_bytes = 0;
    std::uint64_t verify_errors = 0;
  };

  TransactionMeter(Core& core, const StreamPlan& plan, const TransactionSpec& spec);

  void on_answered() {
    ++interval_.completed;
    ++completed_;
    ++counters_.transactions_answered;
  }
  void on_completed(Duration latency) {
    ++interval_.completed;
    ++completed_;
    ++counters_.transactions;
    interval_.latencies.record(latency);
    live_latencies_.record(latency);
  }
  // `explain` gives the reason as a sentence, and is called only for the first.
  template <typename Explain>
  void on_failed(Failure cause, Duration waited, const Explain& explain, std::uint64_t count = 1) {
    if (!std::exchange(has_example_, true)) interval_.failures.example = explain();
    count_failures(cause, waited, count);
  }
  // No stream has a transaction any more, after `length` in which some had.
  void on_round(Duration length) {
    stats_.transactions.long_rounds += length >= stats_.transactions.min_rto ? 1 : 0;
  }
  void on_established(const Connection& connection);
  // Of a client's connection that has completed a transaction.
  void on_measured(const ConnectionInfo& info);
  // Adds what the connection has gone through since `seen`. Returns its new retransmissions.
  std::uint64_t catch_up(const Connection& connection, Seen& seen);

  // Empty until a transaction has failed.
  [[nodiscard]] const std::string& first_failure() const { return first_failure_; }
  // 0 until there is one.
  [[nodiscard]] Duration min_rtt() const {
    return stats_.transactions.min_rtt == kNever ? Duration{} : stats_.transactions.min_rtt;
  }
  // Fills in the sums, the transactions and the statistics.
  void read(Reading::Kind kind, Reading& reading);
  // Counts from 0 again.
  void restart();
  // Only the core's load and the link's use count from now.
  void restart_load();

 private:
  // The core's counters when counting began.
  struct Before {
    Time time{};
    std::uint64_t busy_cycles = 0;
    std::uint64_t idle_cycles = 0;
    std::uint64_t tx_packets = 0;
    std::uint64_t tx_bytes = 0;
    std::uint64_t drop_impairment = 0;
  };

  [[nodiscard]] double load() const;
  [[nodiscard]] double link_use() const;
  void on_rtt(Duration rtt);
  void count_failures(Failure cause, Duration waited, std::uint64_t count);

  Core& core_;
  bool client_;
  bool verify_;
  TransactionSpec spec_;
  CoreCounters& counters_;
  Histogram& live_latencies_;
  TransactionCounts interval_;
  TransportStats stats_;
  std::string first_failure_;
  bool has_example_ = false;
  std::uint64_t completed_ = 0;
  std::uint64_t completed_before_ = 0;  // In the warm-up.
  Before before_;
};

}  // namespace ackclock::workload
