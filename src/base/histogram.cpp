#include "base/histogram.h"

#include <cmath>
#include <limits>

namespace ackclock {

Duration Histogram::width_of(std::size_t bucket) {
  const std::size_t shift = std::max<std::size_t>(bucket >> kFractionBits, 1) - 1;
  return Duration(Duration::rep{1} << shift);
}

Duration Histogram::lowest_of(std::size_t bucket) {
  constexpr std::size_t kPerPower = std::size_t{1} << kFractionBits;
  const std::size_t widths = bucket < kPerPower ? bucket : kPerPower + bucket % kPerPower;
  return width_of(bucket) * static_cast<Duration::rep>(widths);
}

std::optional<Histogram> Histogram::restore(std::span<const Bucket> buckets, Duration min,
                                            Duration max, Duration mean) {
  Histogram histogram;
  for (const Bucket& bucket : buckets) {
    if (bucket.lowest < 0s || lowest_of(bucket_of(bucket.lowest)) != bucket.lowest ||
        bucket.count > std::numeric_limits<std::uint64_t>::max() - histogram.count_) {
      return std::nullopt;
    }
    histogram.record(bucket.lowest, bucket.count);
  }
  if (histogram.empty()) return histogram;

  const auto fit = [](Duration value, Duration lowest) -> std::optional<Duration> {
    const Duration highest = lowest + (width_of(bucket_of(lowest)) - 1ns);
    const Duration fitted = std::clamp(value, lowest, highest);
    if (value < 0s || std::chrono::abs(fitted - value) > 1ns) return std::nullopt;
    return fitted;
  };
  const std::optional<Duration> least = fit(min, histogram.min_);
  const std::optional<Duration> most = fit(max, histogram.max_);
  if (!least || !most || *least > *most) return std::nullopt;
  histogram.min_ = *least;
  histogram.max_ = *most;
  histogram.sum_ = static_cast<double>(std::clamp(mean, *least, *most).count()) *
                   static_cast<double>(histogram.count_);
  return histogram;
}

void Histogram::add(const Histogram& other) {
  if (other.counts_.size() > counts_.size()) counts_.resize(other.counts_.size());
  for (std::size_t bucket = 0; bucket < other.counts_.size(); ++bucket) {
    counts_[bucket] += other.counts_[bucket];
  }
  count_ += other.count_;
  sum_ += other.sum_;
  min_ = std::min(min_, other.min_);
  max_ = std::max(max_, other.max_);
}

void Histogram::clear() {
  counts_.clear();
  count_ = 0;
  sum_ = 0;
  min_ = Duration::max();
  max_ = {};
}

Duration Histogram::mean() const {
  if (empty()) return {};
  const double mean = std::round(sum_ / static_cast<double>(count_));
  if (mean >= static_cast<double>(max_.count())) return max_;
  return std::max(Duration(static_cast<Duration::rep>(mean)), min_);
}

Duration Histogram::quantile(double fraction) const {
  // Without the factor, rounding would make 0.07 of 100 values the eighth of them.
  const double rank = std::ceil(fraction * static_cast<double>(count_) * (1 - 1e-15));
  if (rank <= 1) return min();
  if (rank >= static_cast<double>(count_)) return max();
  std::uint64_t seen = 0;
  for (std::size_t bucket = bucket_of(min()); bucket < counts_.size(); ++bucket) {
    seen += counts_[bucket];
    if (static_cast<double>(seen) >= rank) {
      return std::clamp(lowest_of(bucket) + width_of(bucket) / 2, min_, max_);
    }
  }
  return max();
}

Distribution Histogram::distribution() const {
  return {.count = count_,
          .min = min(),
          .p50 = quantile(0.5),
          .p90 = quantile(0.9),
          .p99 = quantile(0.99),
          .p999 = quantile(0.999),
          .max = max(),
          .mean = mean()};
}

std::vector<Histogram::Bucket> Histogram::buckets() const {
  std::vector<Bucket> used;
  for (std::size_t bucket = 0; bucket < counts_.size(); ++bucket) {
    if (counts_[bucket] != 0) used.push_back({lowest_of(bucket), counts_[bucket]});
  }
  return used;
}

}  // namespace ackclock
