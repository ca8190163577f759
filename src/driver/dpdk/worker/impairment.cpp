#include "driver/dpdk/worker/impairment.h"

namespace ackclock::dpdk {
namespace {

void corrupt(HeldFrame& held, const path::FrameOutcome& outcome) {
  if (outcome.corrupt_at < held.frame.header_size) {
    held.frame.header[outcome.corrupt_at] ^= outcome.corrupt_mask;
    return;
  }
  held.copy_payload();
  held.copy[outcome.corrupt_at - held.frame.header_size] ^= outcome.corrupt_mask;
}

}  // namespace

void SharedLink::configure(const path::Settings& settings) {
  const std::lock_guard lock(mutex_);
  link_.configure(settings);
  active_.store(link_.active(), std::memory_order_relaxed);
}

std::optional<Duration> SharedLink::queue_delay(Time now) {
  if (!active()) return std::nullopt;
  const std::lock_guard lock(mutex_);
  return link_.queue_delay(now);
}

void SharedLink::admit(Time now, std::span<const wire::TxFrame> frames,
                       path::FrameOutcome* outcomes) {
  const std::lock_guard lock(mutex_);
  for (const wire::TxFrame& frame : frames) {
    *outcomes++ = link_.admit(now, frame.headers(), frame.payload);
  }
  busy_until_.store(link_.busy_until(), std::memory_order_relaxed);
}

std::size_t Impairment::admit(Time now, std::span<const wire::TxFrame> frames) {
  if (frames.empty()) return 0;
  if (outcomes_.size() < frames.size()) outcomes_.resize(frames.size());
  link_.admit(now, frames, outcomes_.data());
  std::size_t lost = 0;
  for (std::size_t i = 0; i < frames.size(); ++i) {
    const path::FrameOutcome& outcome = outcomes_[i];
    if (outcome.dropped()) {
      ++lost;
      continue;
    }
    HeldFrame held = hold(frames[i], outcome);
    if (outcome.corrupt_mask != 0) corrupt(held, outcome);
    line_.push(outcome.arrival, std::move(held));
    if (outcome.duplicate) line_.push(outcome.arrival, hold(frames[i], outcome));
  }
  return lost;
}

HeldFrame Impairment::hold(const wire::TxFrame& frame, const path::FrameOutcome& outcome) {
  HeldFrame held;
  const bool copies = !HeldFrame::payload_lasts(frame) || outcome.corrupt_mask != 0;
  if (copies && !spare_copies_.empty()) {
    held.copy = std::move(spare_copies_.back());
    spare_copies_.pop_back();
  }
  held.hold(frame);
  if (outcome.mark) path::mark_congestion({held.frame.header.data(), held.frame.header_size});
  return held;
}

std::size_t Impairment::take_due(Time now, std::span<HeldFrame> due) {
  std::size_t count = 0;
  for (; count < due.size() && line_.next_arrival() <= now; ++count) {
    if (due[count].copy.capacity() != 0) spare_copies_.push_back(std::move(due[count].copy));
    due[count] = line_.pop();
  }
  return count;
}

}  // namespace ackclock::dpdk
