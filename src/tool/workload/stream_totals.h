// What is measured of one stream.
#pragma once

#include <algorithm>
#include <cstdint>
#include <string_view>

#include "base/time.h"

namespace ackclock::workload {

inline std::uint32_t whole_microseconds(Duration duration) {
  return static_cast<std::uint32_t>(std::chrono::ceil<std::chrono::microseconds>(duration).count());
}

// One stream in one interval. Only a sender has more than `bytes`.
struct StreamSample {
  std::uint32_t stream = 0;
  std::uint64_t bytes = 0;
  std::uint64_t retransmits = 0;
  std::uint32_t cwnd = 0;
  std::uint32_t send_window = 0;
  std::uint32_t path_mtu = 0;
  Duration rtt{};
  Duration rtt_variation{};
};

// One end of a stream over the whole test, or the sum of several.
struct StreamTotals {
  std::uint64_t bytes = 0;  // What the path delivered from `start` to `time`, in whatever order.
  Duration time{};
  std::uint64_t retransmits = 0;
  std::uint32_t max_cwnd = 0;
  std::uint32_t max_send_window = 0;
  std::uint32_t min_rtt_us = 0;
  std::uint32_t max_rtt_us = 0;
  std::uint32_t mean_rtt_us = 0;
  std::string_view congestion;    // This end's controller, or empty if unknown. It never dangles.
  Duration start{};               // Above 0 for a stream that began late.
  std::uint64_t early_bytes = 0;  // The part of `bytes` from before the last stream began.

  // What it delivered while all the streams ran.
  [[nodiscard]] std::uint64_t shared_bytes() const { return bytes - std::min(bytes, early_bytes); }
  [[nodiscard]] double bits_per_second() const {
    return time > start ? 8 * static_cast<double>(bytes) / to_seconds(time - start) : 0;
  }
};

}  // namespace ackclock::workload
