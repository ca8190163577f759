#pragma once

#include <string>
#include <vector>

#include "config/settings.h"
#include "tool/cli/test_command.h"

namespace ackclock::cli {

// `paths` are files, folders, or `-` for standard input. Throws ConfigError for bad usage, and
// Error if nothing can be merged.
ExitStatus run_merge(const std::vector<std::string>& paths, const config::Settings& settings);

}  // namespace ackclock::cli
