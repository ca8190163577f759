#pragma once

#include <atomic>
#include <thread>

#include "base/counters.h"

namespace ackclock::host {

// A sequence lock: the one writer never waits, and a reader that overlaps it reads again.
class alignas(64) CounterSnapshot {
 public:
  void publish(const CoreCounters& counters) {
    const std::uint64_t version = version_.load(std::memory_order_relaxed);
    version_.store(version + 1, std::memory_order_relaxed);
    // A slow flow in the simulator comes here for nearly every packet. Unrolled, it reads no table.
#pragma GCC unroll 128
    for (std::size_t i = 0; i < kCounters.size(); ++i) {
      values_[i].store(counters.*kCounters[i].field, std::memory_order_release);
    }
    version_.store(version + 2, std::memory_order_release);
  }

  [[nodiscard]] CoreCounters read() const {
    for (CoreCounters counters;; std::this_thread::yield()) {
      const std::uint64_t version = version_.load(std::memory_order_acquire);
      for (std::size_t i = 0; i < values_.size(); ++i) {
        counters.*kCounters[i].field = values_[i].load(std::memory_order_acquire);
      }
      if (version % 2 == 0 && version == version_.load(std::memory_order_relaxed)) return counters;
    }
  }

 private:
  std::atomic<std::uint64_t> version_ = 0;
  std::array<std::atomic<std::uint64_t>, kCounters.size()> values_{};
};

}  // namespace ackclock::host
