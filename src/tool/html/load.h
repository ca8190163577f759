#pragma once

#include <cstdint>
#include <istream>
#include <string>
#include <vector>

#include "tool/html/run.h"

namespace ackclock::html {

// The room in a page for the traces' single events.
inline constexpr std::uint64_t kDefaultDetailBytes = 32U << 20;

// A run for each result and each trace in a file. The first also has the warnings about the file
// as a whole. Throws Error, with `name`, if there is none.
std::vector<Run> read_runs(std::istream& input, const std::string& name,
                           std::uint64_t detail_bytes = kDefaultDetailBytes);

// Reads the files in parallel, and names the runs. A result and a trace whose files differ only in
// their extension make one run. Throws the Error of the first file that cannot be read.
std::vector<Run> load_runs(const std::vector<std::string>& paths,
                           std::uint64_t detail_bytes = kDefaultDetailBytes);

}  // namespace ackclock::html
