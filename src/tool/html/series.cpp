#include "tool/html/series.h"

#include <algorithm>
#include <array>
#include <utility>

namespace ackclock::html {

void Downsampler::merge(std::optional<Slice>& into, const Slice& other) {
  Slice& slice = into ? *into : into.emplace(other);
  if (other.first.time < slice.first.time) slice.first = other.first;
  if (other.lowest.value < slice.lowest.value) slice.lowest = other.lowest;
  if (other.highest.value > slice.highest.value) slice.highest = other.highest;
  if (other.last.time >= slice.last.time) slice.last = other.last;
}

void Downsampler::add(Point point) {
  for (; point.time >= length_ * kSlices; length_ *= 2) {
    std::vector<std::optional<Slice>> halved((slices_.size() + 1) / 2);
    for (std::size_t index = 0; index < slices_.size(); ++index) {
      if (const auto& slice = slices_[index]) merge(halved[index / 2], *slice);
    }
    slices_ = std::move(halved);
  }
  const auto index = static_cast<std::size_t>(point.time / length_);
  if (index >= slices_.size()) slices_.resize(index + 1);
  merge(slices_[index], {point, point, point, point});
}

std::vector<Point> Downsampler::points() const {
  std::vector<Point> points;
  for (const std::optional<Slice>& slice : slices_) {
    if (!slice) continue;
    std::array kept{slice->first, slice->lowest, slice->highest, slice->last};
    if (kept[2].time < kept[1].time) std::swap(kept[1], kept[2]);
    for (std::size_t index = 0; index < kept.size(); ++index) {
      const auto* const earlier = kept.cbegin() + index;
      // The last point is repeated if need be, since a step goes on at its value.
      const bool known = index + 1 == kept.size()
                             ? points.back() == kept.back()
                             : std::find(kept.cbegin(), earlier, *earlier) != earlier;
      if (!known) points.push_back(*earlier);
    }
  }
  return points;
}

std::vector<Point> StepSeries::finish() {
  if (last_) points_.add(*last_);
  std::vector<Point> points = points_.points();
  if (std::ranges::all_of(points, [](Point point) { return point.value == Point::kNoValue; })) {
    return {};
  }
  return points;
}

void RateBins::coarsen() {
  std::vector<double> halved((sums_.size() + 1) / 2);
  for (std::size_t index = 0; index < sums_.size(); ++index) halved[index / 2] += sums_[index];
  sums_ = std::move(halved);
  length_ *= 2;
}

void RateBins::add(Point amount) {
  while (amount.time >= length_ * kSlices) coarsen();
  const auto index = static_cast<std::size_t>(amount.time / length_);
  if (index >= sums_.size()) sums_.resize(index + 1);
  sums_[index] += amount.value;
  end_ = std::max(end_, amount.time);
}

std::vector<Point> RateBins::steps(double shortest) const {
  constexpr std::size_t kFew = 16;
  RateBins rates = *this;
  while (rates.length_ < shortest && rates.sums_.size() > kFew) rates.coarsen();
  std::vector<double>& sums = rates.sums_;
  if (sums.size() < 2) return {};

  // The last slice is cut short, perhaps to nothing, so it joins the one before.
  sums[sums.size() - 2] += sums.back();
  sums.pop_back();
  std::vector<Point> steps;
  for (std::size_t index = 0; index < sums.size(); ++index) {
    const double start = static_cast<double>(index) * rates.length_;
    steps.push_back(
        {start, sums[index] / (index + 1 < sums.size() ? rates.length_ : end_ - start)});
  }
  steps.push_back({end_, steps.back().value});
  return steps;
}

}  // namespace ackclock::html
