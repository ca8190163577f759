// Answers "why not more?" for a test of transactions. docs/transactions.md gives the rule in words.
#pragma once

#include <array>
#include <string_view>

#include "telemetry/diagnosis.h"
#include "tool/run/result.h"

namespace ackclock::results {

// What `limited_by` can be for transactions, beside the limits of a bulk test.
inline constexpr std::array<std::string_view, 3> kTransactionLimits{"round-trip", "loss",
                                                                    "failures"};

// It has no shares, since a stream of transactions does nothing but wait for its responses.
telemetry::Diagnosis diagnose_transactions(const run::TestResult& result);

}  // namespace ackclock::results
