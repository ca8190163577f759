// The state that every congestion controller has. TCP never holds a State that it could write:
// see controller.h.
#pragma once

#include <algorithm>
#include <cstdint>

#include "base/time.h"

namespace ackclock::congestion {

// An offset in a stream's payload. It never wraps: the first byte is 0 and the SYN is -1.
using Position = std::int64_t;
using Bytes = std::int64_t;

// The most that window scaling can offer (RFC 7323 §2.3), and so the cap on every window.
inline constexpr Bytes kMaxWindow = Bytes{1} << 30;

enum class Increase : std::uint8_t { per_ack, byte_counting };

// The `tcp.*` settings that choose between window rules.
struct Parameters {
  static constexpr std::uint16_t kRfc2414 = 0;  // For initial_window.

  std::uint16_t initial_window = 10;   // In segments.
  std::uint16_t slow_start_limit = 1;  // RFC 3465's L, in segments.
  Increase increase = Increase::per_ack;
  bool full_ack_to_ssthresh : 1 = false;
  bool full_ack_floor : 1 = false;
  bool prr : 1 = false;
  bool pacing : 1 = false;
  bool hystart : 1 = false;
};

// The names are those of RFC 2581, RFC 3465 and RFC 9937.
struct State {
  Bytes cwnd = 0;
  Bytes ssthresh = kMaxWindow;
  std::int32_t bytes_acked = 0;  // Towards the next increase in congestion avoidance.

  // In fast recovery.
  std::int32_t recover_fs = 0;  // The most that can leave the network before it ends.
  std::uint32_t prr_delivered = 0;
  std::uint32_t prr_out = 0;

  // What an undo goes back to.
  std::uint32_t prior_cwnd = 0;
  std::uint32_t prior_ssthresh = 0;

  std::uint16_t smss = 536;
  Parameters parameters;

  [[nodiscard]] bool in_slow_start() const { return cwnd < ssthresh; }
  [[nodiscard]] Bytes segments(Bytes count) const { return count * smss; }
  [[nodiscard]] Bytes initial_window() const {
    if (parameters.initial_window != Parameters::kRfc2414) {
      return segments(parameters.initial_window);
    }
    return std::clamp<Bytes>(4380, segments(2), segments(4));  // RFC 2581 §3.1, equation 1.
  }
  // For a loss-based law that takes over from one that kept only cwnd, perhaps in recovery.
  void derive_from_cwnd() {
    ssthresh = std::max(cwnd, segments(2));
    prior_cwnd = prior_ssthresh = static_cast<std::uint32_t>(ssthresh);
    recover_fs = static_cast<std::int32_t>(ssthresh);
    bytes_acked = 0;
    prr_delivered = prr_out = 0;
  }
  void grow(Bytes by) { cwnd = std::min(cwnd + by, kMaxWindow); }
};

}  // namespace ackclock::congestion
