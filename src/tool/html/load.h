#pragma once

#include <cstdint>
#include <istream>
#include <string>
#include <vector>

#include "tool/html/run.h"
#include "tool/results/expectations.h"

namespace ackclock::html {

struct LoadOptions {
  std::uint64_t detail_bytes = 32U << 20;  // The room in a page for the traces' single events.
  // If there are any, their outcomes replace those that a result was stored with.
  std::vector<results::Expectation> expectations;
};

// A run for each result and each trace in a file. The first also has the warnings about the file
// as a whole. Throws Error, with `name`, if there is none.
std::vector<Run> read_runs(std::istream& input, const std::string& name,
                           const LoadOptions& options = {});

// Reads the files in parallel, and names the runs. A result and a trace whose files differ only in
// their extension make one run. Throws the Error of the first file that cannot be read.
std::vector<Run> load_runs(const std::vector<std::string>& paths, const LoadOptions& options = {});

}  // namespace ackclock::html
