#pragma once

#include "driver/dpdk/model/nic.h"
#include "driver/dpdk/model/segmenter.h"

namespace ackclock::dpdk::model {

// One receive queue of the ideal NIC when it has no rate and no faults. It takes the place of the
// Wire, so that a benchmark measures the stack and not the model.
//
// It reads the other NIC's transmit rings itself, and copies only a frame's headers. The payload is
// an mbuf that points into the sender's buffers, so a frame counts as sent once that mbuf has been
// freed. A checksum that one NIC would write and the other would check is never computed, and a TSO
// frame that LRO would put together again is never cut.
//
// With DMA, a frame's headers or all of it go to memory and not to the cache, so the stack's first
// read of each line misses as it would behind a NIC.
class ZeroCopyReceiver {
 public:
  // Enough to keep the receive buffers in the cache.
  static constexpr std::uint32_t kBuffers = 64;

  ZeroCopyReceiver(Nic& from, Nic& to, std::uint16_t index, Dma dma);

  std::uint16_t receive(std::span<rte_mbuf*> packets);
  // Whether a frame that it returned still points into the sender's buffers.
  bool has_loans();
  // Forgets the frame that is being cut, whose queue is about to stop.
  void cancel() { segmenter_.cancel(); }

 private:
  void finish_sent_frames();
  std::size_t receive_from(TxQueue& source, std::span<rte_mbuf*> packets);
  [[nodiscard]] bool passes_unchanged(const TxDescriptor& descriptor) const;
  bool has_buffers_for(const TxDescriptor& descriptor);
  rte_mbuf* take_whole(const TxDescriptor& descriptor);
  [[nodiscard]] bool takes_runs() const;
  std::size_t take_run(const TxQueue& source, std::uint64_t first, std::uint64_t posted,
                       std::span<rte_mbuf*> packets);
  bool try_merge(const TxDescriptor& descriptor);
  rte_mbuf* take_segment(const TxDescriptor& descriptor);
  void begin_packet();
  void end_packet();
  void write_whole_packet();
  void lend_payload(const TxDescriptor& descriptor);
  void lend(ByteView bytes);

  Nic& from_;
  Nic& to_;
  RxQueue& queue_;
  const std::uint16_t index_;
  const Dma dma_;
  const std::uint32_t least_buffers_;  // In the ring, to take a frame.
  const bool only_queue_;
  const bool trusts_checksums_;
  const std::uint32_t max_merged_size_;  // 0 without LRO.
  std::size_t source_ = 0;
  Segmenter segmenter_;
  // Each is lent with a reference count of 2, so freeing it returns it to no pool.
  std::vector<rte_mbuf> loans_;
  std::size_t lent_ = 0;
  std::size_t returned_ = 0;
  // The packet that is being received. With DMA, its headers are in `staged_` until it ends.
  rte_mbuf* packet_ = nullptr;
  rte_mbuf* last_buffer_ = nullptr;
  std::uint8_t* head_ = nullptr;
  std::size_t first_loan_ = 0;
  std::vector<std::uint8_t> staged_;
  std::uint64_t frames_ = 0;  // These two are yet to be added to the statistics.
  std::uint64_t bytes_ = 0;
  bool has_read_ = true;  // Since it last told the sender.
};

}  // namespace ackclock::dpdk::model
