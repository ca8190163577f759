#pragma once

#include <vector>

#include "driver/dpdk/model/frame.h"
#include "driver/dpdk/model/port_state.h"
#include "driver/dpdk/model/rss.h"

namespace ackclock::dpdk::model {

// Whether the frame breaks one of the NIC's limits, or has offload fields that do not fit it.
bool breaks_limit(const rte_mbuf& packet, const TxRules& rules);

// A transmit ring. The driver's side is used by one worker, and follows the real driver's rules for
// when a frame is taken and when its buffers are freed. The hardware's side is read by the link.
// Frames are numbered from 0 in the order in which they were posted.
class TxQueue {
 public:
  static constexpr std::size_t kMostReaders = 128;

  // The hardware's position in the ring. A Wire uses the first; the ZeroCopyReceivers have one
  // each.
  struct alignas(64) Reader {
    std::uint64_t next = 0;
    std::uint64_t posted = 0;  // When a ZeroCopyReceiver last looked.
    // It no longer needs the frames before this one. The driver polls it.
    alignas(64) std::atomic<std::uint64_t> done = 0;
  };

  struct Statistics {
    Counter frames;  // On the wire, after TSO.
    Counter bytes;
    Counter errors;
  };

  // Whether the driver would take these thresholds for a ring of this size.
  static bool accepts(const TxRules& rules, std::uint16_t size, const rte_eth_txconf& conf);

  TxQueue(const PortState& port, std::uint16_t size, const rte_eth_txconf& conf);

  // With `steering`, each frame is for the reader that it selects.
  void start(const Rss* steering);
  // Frees every buffer.
  void stop();

  // The driver's side.
  std::uint16_t post(std::span<rte_mbuf* const> packets, Time now);
  // Returns how many frames it freed.
  int free_reported(std::uint64_t most = UINT64_MAX);
  int cleanup(std::uint32_t most);
  int descriptor_status(std::uint16_t offset);
  [[nodiscard]] bool has_unsent();
  [[nodiscard]] bool took_bad_frame() const { return took_bad_frame_; }
  [[nodiscard]] const Statistics& statistics() const { return statistics_; }

  // The hardware's side.
  [[nodiscard]] std::uint64_t posted() const { return posted_.load(std::memory_order_acquire); }
  [[nodiscard]] std::uint64_t capacity() const { return mask_ + 1; }
  [[nodiscard]] const TxDescriptor& descriptor(std::uint64_t frame) const {
    return descriptors_[frame & mask_];
  }
  [[nodiscard]] Time posted_at(std::uint64_t frame) const { return posted_at_[frame & mask_]; }
  // A reader may ask this of a frame whose slot has been reused, since that one was not its own.
  [[nodiscard]] bool is_for(std::uint64_t frame, std::uint16_t reader) const {
    return targets_[frame & mask_].load(std::memory_order_relaxed) == target_tag(frame, reader);
  }
  Reader& reader(std::uint16_t index) { return readers_[index]; }

 private:
  struct Entry {
    rte_mbuf* packet = nullptr;
    const rte_mbuf* second_buffer = nullptr;  // To prefetch.
    std::uint64_t first = 0;                  // Descriptors are numbered from 0 too.
    std::uint16_t reader = 0;
    bool reports = false;
  };

  static std::uint64_t target_tag(std::uint64_t frame, std::uint16_t reader) {
    return frame << 16U | reader;
  }
  [[nodiscard]] std::uint64_t first_descriptor(std::uint64_t frame) const {
    return frame == next_ ? tail_ : entries_[frame & mask_].first;
  }
  [[nodiscard]] std::uint64_t descriptors_from(std::uint64_t frame) const {
    return tail_ - first_descriptor(frame);
  }
  [[nodiscard]] std::uint32_t descriptors_for(const rte_mbuf& packet) const;
  [[nodiscard]] bool frees_in_burst(bool empty) const;
  bool make_room(std::uint32_t descriptors);
  void append(rte_mbuf* packet, std::uint32_t descriptors, bool hangs, Time now);
  std::size_t append_run(std::span<rte_mbuf* const> packets, std::uint32_t descriptors);
  void describe(const rte_mbuf& packet, TxDescriptor& descriptor) const;
  void apply_faults(const rte_mbuf& packet, TxDescriptor& descriptor) const;
  void request_report();
  void read_completions();
  void free_until(std::uint64_t frame);
  [[nodiscard]] bool intel_descriptor_done(std::uint16_t offset) const;

  const PortState& port_;
  const TxRules& rules_;
  const std::uint16_t size_;
  const std::uint64_t mask_;
  const std::uint16_t report_threshold_;
  const std::uint16_t free_threshold_;
  const Rss* steering_ = nullptr;
  std::uint64_t allowed_flags_ = 0;
  bool vector_path_ = false;
  bool has_faults_ = false;
  std::vector<TxDescriptor> descriptors_;
  std::vector<Time> posted_at_;
  std::vector<std::atomic<std::uint64_t>> targets_;
  std::vector<Reader> readers_;

  alignas(64) std::atomic<std::uint64_t> posted_ = 0;

  // The driver's own. In frames, freed_ <= reported_ <= sent_ <= next_.
  alignas(64) std::vector<Entry> entries_;
  std::uint64_t freed_ = 0;
  std::uint64_t reported_ = 0;
  std::uint64_t sent_ = 0;
  std::uint64_t next_ = 0;
  std::uint64_t tail_ = 0;
  std::uint64_t tail_at_last_report_ = 0;
  bool took_bad_frame_ = false;
  Statistics statistics_;
};

}  // namespace ackclock::dpdk::model
