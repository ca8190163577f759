// A result as iperf3's text. Each function gives whole lines, each with its line feed.
#pragma once

#include "config/output_settings.h"
#include "tool/results/result.h"

namespace ackclock::results::text {

std::string listening(std::uint16_t port, std::uint64_t next_test);
std::string start(const Result& result, bool verbose);
std::string joined(std::uint32_t stream, const run::StreamAddresses& ends);
std::string interval(const run::TestInfo& test, const run::Interval& interval, bool first,
                     char unit);
std::string summary(const Result& result, const config::OutputSettings& output);

// The parts of those, for a merged result's text. `unit` is that of -f.

inline constexpr std::string_view kSeparator =
    "- - - - - - - - - - - - - - - - - - - - - - - - -\n";

// Three digits and a unit. A capital is in bytes and powers of 1024; `a` fits the number.
std::string quantity(double bytes, char unit);
std::string header(const run::TestInfo& test, std::string_view more);
// The columns that every line has, without a line feed.
std::string common_columns(const run::TestInfo& test, unsigned direction, std::string_view label,
                           Duration start, Duration end, std::uint64_t bytes, char unit);
std::string total_lines(const Result& result, unsigned direction, std::string_view label,
                        const run::StreamResult& stream, char unit);

}  // namespace ackclock::results::text
