#pragma once

#include <span>
#include <string>

#include "tool/html/run.h"

namespace ackclock::html {

// A few runs side by side, with each one's change from the first. Nothing for one run, or for many.
std::string comparison_table(std::span<const Run> runs);

}  // namespace ackclock::html
