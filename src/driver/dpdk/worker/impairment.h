// The path model, applied to what a node sends.
#pragma once

#include <mutex>

#include "driver/dpdk/worker/held_frame.h"
#include "path/delay_line.h"
#include "path/link.h"

namespace ackclock::dpdk {

// One bottleneck for all of a node's workers. They take its lock once a burst, and only while it
// impairs anything.
class SharedLink {
 public:
  SharedLink(const path::Settings& settings, unsigned stream)
      : active_(path::impairs(settings)), link_(settings, stream) {}

  void configure(const path::Settings& settings);
  [[nodiscard]] bool active() const { return active_.load(std::memory_order_relaxed); }
  [[nodiscard]] bool busy(Time now) const {
    return now < busy_until_.load(std::memory_order_relaxed);
  }
  // As Link's. It is only for the trace.
  [[nodiscard]] std::optional<Duration> queue_delay(Time now);
  void admit(Time now, std::span<const wire::TxFrame> frames, path::FrameOutcome* outcomes);

 private:
  alignas(64) std::atomic<bool> active_;
  std::atomic<Time> busy_until_{};
  std::mutex mutex_;
  path::Link link_;
};

// One worker's frames on their way through the link.
class Impairment {
 public:
  explicit Impairment(SharedLink& link) : link_(link), line_(kCapacity) {}

  // Frames go on passing through until the last one is out, so that none overtakes it.
  [[nodiscard]] bool in_use() const { return link_.active() || !line_.empty(); }
  // How many frames admit() can take.
  [[nodiscard]] std::size_t room() const { return line_.room() / 2; }
  [[nodiscard]] Time next_departure() const { return line_.next_arrival(); }

  // Returns how many were lost.
  std::size_t admit(Time now, std::span<const wire::TxFrame> frames);
  // Moves the frames that are due into the first of `due`, and returns how many.
  std::size_t take_due(Time now, std::span<HeldFrame> due);

 private:
  static constexpr std::size_t kCapacity = 1U << 20;

  HeldFrame hold(const wire::TxFrame& frame, const path::FrameOutcome& outcome);

  SharedLink& link_;
  path::DelayLine<HeldFrame> line_;
  std::vector<path::FrameOutcome> outcomes_;
  std::vector<std::vector<std::uint8_t>> spare_copies_;
};

}  // namespace ackclock::dpdk
