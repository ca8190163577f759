// The pieces that a page's tables are made of.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tool/html/run.h"

namespace ackclock::html {

using Show = std::string (*)(double);

std::string show_latency(double seconds);
std::string show_whole(double count);                                // 1,234,567
std::string show_counted(std::size_t count, std::string_view noun);  // 1 pair; 1,234 pairs
std::string show_percent(double fraction);
// Only all of it is 100%.
std::string show_efficiency(double fraction);
std::string show_ratio(double ratio);

std::string swatch(std::size_t track);
// A run's swatch and name. `track` is the number of its first.
std::string named(const Run& run, std::size_t track);
std::string cell(std::optional<double> value, Show show);
std::string time_cell(std::optional<Duration> time);

// All arguments are HTML. If the first heading is empty, the columns are runs; or else the headings
// are plain words.
std::string bare_table(const std::vector<std::string_view>& headings, std::string_view rows);
// The same in a section, or nothing if there are no rows.
std::string table(std::string_view title, const std::vector<std::string_view>& headings,
                  std::string_view rows, std::string_view footnote = "");

}  // namespace ackclock::html
