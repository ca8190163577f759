// One direction of the modelled path. It decides whether each frame is dropped, marked or damaged,
// and when it arrives. It stores no frames: the simulator and the DPDK workers keep those in a
// DelayLine, or in Slots while they wait for their outcome.
#pragma once

#include <deque>
#include <map>

#include "path/fq_codel.h"
#include "path/headers.h"
#include "path/red.h"
#include "path/settings.h"

namespace ackclock::path {

// `listed` is a segment that `path.drop` names, and `aqm` one that RED or CoDel chose.
enum class DropReason : std::uint8_t { none, listed, random, queue_full, aqm };

// What the path does to one frame.
struct FrameOutcome {
  DropReason drop = DropReason::none;
  bool waits = false;      // CoDel decides when it leaves the queue, and Link::serve() tells.
  bool mark = false;       // Call mark_congestion() on the headers.
  bool duplicate = false;  // An undamaged copy arrives right behind it.
  // If not 0, this is XORed into the frame's byte `corrupt_at`. Copy shared payload first.
  std::uint8_t corrupt_mask = 0;
  std::uint32_t corrupt_at = 0;
  // The bottleneck is busy with the frame from the first of these until the second.
  Time first_bit_sent{};
  Time last_bit_sent{};
  Time arrival{};

  [[nodiscard]] bool dropped() const { return drop != DropReason::none; }
};

// The outcome of a frame that had to wait for it.
struct LateOutcome {
  std::uint64_t ticket;
  FrameOutcome outcome;
};

class Link {
 public:
  // Links with one seed and different `stream` numbers draw different random numbers.
  explicit Link(const Settings& settings = {}, unsigned stream = 0);

  // Applies to the frames that come after it. Those in a FIFO or RED keep their times, and those
  // in a queue that it replaces are all sent.
  void configure(const Settings& settings);
  [[nodiscard]] bool active() const { return active_; }
  [[nodiscard]] std::uint64_t rate() const { return rate_; }  // 0 with no bottleneck.
  // When the bottleneck will have sent everything in its queue, if it drops no more.
  [[nodiscard]] Time busy_until() const;
  // The time that the bottleneck needs to send what it holds. Nothing, if it has no rate.
  [[nodiscard]] std::optional<Duration> queue_delay(Time now) const {
    return rate_ == 0 ? std::nullopt : std::optional(std::max<Duration>(busy_until() - now, 0s));
  }

  // A frame as it would be on the wire: cut to the MTU, with its checksums finished. If it waits,
  // its outcome comes later under `ticket`.
  FrameOutcome admit(Time now, ByteView headers, ByteView payload, std::uint64_t ticket = 0);

  // When serve() next has something to tell.
  [[nodiscard]] Time next_service() const {
    if (!late_.empty()) return Time{};
    return codel_ && codel_->packets() != 0 ? sent_until_ : kNever;
  }
  // Calls visit(LateOutcome) for each waiting frame that has left the queue by `now`.
  template <typename Visit>
  void serve(Time now, Visit visit) {
    dequeue_until(now);
    for (const LateOutcome& late : late_) visit(late);
    late_.clear();
  }

 private:
  bool is_listed(ByteView headers, ByteView payload);
  [[nodiscard]] std::uint16_t port_with_own_delay(ByteView headers) const;
  std::size_t waiting(Time now);
  [[nodiscard]] bool is_above_threshold(std::size_t ahead, ByteView headers) const;
  bool red_chooses(Time now, std::size_t ahead);

  FrameOutcome enqueue(ByteView headers, QueuedPacket packet);
  void dequeue_until(Time now);
  void dequeue_one(const CoDel::Parameters& parameters);
  void report_drops(DropReason reason);

  FrameOutcome transmit(Time start, const QueuedPacket& packet);
  Time serialise(Time start, std::size_t bytes);
  Time propagate(Time departure, std::uint16_t port);

  Settings settings_;
  unsigned stream_;
  bool active_ = false;
  std::uint64_t rate_ = 0;
  std::uint32_t queue_limit_ = 0;
  Random random_;
  DropListFilter drop_list_;

  // A FIFO's packets get their times as they arrive. These are when each starts to be sent.
  std::deque<Time> starts_;
  Red red_;
  Time red_idle_since_{};
  // CoDel's packets get theirs as they leave.
  std::optional<FqCoDel> codel_;
  std::vector<QueuedPacket> dropped_;
  std::vector<LateOutcome> late_;

  Time sent_until_{};            // The end of the last packet that has its times.
  std::uint64_t remainder_ = 0;  // Of sent_until_, in 1/rate_ of a nanosecond.
  Time last_arrival_{};
  std::map<std::uint16_t, Time> last_arrival_by_port_;
};

}  // namespace ackclock::path
