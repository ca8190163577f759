#include "driver/dpdk/worker/impairment.h"

#include <optional>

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
  publish();
}

std::optional<Duration> SharedLink::queue_delay(Time now) {
  if (!active()) return std::nullopt;
  const std::lock_guard lock(mutex_);
  return link_.queue_delay(now);
}

std::uint32_t SharedLink::add_worker() {
  const std::lock_guard lock(mutex_);
  uncollected_.emplace_back();
  return static_cast<std::uint32_t>(uncollected_.size() - 1);
}

void SharedLink::collect(Time now, std::uint32_t worker, std::vector<path::LateOutcome>& outcomes) {
  const std::lock_guard lock(mutex_);
  link_.serve(now, [this](const path::LateOutcome& late) {
    uncollected_[late.ticket >> 32].push_back({late.ticket & UINT32_MAX, late.outcome});
    ++uncollected_count_;
  });
  outcomes.swap(uncollected_[worker]);
  uncollected_count_ -= outcomes.size();
  publish();
}

void SharedLink::publish() {
  busy_until_.store(link_.busy_until(), std::memory_order_relaxed);
  next_service_.store(uncollected_count_ != 0 ? Time{} : link_.next_service(),
                      std::memory_order_relaxed);
}

std::size_t Impairment::admit(Time now, std::span<const wire::TxFrame> frames) {
  outcomes_.clear();
  if (!frames.empty()) {
    link_.admit(now, frames, number_, waiting_.next_index(),
                [this](const wire::TxFrame& frame, const path::FrameOutcome& outcome) {
                  outcomes_.push_back(outcome);
                  if (outcome.waits) waiting_.put(hold(frame));
                  return waiting_.next_index();
                });
  }
  // First, since what waited was ahead of these frames, if the link has just become a FIFO.
  std::size_t lost = !waiting_.empty() && link_.next_service() <= now ? collect(now) : 0;
  for (std::size_t i = 0; i < frames.size(); ++i) {
    if (outcomes_[i].dropped()) {
      ++lost;
    } else if (!outcomes_[i].waits) {
      launch(hold(frames[i]), outcomes_[i]);
    }
  }
  return lost;
}

std::size_t Impairment::collect(Time now) {
  std::size_t lost = 0;
  link_.collect(now, number_, late_);
  for (const auto& [slot, outcome] : late_) {
    HeldFrame held = waiting_.take(static_cast<std::uint32_t>(slot));
    if (outcome.dropped()) {
      ++lost;
      keep_spare_copy(held);
    } else {
      launch(std::move(held), outcome);
    }
  }
  late_.clear();
  return lost;
}

void Impairment::launch(HeldFrame held, const path::FrameOutcome& outcome) {
  if (outcome.mark) path::mark_congestion({held.frame.header.data(), held.frame.header_size});
  std::optional<HeldFrame> second;
  if (outcome.duplicate) second = hold(held.frame);
  if (outcome.corrupt_mask != 0) {
    take_spare_copy(held);
    corrupt(held, outcome);
  }
  line_.push(outcome.arrival, std::move(held));
  if (second) line_.push(outcome.arrival, std::move(*second));
}

HeldFrame Impairment::hold(const wire::TxFrame& frame) {
  HeldFrame held;
  if (!HeldFrame::payload_lasts(frame)) take_spare_copy(held);
  held.hold(frame);
  return held;
}

void Impairment::take_spare_copy(HeldFrame& held) {
  if (spare_copies_.empty() || held.copy.capacity() != 0) return;
  held.copy = std::move(spare_copies_.back());
  spare_copies_.pop_back();
}

void Impairment::keep_spare_copy(HeldFrame& held) {
  if (held.copy.capacity() != 0) spare_copies_.push_back(std::move(held.copy));
}

std::size_t Impairment::take_due(Time now, std::span<HeldFrame> due) {
  std::size_t count = 0;
  for (; count < due.size() && line_.next_arrival() <= now; ++count) {
    keep_spare_copy(due[count]);
    due[count] = line_.pop();
  }
  return count;
}

}  // namespace ackclock::dpdk
