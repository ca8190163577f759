#include "driver/dpdk/port/mbuf_builder.h"

#include <rte_mbuf.h>

#include <algorithm>
#include <cstring>

namespace ackclock::dpdk {
namespace {

constexpr std::size_t kLine = 64;
constexpr std::uint16_t kHeadroom = 2 * kLine;  // For long headers, and virtio's own before them.
constexpr std::size_t kSmallFrame = 192;
constexpr std::size_t kShortestFrame = 60;
constexpr std::size_t kAhead = 12;  // Frames whose buffers are prefetched.

// In the private area of an mbuf that points at an application's memory.
struct LeasedBuffer {
  rte_mbuf_ext_shared_info info;
  wire::Lease* lease;
  const bool* live;
};

void release_lease(void* /*bytes*/, void* opaque) {
  const auto* leased = static_cast<const LeasedBuffer*>(opaque);
  if (*leased->live) leased->lease->fetch_sub(1, std::memory_order_release);
}

Pool::Shape shape_for(const TxPlan& plan, std::uint32_t data_size, std::uint32_t private_size = 0) {
  return {plan.buffers, data_size, private_size, false, plan.returns_in_order};
}

// The pools are the builder's alone, and it sets every field that it or a driver changes, so it
// need not reset the others as rte_pktmbuf_alloc() does.
bool take(const Pool& pool, rte_mbuf** buffers, std::size_t count) {
  return rte_mempool_get_bulk(pool.get(), reinterpret_cast<void**>(buffers), count) == 0;
}

void give(const Pool& pool, rte_mbuf* const* buffers, std::size_t count) {
  if (count != 0) rte_mempool_put_bulk(pool.get(), reinterpret_cast<void* const*>(buffers), count);
}

// A store takes its cache line away from a core that has read it, even if it changes nothing.
template <typename Field, typename Value>
void update(Field& field, Value value) {
  if (field != static_cast<Field>(value)) field = static_cast<Field>(value);
}

std::uint8_t* data_of(rte_mbuf* buffer) {
  return static_cast<std::uint8_t*>(buffer->buf_addr) + kHeadroom;
}

// Whoever read a buffer last holds its lines. Asking early overlaps the wait with other work.
void prefetch_head(rte_mbuf* head) {
  __builtin_prefetch(&head->next);
  __builtin_prefetch(data_of(head) - kLine);
  __builtin_prefetch(data_of(head), 1);
}

void prefetch_pair(rte_mbuf* head, rte_mbuf* payload) {
  prefetch_head(head);
  __builtin_prefetch(payload, 1);
}

[[gnu::always_inline]] inline void request_offloads(const wire::TxFrame& frame, rte_mbuf* head) {
  if (!frame.needs_tcp_checksum && !frame.needs_ipv4_checksum) return update(head->ol_flags, 0);
  head->ol_flags = (frame.ipv6 ? RTE_MBUF_F_TX_IPV6 : RTE_MBUF_F_TX_IPV4) |
                   (frame.needs_ipv4_checksum ? RTE_MBUF_F_TX_IP_CKSUM : 0) |
                   (frame.needs_tcp_checksum ? RTE_MBUF_F_TX_TCP_CKSUM : 0) |
                   (frame.tso_mss != 0 ? RTE_MBUF_F_TX_TCP_SEG : 0);
  head->tx_offload = rte_mbuf_tx_offload(frame.l2_size, frame.l3_size,
                                         frame.header_size - frame.l2_size - frame.l3_size,
                                         frame.tso_mss, 0, 0, 0);
}

// A tag on each head, so that recycling need not read a line that another core has taken.
enum class Shape : std::uint8_t { bare, pair, other };

[[gnu::always_inline]] inline void write_head(const wire::TxFrame& frame, rte_mbuf* head,
                                              Shape shape, rte_mbuf* next = nullptr) {
  // Headers end with a cache line. What spills into the line before it, a MAC address for the most
  // part, seldom changes.
  const std::size_t spill = std::max<std::size_t>(frame.header_size, kLine) - kLine;
  std::uint8_t* line = data_of(head);
  std::memcpy(line, &frame.header[spill], kLine);
  for (std::size_t at = 0; at < spill; ++at) update((line - spill)[at], frame.header[at]);
  update(head->data_off, kHeadroom - spill);
  update(head->nb_segs, next == nullptr ? 1 : 2);
  update(head->pkt_len, frame.size());
  update(head->data_len, next == nullptr ? frame.size() : frame.header_size);
  update(head->next, next);
  update(head->hash.usr, shape);
  request_offloads(frame, head);
}

rte_iova_t iova_of(const wire::Region& region, const std::uint8_t* at) {
  return region.iova + (at - region.bytes.data());
}

// The region outlives every frame, so to DPDK this is a plain mbuf, and freeing it is cheap.
void point_at(const wire::Region& region, ByteView bytes, rte_mbuf* buffer) {
  buffer->buf_addr = const_cast<std::uint8_t*>(bytes.data());
  rte_mbuf_iova_set(buffer, iova_of(region, bytes.data()));
  buffer->data_off = 0;
  buffer->buf_len = buffer->data_len = static_cast<std::uint16_t>(bytes.size());
}

// The caller raises the lease.
void attach_leased(const wire::TxFrame& frame, ByteView bytes, const bool* live, rte_mbuf* buffer) {
  auto* leased = static_cast<LeasedBuffer*>(rte_mbuf_to_priv(buffer));
  *leased = {{release_lease, leased, 1}, frame.lease, live};
  const auto size = static_cast<std::uint16_t>(bytes.size());
  rte_pktmbuf_attach_extbuf(buffer, const_cast<std::uint8_t*>(bytes.data()),
                            iova_of(*frame.region, bytes.data()), size, &leased->info);
  buffer->data_len = size;
}

}  // namespace

MbufBuilder::MbufBuilder(const TxPlan& plan, int numa_node)
    : plan_(plan),
      headers_(shape_for(plan, kHeadroom + kSmallFrame), numa_node),
      pointers_(shape_for(plan, 0, RTE_ALIGN_CEIL(sizeof(LeasedBuffer), RTE_MBUF_PRIV_ALIGN)),
                numa_node),
      copies_(shape_for(plan, std::min<std::uint32_t>(kHeadroom + plan.copy_size, UINT16_MAX)),
              numa_node) {}

std::uint32_t MbufBuilder::size() const {
  return headers_.size() + pointers_.size() + copies_.size();
}

std::uint32_t MbufBuilder::in_use() const {
  return headers_.in_use() + pointers_.in_use() + copies_.in_use();
}

std::uint32_t MbufBuilder::in_use_by_this_thread() const {
  return headers_.in_use_by_this_thread() + pointers_.in_use_by_this_thread() +
         copies_.in_use_by_this_thread();
}

bool MbufBuilder::is_bulk(const wire::TxFrame& frame) const {
  return frame.region != nullptr && frame.size() > kSmallFrame &&
         frame.payload.size() <= plan_.max_descriptor_bytes && plan_.multi_segment;
}

bool MbufBuilder::is_headers_only(const wire::TxFrame& frame) const {
  return frame.payload.empty() && (frame.header_size >= kShortestFrame || !plan_.pad);
}

// Runs of the two usual kinds take their buffers all at once.
std::size_t MbufBuilder::build(std::span<const wire::TxFrame> frames, rte_mbuf** packets) {
  std::size_t done = 0;
  while (done < frames.size()) {
    const std::span rest = frames.subspan(done);
    const bool bare = is_headers_only(rest.front());
    std::size_t run = 0;
    const auto continues = [&](const wire::TxFrame& frame) {
      return bare ? is_headers_only(frame) : is_bulk(frame) && frame.lease == rest.front().lease;
    };
    while (run < rest.size() && continues(rest[run])) ++run;
    if (run != 0 && (bare ? build_headers_only(rest.first(run), packets + done)
                          : build_bulk(rest.first(run), packets + done))) {
      done += run;
      continue;
    }
    packets[done] = build_one(frames[done]);
    if (packets[done] == nullptr) break;
    ++done;
  }
  return done;
}

bool MbufBuilder::build_headers_only(std::span<const wire::TxFrame> frames, rte_mbuf** packets) {
  if (!take(headers_, packets, frames.size())) return false;
  for (std::size_t i = 0; i < std::min(kAhead, frames.size()); ++i) prefetch_head(packets[i]);
  for (std::size_t i = 0; i < frames.size(); ++i) {
    if (i + kAhead < frames.size()) prefetch_head(packets[i + kAhead]);
    write_head(frames[i], packets[i], Shape::bare);
  }
  return true;
}

// All of `frames` have the same lease, or none.
bool MbufBuilder::build_bulk(std::span<const wire::TxFrame> frames, rte_mbuf** packets) {
  std::array<rte_mbuf*, kMaxBurst> payloads;
  if (!take(headers_, packets, frames.size())) return false;
  if (!take(pointers_, payloads.data(), frames.size())) {
    give(headers_, packets, frames.size());
    return false;
  }
  wire::Lease* const lease = frames.front().lease;
  if (lease != nullptr) lease->fetch_add(frames.size(), std::memory_order_relaxed);
  for (std::size_t i = 0; i < std::min(kAhead, frames.size()); ++i)
    prefetch_pair(packets[i], payloads[i]);
  for (std::size_t i = 0; i < frames.size(); ++i) {
    if (i + kAhead < frames.size()) prefetch_pair(packets[i + kAhead], payloads[i + kAhead]);
    if (lease == nullptr) {
      point_at(*frames[i].region, frames[i].payload, payloads[i]);
    } else {
      attach_leased(frames[i], frames[i].payload, &leases_live_, payloads[i]);
    }
    write_head(frames[i], packets[i], lease == nullptr ? Shape::pair : Shape::other, payloads[i]);
  }
  return true;
}

rte_mbuf* MbufBuilder::build_one(const wire::TxFrame& frame) {
  const bool fits = frame.size() <= plan_.copy_size;
  if (frame.size() <= kSmallFrame || (fits && (frame.region == nullptr || !plan_.multi_segment))) {
    return build_in_one_buffer(frame);
  }
  rte_mbuf* head = nullptr;
  if (!take(headers_, &head, 1)) return nullptr;
  write_head(frame, head, Shape::other);
  head->data_len = frame.header_size;
  rte_mbuf* last = head;
  for (ByteView rest = frame.payload; !rest.empty(); rest = rest.subspan(last->data_len)) {
    last = last->next = payload_buffer(frame, rest);
    if (last == nullptr) {
      rte_pktmbuf_free(head);
      return nullptr;
    }
    ++head->nb_segs;
  }
  return head;
}

rte_mbuf* MbufBuilder::build_in_one_buffer(const wire::TxFrame& frame) {
  rte_mbuf* buffer = nullptr;
  if (!take(frame.size() <= kSmallFrame ? headers_ : copies_, &buffer, 1)) return nullptr;
  write_head(frame, buffer, Shape::other);
  auto* data = rte_pktmbuf_mtod(buffer, std::uint8_t*);
  std::ranges::copy(frame.payload, data + frame.header_size);
  if (plan_.pad && frame.size() < kShortestFrame) {
    std::fill(data + frame.size(), data + kShortestFrame, 0);
    buffer->pkt_len = buffer->data_len = kShortestFrame;
  }
  return buffer;
}

// One buffer for as much of `rest` as it can hold.
rte_mbuf* MbufBuilder::payload_buffer(const wire::TxFrame& frame, ByteView rest) {
  rte_mbuf* buffer = nullptr;
  if (!take(frame.region == nullptr ? copies_ : pointers_, &buffer, 1)) return nullptr;
  rest = rest.first(std::min<std::size_t>(rest.size(), plan_.max_descriptor_bytes));
  if (frame.region == nullptr) {
    rest = rest.first(std::min<std::size_t>(rest.size(), buffer->buf_len - kHeadroom));
    std::ranges::copy(rest, data_of(buffer));
    buffer->data_off = kHeadroom;
    buffer->data_len = static_cast<std::uint16_t>(rest.size());
  } else if (frame.lease == nullptr) {
    point_at(*frame.region, rest, buffer);
  } else {
    frame.lease->fetch_add(1, std::memory_order_relaxed);
    attach_leased(frame, rest, &leases_live_, buffer);
  }
  return buffer;
}

void MbufBuilder::recycle(Buffers packets) {
  while (!packets.empty()) {
    std::array<rte_mbuf*, kMaxBurst> heads;
    std::array<rte_mbuf*, kMaxBurst> payloads;
    std::size_t plain = 0;
    std::size_t pairs = 0;
    const std::size_t count = std::min(packets.size(), heads.size());
    for (rte_mbuf* packet : packets.first(count)) {
      const auto shape = static_cast<Shape>(packet->hash.usr);
      if (shape == Shape::other) {
        rte_pktmbuf_free(packet);
        continue;
      }
      heads[plain++] = packet;
      if (shape == Shape::pair) payloads[pairs++] = packet->next;
    }
    give(headers_, heads.data(), plain);
    give(pointers_, payloads.data(), pairs);
    packets = packets.subspan(count);
  }
}

}  // namespace ackclock::dpdk
