// The figures of a result that --expect can name. docs/ci.md lists them.
#pragma once

#include <functional>

#include "tool/results/result.h"

namespace ackclock::results {

enum class Unit : std::uint8_t { bit_rate, bytes, time, count, per_second, fraction, ratio };

// What is known of a test before its data flows. What is not known yet is assumed to allow all.
struct Prospect {
  bool bulk = true;          // It may be a test of bulk data.
  bool transactions = true;  // It may be one of transactions.
  bool client = true;
  bool latency = false;
  bool verify = true;
  bool senders_report = true;        // Each sender tells at least its retransmissions.
  bool senders_are_ackclock = true;  // And so they tell all.
  bool has_rtt = false;              // Even if they are not, as in iperf3's own result.
  bool knows_line_rate = true;
  bool merged = false;
  bool lists_streams = true;  // A merged result has only the sum of each test's streams.
};

struct Measure {
  enum class Needs : std::uint8_t {
    nothing,
    bulk,
    streams,
    fairness,
    merged,
    merged_bulk,
    retransmits,
    ackclock_senders,
    rtt,
    rfc6349,
    line_rate,
    verify,
    latency,
    transactions,
    latencies,  // Those of transactions, or of the loaded path.
  };
  // One for the test, or one for each direction. Times are in microseconds.
  using Values = std::vector<double>;

  std::string name;
  Unit unit;
  Needs needs;
  // Empty if the result does not have it.
  std::function<Values(const Result&)> values;

  // Why a test cannot measure it, and what would. Empty if it may.
  [[nodiscard]] std::string_view obstacle(const Prospect& test) const;
};

std::span<const Measure> measures();

// What the test of a stored result was able to measure.
Prospect prospect_of(const Result& result);

}  // namespace ackclock::results
