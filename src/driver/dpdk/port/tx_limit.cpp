#include "driver/dpdk/port/tx_limit.h"

#include <bit>
#include <utility>

namespace ackclock::dpdk {
namespace {

// The backlog that the clock allows. The least covers a worker's turn, and the most a short loss of
// its CPU.
constexpr Duration kLeastBacklog = 50us;
constexpr Duration kMostBacklog = 500us;
// A link's oscillator may be 100 ppm slow (IEEE 802.3), and a backlog that the clock does not see
// would only grow.
constexpr double kClockMargin = 0.9998;

// Half of it is as much as the stack sends in one turn.
constexpr std::uint64_t kInitialCountLimit = 1U << 20;
constexpr std::uint64_t kMostCountLimit = 256U << 20;
constexpr Duration kLongestWithoutCount = 1ms;
// A device takes time to report what it has sent. That looks like a backlog, and must not be cut.
constexpr Duration kUsualLatency = 100us;
constexpr Duration kUnknownLatency = 10ms;

// More than any driver keeps by design, once it has been asked to free.
constexpr std::uint64_t kManyBuffers = 32;

// How long a TSO frame may take. A measured rate gets more, since on a virtual device small frames
// lower the rate that is measured.
constexpr Duration kTsoTimeAtLinkSpeed = 125us;
constexpr Duration kTsoTimeAtMeasuredRate = 250us;
constexpr std::uint64_t kLargestFrame = 64U << 10;

// A sender that was away for longer was not running, and no reasonable limit would have helped.
constexpr Duration kLongestTurn = 1ms;

}  // namespace

std::uint64_t bytes_on_wire(const wire::TxFrame& frame) {
  constexpr std::uint64_t kPaddedSize = 60;
  constexpr std::uint64_t kFraming = 4 + 8 + 12;
  if (frame.tso_mss == 0) return std::max<std::uint64_t>(frame.size(), kPaddedSize) + kFraming;
  const std::uint64_t segments = (frame.payload.size() + frame.tso_mss - 1) / frame.tso_mss;
  return frame.payload.size() + segments * (frame.header_size + kFraming);
}

void AdaptiveLimit::set_least(std::uint64_t least) {
  least_ = least;
  limit_ = std::max(limit_, least);
}

AdaptiveLimit::Review AdaptiveLimit::observe(Time now, std::uint64_t backlog) {
  const bool starved = backlog == 0 && std::exchange(binding_, false);
  if (starved && (now - observed_at_ <= kLongestTurn || was_starved_)) grow();
  was_starved_ = starved;
  observed_at_ = now;
  lowest_ = std::min(lowest_, backlog);
  highest_ = std::max(highest_, backlog);
  if (now < review_at_) return Review::none;

  const bool always_busy = lowest_ != 0;
  if (always_busy) {
    const std::uint64_t used = std::min(limit_, highest_);
    limit_ = std::max(used - std::min(used, lowest_) / 2, least_);
  }
  review_at_ = now + kReviewPeriod;
  lowest_ = UINT64_MAX;
  highest_ = 0;
  return always_busy ? Review::always_busy : Review::sometimes_empty;
}

Time LinkClock::extend(std::atomic<Time>& idle_at, Time now, Duration length) {
  Time before = idle_at.load(std::memory_order_relaxed);
  while (!idle_at.compare_exchange_weak(before, std::max(before, now) + length,
                                        std::memory_order_relaxed)) {
  }
  return std::max(before, now) + length;
}

// No burst gets over half the limit, since some NICs report only on a whole burst and would then
// run empty. None gets under an eighth, since each burst has a fixed cost.
std::uint64_t TxLimit::Bound::budget(std::uint64_t most, std::uint64_t backlog) {
  const std::uint64_t room = most - std::min(most, backlog);
  fills_limit = room <= most / 2;
  granted = room < most / 8 ? 0 : std::min(room, most / 2);
  full = granted == 0;
  limit.set_binding(full);
  return granted;
}

void TxLimit::Bound::spend(std::uint64_t bytes) {
  granted -= std::min(granted, bytes);
  limit.set_binding(granted == 0);
  full = granted == 0 && fills_limit;
}

TxLimit::TxLimit(LinkClock& clock, std::uint32_t ring_size)
    : link_(clock), bursts_(std::bit_ceil(std::max(ring_size, 2U))) {}

void TxLimit::reset(const Device& device) {
  device_ = device;
  bytes_per_ns_ = static_cast<double>(device.bits_per_second) / 8e9 * kClockMargin;
  largest_tso_payload_ = std::clamp<std::uint64_t>(
      by_clock() ? bytes_in(kTsoTimeAtLinkSpeed) : kLargestFrame, 2 * device.mtu, kLargestFrame);
  tso_payload_ = largest_tso_payload_;

  const std::uint64_t two_frames = 2 * std::uint64_t{tso_payload_};
  const std::uint64_t least = std::max(bytes_in(kLeastBacklog), two_frames);
  clock_ = {{least, least, std::max(bytes_in(kMostBacklog), least)}};
  unclocked_bytes_ = 0;
  count_ = {{kInitialCountLimit, two_frames, kMostCountLimit}};
  first_burst_ = end_burst_ = 0;
  held_bytes_ = held_buffers_ = 0;
  least_count_limit_ = two_frames;
  least_latency_ = kUnknownLatency;
  counted_at_ = moving_at_ = {};
  sent_in_period_ = 0;
}

std::uint64_t TxLimit::bytes_in(Duration time) const {
  return static_cast<std::uint64_t>(static_cast<double>(time.count()) * bytes_per_ns_);
}

// The backlog includes what other queues put ahead of this one's last frame. So together they keep
// to the limit, and each gets a turn whenever its own frames near the front.
std::uint64_t TxLimit::budget_by_clock(Time now) {
  const std::uint64_t backlog = bytes_in(std::max(drained_at_, now) - now);
  clock_.limit.observe(now, backlog);
  return clock_.budget(clock_.limit.get(), backlog + unclocked_bytes_);
}

// At the link's full speed the clock decides alone, being the more exact.
std::uint64_t TxLimit::count_limit() const {
  return std::max(count_.limit.get(), by_clock() ? 2 * clock_.limit.get() : 0);
}

std::uint64_t TxLimit::budget_by_count() { return count_.budget(count_limit(), held_bytes_); }

// Until a frame has been seen to leave quickly, frequent counts look for one that does.
bool TxLimit::needs_count(Time now) const {
  const Duration interval =
      least_latency_ > kUsualLatency ? kUsualLatency / 4 : kLongestWithoutCount;
  return held_bytes_ > count_limit() / 2 || now - counted_at_ >= interval;
}

void TxLimit::on_count(Time now, std::uint32_t buffers_left) {
  const std::uint64_t held_before = held_bytes_;
  release_oldest(now, buffers_left - std::min(buffers_left, device_.unreported_buffers));
  sent_in_period_ += held_before - held_bytes_;
  sent_while_busy_ += held_before - held_bytes_;
  counted_at_ = now;

  if (held_bytes_ != held_before || held_buffers_ < kManyBuffers) moving_at_ = now;
  if (held_bytes_ != held_before) count_.limit.set_least(least_count_limit_);
  if (held_bytes_ != held_before || !count_.full) progress_at_ = now;
  if (now - progress_at_ >= AdaptiveLimit::kReviewPeriod) {
    // The driver may be waiting for more frames before it frees these. If the link has stopped
    // instead, the ring fills, and the worker deals with that.
    count_.limit.set_least(std::min(2 * held_bytes_, kMostCountLimit));
    progress_at_ = now;
  }
  const AdaptiveLimit::Review review = count_.limit.observe(now, held_bytes_);
  if (review != AdaptiveLimit::Review::none) follow_rate(now, review);
}

// Drivers free in the order of sending, so the buffers that are left are the newest.
void TxLimit::release_oldest(Time now, std::uint64_t buffers_kept) {
  while (held_buffers_ > buffers_kept) {
    Burst& oldest = bursts_[first_burst_ & (bursts_.size() - 1)];
    const std::uint64_t buffers = std::min(oldest.buffers, held_buffers_ - buffers_kept);
    const std::uint64_t bytes = oldest.bytes * buffers / oldest.buffers;
    oldest.bytes -= bytes;
    oldest.buffers -= buffers;
    held_bytes_ -= bytes;
    held_buffers_ -= buffers;
    if (now - oldest.queued_at < least_latency_) {
      least_latency_ = now - oldest.queued_at;
      least_latency_bytes_ = bytes;
    }
    if (oldest.buffers == 0) ++first_burst_;
  }
}

void TxLimit::follow_rate(Time now, AdaptiveLimit::Review review) {
  const Duration period = std::max(now - std::exchange(period_start_, now), 1ns);
  const std::uint64_t sent = std::exchange(sent_in_period_, 0);
  never_empty_ = review == AdaptiveLimit::Review::always_busy;
  if (sent == 0 || period > 10 * AdaptiveLimit::kReviewPeriod) return;  // It was idle.
  measured_bytes_per_ns_ = static_cast<double>(sent) / static_cast<double>(period.count());
  const auto sent_in = [&](Duration time) -> std::uint64_t {
    return sent * time.count() / period.count();
  };
  // What was sent is the link's rate only if the ring was never empty.
  const std::uint64_t payload = review == AdaptiveLimit::Review::always_busy
                                    ? sent_in(kTsoTimeAtMeasuredRate)
                                    : 2 * std::uint64_t{tso_payload_};
  tso_payload_ = std::clamp<std::uint64_t>(payload, 2 * device_.mtu, largest_tso_payload_);
  // Some of that latency was only the time that those frames took to send.
  const Duration sending(std::exchange(least_latency_bytes_, 0) * period.count() / sent);
  least_latency_ -= std::min(least_latency_, sending);
  least_count_limit_ =
      2 * std::max<std::uint64_t>(sent_in(std::max(least_latency_, kUsualLatency)), tso_payload_);
  count_.limit.set_least(least_count_limit_);
}

Time TxLimit::empty_by(Time then) const {
  if (!count_.full) return std::max(drained_at_, then);
  const double ns =
      measured_bytes_per_ns_ == 0 ? 0 : static_cast<double>(held_bytes_) / measured_bytes_per_ns_;
  return then + std::max(Duration(static_cast<Duration::rep>(ns)), kLongestTurn);
}

Duration TxLimit::wait(Time now) const {
  const auto time_for = [](std::uint64_t bytes, double bytes_per_ns) {
    return Duration(static_cast<Duration::rep>(static_cast<double>(bytes) / bytes_per_ns));
  };
  const Duration clocked =
      by_clock() && exactly_drained_at_ > now
          ? exactly_drained_at_ - now + time_for(unclocked_bytes_, bytes_per_ns_)
          : Duration{};
  // The count also has what was sent and not yet reported, so it serves only a link that is slower
  // than the clock says.
  constexpr double kFullSpeed = 0.9;
  const double rate = drain_rate();
  if (rate == 0 || (by_clock() && rate > kFullSpeed * bytes_per_ns_)) return clocked;
  return std::max(clocked, time_for(held_bytes_, rate) - least_latency_);
}

// In bytes a nanosecond, or 0. Until a review has found it, the present backlog's own rate serves.
double TxLimit::drain_rate() const {
  if (never_empty_ && measured_bytes_per_ns_ != 0) return measured_bytes_per_ns_;
  const Duration busy = counted_at_ - busy_since_;
  if (busy < kLongestTurn) return 0;
  return static_cast<double>(sent_while_busy_) / static_cast<double>(busy.count());
}

void TxLimit::on_queued(Time now, std::uint64_t wire_bytes, std::uint32_t buffers) {
  if (by_clock()) {
    clock_.spend(wire_bytes);
    unclocked_bytes_ += wire_bytes;
    // Workers that send only ACKs would otherwise contend for the clock in every turn.
    if (unclocked_bytes_ >= clock_.limit.get() / 8) {
      const double length = static_cast<double>(std::exchange(unclocked_bytes_, 0)) / bytes_per_ns_;
      drained_at_ = link_.add(now, Duration(static_cast<Duration::rep>(length) + 1));
      exactly_drained_at_ =
          link_.add_exact(now, Duration(static_cast<Duration::rep>(length * kClockMargin)));
    }
  }
  if (!device_.counts_buffers || buffers == 0) return;
  count_.spend(wire_bytes);
  if (held_bytes_ == 0) {
    busy_since_ = now;
    sent_while_busy_ = 0;
  }
  held_bytes_ += wire_bytes;
  held_buffers_ += buffers;
  const std::size_t mask = bursts_.size() - 1;
  if (end_burst_ - first_burst_ < bursts_.size()) bursts_[end_burst_++ & mask] = {.queued_at = now};
  Burst& newest = bursts_[(end_burst_ - 1) & mask];
  newest.bytes += wire_bytes;
  newest.buffers += buffers;
}

}  // namespace ackclock::dpdk
