// The commands that run a test: -s, -c, `loop` and `sim`.
#pragma once

#include "tool/cli/command_line.h"

namespace ackclock::cli {

enum ExitStatus : std::uint8_t { kCompleted = 0, kFailed = 1, kBadUsage = 2, kNotMet = 3 };

// Reports its own failures. Throws only if the results have nowhere to go, or a sweep is malformed.
ExitStatus run_test(const CommandLine& line, const Config& config);

}  // namespace ackclock::cli
