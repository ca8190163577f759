// What became of the transactions of some span of time.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

#include "base/histogram.h"

namespace ackclock::workload {

enum class Failure : std::uint8_t {
  refused,      // The server, or a router, turned the connection away.
  reset,        // The connection was reset.
  closed,       // The peer closed it in the middle of the transaction.
  timed_out,    // The peer fell silent.
  no_resource,  // This end had no port or no room for a connection.
  stalled,      // It was still waiting when the test ended.
  unsent,       // It was due, and no stream became free for it before the test ended.
};

// In the order of Failure, as the JSON spells them.
inline constexpr std::array<std::string_view, 7> kFailureNames{
    "refused", "reset", "closed", "timed_out", "no_resource", "stalled", "unsent"};

struct Failures {
  std::array<std::uint64_t, kFailureNames.size()> by_cause{};
  double seconds = 0;   // That the streams spent on them.
  Duration longest{};   // The longest that one of them had waited.
  std::string example;  // Why the first of them failed, as a sentence.

  [[nodiscard]] std::uint64_t& operator[](Failure cause) {
    return by_cause[static_cast<std::size_t>(cause)];
  }
  [[nodiscard]] std::uint64_t operator[](Failure cause) const {
    return by_cause[static_cast<std::size_t>(cause)];
  }
  [[nodiscard]] std::uint64_t total() const;
  void add(const Failures& other);
  // "3 reset, 1 stalled"
  [[nodiscard]] std::string describe() const;
};

struct TransactionCounts {
  std::uint64_t completed = 0;
  Histogram latencies;  // Of those. A server has none.
  Failures failures;

  [[nodiscard]] bool empty() const { return completed == 0 && failures.total() == 0; }
  void add(const TransactionCounts& other);
};

}  // namespace ackclock::workload
