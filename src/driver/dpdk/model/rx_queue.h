#pragma once

#include <vector>

#include "driver/dpdk/eal/cache.h"
#include "driver/dpdk/model/frame.h"
#include "driver/dpdk/model/port_state.h"

namespace ackclock::dpdk::model {

// What the receiving NIC has worked out about a frame.
struct RxInfo {
  Headers headers;
  std::uint64_t flags = 0;  // RTE_MBUF_F_RX_
  std::uint32_t hash = 0;
};

// A receive ring. The driver's side is used by one worker, which keeps the ring stocked from the
// pool. The hardware's side copies frames into those buffers, and merges them if LRO is on.
class RxQueue {
 public:
  struct Statistics {
    Counter frames;  // On the wire, before LRO.
    Counter bytes;
    Counter missed;  // For want of a buffer in the ring.
    Counter errors;
  };

  RxQueue(const PortState& port, std::uint16_t size, rte_mempool* pool);

  // Stocks the ring with as many buffers as the real driver would, or with `most_buffers`. Returns
  // 0 or a negated errno, and logs the reason.
  int start(std::uint32_t most_buffers = UINT32_MAX);
  // Frees every buffer.
  void stop();

  // The driver's side.
  [[nodiscard]] std::size_t ready() const {
    return completed_.load(std::memory_order_acquire) - taken_.load(std::memory_order_relaxed);
  }
  std::uint16_t take(std::span<rte_mbuf*> packets);
  // For a ZeroCopyReceiver, which is both sides: replaces the buffers that next_buffer() has given.
  void refill_all() {
    owed_ = buffer_count_ - empty_buffers();
    refill();
  }
  [[nodiscard]] rte_mempool* pool() const { return pool_; }
  [[nodiscard]] std::uint64_t allocation_failures() const { return allocation_failures_.get(); }

  // The hardware's side.
  void receive(Frame& frame, const RxInfo& info, Time now);
  // Delivers the frame that LRO is adding to, if there is one.
  void end_merge();
  [[nodiscard]] Time merge_deadline() const { return merge_.deadline; }
  // Buffers that hold frames which the worker has not yet taken.
  [[nodiscard]] std::uint64_t backlog() const {
    return used_ - buffers_taken_.load(std::memory_order_relaxed);
  }
  [[nodiscard]] std::uint64_t empty_buffers() const {
    return stocked_.load(std::memory_order_acquire) - used_;
  }
  [[nodiscard]] std::uint32_t buffer_size() const { return buffer_size_; }
  [[nodiscard]] std::uint32_t buffers_for(std::uint32_t bytes) const {
    return (bytes + buffer_size_ - 1) / buffer_size_;
  }
  // For a ZeroCopyReceiver: fetches the mbufs that next_buffer() will give. There must be so many.
  void fetch_buffers(std::size_t count) const {
    for (std::uint64_t at = used_; at != used_ + count; ++at) {
      fetch(buffers_[at & mask_]);
      fetch(&buffers_[at & mask_]->next);
    }
  }
  // There must be one. It is reset, and has no data.
  rte_mbuf* next_buffer() {
    rte_mbuf* buffer = buffers_[used_++ & mask_];
    buffer->data_off = RTE_PKTMBUF_HEADROOM;
    buffer->port = port_.id;
    buffer->ol_flags = 0;
    buffer->packet_type = 0;
    buffer->pkt_len = buffer->data_len = 0;
    return buffer;
  }
  // The flags of an RxInfo that the port's offloads let the application see.
  [[nodiscard]] std::uint64_t reported_flags() const { return reported_flags_; }
  Statistics& statistics() { return statistics_; }

 private:
  struct Merge {
    rte_mbuf* packet = nullptr;
    Headers headers;
    std::uint32_t segments = 0;
    Time deadline = kNever;
  };

  int plan_ring();
  bool stock(std::uint32_t count);
  void refill();
  bool try_merge(Frame& frame, const Headers& headers);
  void append(rte_mbuf* packet, const Frame& frame, std::uint32_t from, bool lose_bytes);

  const PortState& port_;
  const RxRules& rules_;
  const std::uint16_t size_;
  rte_mempool* const pool_;
  std::uint32_t buffer_size_ = 0;
  std::uint32_t max_chain_ = 0;
  std::uint32_t max_frames_ = 0;  // That the ring can hold.
  std::uint32_t max_merged_size_ = 0;
  std::uint32_t buffer_count_ = 0;
  std::uint32_t refill_threshold_ = 0;
  std::uint64_t reported_flags_ = 0;
  std::uint64_t mask_ = 0;
  std::vector<rte_mbuf*> buffers_;  // Empty ones, from used_ to stocked_.
  std::vector<rte_mbuf*> frames_;   // Whole ones, from taken_ to completed_.

  // The driver writes these.
  alignas(64) std::atomic<std::uint64_t> stocked_ = 0;
  std::atomic<std::uint64_t> taken_ = 0;
  std::atomic<std::uint64_t> buffers_taken_ = 0;
  std::uint32_t owed_ = 0;
  Counter allocation_failures_;

  // The hardware writes these.
  alignas(64) std::atomic<std::uint64_t> completed_ = 0;
  std::uint64_t used_ = 0;
  rte_mbuf* last_buffer_ = nullptr;
  Merge merge_;
  Statistics statistics_;
};

}  // namespace ackclock::dpdk::model
