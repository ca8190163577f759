#include "driver/dpdk/model/zero_copy_receiver.h"

#include <cstring>

#if defined(__SSE2__)
#include <emmintrin.h>
#endif

#include "driver/dpdk/model/lro.h"

namespace ackclock::dpdk::model {
namespace {

constexpr std::size_t kLoans = 4096;
constexpr std::uint64_t kAhead = 24;  // Descriptors to prefetch.
// DPDK's flags for a frame that is intact, and whose checksum fields are not filled in.
constexpr std::uint64_t kIntact = RTE_MBUF_F_RX_IP_CKSUM_NONE | RTE_MBUF_F_RX_L4_CKSUM_NONE;

std::size_t loans_for(const TxDescriptor& descriptor) {
  std::size_t count = 2;
  for (const rte_mbuf* buffer = descriptor.more; buffer != nullptr; buffer = buffer->next) ++count;
  return count;
}

Headers headers_of(const TxDescriptor& descriptor) {
  return {.kind = Headers::Kind::tcp,
          .ipv6 = descriptor.ipv6,
          .l3 = descriptor.l2_size,
          .l4 = descriptor.header_size() - descriptor.l4_size,
          .payload = descriptor.header_size(),
          .end = descriptor.size};
}

std::uint32_t longest_packet(const PortState& port) {
  const bool merges = port.rx_offload(RTE_ETH_RX_OFFLOAD_TCP_LRO);
  return std::max(merges ? port.max_lro_size : 0, port.mtu + RTE_ETHER_HDR_LEN + RTE_VLAN_HLEN);
}

// Writes whole cache lines to memory, and leaves them in no cache. `to` is the start of a line, and
// `bytes` can be read in whole vectors.
inline void write_past_caches(std::uint8_t* to, ByteView bytes) {
#if defined(__SSE2__)
  auto* out = reinterpret_cast<__m128i*>(to);
  const auto* in = reinterpret_cast<const __m128i*>(bytes.data());
#pragma GCC unroll 8
  for (std::size_t i = 0; i < RTE_CACHE_LINE_ROUNDUP(bytes.size()) / sizeof *out; ++i) {
    _mm_stream_si128(out + i, i * sizeof *in < bytes.size() ? _mm_loadu_si128(in + i) : __m128i{});
  }
#else
  std::ranges::copy(bytes, to);
#endif
}

rte_mbuf* make_loan(rte_mbuf& loan, ByteView bytes) {
  loan.buf_addr = const_cast<std::uint8_t*>(bytes.data());
  loan.buf_len = loan.data_len = bytes.size();
  loan.next = nullptr;
  rte_mbuf_refcnt_set(&loan, 2);
  return &loan;
}

}  // namespace

ZeroCopyReceiver::ZeroCopyReceiver(Nic& from, Nic& to, std::uint16_t index, Dma dma)
    : from_(from),
      to_(to),
      queue_(*to.rx_queues[index]),
      index_(index),
      dma_(dma),
      // A packet that is copied takes its buffers when the next begins.
      least_buffers_(dma == Dma::frames ? 2 * queue_.buffers_for(longest_packet(to.port)) - 1 : 1),
      only_queue_(to.rx_queues.size() == 1),
      trusts_checksums_(to.port.rx_offload(RTE_ETH_RX_OFFLOAD_TCP_CKSUM) &&
                        to.port.rx_offload(RTE_ETH_RX_OFFLOAD_IPV4_CKSUM)),
      max_merged_size_(to.port.rx_offload(RTE_ETH_RX_OFFLOAD_TCP_LRO) ? to.port.max_lro_size : 0),
      loans_(kLoans),
      staged_(longest_packet(to.port) + kLongestHeaders) {
  for (rte_mbuf& loan : loans_) {
    loan.pool = queue_.pool();
    loan.nb_segs = 1;
  }
}

bool ZeroCopyReceiver::has_loans() {
  for (; returned_ != lent_; ++returned_) {
    if (rte_mbuf_refcnt_read(&loans_[returned_]) != 1) return true;
  }
  return false;
}

// A worker frees all that it has received before its next turn, so this happens once a turn.
void ZeroCopyReceiver::finish_sent_frames() {
  if (!has_read_ || has_loans()) return;
  lent_ = returned_ = 0;
  has_read_ = false;
  for (const auto& source : from_.tx_queues) {
    TxQueue::Reader& reader = source->reader(index_);
    reader.done.store(reader.next, std::memory_order_release);
  }
}

std::uint16_t ZeroCopyReceiver::receive(std::span<rte_mbuf*> packets) {
  if (!from_.sending()) return 0;
  finish_sent_frames();
  const std::size_t sources = from_.tx_queues.size();
  std::size_t count = 0;
  for (std::size_t tried = 0; tried < sources && count < packets.size(); ++tried) {
    if (!segmenter_.busy() && ++source_ >= sources) source_ = 0;
    count += receive_from(*from_.tx_queues[source_], packets.subspan(count));
  }
  return count;
}

std::size_t ZeroCopyReceiver::receive_from(TxQueue& source, std::span<rte_mbuf*> packets) {
  TxQueue::Reader& reader = source.reader(index_);
  std::uint64_t next = reader.next;
  // The sender's core holds that count, so it is read only when it would add to the burst.
  if (reader.posted - next < packets.size()) reader.posted = source.posted();
  const std::uint64_t posted = reader.posted;
  if (next == posted) return 0;
  next = std::max(next, posted - std::min(posted, source.capacity()));
  for (std::uint64_t frame = next; frame < std::min(next + kAhead, posted); ++frame) {
    source.descriptor(frame).prefetch<0>();
  }
  queue_.refill_all();
  queue_.fetch_buffers(std::min({posted - next, packets.size(), queue_.empty_buffers()}));

  std::size_t count = 0;
  bool may_merge = false;
  while (next != posted && count < packets.size()) {
    if (next + kAhead < posted) source.descriptor(next + kAhead).prefetch<0>();
    if (!only_queue_ && !source.is_for(next, index_)) {
      ++next;
      continue;
    }
    const TxDescriptor& descriptor = source.descriptor(next);
    if (!has_buffers_for(descriptor)) break;
    if (segmenter_.busy() || !passes_unchanged(descriptor)) [[unlikely]] {
      may_merge = false;
      if (rte_mbuf* packet = take_segment(descriptor)) packets[count++] = packet;
      if (segmenter_.busy()) continue;
    } else if (!may_merge || !try_merge(descriptor)) {
      packets[count++] = take_whole(descriptor);
      may_merge = max_merged_size_ != 0;
      if (takes_runs()) {
        const std::size_t most = std::min(posted - next - 1, packets.size() - count);
        const std::size_t run = take_run(source, next + 1, posted, packets.subspan(count, most));
        count += run;
        next += run;
      }
    }
    ++next;
  }
  end_packet();
  queue_.statistics().frames.add(std::exchange(frames_, 0));
  queue_.statistics().bytes.add(std::exchange(bytes_, 0));
  reader.next = next;
  has_read_ = true;
  return count;
}

bool ZeroCopyReceiver::has_buffers_for(const TxDescriptor& descriptor) {
  if (queue_.empty_buffers() < least_buffers_) queue_.refill_all();
  return queue_.empty_buffers() >= least_buffers_ &&
         (lent_ == 0 || lent_ + loans_for(descriptor) <= kLoans);
}

// The usual frame: TCP for this NIC's own address, with both checksums left to the NICs.
bool ZeroCopyReceiver::passes_unchanged(const TxDescriptor& descriptor) const {
  const std::uint32_t headers = descriptor.header_size();
  const std::uint32_t longest = descriptor.mss == 0 ? descriptor.size : headers + descriptor.mss;
  return trusts_checksums_ && descriptor.tcp_checksum &&
         (descriptor.ipv4_checksum || descriptor.ipv6) &&
         (descriptor.mss == 0 || descriptor.size <= max_merged_size_) &&
         descriptor.l2_size == RTE_ETHER_HDR_LEN && descriptor.l4_size >= kTcpHeader &&
         headers <= descriptor.inline_size && descriptor.size >= kShortestFrame &&
         longest - RTE_ETHER_HDR_LEN <= to_.port.mtu &&
         wire::load<wire::Mac>(descriptor.inline_bytes.data()) == to_.mac;
}

rte_mbuf* ZeroCopyReceiver::take_whole(const TxDescriptor& descriptor) {
  begin_packet();
  rte_mbuf* packet = packet_;
  std::uint8_t* head = head_;
  copy_inline_bytes(head, descriptor.inline_bytes.data(), TxDescriptor::kInline);
  packet->pkt_len = packet->data_len = descriptor.inline_size;
  packet->ol_flags = kIntact;
  if (descriptor.mss != 0) {
    set_ip_length(head + descriptor.l2_size, descriptor.ipv6, descriptor.size - descriptor.l2_size);
    packet->ol_flags |= RTE_MBUF_F_RX_LRO;
    packet->tso_segsz = descriptor.mss;
  }
  if (to_.rss.types() != 0) {
    if (const auto hash = to_.rss.hash(head, headers_of(descriptor))) {
      packet->ol_flags |= RTE_MBUF_F_RX_RSS_HASH;
      packet->hash.rss = *hash;
    }
  }
  lend_payload(descriptor);
  return packet;
}

// Whether a frame that repeats the last one's shape makes a packet that does so too.
bool ZeroCopyReceiver::takes_runs() const {
  return max_merged_size_ == 0 && only_queue_ && to_.rss.types() == 0 && dma_ != Dma::frames &&
         packet_->nb_segs == 2;
}

// What take_whole() would make of the frames from `first` that repeat the last one's shape, with
// no more work for each than a driver's vector path does. Returns how many there are.
std::size_t ZeroCopyReceiver::take_run(const TxQueue& source, std::uint64_t first,
                                       std::uint64_t posted, std::span<rte_mbuf*> packets) {
  const std::uint32_t size = packet_->pkt_len;
  const std::uint16_t header_size = packet_->data_len;
  const wire::Mac own = to_.mac;
  const bool to_cache = dma_ == Dma::none;
  end_packet();
  const auto most = std::min<std::size_t>({packets.size(), queue_.empty_buffers(), kLoans - lent_});
  rte_mbuf* loans = loans_.data() + lent_;
  std::size_t count = 0;
  for (; count < most; ++count) {
    if (first + count + kAhead < posted) source.descriptor(first + count + kAhead).prefetch<0>();
    const TxDescriptor& descriptor = source.descriptor(first + count);
    const std::uint8_t* headers = descriptor.inline_bytes.data();
    if (!descriptor.repeats || wire::load<wire::Mac>(headers) != own) break;
    rte_mbuf* packet = packets[count] = queue_.next_buffer();
    packet->ol_flags = kIntact;
    packet->pkt_len = size;
    packet->data_len = header_size;
    packet->nb_segs = 2;
    packet->next = make_loan(loans[count], {descriptor.piece, size - header_size});
    auto* data = static_cast<std::uint8_t*>(packet->buf_addr) + RTE_PKTMBUF_HEADROOM;
    if (to_cache) {
      copy_inline_bytes(data, headers, TxDescriptor::kInline);
    } else {
      write_past_caches(data, {headers, TxDescriptor::kInline});
    }
  }
  lent_ += count;
  frames_ += count;
  bytes_ += count * size;
  return count;
}

bool ZeroCopyReceiver::try_merge(const TxDescriptor& descriptor) {
  constexpr std::uint16_t kLongestChain = 32;
  const Headers headers = headers_of(descriptor);
  const std::uint8_t* next = descriptor.inline_bytes.data();
  rte_mbuf* packet = packet_;
  const std::uint32_t size = packet->pkt_len + descriptor.size - headers.payload;
  if (size > max_merged_size_ || packet->nb_segs > kLongestChain || descriptor.more != nullptr ||
      descriptor.inline_size != headers.payload || !is_mergeable(next, headers, descriptor.size) ||
      !is_mergeable(head_, headers, descriptor.size) || packet->pkt_len <= headers.payload ||
      !continues(head_, packet->pkt_len, next, headers)) {
    return false;
  }
  if ((packet->ol_flags & RTE_MBUF_F_RX_LRO) == 0) {
    packet->ol_flags |= RTE_MBUF_F_RX_LRO;
    packet->tso_segsz = packet->pkt_len - headers.payload;
  }
  extend_headers(head_, size, next, headers);
  lend_payload(descriptor);
  return true;
}

// Any other frame passes through both NICs' offloads. Returns null if it is discarded.
rte_mbuf* ZeroCopyReceiver::take_segment(const TxDescriptor& descriptor) {
  const bool unread = trusts_checksums_ && descriptor.mss != 0;
  if (!segmenter_.busy()) {
    segmenter_.start(descriptor,
                     unread ? Segmenter::Checksums::skipped : Segmenter::Checksums::computed);
  }
  Frame& frame = segmenter_.next();
  RxInfo info{.flags = unread ? kIntact : 0};
  if (to_.classify(frame, info, queue_.statistics().errors) == nullptr) return nullptr;
  begin_packet();
  std::memcpy(head_, frame.head.data(), frame.head.size());
  packet_->pkt_len = packet_->data_len = frame.head_size;
  packet_->ol_flags = info.flags & queue_.reported_flags();
  packet_->hash.rss = info.hash;
  frame.rest.read(frame.rest_size, [this](ByteView piece) { lend(piece); });
  ++frames_;
  bytes_ += frame.size();
  return packet_;
}

void ZeroCopyReceiver::begin_packet() {
  end_packet();
  packet_ = last_buffer_ = queue_.next_buffer();
  head_ = dma_ == Dma::none ? rte_pktmbuf_mtod(packet_, std::uint8_t*) : staged_.data();
  first_loan_ = lent_;
}

void ZeroCopyReceiver::end_packet() {
  if (dma_ == Dma::none || packet_ == nullptr) return;
  if (dma_ == Dma::frames) {
    write_whole_packet();
  } else {
    write_past_caches(rte_pktmbuf_mtod(packet_, std::uint8_t*), {head_, packet_->data_len});
  }
  packet_ = nullptr;
}

// Its payload then lies in the ring's buffers, and the loans are not needed.
void ZeroCopyReceiver::write_whole_packet() {
  std::uint8_t* end = head_ + packet_->data_len;
  for (const rte_mbuf& loan : std::span(loans_).subspan(first_loan_, lent_ - first_loan_)) {
    end = std::copy_n(static_cast<const std::uint8_t*>(loan.buf_addr), loan.data_len, end);
  }
  lent_ = first_loan_;
  packet_->nb_segs = 1;
  packet_->next = nullptr;
  rte_mbuf* buffer = packet_;
  for (ByteView rest(head_, end);; ++packet_->nb_segs) {
    buffer->data_len = std::min<std::size_t>(rest.size(), queue_.buffer_size());
    write_past_caches(rte_pktmbuf_mtod(buffer, std::uint8_t*), rest.first(buffer->data_len));
    rest = rest.subspan(buffer->data_len);
    if (rest.empty()) break;
    buffer = buffer->next = queue_.next_buffer();
  }
}

void ZeroCopyReceiver::lend_payload(const TxDescriptor& descriptor) {
  lend({descriptor.piece, descriptor.piece_size});
  for (const rte_mbuf* buffer = descriptor.more; buffer != nullptr; buffer = buffer->next) {
    lend({rte_pktmbuf_mtod(buffer, const std::uint8_t*), buffer->data_len});
  }
  frames_ += descriptor.wire_frames();
  bytes_ += descriptor.wire_bytes();
}

void ZeroCopyReceiver::lend(ByteView bytes) {
  if (bytes.empty() || lent_ == kLoans) return;
  last_buffer_ = last_buffer_->next = make_loan(loans_[lent_++], bytes);
  ++packet_->nb_segs;
  packet_->pkt_len += bytes.size();
}

}  // namespace ackclock::dpdk::model
