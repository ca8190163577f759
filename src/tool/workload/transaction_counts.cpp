#include "tool/workload/transaction_counts.h"

#include <fmt/core.h>

#include <algorithm>
#include <numeric>

namespace ackclock::workload {

std::uint64_t Failures::total() const {
  return std::accumulate(by_cause.begin(), by_cause.end(), std::uint64_t{0});
}

void Failures::add(const Failures& other) {
  for (std::size_t cause = 0; cause < by_cause.size(); ++cause) {
    by_cause[cause] += other.by_cause[cause];
  }
  seconds += other.seconds;
  longest = std::max(longest, other.longest);
  if (example.empty()) example = other.example;
}

std::string Failures::describe() const {
  std::string text;
  for (std::size_t cause = 0; cause < by_cause.size(); ++cause) {
    if (by_cause[cause] == 0) continue;
    text += fmt::format("{}{} {}", text.empty() ? "" : ", ", by_cause[cause], kFailureNames[cause]);
  }
  std::ranges::replace(text, '_', ' ');
  return text;
}

void TransactionCounts::add(const TransactionCounts& other) {
  completed += other.completed;
  latencies.add(other.latencies);
  failures.add(other.failures);
}

}  // namespace ackclock::workload
