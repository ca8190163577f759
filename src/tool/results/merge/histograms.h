#pragma once

#include "tool/results/merge/group.h"

namespace ackclock::results::merge {

// Gives `result` the transactions and the probes of the whole of each test, since a histogram
// cannot be cut in time. Call it after add_pairs().
void add_histograms(const Group& group, const Spool& spool, Result& result, Merged& merged);

}  // namespace ackclock::results::merge
