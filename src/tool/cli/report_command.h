#pragma once

#include <optional>
#include <string>
#include <vector>

namespace ackclock::cli {

struct ReportOptions {
  std::vector<std::string> files;     // Results and traces, in any order.
  std::string output;                 // -o: a page; or, if it ends in .svg, plots alone.
  std::string title;                  // -T, --title
  std::string plots;                  // --plots
  std::optional<std::string> detail;  // --detail
  std::string expect;                 // --expect
};

// Throws Error or ConfigError.
void run_report(const ReportOptions& options);

}  // namespace ackclock::cli
