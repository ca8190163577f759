// Durations counted in buckets that are less than 1% wide, for percentiles in bounded memory.
//
// Boost.Histogram's logarithmic axis calls log() for each sample, so the bucket of a value near an
// edge could differ from one machine to the next, and it has no percentiles. These buckets come
// from the value's bits alone, so the histograms of different cores and hosts add up exactly.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "base/time.h"

namespace ackclock {

// What is printed of a histogram. All is zero if nothing was counted.
struct Distribution {
  std::uint64_t count = 0;
  Duration min{};
  Duration p50{};
  Duration p90{};
  Duration p99{};
  Duration p999{};
  Duration max{};
  Duration mean{};

  friend bool operator==(const Distribution&, const Distribution&) = default;
};

// An empty one holds no memory, and a full one 57 KiB.
class Histogram {
 public:
  struct Bucket {
    Duration lowest{};  // The least value that falls into it.
    std::uint64_t count = 0;

    friend bool operator==(const Bucket&, const Bucket&) = default;
  };

  // From what buckets(), min(), max() and mean() gave. Nothing if those contradict each other. A
  // value within a nanosecond of the true one will do for the last three.
  static std::optional<Histogram> restore(std::span<const Bucket> buckets, Duration min,
                                          Duration max, Duration mean);

  // After this, record() never allocates.
  void reserve() { counts_.reserve(kBuckets); }

  // A negative value counts as zero.
  void record(Duration value, std::uint64_t times = 1) {
    if (times == 0) return;
    value = std::max(value, Duration{});
    const std::size_t bucket = bucket_of(value);
    if (bucket >= counts_.size()) counts_.resize(bucket + 1);
    counts_[bucket] += times;
    count_ += times;
    sum_ += static_cast<double>(value.count()) * static_cast<double>(times);
    min_ = std::min(min_, value);
    max_ = std::max(max_, value);
  }

  void add(const Histogram& other);
  // Keeps the memory.
  void clear();

  [[nodiscard]] bool empty() const { return count_ == 0; }
  [[nodiscard]] std::uint64_t count() const { return count_; }
  // These three do not depend on the buckets, so they are exact.
  [[nodiscard]] Duration min() const { return empty() ? Duration{} : min_; }
  [[nodiscard]] Duration max() const { return max_; }
  [[nodiscard]] Duration mean() const;
  // The least value that `fraction` of all are no larger than, to within 0.4%.
  [[nodiscard]] Duration quantile(double fraction) const;
  [[nodiscard]] Distribution distribution() const;
  // Those that are not empty, in rising order.
  [[nodiscard]] std::vector<Bucket> buckets() const;

 private:
  // Each power of two is cut into 128 buckets. Below 256 ns each nanosecond has its own.
  static constexpr unsigned kFractionBits = 7;
  static constexpr std::size_t kBuckets = std::size_t{64 - kFractionBits} << kFractionBits;

  static std::size_t bucket_of(Duration value) {
    const auto bits = static_cast<std::uint64_t>(value.count());
    const auto shift = static_cast<unsigned>(std::bit_width(bits >> (kFractionBits + 1)));
    return (std::size_t{shift} << kFractionBits) + (bits >> shift);
  }
  static Duration width_of(std::size_t bucket);
  static Duration lowest_of(std::size_t bucket);

  std::vector<std::uint64_t> counts_;  // Up to the highest bucket in use.
  std::uint64_t count_ = 0;
  double sum_ = 0;  // Of nanoseconds, which can be more than 64 bits hold.
  Duration min_ = Duration::max();
  Duration max_{};
};

}  // namespace ackclock
