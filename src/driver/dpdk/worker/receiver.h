#pragma once

#include "driver/dpdk/port/queue.h"
#include "driver/dpdk/worker/node_context.h"

namespace ackclock::dpdk {

// A worker's receive path: from its queues and from other workers, to its stack.
class Receiver {
 public:
  Receiver(NodeContext& context, unsigned index);

  // Each takes a turn's frames, and returns how many. If there are any, it reads the clock again.
  std::size_t poll(Time& now, Queue& queue);
  std::size_t take_hand_overs(Time& now);
  // For a node that is done, so that its peer is not held up.
  std::size_t discard(Queue& queue);

 private:
  std::size_t receive_burst(Time& now, Queue& queue);
  [[nodiscard]] wire::RxChecksum checksum_of(const rte_mbuf& packet) const;
  std::uint64_t view(Buffers packets);
  void shorten_bursts_for_transactions(Time now, std::uint64_t frame_size);
  void hand_over(std::span<const wire::RxFrame> frames);

  NodeContext& context_;
  unsigned index_;
  host::Stack& stack_;
  CoreCounters& counters_;
  bool trusts_device_;
  wire::RxChecksum unchecked_;
  unsigned first_sender_ = 0;
  std::vector<rte_mbuf*> packets_;
  std::size_t burst_size_;  // Of the next burst.
  std::vector<wire::RxFrame> frames_;
  std::vector<ByteView> pieces_;
  std::uint64_t transactions_ = 0;  // As of the last burst.
  Time short_bursts_until_{};
};

}  // namespace ackclock::dpdk
