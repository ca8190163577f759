// The JSON of transactions, latency, RFC 6349's metrics and expectations.
#pragma once

#include "tool/results/json_writer.h"
#include "tool/results/result.h"

namespace ackclock::results::json {

// Each adds what there is to an `ackclock` object.
void add_figures(const Result& result, Json& extension);
void add_figures(const run::Interval& interval, Json& extension);

Json expectations(std::span<const Outcome> outcomes);
// Null if there is no time.
Json exact_microseconds(const std::optional<Duration>& time);

}  // namespace ackclock::results::json
