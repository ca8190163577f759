#include "tool/html/latency_curves.h"

#include <algorithm>
#include <cmath>

namespace ackclock::html {
namespace {

// As far as the samples reach: the highest of 1,000 is at 99.9%.
std::vector<Point> tail_of(const run::Latencies& times) {
  const Distribution& summary = times.summary;
  if (summary.count == 0) return {};
  const double median = std::log10(2);
  const double last = std::max(std::log10(static_cast<double>(summary.count)), median);
  std::vector<Point> tail{{0, to_seconds(summary.min)},
                          {median, to_seconds(summary.p50)},
                          {1, to_seconds(summary.p90)},
                          {2, to_seconds(summary.p99)},
                          {3, to_seconds(summary.p999)}};
  if (const std::optional<Histogram> histogram = times.histogram()) {
    constexpr int kStepsToANine = 25;
    for (int step = 1; step < last * kStepsToANine; ++step) {
      if (step % kStepsToANine == 0 && step <= 3 * kStepsToANine) continue;
      const double nines = static_cast<double>(step) / kStepsToANine;
      tail.push_back({nines, to_seconds(histogram->quantile(1 - std::pow(10, -nines)))});
    }
  }
  std::erase_if(tail, [last](Point point) { return point.time > last; });
  std::ranges::sort(tail, {}, &Point::time);
  tail.push_back({last, to_seconds(summary.max)});
  return tail;
}

}  // namespace

void LatencyTimeline::add(const run::Interval& interval, double from, double to) {
  end_ = to;
  Distribution times;
  std::uint64_t failed = 0;
  if (interval.transactions) {
    per_second_.add(from, to, static_cast<double>(interval.transactions->count) / (to - from));
    times = interval.transactions->latency.summary;
    failed = interval.transactions->failed;
  } else if (interval.probes) {
    times = interval.probes->answered.summary;
    failed = interval.probes->lost;
  }
  const bool measured = times.count > 0;
  median_.add(from, to, measured ? to_seconds(times.p50) : Point::kNoValue);
  p99_.add(from, to, measured ? to_seconds(times.p99) : Point::kNoValue);
  if (measured) max_.add({(from + to) / 2, to_seconds(times.max)});
  if (failed > 0) failures_.add({(from + to) / 2, 0});
}

LatencyCurves LatencyTimeline::finish(const results::Result& result) {
  LatencyCurves curves{.per_second = per_second_.finish(),
                       .failures = failures_.points(),
                       .median = median_.finish(),
                       .p99 = p99_.finish(),
                       .max = max_.points()};
  if (result.transactions) {
    curves.tail = tail_of(result.transactions->latency);
  } else if (result.latency) {
    const run::Latencies& idle = result.latency->idle.answered;
    curves.tail = tail_of(result.latency->loaded.answered);
    curves.idle_tail = tail_of(idle);
    const double median = to_seconds(idle.summary.p50);
    if (idle.summary.count > 0 && end_ > 0) curves.idle = {{0, median}, {end_, median}};
  }
  return curves;
}

}  // namespace ackclock::html
