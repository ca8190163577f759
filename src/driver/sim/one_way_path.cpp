#include "driver/sim/one_way_path.h"

namespace ackclock::sim {

FrameInFlight::FrameInFlight(const wire::TxFrame& frame)
    : header_(frame.header), header_size_(frame.header_size), payload_(frame.payload) {
  if (payload_.empty()) return;
  if (frame.region == nullptr) {
    copy_payload();
  } else if (frame.lease != nullptr) {
    frame.lease->fetch_add(1, std::memory_order_relaxed);
    lease_.reset(frame.lease);
  }
}

FrameInFlight FrameInFlight::duplicate() const {
  FrameInFlight second;
  second.header_ = header_;
  second.header_size_ = header_size_;
  second.payload_ = payload_;
  if (!copy_.empty()) second.copy_payload();
  if (lease_) {
    lease_->fetch_add(1, std::memory_order_relaxed);
    second.lease_.reset(lease_.get());
  }
  return second;
}

void FrameInFlight::copy_payload() {
  if (copy_.empty()) copy_.assign(payload_.begin(), payload_.end());
  payload_ = copy_;
}

void FrameInFlight::corrupt(std::size_t at, std::uint8_t mask) {
  if (at < header_size_) {
    header_[at] ^= mask;
    return;
  }
  copy_payload();
  copy_[at - header_size_] ^= mask;
}

OneWayPath::OneWayPath(path::End sender, const path::Settings& settings)
    : sender_(sender), link_(path::sent_by(sender, settings), static_cast<unsigned>(sender)) {}

void OneWayPath::configure(const path::Settings& settings) {
  link_.configure(path::sent_by(sender_, settings));
}

path::FrameOutcome OneWayPath::send(Time now, const wire::TxFrame& frame, unsigned core) {
  constexpr std::size_t kMostCopies = 2;
  const path::FrameOutcome outcome =
      line_.room() >= kMostCopies + waiting_.size() * kMostCopies
          ? link_.admit(now, frame.headers(), frame.payload, waiting_.next_index())
          : path::FrameOutcome{.drop = path::DropReason::queue_full};
  if (outcome.waits) {
    waiting_.put({FrameInFlight(frame), core});
  } else if (count(outcome)) {
    launch(FrameInFlight(frame), outcome);
  }
  return outcome;
}

bool OneWayPath::count(const path::FrameOutcome& outcome) {
  if (outcome.mark) marks_.fetch_add(1, std::memory_order_relaxed);
  if (!outcome.dropped()) return true;
  drops_[static_cast<std::size_t>(outcome.drop)].fetch_add(1, std::memory_order_relaxed);
  return false;
}

void OneWayPath::launch(FrameInFlight&& frame, const path::FrameOutcome& outcome) {
  const auto push_original = [&] {
    if (outcome.mark) frame.mark_congestion();
    if (outcome.corrupt_mask != 0) frame.corrupt(outcome.corrupt_at, outcome.corrupt_mask);
    line_.push(outcome.arrival, std::move(frame));
  };
  if (!outcome.duplicate) return push_original();
  FrameInFlight second = frame.duplicate();
  push_original();
  line_.push(outcome.arrival, std::move(second));
}

}  // namespace ackclock::sim
