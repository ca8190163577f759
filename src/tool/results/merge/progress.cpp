#include "tool/results/merge/progress.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace ackclock::results::merge {

std::uint64_t share_of(std::uint64_t total, double part, double whole) {
  if (part >= whole) return total;
  const double share = std::round(static_cast<double>(total) / whole * part);
  return std::min(static_cast<std::uint64_t>(share), total);
}

Progress::Progress(const Source& source, std::uint64_t total, Duration length)
    : source_(source), total_(total), length_(length) {
  if (total_ == 0) return;
  while (next_piece()) all_weight_ += piece_.weight;
  if (all_weight_ == 0) {
    // The intervals show none of the total.
    source_.samples = {};
    all_weight_ = static_cast<double>(total_);
  }
  next_index_ = 0;
  piece_ = {};
  weight_before_ = 0;
}

const Sample* Progress::next_sample() {
  constexpr std::uint64_t kBatch = 1024;
  if (next_index_ == source_.samples.size) return nullptr;
  if (next_index_ < batch_first_ || next_index_ >= batch_first_ + batch_.size()) {
    batch_first_ = next_index_;
    batch_ = source_.spool.read(source_.samples, batch_first_,
                                std::min(kBatch, source_.samples.size - batch_first_));
  }
  return &batch_[next_index_ - batch_first_];
}

bool Progress::next_piece() {
  const Duration start = piece_.end;
  if (start >= length_) return false;
  weight_before_ += piece_.weight;
  const Sample* const sample = next_sample();
  if (sample != nullptr && sample->start <= start) {
    ++next_index_;
    piece_ = {start, std::min(sample->end, length_),
              static_cast<double>(sample->counts.at(source_.column))};
  } else {
    const Duration end = sample != nullptr ? std::min(sample->start, length_) : length_;
    piece_ = {start, end,
              static_cast<double>(total_) * (to_seconds(end - start) / to_seconds(length_))};
  }
  return true;
}

std::uint64_t Progress::advance_to(Duration time) {
  std::uint64_t counted = total_;
  if (total_ != 0 && time < length_) {
    while (piece_.end <= time) next_piece();
    const double inside = to_seconds(time - piece_.start) / to_seconds(piece_.end - piece_.start);
    counted =
        std::max(share_of(total_, weight_before_ + piece_.weight * inside, all_weight_), counted_);
  }
  const std::uint64_t before = std::exchange(counted_, counted);
  return counted - before;
}

}  // namespace ackclock::results::merge
