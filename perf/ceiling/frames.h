// The data frames that the ceilings send, in the two forms that a device can take.
#pragma once

#include <rte_mbuf.h>

#include <cstring>

#include "driver/dpdk/eal/memory.h"
#include "driver/dpdk/settings.h"
#include "wire/build.h"
#include "wire/pattern.h"

namespace ackclock {

inline constexpr std::size_t kHeaders = 14 + 20 + 32;
inline constexpr std::size_t kMss = 1448;

// The frames of one endless flow, as header mbufs that point at the pattern.
class Frames {
 public:
  Frames(std::uint32_t buffers, wire::TxOffloads offloads)
      : pattern_(dpdk::allocate_region(wire::Pattern::kRegionSize, dpdk::kAnyNode)),
        heads_({buffers, 256}, dpdk::kAnyNode),
        payloads_({buffers, 64}, dpdk::kAnyNode),
        size_(offloads.tso_max_payload != 0 ? offloads.tso_max_payload / kMss * kMss : kMss) {
    const wire::FourTuple tuple{Address::parse("198.18.0.1"), Address::parse("198.18.0.2"), 1, 2};
    first_.payload = pattern_.view(0, size_);
    first_.tso_mss = size_ > kMss ? kMss : 0;
    wire::HeaderTemplate({}, tuple).write({.flags = wire::kAck, .has_timestamps = true},
                                          pattern_.sum(first_.payload), offloads, first_);
    common_sum_ = std::uint64_t{wire::finish(wire::load<std::uint16_t>(&first_.header[kSumAt]))} +
                  wire::finish(pattern_.sum(first_.payload));
  }

  // Pairs of mbufs, with all that is the same in every frame.
  bool allocate(std::span<rte_mbuf*> heads) {
    std::array<rte_mbuf*, dpdk::kMaxBurst> payloads;
    if (!take(heads_, heads.data(), heads.size())) return false;
    if (!take(payloads_, payloads.data(), heads.size())) {
      rte_pktmbuf_free_bulk(heads.data(), heads.size());
      return false;
    }
    for (std::size_t i = 0; i < heads.size(); ++i) join(heads[i], payloads[i]);
    return true;
  }

  void fill(std::span<rte_mbuf* const> heads) {
    for (rte_mbuf* head : heads) {
      __builtin_prefetch(rte_pktmbuf_mtod(head, void*), 1);
      __builtin_prefetch(head->next, 1);
    }
    for (rte_mbuf* head : heads) {
      const ByteView payload = pattern_.view(offset_, size_);
      head->next->buf_addr = const_cast<std::uint8_t*>(payload.data());
      auto* data = rte_pktmbuf_mtod(head, std::uint8_t*);
      std::memcpy(data, first_.header.data(), kLine);
      if (std::memcmp(data + kLine, &first_.header[kLine], kHeaders - kLine) != 0) {
        std::memcpy(data + kLine, &first_.header[kLine], kHeaders - kLine);
      }
      const auto seq = static_cast<std::uint32_t>(offset_);
      wire::store_be32(data + kSeqAt, seq);
      if (!first_.needs_tcp_checksum) {
        wire::store(data + kSumAt,
                    wire::finish(common_sum_ + __builtin_bswap32(seq) + pattern_.sum(payload)));
      }
      offset_ += size_;
    }
  }

 private:
  static constexpr std::size_t kLine = 64;
  static constexpr std::size_t kSeqAt = 38;
  static constexpr std::size_t kSumAt = 50;

  static bool take(const dpdk::Pool& pool, rte_mbuf** buffers, std::size_t count) {
    return rte_mempool_get_bulk(pool.get(), reinterpret_cast<void**>(buffers), count) == 0;
  }

  void join(rte_mbuf* head, rte_mbuf* payload) const {
    head->data_off = 64;
    head->nb_segs = 2;
    head->pkt_len = kHeaders + size_;
    head->data_len = kHeaders;
    head->next = payload;
    if (first_.needs_tcp_checksum) {
      head->ol_flags = RTE_MBUF_F_TX_IPV4 | RTE_MBUF_F_TX_TCP_CKSUM |
                       (first_.tso_mss != 0 ? RTE_MBUF_F_TX_TCP_SEG : 0);
      head->tx_offload = rte_mbuf_tx_offload(14, 20, 32, first_.tso_mss, 0, 0, 0);
    }
    payload->data_off = 0;
    payload->data_len = size_;
  }

  wire::Pattern pattern_;
  dpdk::Pool heads_;
  dpdk::Pool payloads_;
  std::size_t size_;
  wire::TxFrame first_{};
  std::uint64_t common_sum_ = 0;
  std::uint64_t offset_ = 0;
};

// One frame, written once into every buffer of a pool. Sending it writes nothing but the mbuf, so
// this is the least that a driver can be given to do.
class WholeFrames {
 public:
  WholeFrames(std::uint32_t buffers, Frames& source)
      : pool_({buffers, kHeadroom + kHeaders + kMss}, dpdk::kAnyNode) {
    rte_mbuf* pair = nullptr;
    if (!source.allocate({&pair, 1})) throw Error("the pool is empty");
    source.fill({&pair, 1});
    rte_mempool_obj_iter(pool_.get(), copy_frame, pair);
    rte_pktmbuf_free(pair);
  }

  bool allocate(std::span<rte_mbuf*> frames) {
    if (rte_mempool_get_bulk(pool_.get(), reinterpret_cast<void**>(frames.data()), frames.size()) !=
        0) {
      return false;
    }
    for (rte_mbuf* frame : frames) {
      frame->data_off = kHeadroom;
      frame->pkt_len = frame->data_len = kHeaders + kMss;
    }
    return true;
  }

 private:
  static constexpr std::size_t kHeadroom = 64;

  static void copy_frame(rte_mempool* /*pool*/, void* source, void* object, unsigned /*index*/) {
    const auto* pair = static_cast<const rte_mbuf*>(source);
    auto* frame = static_cast<rte_mbuf*>(object);
    rte_pktmbuf_read(pair, 0, pair->pkt_len, static_cast<char*>(frame->buf_addr) + kHeadroom);
    frame->ol_flags = pair->ol_flags;
    frame->tx_offload = pair->tx_offload;
  }

  dpdk::Pool pool_;
};

}  // namespace ackclock
