// One direction of the modelled path. It decides whether each frame is dropped, marked or damaged,
// and when it arrives. It stores no frames: the simulator and the DPDK workers keep those in a
// DelayLine.
#pragma once

#include <deque>

#include "path/random.h"
#include "path/settings.h"

namespace ackclock::path {

// `listed` is a segment that `path.drop` names.
enum class DropReason : std::uint8_t { none, listed, random, queue_full };

// What the path does to one frame.
struct FrameOutcome {
  DropReason drop = DropReason::none;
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

class Link {
 public:
  // Links with one seed and different `stream` numbers draw different random numbers.
  explicit Link(const Settings& settings = {}, unsigned stream = 0);

  // Applies to the frames that come after it. Those in the queue keep their times.
  void configure(const Settings& settings);
  [[nodiscard]] bool active() const { return active_; }
  // When the bottleneck will have sent everything in its queue.
  [[nodiscard]] Time busy_until() const { return busy_until_; }
  // The time that the bottleneck needs to send what it holds. Nothing, if it has no rate.
  [[nodiscard]] std::optional<Duration> queue_delay(Time now) const {
    return rate_ == 0 ? std::nullopt : std::optional(std::max<Duration>(busy_until_ - now, 0s));
  }

  // A frame as it would be on the wire: cut to the MTU, with its checksums finished.
  FrameOutcome admit(Time now, ByteView headers, ByteView payload);

 private:
  bool is_listed(ByteView headers, ByteView payload);
  std::size_t waiting(Time now);
  Time serialise(Time now, std::size_t bytes);
  Time propagate(Time departure);

  Settings settings_;
  unsigned stream_;
  bool active_ = false;
  std::uint64_t rate_ = 0;
  std::uint32_t queue_limit_ = 0;
  Random random_;
  DropListFilter drop_list_;
  std::deque<Time> starts_;  // When the transmission of each queued packet starts.
  Time busy_until_{};
  std::uint64_t remainder_ = 0;  // Of busy_until_, in 1/rate_ of a nanosecond.
  Time last_arrival_{};
};

// Sets the IP header's ECN field to CE (RFC 3168 §5), and updates an IPv4 checksum.
void mark_congestion(std::span<std::uint8_t> headers);

}  // namespace ackclock::path
