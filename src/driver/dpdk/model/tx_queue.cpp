#include "driver/dpdk/model/tx_queue.h"

#include <bit>
#include <cstring>
#include <tuple>

namespace ackclock::dpdk::model {
namespace {

constexpr std::uint64_t kOffloadRequests =
    RTE_MBUF_F_TX_IP_CKSUM | RTE_MBUF_F_TX_L4_MASK | RTE_MBUF_F_TX_TCP_SEG;

constexpr std::uint32_t kShortestHeaders = RTE_ETHER_HDR_LEN + 20 + kTcpHeader;

// The core that read a descriptor last has its cache lines. Asking early overlaps the waits.
constexpr std::size_t kDescriptorsAhead = 16;

// What a faulty NIC sends in place of payload. It is not const, so it takes no room in the program.
std::array<std::uint8_t, kLargestTsoFrame> stale_bytes;

bool wants_tso(const rte_mbuf& packet) { return (packet.ol_flags & RTE_MBUF_F_TX_TCP_SEG) != 0; }

bool offload_fields_fit(const rte_mbuf& packet) {
  if ((packet.ol_flags & kOffloadRequests) == 0) return true;
  const std::uint32_t least_l3 = (packet.ol_flags & RTE_MBUF_F_TX_IPV6) != 0 ? kIpv6Header : 20;
  const bool is_tcp = (packet.ol_flags & (RTE_MBUF_F_TX_L4_MASK | RTE_MBUF_F_TX_TCP_SEG)) != 0;
  const std::uint32_t l4_size = wants_tso(packet) ? packet.l4_len : is_tcp ? kTcpHeader : 0;
  const std::uint32_t headers = packet.l2_len + packet.l3_len + l4_size;
  if (wants_tso(packet) && (l4_size < kTcpHeader || headers == packet.pkt_len)) return false;
  return packet.l2_len >= RTE_ETHER_HDR_LEN && packet.l3_len >= least_l3 &&
         headers <= std::min(packet.pkt_len, kLongestHeaders);
}

bool is_sound(const rte_mbuf& packet) {
  const char* reason = nullptr;
  const rte_iova_t own_data = rte_mempool_virt2iova(&packet) + sizeof packet + packet.priv_size;
  return rte_mbuf_check(&packet, 1, &reason) == 0 && rte_mbuf_iova_get(&packet) == own_data;
}

auto shape_of(const rte_mbuf& packet) {
  return std::tuple(packet.ol_flags, packet.tx_offload, packet.pkt_len, packet.data_len,
                    packet.nb_segs);
}

std::size_t pages_of(const rte_mbuf& packet) {
  constexpr std::size_t kPage = 4096;
  std::size_t pages = 0;
  for (const rte_mbuf* buffer = &packet; buffer != nullptr; buffer = buffer->next) {
    pages += (rte_mbuf_data_iova(buffer) % kPage + buffer->data_len + kPage - 1) / kPage;
  }
  return pages;
}

// ena_tx_queue_setup()'s default. The other drivers that need a threshold report one.
std::uint16_t free_threshold_of(const TxRules& rules, std::uint16_t size,
                                const rte_eth_txconf& conf) {
  if (conf.tx_free_thresh != 0) return conf.tx_free_thresh;
  return rules.free_threshold != 0 ? rules.free_threshold : size - std::min(size / 8, 256);
}

std::uint16_t report_threshold_of(const TxRules& rules, const rte_eth_txconf& conf) {
  const bool configurable = rules.reports == Reports::frame_at_threshold;
  return configurable && conf.tx_rs_thresh != 0 ? conf.tx_rs_thresh : rules.report_threshold;
}

// The queue on which a NIC with `rss` would receive the descriptor's frames.
std::uint16_t steer(const TxDescriptor& descriptor, const Rss& rss) {
  std::array<std::uint8_t, kLongestHeaders> head{};
  const std::uint32_t head_size = std::min(descriptor.size, kLongestHeaders);
  BufferReader(descriptor)
      .copy(descriptor.mss != 0 ? descriptor.header_size() : head_size, head.data());
  if (descriptor.mss != 0) {
    set_ip_length(&head[descriptor.l2_size], descriptor.ipv6, head_size - descriptor.l2_size);
  }
  return rss.queue_for(rss.hash(head.data(), Headers::parse(head, descriptor.size)));
}

void prefetch_to_free(const rte_mbuf* buffer) {
  if (buffer == nullptr) return;
  rte_prefetch0(buffer);
  rte_prefetch0(&buffer->next);
}

// Returns buffers to their pools in bulk. rte_pktmbuf_free_bulk() would return them one at a time,
// since a frame's headers and its payload come from different pools.
class BulkFree {
 public:
  BulkFree() = default;
  BulkFree(const BulkFree&) = delete;
  BulkFree& operator=(const BulkFree&) = delete;
  ~BulkFree() {
    for (Batch& batch : batches_) batch.flush();
  }

