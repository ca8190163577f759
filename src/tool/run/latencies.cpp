#include "tool/run/latencies.h"

namespace ackclock::run {

std::optional<Histogram> Latencies::histogram() const {
  std::optional<Histogram> restored =
      Histogram::restore(buckets, summary.min, summary.max, summary.mean);
  if (restored && restored->count() != summary.count) return std::nullopt;
  return restored;
}

void Latencies::add(const Latencies& other) {
  Histogram sum = histogram().value_or(Histogram());
  sum.add(other.histogram().value_or(Histogram()));
  *this = of(sum);
}

}  // namespace ackclock::run
