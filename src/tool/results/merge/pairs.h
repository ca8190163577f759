// The second pass of a merge: it cuts each pair's intervals at the same moments, and adds them up.
#pragma once

#include "tool/results/merge/group.h"

namespace ackclock::results::merge {

// Gives `result` its streams, totals and intervals, and `merged` its names, pairs, timeline and
// common time.
void add_pairs(const Group& group, const Catalog& catalog, Result& result, Merged& merged);

}  // namespace ackclock::results::merge