  void add(rte_mbuf* packet) {
    rte_mbuf* later = packet->next;
    batches_[0].add(packet);
    while (later != nullptr) batches_[1].add(std::exchange(later, later->next));
  }

 private:
  struct Batch {
    void add(rte_mbuf* buffer) {
      if (rte_pktmbuf_prefree_seg(buffer) == nullptr) return;
      if (buffer->pool != pool || count == buffers.size()) {
        flush();
        pool = buffer->pool;
      }
      buffers[count++] = buffer;
    }
    [[gnu::noinline]] void flush() {
      if (count != 0) rte_mempool_put_bulk(pool, buffers.data(), std::exchange(count, 0));
    }

    rte_mempool* pool = nullptr;
    unsigned count = 0;
    std::array<void*, 64> buffers;
  };

  std::array<Batch, 2> batches_;  // For first buffers, and for later ones.
};

}  // namespace

bool breaks_limit(const rte_mbuf& packet, const TxRules& rules) {
  if (packet.pkt_len < RTE_ETHER_HDR_LEN || !offload_fields_fit(packet)) return true;
  if (rules.validates_first_buffer && !is_sound(packet)) return true;
  if (rules.max_pages != 0 && pages_of(packet) > rules.max_pages) return true;
  if (packet.pkt_len > rules.max_buffer_size) {
    for (const rte_mbuf* buffer = &packet; buffer != nullptr; buffer = buffer->next) {
      if (buffer->data_len > rules.max_buffer_size) return true;
    }
  }
  if (!wants_tso(packet)) return packet.nb_segs > rules.max_buffers || packet.pkt_len > UINT16_MAX;
  return packet.nb_segs > rules.max_tso_buffers || packet.pkt_len > rules.max_tso_size ||
         packet.tso_segsz < rules.min_mss || packet.tso_segsz > rules.max_mss;
}

bool TxQueue::accepts(const TxRules& rules, std::uint16_t size, const rte_eth_txconf& conf) {
  const std::uint16_t free_threshold = free_threshold_of(rules, size, conf);
  if (rules.reports != Reports::frame_at_threshold) return size > 1 && free_threshold <= size;
  const std::uint16_t report_threshold = report_threshold_of(rules, conf);
  return free_threshold + 3 < size && report_threshold <= free_threshold &&
         report_threshold + free_threshold <= size && size % report_threshold == 0;
}

TxQueue::TxQueue(const PortState& port, std::uint16_t size, const rte_eth_txconf& conf)
    : port_(port),
      rules_(port.profile.tx),
      size_(size),
      mask_(std::bit_ceil<std::uint64_t>(size) - 1),
      report_threshold_(report_threshold_of(rules_, conf)),
      free_threshold_(free_threshold_of(rules_, size, conf)),
      descriptors_(capacity()),
      posted_at_(capacity()),
      targets_(capacity()),
      readers_(kMostReaders),
      entries_(capacity()) {}

void TxQueue::start(const Rss* steering) {
  steering_ = steering;
  const auto allow = [this](std::uint64_t offload, std::uint64_t flag) {
    return port_.tx_offload(offload) ? flag : 0;
  };
  allowed_flags_ = RTE_MBUF_F_TX_IPV6 |
                   allow(RTE_ETH_TX_OFFLOAD_IPV4_CKSUM, RTE_MBUF_F_TX_IP_CKSUM) |
                   allow(RTE_ETH_TX_OFFLOAD_TCP_CKSUM, RTE_MBUF_F_TX_L4_MASK) |
                   allow(RTE_ETH_TX_OFFLOAD_TCP_TSO, RTE_MBUF_F_TX_TCP_SEG);
  vector_path_ = rules_.has_vector_path &&
                 !port_.tx_offload(RTE_ETH_TX_OFFLOAD_MULTI_SEGS | RTE_ETH_TX_OFFLOAD_TCP_TSO);
  has_faults_ = vector_path_ || port_.faults.lies != 0 || rules_.offloads_ipv4_only ||
                rules_.ignores_tso || rules_.tso_skips_copy || rules_.vlan_breaks_offloads;
}

void TxQueue::stop() {
  free_until(next_);
  freed_ = reported_ = sent_ = next_ = tail_ = tail_at_last_report_ = 0;
  took_bad_frame_ = false;
  posted_ = 0;
  for (Reader& reader : readers_) reader.done = reader.next = reader.posted = 0;
}

std::uint16_t TxQueue::post(std::span<rte_mbuf* const> packets, Time now) {
  if (frees_in_burst(packets.empty())) free_reported();
  const std::uint64_t first = next_;
  std::size_t taken = 0;
  while (taken < packets.size()) {
    rte_mbuf* packet = packets[taken];
    const std::uint32_t descriptors = descriptors_for(*packet);
    if (!make_room(descriptors)) break;
    const bool bad = breaks_limit(*packet, rules_);
    if (bad) statistics_.errors.add(1);
    if (bad && rules_.fate == Fate::refused) break;
    ++taken;
    if (bad && rules_.fate == Fate::dropped) {
      rte_pktmbuf_free(packet);
      continue;
    }
    append(packet, descriptors, bad, now);
    if (rules_.reports != Reports::every_burst && rules_.reports != Reports::burst_at_threshold) {
      request_report();
    }
    if (!bad && steering_ != nullptr) taken += append_run(packets.subspan(taken), descriptors);
  }
  if (next_ == first) return taken;
  request_report();
  posted_.store(next_, std::memory_order_release);
  return taken;
}

bool TxQueue::frees_in_burst(bool empty) const {
  switch (rules_.frees) {
    case Frees::on_reuse:
      return false;
    case Frees::when_few_free:
      return size_ - 1 - descriptors_from(freed_) < free_threshold_;
    case Frees::when_many_used:
      return descriptors_from(freed_) >= free_threshold_;
    case Frees::each_burst:
      return !empty;
    case Frees::each_poll:
      break;
  }
  return true;
}

std::uint32_t TxQueue::descriptors_for(const rte_mbuf& packet) const {
  if (rules_.descriptor_per_frame) return 1;
  std::uint32_t count = packet.nb_segs;
  if (packet.pkt_len > rules_.descriptor_size) {
    for (const rte_mbuf* buffer = &packet; buffer != nullptr; buffer = buffer->next) {
      count += (std::max<int>(buffer->data_len, 1) - 1) / rules_.descriptor_size;
    }
  }
  if (wants_tso(packet)) return count + rules_.tso_descriptors;
  return count + ((packet.ol_flags & kOffloadRequests) != 0 ? rules_.checksum_descriptors : 0);
}

// A ring always keeps one descriptor empty.
bool TxQueue::make_room(std::uint32_t descriptors) {
  const auto fits_after = [&](std::uint64_t frame) {
    return descriptors_from(frame) + descriptors < size_;
  };
  if (fits_after(freed_)) return true;
  read_completions();
  if (!fits_after(reported_)) return false;
  std::uint64_t frame = rules_.frees == Frees::on_reuse ? freed_ : reported_;
  while (!fits_after(frame)) ++frame;
  free_until(frame);
  return true;
}

void TxQueue::append(rte_mbuf* packet, std::uint32_t descriptors, bool hangs, Time now) {
  const std::uint64_t slot = next_ & mask_;
  descriptor(next_ + kDescriptorsAhead).prefetch<1>();
  TxDescriptor& described = descriptors_[slot];
  Entry& entry = entries_[slot] = {.packet = packet, .second_buffer = packet->next, .first = tail_};
  if (now != Time{}) posted_at_[slot] = now;
  if (hangs) {
    described.hangs = took_bad_frame_ = true;
  } else {
    describe(*packet, described);
    if (has_faults_) apply_faults(*packet, described);
    statistics_.frames.add(described.wire_frames());
    statistics_.bytes.add(described.wire_bytes());
  }
  if (steering_ != nullptr) {
    if (steering_->types() != 0) entry.reader = steer(described, *steering_);
    targets_[slot].store(target_tag(next_, entry.reader), std::memory_order_relaxed);
  }
  tail_ += descriptors;
  ++next_;
}

// For the ideal NIC, which reports every frame and has no faults. Appends the first of `packets`
// for as long as they differ from the newest frame only in their bytes, and fit. Those need no
// checks, and most of their descriptor is known. Returns how many.
std::size_t TxQueue::append_run(std::span<rte_mbuf* const> packets, std::uint32_t descriptors) {
  const std::uint64_t first = next_;
  const std::uint64_t tail = tail_;
  const std::uint64_t mask = mask_;
  const rte_mbuf& newest = *entries_[(first - 1) & mask].packet;
  if (packets.empty() || shape_of(*packets.front()) != shape_of(newest) || newest.nb_segs > 2 ||
      newest.data_len < kShortestHeaders || newest.data_len > TxDescriptor::kInline ||
      steering_->types() != 0 || has_faults_) {
    return 0;
  }
  // In locals, since any store of bytes might otherwise have changed them.
  const auto shape = shape_of(newest);
  TxDescriptor* const ring = descriptors_.data();
  Entry* const entries = entries_.data();
  std::atomic<std::uint64_t>* const targets = targets_.data();
  TxDescriptor common = descriptor(first - 1);
  common.repeats = true;
  const std::size_t most =
      std::min<std::size_t>(packets.size(), (size_ - 1 - descriptors_from(freed_)) / descriptors);
  std::size_t count = 0;
  for (; count < most && shape_of(*packets[count]) == shape; ++count) {
    rte_mbuf* packet = packets[count];
    const rte_mbuf* second = packet->next;
    const auto* headers = rte_pktmbuf_mtod(packet, const std::uint8_t*);
    const std::uint64_t frame = first + count;
    ring[(frame + kDescriptorsAhead) & mask].prefetch<1>();
    TxDescriptor& described = ring[frame & mask];
    std::memcpy(&described, &common, offsetof(TxDescriptor, inline_bytes));
    if (second != nullptr) described.piece = rte_pktmbuf_mtod(second, const std::uint8_t*);
    copy_inline_bytes(described.inline_bytes.data(), headers, common.inline_size);
    entries[frame & mask] = {packet, second, tail + count * descriptors, 0, true};
    targets[frame & mask].store(target_tag(frame, 0), std::memory_order_relaxed);
  }
  next_ = first + count;
  tail_ = tail_at_last_report_ = tail + count * descriptors;
  statistics_.frames.add(count * common.wire_frames());
  statistics_.bytes.add(count * common.wire_bytes());
  return count;
}

void TxQueue::describe(const rte_mbuf& packet, TxDescriptor& descriptor) const {
  constexpr std::uint32_t kInline = TxDescriptor::kInline;
  const auto* data = rte_pktmbuf_mtod(&packet, const std::uint8_t*);
  const rte_mbuf* next = packet.next;
  descriptor.size = packet.pkt_len;
  descriptor.inline_size = std::min<std::uint32_t>(packet.data_len, kInline);
  std::copy_n(data, descriptor.inline_size, descriptor.inline_bytes.begin());
  if (packet.data_len > kInline || next == nullptr) {
    descriptor.piece = data + descriptor.inline_size;
    descriptor.piece_size = packet.data_len - descriptor.inline_size;
    descriptor.more = next;
  } else {
    descriptor.piece = rte_pktmbuf_mtod(next, const std::uint8_t*);
    descriptor.piece_size = next->data_len;
    descriptor.more = next->next;
  }

  const std::uint64_t flags = packet.ol_flags & allowed_flags_;
  const bool tso = (flags & RTE_MBUF_F_TX_TCP_SEG) != 0;
  const bool ipv6 = (flags & RTE_MBUF_F_TX_IPV6) != 0;
  descriptor.mss = tso ? packet.tso_segsz : 0;
  descriptor.l2_size = packet.l2_len;
  descriptor.l3_size = packet.l3_len;
  descriptor.l4_size = packet.l4_len;
  descriptor.ipv6 = ipv6;
  descriptor.ipv4_checksum = !ipv6 && (tso || (flags & RTE_MBUF_F_TX_IP_CKSUM) != 0);
  descriptor.tcp_checksum = tso || (flags & RTE_MBUF_F_TX_L4_MASK) == RTE_MBUF_F_TX_TCP_CKSUM;
  descriptor.hangs = descriptor.repeats = false;
}

void TxQueue::apply_faults(const rte_mbuf& packet, TxDescriptor& descriptor) const {
  const Faults& faults = port_.faults;
  const bool misplaced =
      rules_.vlan_breaks_offloads && has_vlan_tag(descriptor.inline_bytes.data());
  const bool unsupported = rules_.offloads_ipv4_only && descriptor.ipv6;
  if (misplaced || unsupported || rules_.ignores_tso || faults.has(Lie::tso)) descriptor.mss = 0;
  if (misplaced || unsupported || faults.has(Lie::tx_checksum)) {
    descriptor.ipv4_checksum = descriptor.tcp_checksum = false;
  }
  if (vector_path_ && packet.nb_segs > 1) {
    descriptor.size = packet.data_len;
    descriptor.ipv4_checksum = descriptor.tcp_checksum = false;
  }
  const bool tso = descriptor.mss != 0;
  const bool never_copied = tso && rules_.tso_skips_copy && packet.nb_segs == 2 &&
                            packet.data_len == descriptor.header_size();
  if (never_copied || (tso && faults.has(Lie::tso_payload)) ||
      (packet.nb_segs > 1 && faults.has(Lie::multi_segment))) {
    descriptor.piece = stale_bytes.data();
    descriptor.piece_size = descriptor.size - descriptor.inline_size;
    descriptor.more = nullptr;
  }
}

// For the newest frame.
void TxQueue::request_report() {
  if (tail_ - tail_at_last_report_ < report_threshold_) return;
  tail_at_last_report_ = tail_;
  entries_[(next_ - 1) & mask_].reports = true;
}

void TxQueue::read_completions() {
  std::uint64_t sent = sent_;
  std::uint64_t reported = reported_;
  for (; sent != next_; ++sent) {
    const Entry& entry = entries_[sent & mask_];
    if (readers_[entry.reader].done.load(std::memory_order_acquire) <= sent) break;
    if (entry.reports) reported = sent + 1;
  }
  sent_ = sent;
  reported_ = reported;
}

bool TxQueue::has_unsent() {
  read_completions();
  return sent_ != next_;
}

[[gnu::flatten]] void TxQueue::free_until(std::uint64_t frame) {
  constexpr std::uint64_t kAhead = 8;
  BulkFree buffers;
  for (std::uint64_t at = std::exchange(freed_, frame); at != frame; ++at) {
    const Entry& later = entries_[std::min(at + kAhead, frame - 1) & mask_];
    prefetch_to_free(later.packet);
    prefetch_to_free(later.second_buffer);
    buffers.add(entries_[at & mask_].packet);
  }
}

int TxQueue::free_reported(std::uint64_t most) {
  read_completions();
  const std::uint64_t count = std::min(reported_ - freed_, most);
  if (count != 0) free_until(freed_ + count);
  return static_cast<int>(count);
}

int TxQueue::cleanup(std::uint32_t most) {
  return vector_path_ ? -ENOTSUP : free_reported(most == 0 ? UINT64_MAX : most);
}

int TxQueue::descriptor_status(std::uint16_t offset) {
  const auto done_if = [](bool done) { return done ? RTE_ETH_TX_DESC_DONE : RTE_ETH_TX_DESC_FULL; };
  read_completions();
  if (rules_.status == StatusCall::mlx5 || rules_.status == StatusCall::netvsc) {
    free_reported();
    const std::uint64_t used = descriptors_from(freed_);
    if (rules_.status == StatusCall::netvsc && offset >= size_ - used) return -EINVAL;
    return done_if(offset >= used);
  }
  if (offset >= size_) return -EINVAL;
  if (rules_.status == StatusCall::intel) return done_if(intel_descriptor_done(offset));
  if (rules_.status == StatusCall::bnxt) {
    return done_if(offset >= descriptors_from(freed_) || offset < reported_ - freed_);
  }
  return done_if(offset < size_ - descriptors_from(reported_));
}

// The driver rounds the position up to a multiple of tx_rs_thresh, and reads that descriptor. But
// the NIC marks only those that asked for a report, and they are wherever a frame happened to end.
bool TxQueue::intel_descriptor_done(std::uint16_t offset) const {
  const std::uint64_t tail = tail_ % size_;
  const std::uint64_t slot = RTE_ALIGN_MUL_CEIL(tail + offset, report_threshold_) % size_;
  const std::uint64_t age = (tail + size_ - slot - 1) % size_ + 1;
  if (age > tail_) return true;  // It has never been used.
  for (std::uint64_t frame = freed_; frame != reported_; ++frame) {
    if (descriptors_from(frame + 1) == age - 1) return entries_[frame & mask_].reports;
  }
  return false;
}

}  // namespace ackclock::dpdk::model
