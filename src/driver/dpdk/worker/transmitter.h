#pragma once

#include "driver/dpdk/port/queue.h"
#include "driver/dpdk/port/tso_sizer.h"
#include "driver/dpdk/worker/node_context.h"

namespace ackclock::dpdk {

// A worker's transmit path: from its stack, through the path model, to a queue. At most one burst
// waits here, and while it does, or while the ring holds enough to keep the link busy, the stack is
// asked for nothing.
class Transmitter {
 public:
  Transmitter(NodeContext& context, unsigned index);

  // What waited for the earlier queue map is dropped.
  void set_queues(const QueueMap& map);
  // Call it first in a turn. If the worker was off its CPU until the ring ran empty, the rest of
  // that time was no wait for the link.
  void begin_turn(Time now) {
    if (limited_) end_wait_if_ring_ran_empty(now);
  }
  // Returns how many frames moved.
  std::size_t send(Time now);
  // Before a sleep. Returns when send() is next needed, if the stack has nothing new.
  Time before_sleep(Time now);

  // Every frame of the stack's has gone to the device.
  [[nodiscard]] bool drained() const;
  [[nodiscard]] Time next_departure() const { return impairment_.next_departure(); }
  MbufBuilder& builder() { return builder_; }

 private:
  using Frames = std::span<const wire::TxFrame>;

  void choose_offloads();
  [[nodiscard]] std::uint32_t tso_payload() const {
    return tso_sizer_ ? tso_sizer_->payload() : limit_.tso_payload();
  }
  void end_wait_if_ring_ran_empty(Time now);
  std::uint64_t budget(Time now);
  Frames pull_from_stack(Time now, std::size_t most, std::uint64_t budget);
  [[nodiscard]] std::size_t frames_within(std::uint64_t bytes, std::size_t most) const;
  std::size_t send_own(Time now);
  std::size_t send_impaired(Time now);
  std::size_t send_for_others(Time now);
  std::size_t resume(Time now);
  void emit(Time now, Frames frames);
  std::size_t offer(Time now, Frames frames);
  void count_against_limit(Time now, Frames frames);
  void count_kernel_segments(Frames frames);
  std::size_t forward(Frames frames);
  std::size_t flush();
  void drop_rejected();
  void drop_waiting();
  void on_refusal(Time now);
  bool ring_has_room_for(const rte_mbuf& packet);
  [[nodiscard]] wire::TxFrame flush_frame() const;
  void release_sent_buffers(Time now);
  [[nodiscard]] bool blocked() const { return pending_from_ != pending_to_ || held_count_ != 0; }

  NodeContext& context_;
  unsigned index_;
  host::Stack& stack_;
  CoreCounters& counters_;
  MbufBuilder builder_;
  Impairment impairment_;
  TxLimit limit_;
  std::optional<TsoSizer> tso_sizer_;  // Where the kernel passes TSO frames on uncut.

  Queue* queue_ = nullptr;
  RecordRing* forward_ring_ = nullptr;  // To the worker that sends for this one.
  bool sends_for_others_ = false;
  unsigned first_sender_ = 0;
  wire::TxOffloads offloads_;
  std::uint32_t tso_limit_ = 0;  // tso_payload(), as the stack last heard it.
  bool impaired_ = false;
  bool limited_ = false;  // In this turn, frames waited because of `limit_`.
  bool full_ = false;
  Time last_send_{};
  Time next_flush_ = kNever;
  Time refused_since_ = kNever;  // The first pending frame, in every turn.
  Time next_probe_ = kNever;
  bool refused_with_room_ = false;

  std::vector<wire::TxFrame> frames_;
  std::vector<HeldFrame> held_;  // The first `held_count_` have found no buffers yet.
  std::size_t held_count_ = 0;
  std::vector<HeldFrame> due_;
  std::vector<rte_mbuf*> pending_;  // The device has yet to take [pending_from_, pending_to_).
  std::vector<std::uint32_t> sizes_;
  // The segments that the kernel will cut from each, beyond the first. Empty on other devices.
  std::vector<std::uint32_t> extra_segments_;
  std::size_t pending_from_ = 0;
  std::size_t pending_to_ = 0;
};

}  // namespace ackclock::dpdk
