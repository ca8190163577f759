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

  [[nodiscard]] std::uint64_t rate() {
    const std::lock_guard lock(mutex_);
    return link_.rate();
  }
  // Gives a worker the number under which it gets the outcomes of its frames that wait.
  std::uint32_t add_worker();
  // Calls visit(frame, outcome) for each frame, under the lock. It returns the slot in which the
  // next frame would wait, as `slot` is for the first.
  template <typename Visit>
  void admit(Time now, std::span<const wire::TxFrame> frames, std::uint32_t worker,
             std::uint32_t slot, Visit visit) {
    const std::lock_guard lock(mutex_);
    for (const wire::TxFrame& frame : frames) {
      const std::uint64_t ticket = std::uint64_t{worker} << 32 | slot;
      slot = visit(frame, link_.admit(now, frame.headers(), frame.payload, ticket));
    }
    publish();
  }
  // When collect() may have something for a worker whose frames wait.
  [[nodiscard]] Time next_service() const { return next_service_.load(std::memory_order_relaxed); }
  // Swaps the empty `outcomes` for those of that worker's frames. Their tickets are the slots.
  void collect(Time now, std::uint32_t worker, std::vector<path::LateOutcome>& outcomes);

 private:
  void publish();

  alignas(64) std::atomic<bool> active_;
  std::atomic<Time> busy_until_{};
  std::atomic<Time> next_service_ = kNever;
  std::mutex mutex_;
  path::Link link_;
  std::vector<std::vector<path::LateOutcome>> uncollected_;  // By worker.
  std::size_t uncollected_count_ = 0;
};

// One worker's frames on their way through the link.
class Impairment {
 public:
  explicit Impairment(SharedLink& link)
      : link_(link), number_(link.add_worker()), line_(kCapacity) {}

  // Frames go on passing through until the last one is out, so that none overtakes it.
  [[nodiscard]] bool in_use() const {
    return link_.active() || !line_.empty() || !waiting_.empty();
  }
  // How many frames admit() can take.
  [[nodiscard]] std::size_t room() const { return line_.room() / 2 - waiting_.size(); }
  [[nodiscard]] Time next_departure() const {
    return waiting_.empty() ? line_.next_arrival()
                            : std::min(line_.next_arrival(), link_.next_service());
  }

  // Call it in every turn, even with no frames. Returns how many were lost, earlier ones included.
  std::size_t admit(Time now, std::span<const wire::TxFrame> frames);
  // Moves the frames that are due into the first of `due`, and returns how many.
  std::size_t take_due(Time now, std::span<HeldFrame> due);

 private:
  static constexpr std::size_t kCapacity = 1U << 20;

  HeldFrame hold(const wire::TxFrame& frame);
  void take_spare_copy(HeldFrame& held);
  void keep_spare_copy(HeldFrame& held);
  void launch(HeldFrame held, const path::FrameOutcome& outcome);
  std::size_t collect(Time now);

  SharedLink& link_;
  std::uint32_t number_;
  path::DelayLine<HeldFrame> line_;
  path::Slots<HeldFrame> waiting_;  // In the link's queue, with no outcome yet.
  std::vector<path::FrameOutcome> outcomes_;
  std::vector<path::LateOutcome> late_;
  std::vector<std::vector<std::uint8_t>> spare_copies_;
};

}  // namespace ackclock::dpdk
