// Times of day, as people and scripts give them.
#pragma once

#include <chrono>
#include <string>
#include <string_view>

#include "base/time.h"

namespace ackclock {

using WallTime = std::chrono::sys_time<Duration>;

// Unix seconds, as 1767225600.25, or RFC 3339, as 2026-01-01T01:00:00.25+01:00. The time must lie
// from 1970 to 2199. Throws ConfigError with the text and its fault.
WallTime parse_wall_time(std::string_view text);

// RFC 3339 in UTC, which parses back to exactly the same time.
std::string print_wall_time(WallTime time);

}  // namespace ackclock
