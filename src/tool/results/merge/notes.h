#pragma once

#include <string>
#include <vector>

#include "tool/results/merge/group.h"

namespace ackclock::results::merge {

// What makes the figures less sure or less general than they look, a sentence or two each.
std::vector<std::string> notes_on(const Group& group, const Catalog& catalog, const Result& result,
                                  const Merged& merged);

}  // namespace ackclock::results::merge
