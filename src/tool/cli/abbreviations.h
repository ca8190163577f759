// What a shortened long flag stands for. A new flag never takes an abbreviation from an older one,
// and iperf3's flags count as older than ackclock's own.
#pragma once

#include <span>
#include <string_view>

namespace ackclock::cli {

// The oldest of `names` that begins with `word`, or "" if there is none or several are as old.
std::string_view expand_abbreviation(std::string_view word,
                                     std::span<const std::string_view> names);

// --set and --flow are ackclock's, and are also short for iperf3's --set-mss and --flowlabel. A
// value that is a number tells them apart. Returns the name that is meant.
std::string_view flag_meant(std::string_view name, std::string_view value);

}  // namespace ackclock::cli
