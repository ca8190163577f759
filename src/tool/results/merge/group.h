// The tests that a merge adds up.
#pragma once

#include <string>
#include <vector>

#include "tool/results/merge/alignment.h"
#include "tool/results/merge/matching.h"

namespace ackclock::results::merge {

// They are of one kind, and ran at the same time.
struct Group {
  std::vector<MatchedTest> tests;
  std::vector<Period> periods;  // Of `tests`, as aligned.
  Alignment common;

  [[nodiscard]] Kind kind() const { return tests.front().main().kind; }
};

// The largest group among `tests`, of which there must be one. The others go to `left_out`.
Group largest_group(const std::vector<MatchedTest>& tests, const Catalog& catalog,
                    std::vector<Merged::LeftOut>& left_out);

// Throws Error if the sum does not fit.
void add_count(std::uint64_t& sum, std::uint64_t count);

}  // namespace ackclock::results::merge
