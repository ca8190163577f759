// Reads back what json::add_figures() wrote.
#pragma once

#include "tool/results/result.h"
#include "tool/results/stored/json_view.h"

namespace ackclock::results {

// Each takes an `ackclock` object.
void read_figures(JsonView extension, Result& result);
void read_figures(JsonView extension, run::Interval& interval);

std::optional<Duration> read_microseconds(JsonView json);

}  // namespace ackclock::results
