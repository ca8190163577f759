// Adds up the results of tests that ran at the same time. docs/merge.md has the rules.
#pragma once

#include "tool/results/merge/catalog.h"

namespace ackclock::results::merge {

// The result has `merged`, and does not depend on the order in which the files were read. Throws
// Error, which says what is wrong with each file, if no test can be merged.
Result merge_results(const Catalog& catalog);

}  // namespace ackclock::results::merge
