// Bounds the bytes in a transmit ring to what keeps the link busy, as Linux's BQL does. Anything
// more would be delay that the test reports as the path's. Nothing here calls DPDK or reads a
// clock.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <vector>

#include "base/time.h"
#include "wire/frame.h"

namespace ackclock::dpdk {

// The bytes of link time that a frame takes, with every segment's headers, FCS, preamble and gap.
std::uint64_t bytes_on_wire(const wire::TxFrame& frame);

// BQL's rule, in bytes: the limit doubles when it has let the ring run empty, and gives up half of
// any backlog that stood for a whole review period.
class AdaptiveLimit {
 public:
  static constexpr Duration kReviewPeriod = 100ms;

  AdaptiveLimit() = default;
  AdaptiveLimit(std::uint64_t initial, std::uint64_t least, std::uint64_t most)
      : limit_(initial), least_(least), most_(most) {}

  [[nodiscard]] std::uint64_t get() const { return limit_; }
  void set_least(std::uint64_t least);
  void grow() { limit_ = std::min(2 * limit_, most_); }
  // Whether this limit is what last stopped the sender.
  void set_binding(bool binding) { binding_ = binding; }

  enum class Review : std::uint8_t { none, always_busy, sometimes_empty };
  // Says what it found if a review period has just ended.
  Review observe(Time now, std::uint64_t backlog);

 private:
  std::uint64_t limit_ = 0;
  std::uint64_t least_ = 0;
  std::uint64_t most_ = 0;
  bool binding_ = false;
  bool was_starved_ = false;
  Time observed_at_{};
  Time review_at_{};
  std::uint64_t lowest_ = 0;  // Backlog, in this period.
  std::uint64_t highest_ = 0;
};

// When the link will have sent all that its queues were given.
class alignas(64) LinkClock {
 public:
  // Adds frames that take `length` to send, and returns when they will have left. Any thread.
  Time add(Time now, Duration length) { return extend(idle_at_, now, length); }
  // The same by a second clock, whose lengths have no margin. Over a second of full load, a margin
  // adds up to as much as the whole backlog.
  Time add_exact(Time now, Duration length) { return extend(exactly_idle_at_, now, length); }

 private:
  static Time extend(std::atomic<Time>& idle_at, Time now, Duration length);

  std::atomic<Time> idle_at_{};
  std::atomic<Time> exactly_idle_at_{};
};

// The limit of one queue. It learns the backlog in two ways, and obeys both: by the clock, from the
// link's speed; and by counting the buffers that the driver has not freed, which also follows a
// link that is paused or shaped below its speed.
class TxLimit {
 public:
  struct Device {
    std::uint64_t bits_per_second = 0;     // 0 if the link has no known speed.
    bool counts_buffers = false;           // The driver can be made to free what it has sent,
    std::uint32_t unreported_buffers = 0;  // but for so many.
    std::uint32_t mtu = 1500;
  };

  TxLimit(LinkClock& clock, std::uint32_t ring_size);

  void reset(const Device& device);
  [[nodiscard]] bool active() const { return by_clock() || device_.counts_buffers; }

  // How many bytes may be queued now; the last frame may overrun it. `count_buffers` makes the
  // driver free what it has sent and returns how many buffers are left. It is called seldom.
  template <typename Count>
  std::uint64_t budget(Time now, Count count_buffers) {
    std::uint64_t budget = by_clock() ? budget_by_clock(now) : UINT64_MAX;
    if (budget != 0 && device_.counts_buffers) {
      if (needs_count(now)) on_count(now, count_buffers());
      budget = std::min(budget, budget_by_count());
    }
    return budget;
  }
  void on_queued(Time now, std::uint64_t wire_bytes, std::uint32_t buffers);

  // Whether the ring holds all that it should, so that a sender is waiting for the link.
  [[nodiscard]] bool full() const { return clock_.full || count_.full; }
  // By when a ring that was full at `then` has run empty, if nothing was added.
  [[nodiscard]] Time empty_by(Time then) const;
  // How long a frame that is queued now will wait in the ring, as far as that is known.
  [[nodiscard]] Duration wait(Time now) const;
  [[nodiscard]] std::uint64_t link_speed() const { return device_.bits_per_second; }
  // Whether budget() should be called though there is nothing to send, to notice a stall.
  [[nodiscard]] bool count_is_overdue(Time now) const {
    return held_buffers_ != 0 && now - counted_at_ >= AdaptiveLimit::kReviewPeriod;
  }
  // For how long, at the last count, the driver had held many buffers and freed none.
  [[nodiscard]] Duration stalled_for() const { return counted_at_ - moving_at_; }
  // The most payload for a TSO frame, which must be a small part of the limit.
  [[nodiscard]] std::uint32_t tso_payload() const { return tso_payload_; }

 private:
  // One of the two bounds.
  struct Bound {
    std::uint64_t budget(std::uint64_t limit, std::uint64_t backlog);
    void spend(std::uint64_t bytes);

    AdaptiveLimit limit;
    std::uint64_t granted = 0;
    bool fills_limit = false;  // What was granted was all the room that there is.
    bool full = false;
  };
  struct Burst {
    std::uint64_t bytes = 0;
    std::uint64_t buffers = 0;
    Time queued_at{};
  };

  [[nodiscard]] bool by_clock() const { return device_.bits_per_second != 0; }
  [[nodiscard]] std::uint64_t bytes_in(Duration time) const;
  [[nodiscard]] std::uint64_t count_limit() const;
  std::uint64_t budget_by_clock(Time now);
  std::uint64_t budget_by_count();
  [[nodiscard]] bool needs_count(Time now) const;
  void on_count(Time now, std::uint32_t buffers_left);
  void release_oldest(Time now, std::uint64_t buffers_kept);
  [[nodiscard]] double drain_rate() const;
  void follow_rate(Time now, AdaptiveLimit::Review review);

  LinkClock& link_;
  Device device_;
  std::uint32_t largest_tso_payload_ = 0;
  std::uint32_t tso_payload_ = 0;

  Bound clock_;
  double bytes_per_ns_ = 0;
  Time drained_at_{};
  Time exactly_drained_at_{};
  std::uint64_t unclocked_bytes_ = 0;  // Not yet added to `link_`.

  Bound count_;
  std::vector<Burst> bursts_;  // A circular buffer of those that the driver still holds.
  std::size_t first_burst_ = 0;
  std::size_t end_burst_ = 0;
  std::uint64_t held_bytes_ = 0;
  std::uint64_t held_buffers_ = 0;
  std::uint64_t least_count_limit_ = 0;
  // The least time from queueing frames until they were seen to be freed, and their size.
  Duration least_latency_{};
  std::uint64_t least_latency_bytes_ = 0;
  Time counted_at_{};
  Time progress_at_{};
  Time moving_at_{};
  Time period_start_{};
  std::uint64_t sent_in_period_ = 0;
  double measured_bytes_per_ns_ = 0;
  bool never_empty_ = false;  // In the last review period, so the measured rate is the link's.
  Time busy_since_{};         // When the ring was last empty.
  std::uint64_t sent_while_busy_ = 0;
};

}  // namespace ackclock::dpdk
