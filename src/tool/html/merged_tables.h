// The parts of a page that only merged results have.
#pragma once

#include <span>
#include <string>

#include "tool/html/run.h"

namespace ackclock::html {

// For each merged run: its outliers, its matrix, its hosts and what was left out of it.
std::string merged_sections(std::span<const Run> runs);

}  // namespace ackclock::html
