// The lines of text that a test of transactions has in place of a bulk test's.
#pragma once

#include <string>

#include "tool/results/result.h"

namespace ackclock::results::text {

// Each gives nothing for a bulk test.
std::string transactions_plan(const run::TestInfo& test);
std::string transactions_interval(const run::Interval& interval, bool first);
std::string transactions_summary(const Result& result);

}  // namespace ackclock::results::text
