// A frame as the model's hardware sees it: first a transmit descriptor, then bytes on the wire.
#pragma once

#include <rte_ether.h>
#include <rte_mbuf.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <optional>
#include <utility>

#include "ackclock/types.h"
#include "wire/bytes.h"

namespace ackclock::dpdk::model {

inline constexpr std::uint32_t kLongestHeaders = 192;
inline constexpr std::uint32_t kShortestFrame = 60;  // Without the FCS.

// Offsets in the headers.
inline constexpr std::uint32_t kEtherType = 12;
inline constexpr std::uint32_t kIpv4Length = 2;
inline constexpr std::uint32_t kIpv4Id = 4;
inline constexpr std::uint32_t kIpv4Checksum = 10;
inline constexpr std::uint32_t kIpv6Length = 4;
inline constexpr std::uint32_t kTcpSequence = 4;
inline constexpr std::uint32_t kTcpFlags = 13;
inline constexpr std::uint32_t kTcpWindow = 14;
inline constexpr std::uint32_t kTcpChecksum = 16;
inline constexpr std::uint32_t kTcpHeader = 20;
inline constexpr std::uint32_t kIpv6Header = 40;

// The headers travel in the descriptor, so the core that reads it leaves the sender's mbufs in the
// sender's cache, unless a frame has more than two buffers.
struct alignas(64) TxDescriptor {
  static constexpr std::uint32_t kInline = 96;

  [[nodiscard]] std::uint32_t header_size() const { return l2_size + l3_size + l4_size; }
  // After TSO, and without padding.
  [[nodiscard]] std::uint32_t wire_frames() const {
    return mss == 0 ? 1 : (size - header_size() - 1) / mss + 1;
  }
  [[nodiscard]] std::uint32_t wire_bytes() const {
    return size + (wire_frames() - 1) * header_size();
  }

  template <int kForWriting>
  void prefetch() const {
    __builtin_prefetch(this, kForWriting);
    __builtin_prefetch(&inline_bytes.back(), kForWriting);
  }

  // The frame is `inline_bytes`, then `piece`, and then the chain `more`.
  const std::uint8_t* piece;
  const rte_mbuf* more;
  std::uint32_t piece_size;
  std::uint32_t size;
  std::uint16_t mss;  // 0 without TSO.
  std::uint8_t inline_size;
  std::uint8_t l2_size;
  std::uint8_t l3_size;
  std::uint8_t l4_size;
  bool ipv6 : 1;
  bool ipv4_checksum : 1;
  bool tcp_checksum : 1;
  bool hangs : 1;
  bool repeats : 1;  // It differs from the one before only in `piece` and `inline_bytes`.
  alignas(32) std::array<std::uint8_t, kInline> inline_bytes;
};
static_assert(sizeof(TxDescriptor) == 128);

// Copies from 16 to TxDescriptor::kInline bytes in a few instructions. memcpy() would be a call, or
// a `rep movs` that is slow to start.
inline void copy_inline_bytes(std::uint8_t* to, const std::uint8_t* from, std::size_t size) {
  constexpr std::size_t kPiece = 16;
#pragma GCC unroll 8
  for (std::size_t piece = 0; piece < TxDescriptor::kInline; piece += kPiece) {
    const std::size_t at = std::min(piece, size - kPiece);
    std::memcpy(to + at, from + at, kPiece);
  }
}

// Reads a descriptor's bytes in order. A copy of it reads them again.
class BufferReader {
 public:
  BufferReader() = default;
  explicit BufferReader(const TxDescriptor& descriptor)
      : current_(descriptor.inline_bytes.data(), descriptor.inline_size),
        next_(descriptor.piece, descriptor.piece_size),
        more_(descriptor.more) {}

  // Calls `use` with each piece of the next `size` bytes. It stops early if the buffers end.
  template <typename Use>
  void read(std::size_t size, Use use) {
    while (size != 0) {
      if (current_.empty() && !next_buffer()) return;
      const std::size_t count = std::min(size, current_.size());
      if (count != 0) use(current_.first(count));
      current_ = current_.subspan(count);
      size -= count;
    }
  }

  void skip(std::size_t size) {
    read(size, [](ByteView) {});
  }

  void copy(std::size_t size, std::uint8_t* to) {
    read(size, [&to](ByteView piece) { to = std::ranges::copy(piece, to).out; });
  }

 private:
  bool next_buffer() {
    current_ = std::exchange(next_, {});
    if (!current_.empty()) return true;
    if (more_ == nullptr) return false;
    current_ = {rte_pktmbuf_mtod(more_, const std::uint8_t*), more_->data_len};
    more_ = more_->next;
    return true;
  }

  ByteView current_;
  ByteView next_;
  const rte_mbuf* more_ = nullptr;
};

// One frame on the wire. All its headers are in `head`; the rest is still in the sender's buffers.
struct Frame {
  [[nodiscard]] std::uint32_t size() const { return head_size + rest_size; }
  // The Internet checksum's sum of the bytes from `offset`, which is in `head`, to the end.
  std::uint64_t sum_from(std::uint32_t offset);

  std::array<std::uint8_t, kLongestHeaders> head{};
  std::uint32_t head_size = 0;
  std::uint32_t rest_size = 0;
  BufferReader rest;
  std::optional<std::uint16_t> rest_sum;  // Kept, since both NICs need it.
};

// Where a receiving NIC finds a frame's headers.
struct Headers {
  enum class Kind : std::uint8_t { other, ip, tcp };

  // `head` is the start of a frame of `size` bytes, and has at least an Ethernet header.
  static Headers parse(ByteView head, std::uint32_t size);

  Kind kind = Kind::other;
  bool ipv6 = false;
  std::uint32_t l3 = RTE_ETHER_HDR_LEN;  // Offsets in the frame.
  std::uint32_t l4 = 0;
  std::uint32_t payload = 0;
  std::uint32_t end = 0;  // Of the IP packet, before any padding.
};

inline bool has_vlan_tag(const std::uint8_t* frame) {
  return wire::load_be16(frame + kEtherType) == RTE_ETHER_TYPE_VLAN;
}

// The source and destination addresses of an IP header.
inline ByteView ip_addresses(const std::uint8_t* ip, bool ipv6) {
  return ipv6 ? ByteView(ip + 8, 32) : ByteView(ip + 12, 8);
}

// `size` counts the IP header too.
inline void set_ip_length(std::uint8_t* ip, bool ipv6, std::uint32_t size) {
  wire::store_be16(ip + (ipv6 ? kIpv6Length : kIpv4Length), ipv6 ? size - kIpv6Header : size);
}

// Sums the header as it is, with whatever its checksum field holds, and stores the result there.
void finish_ipv4_checksum(std::uint8_t* ip, std::uint32_t header_size);

std::uint64_t tcp_pseudo_header_sum(const std::uint8_t* ip, bool ipv6, std::uint32_t tcp_size);

// The RTE_MBUF_F_RX_ flags that say whether the frame's checksums are right.
std::uint64_t verify_checksums(Frame& frame, const Headers& headers);

}  // namespace ackclock::dpdk::model
