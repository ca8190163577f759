// Latencies as JSON, in a result and in `stats -J`.
#pragma once

#include <array>
#include <nlohmann/json_fwd.hpp>
#include <span>
#include <utility>

#include "base/histogram.h"

namespace ackclock::telemetry {

// The times of a distribution, which follow its `count`.
inline constexpr std::array<std::pair<const char*, Duration Distribution::*>, 7> kDistributionKeys{{
    {"min", &Distribution::min},
    {"p50", &Distribution::p50},
    {"p90", &Distribution::p90},
    {"p99", &Distribution::p99},
    {"p999", &Distribution::p999},
    {"max", &Distribution::max},
    {"mean", &Distribution::mean},
}};

// In microseconds, or null if it is empty.
nlohmann::ordered_json to_json(const Distribution& times);
// Each bucket's count, under its least value in nanoseconds.
nlohmann::ordered_json to_json(std::span<const Histogram::Bucket> buckets);

}  // namespace ackclock::telemetry
