// Which tests ran at the same time, and in what time all of them did.
#pragma once

#include <span>
#include <vector>

#include "tool/results/merge/record.h"

namespace ackclock::results::merge {

// The indices of the largest set that ran at one moment, in order; of two as large, the earlier.
// A margin at each end of a test, of about 2.5% of the shortest, does not count, or runs that
// follow each other would overlap. There must be a period.
std::vector<std::size_t> largest_overlap(std::span<const Period> periods);

struct Alignment {
  Duration start{};  // Of the common time, since 1970.
  Duration length{};
  // The tests began and ended so nearly together that each counts whole.
  bool together = false;
  // The starts that are known only in whole seconds were taken to be one moment.
  bool assumed_one_start = false;
  Duration uncertainty{};
};

// The periods must overlap. It may move a start that is in whole seconds by up to a second.
Alignment align(std::span<Period> periods);

}  // namespace ackclock::results::merge
