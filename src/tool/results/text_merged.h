// A merged result as text.
#pragma once

#include <functional>
#include <string>
#include <string_view>

#include "tool/results/result.h"

namespace ackclock::results::text {

// One line, without its line feed.
std::string describe(const Merged::LeftOut& left_out);

// Gives `write` some whole lines at a time. `merged` is the result's own, and `unit` is that of -f.
void write_merged(const Result& result, const Merged& merged, char unit,
                  const std::function<void(std::string_view)>& write);

}  // namespace ackclock::results::text
