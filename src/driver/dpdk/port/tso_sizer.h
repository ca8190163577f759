#pragma once

#include <algorithm>
#include <cstdint>

#include "base/time.h"

namespace ackclock::dpdk {

// Sizes the TSO frames of a virtual link by the rate, as Linux does. Such a link never cuts them,
// so a bottleneck queues or drops a frame whole, and the peer acknowledges it once. At a low rate,
// 64 KB would be a burst of loss, and leave too few RTT samples to see a queue by.
class TsoSizer {
 public:
  static constexpr Duration kFrameTime = 250us;
  static constexpr Duration kWindow = 10ms;

  explicit TsoSizer(std::uint32_t mtu) : least_(std::max(mtu, 4096U)) {}

  // `sent` is all the bytes that have been sent so far.
  void update(Time now, std::uint64_t sent) {
    if (now >= window_end_) {
      // Halving is slow enough for a worker that only lost its CPU.
      const auto windows = std::min<std::int64_t>((now - window_end_) / kWindow, 62);
      recent_ = std::max(sent - sent_before_window_, recent_ / 2) >> windows;
      sent_before_window_ = sent;
      window_end_ = now + kWindow;
    }
    const std::uint64_t bytes =
        std::max(recent_, sent - sent_before_window_) / (kWindow / kFrameTime);
    payload_ = bytes < least_ ? 0 : std::min<std::uint64_t>(bytes, UINT16_MAX);
  }

  // The most for one frame, or 0 for single segments.
  [[nodiscard]] std::uint32_t payload() const { return payload_; }

 private:
  std::uint32_t least_;
  std::uint32_t payload_ = 0;
  std::uint64_t recent_ = 0;  // Bytes in a window.
  std::uint64_t sent_before_window_ = 0;
  Time window_end_{};
};

}  // namespace ackclock::dpdk
