// What a law knows beyond cwnd and ssthresh, for traces and statistics.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string_view>

#include "base/time.h"

namespace ackclock::congestion {

enum class BbrState : std::uint8_t {
  startup,
  drain,
  probe_bw_down,
  probe_bw_cruise,
  probe_bw_refill,
  probe_bw_up,
  probe_rtt,
};

inline constexpr std::array<std::string_view, 7> kBbrStateNames{
    "startup",         "drain",       "probe_bw_down", "probe_bw_cruise",
    "probe_bw_refill", "probe_bw_up", "probe_rtt"};

struct BbrEstimates {
  BbrState state = BbrState::startup;
  double bw = 0;  // Both are payload bytes a nanosecond.
  double pacing_rate = 0;
  Duration min_rtt{};  // Or 0.
};

// A law that has any of these gives `Estimates estimates() const`.
struct Estimates {
  std::optional<BbrEstimates> bbr = std::nullopt;
  std::optional<double> alpha = std::nullopt;  // DCTCP's.
};

}  // namespace ackclock::congestion
