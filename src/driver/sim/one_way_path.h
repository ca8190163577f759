// One direction of the simulated path: its link model, and the frames in flight on it.
#pragma once

#include <memory>

#include "path/delay_line.h"
#include "path/link.h"

namespace ackclock::sim {

// Points to the sender's payload wherever a NIC would read it in place, so the cost of a frame does
// not depend on its size.
class FrameInFlight {
 public:
  FrameInFlight() = default;
  explicit FrameInFlight(const wire::TxFrame& frame);

  [[nodiscard]] FrameInFlight duplicate() const;
  void mark_congestion() { path::mark_congestion({header_.data(), header_size_}); }
  void corrupt(std::size_t at, std::uint8_t mask);

  // Valid until this frame is moved.
  [[nodiscard]] wire::RxFrame view() const {
    return {{header_.data(), header_size_}, {&payload_, payload_.empty() ? 0U : 1U}};
  }
  [[nodiscard]] std::size_t size() const { return header_size_ + payload_.size(); }

 private:
  struct Release {
    void operator()(wire::Lease* lease) const { lease->fetch_sub(1, std::memory_order_release); }
  };

  void copy_payload();

  std::array<std::uint8_t, wire::TxFrame::kMaxHeader> header_;
  std::uint8_t header_size_ = 0;
  ByteView payload_;
  std::vector<std::uint8_t> copy_;
  std::unique_ptr<wire::Lease, Release> lease_;
};

class OneWayPath {
 public:
  // Enough for 100 Gb/s over 250 ms. More are dropped, as by a full queue.
  static constexpr std::size_t kMaxFrames = std::size_t{1} << 21;

  OneWayPath(path::End sender, const path::Settings& settings);

  void configure(const path::Settings& settings);
  // Puts the frame on the path, unless the result says that it was dropped or that it waits.
  path::FrameOutcome send(Time now, const wire::TxFrame& frame, unsigned core);
  [[nodiscard]] Time next_service() const { return link_.next_service(); }
  // Calls visit(core, frame, outcome) for each waiting frame that has left the queue by `now`.
  template <typename Visit>
  void serve(Time now, Visit visit) {
    link_.serve(now, [&](const path::LateOutcome& late) {
      Waiting waiting = waiting_.take(static_cast<std::uint32_t>(late.ticket));
      visit(waiting.core, waiting.frame, late.outcome);
      if (count(late.outcome)) launch(std::move(waiting.frame), late.outcome);
    });
  }

  [[nodiscard]] std::optional<Duration> queue_delay(Time now) const {
    return link_.queue_delay(now);
  }
  [[nodiscard]] std::uint64_t rate() const { return link_.rate(); }
  [[nodiscard]] Time next_arrival() const { return line_.next_arrival(); }
  FrameInFlight pop() { return line_.pop(); }
  [[nodiscard]] bool empty() const { return line_.empty() && waiting_.empty(); }
  // Lets go of all frames, for good.
  void clear() {
    line_ = path::DelayLine<FrameInFlight>(kMaxFrames);
    waiting_ = {};
  }

  // Safe from any thread.
  [[nodiscard]] std::uint64_t drops(path::DropReason reason) const {
    return drops_[static_cast<std::size_t>(reason)].load(std::memory_order_relaxed);
  }
  [[nodiscard]] std::uint64_t marks() const { return marks_.load(std::memory_order_relaxed); }

 private:
  struct Waiting {
    FrameInFlight frame;
    unsigned core = 0;
  };

  // Returns whether the frame goes on.
  bool count(const path::FrameOutcome& outcome);
  void launch(FrameInFlight&& frame, const path::FrameOutcome& outcome);

  path::End sender_;
  path::Link link_;
  path::DelayLine<FrameInFlight> line_{kMaxFrames};
  path::Slots<Waiting> waiting_;
  std::array<std::atomic<std::uint64_t>, 5> drops_{};
  std::atomic<std::uint64_t> marks_ = 0;
};

}  // namespace ackclock::sim
