// What a test measures of time: its transactions, and the round trips of its probes.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "base/histogram.h"
#include "tool/workload/transaction_counts.h"

namespace ackclock::run {

// The times of some transactions or probes.
struct Latencies {
  Distribution summary;
  // Empty in an interval once it has been reported, and if a stored result lacks them.
  std::vector<Histogram::Bucket> buckets;

  static Latencies of(const Histogram& histogram) {
    return {histogram.distribution(), histogram.buckets()};
  }
  // Nothing if the buckets are missing or do not match the summary.
  [[nodiscard]] std::optional<Histogram> histogram() const;
  // Both must have their buckets.
  void add(const Latencies& other);
};

struct Transactions {
  std::uint64_t count = 0;
  std::uint64_t failed = 0;
  double per_second = 0;  // Of a whole test. An interval's follows from its length.
  Latencies latency;
  // Only a whole test has these two.
  workload::Failures failures{};
  std::uint64_t retransmits = 0;  // At both ends, as far as they are known.
};

// A probe that was still on its way when the test ended is neither answered nor lost.
struct Probes {
  Latencies answered;
  std::uint64_t lost = 0;
};

// Of --latency.
struct PathLatency {
  std::string probe;  // "icmp" or "syn". Empty if none was answered.
  Probes idle;
  Probes loaded;
};

}  // namespace ackclock::run
