// The text of --latency, RFC 6349's metrics and --expect. Each is empty if there is nothing to say.
#pragma once

#include "tool/results/result.h"

namespace ackclock::results::text {

std::string describe_probes(const run::Probes& probes);
std::string probe_line(const run::Interval& interval);
std::string latency_lines(const Result& result);
std::string rfc6349_lines(const Result& result);
// Each line ends with the `test`'s name, if it has one.
std::string outcome_lines(std::span<const Outcome> outcomes, std::string_view test = "");

}  // namespace ackclock::results::text
