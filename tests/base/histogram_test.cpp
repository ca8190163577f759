#include "base/histogram.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <random>
#include <vector>

namespace ackclock {
namespace {

// Spread evenly over the logarithm, from a nanosecond to about an hour.
std::vector<Duration> spread_values(std::size_t count, std::uint64_t seed) {
  std::mt19937_64 random(seed);
  std::uniform_real_distribution<double> exponent(0, 42);
  std::vector<Duration> values(count);
  for (Duration& value : values) value = Duration(std::llround(std::exp2(exponent(random))));
  return values;
}

Histogram histogram_of(const std::vector<Duration>& values) {
  Histogram histogram;
  for (const Duration value : values) histogram.record(value);
  return histogram;
}

TEST(Histogram, QuantilesAreWithinHalfAPercentOfTheSortedValues) {
  std::vector<Duration> values = spread_values(2000, 1);
  const Histogram histogram = histogram_of(values);
  std::sort(values.begin(), values.end());
  for (std::size_t rank = 1; rank <= values.size(); rank += 7) {
    const double exact = to_seconds(values[rank - 1]);
    EXPECT_NEAR(to_seconds(histogram.quantile(static_cast<double>(rank) / 2000)), exact,
                exact * 0.004);
  }
  EXPECT_EQ(histogram.min(), values.front());
  EXPECT_EQ(histogram.max(), values.back());
}

TEST(Histogram, OneSlowValueInAThousandIsAboveP999AndTwoAreNot) {
  Histogram histogram;
  histogram.record(100ns, 999);
  histogram.record(1s);
  EXPECT_EQ(histogram.distribution().p999, 100ns);
  EXPECT_EQ(histogram.mean(), 1'000'100ns);
  histogram.record(1s);
  EXPECT_NEAR(to_seconds(histogram.distribution().p999), 1, 0.004);
}

TEST(Histogram, PartsAddUpToTheHistogramOfTheWhole) {
  std::vector<Duration> all = spread_values(500, 2);
  const std::vector<Duration> more = spread_values(300, 3);
  Histogram sum;
  sum.add(histogram_of(all));
  sum.add({});
  sum.add(histogram_of(more));
  all.insert(all.end(), more.begin(), more.end());
  EXPECT_EQ(sum.buckets(), histogram_of(all).buckets());
  EXPECT_EQ(sum.distribution(), histogram_of(all).distribution());
}

TEST(Histogram, TakesTheExtremes) {
  Histogram histogram = histogram_of({-1s, Duration::max(), Duration::max(), Duration::max()});
  EXPECT_EQ(histogram.min(), 0s);
  EXPECT_GT(histogram.quantile(0.5), Duration::max() / 100 * 99);
  EXPECT_EQ(histogram.max(), Duration::max());
  histogram.clear();
  EXPECT_EQ(histogram.distribution(), Distribution{});
}

TEST(Histogram, IsRestoredFromItsBuckets) {
  const Histogram first = histogram_of(spread_values(500, 4));
  const Histogram second =
      Histogram::restore(first.buckets(), first.min(), first.max(), first.mean()).value();
  EXPECT_EQ(second.buckets(), first.buckets());
  EXPECT_EQ(second.distribution(), first.distribution());
}

TEST(Histogram, IsNotRestoredFromFiguresThatContradictEachOther) {
  using Buckets = std::vector<Histogram::Bucket>;
  EXPECT_TRUE(Histogram::restore(Buckets{{1024ns, 2}}, 1025ns, 1031ns, 1028ns));
  EXPECT_FALSE(Histogram::restore(Buckets{{1025ns, 2}}, 1025ns, 1031ns, 1028ns));
  EXPECT_FALSE(Histogram::restore(Buckets{{1024ns, 2}}, 1025ns, 2000ns, 1028ns));
  EXPECT_FALSE(Histogram::restore(Buckets{{1024ns, 2}}, 1031ns, 1025ns, 1028ns));
  EXPECT_FALSE(Histogram::restore(Buckets{{-1ns, 2}}, 0ns, 0ns, 0ns));
  EXPECT_FALSE(Histogram::restore(Buckets{{1ns, ~0ULL}, {2ns, 1}}, 1ns, 2ns, 1ns));
}

}  // namespace
}  // namespace ackclock
