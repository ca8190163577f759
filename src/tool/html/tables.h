// The parts of a page that give figures. Each is empty if no run has any of its kind.
#pragma once

#include <span>
#include <string>

#include "tool/html/run.h"

namespace ackclock::html {

std::string expectations_banner(std::span<const Run> runs);
std::string totals_tables(std::span<const Run> runs);
std::string measurement_tables(std::span<const Run> runs);
std::string cores_table(std::span<const Run> runs);

}  // namespace ackclock::html
