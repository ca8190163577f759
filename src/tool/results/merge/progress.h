#pragma once

#include <cstdint>
#include <vector>

#include "tool/results/merge/record.h"

namespace ackclock::results::merge {

// How much of a test's total had been counted by each moment. The intervals give the shape, and the
// total gives the size, so that the parts add up to it exactly, wherever the cuts are.
//
// The rate is taken as even within an interval, and as the test's mean where there is no interval.
class Progress {
 public:
  struct Source {
    const Spool& spool;
    Spool::Array<Sample> samples;
    unsigned column;
  };

  Progress(const Source& source, std::uint64_t total, Duration length);

  // What was counted since the call before, or since the start. `time` must not go back.
  std::uint64_t advance_to(Duration time);

 private:
  struct Piece {
    Duration start{};
    Duration end{};
    double weight = 0;
  };

  // Moves `piece_` on. Returns false at the end of the test.
  bool next_piece();
  const Sample* next_sample();

  Source source_;
  std::uint64_t total_;
  Duration length_;
  double all_weight_ = 0;

  std::vector<Sample> batch_;
  std::uint64_t batch_first_ = 0;
  std::uint64_t next_index_ = 0;
  Piece piece_;
  double weight_before_ = 0;  // Of the pieces before `piece_`.
  std::uint64_t counted_ = 0;
};

// `part` of `whole`, as a share of `total`. All of `whole` gives exactly `total`.
std::uint64_t share_of(std::uint64_t total, double part, double whole);

}  // namespace ackclock::results::merge
