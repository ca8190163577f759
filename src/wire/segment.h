// A TCP segment as a plain value (RFC 9293 §3.1).
#pragma once

#include <algorithm>

#include "ackclock/types.h"

namespace ackclock::wire {

// A 32-bit sequence number. It has no order, only a distance (RFC 9293 §3.4).
struct Seq {
  std::uint32_t value = 0;

  friend Seq operator+(Seq seq, std::int64_t bytes) {
    return {seq.value + static_cast<std::uint32_t>(bytes)};
  }
  friend std::int32_t operator-(Seq a, Seq b) {
    return static_cast<std::int32_t>(a.value - b.value);
  }
  friend bool operator==(Seq, Seq) = default;
};

enum Flag : std::uint8_t {
  kFin = 0x01,
  kSyn = 0x02,
  kRst = 0x04,
  kPsh = 0x08,
  kAck = 0x10,
  kUrg = 0x20,
  kEce = 0x40,
  kCwr = 0x80,
};

// The IP header's field (RFC 3168 §5).
enum class Ecn : std::uint8_t { not_ect = 0, ect1 = 1, ect0 = 2, ce = 3 };

struct SackBlock {
  Seq left;
  Seq right;
  friend bool operator==(SackBlock, SackBlock) = default;
};

struct TcpHeader {
  static constexpr std::size_t kMaxSackBlocks = 4;
  static constexpr std::uint8_t kNoWindowScale = 0xff;

  Seq seq;
  Seq ack;
  std::uint16_t window = 0;
  std::uint8_t flags = 0;
  Ecn ecn = Ecn::not_ect;

  std::uint16_t mss = 0;  // 0 if the option is absent.
  std::uint8_t window_scale = kNoWindowScale;
  bool sack_permitted = false;
  bool has_timestamps = false;
  std::uint8_t sack_count = 0;
  std::uint32_t ts_val = 0;
  std::uint32_t ts_ecr = 0;
  std::array<SackBlock, kMaxSackBlocks> sack{};

  [[nodiscard]] bool has(std::uint8_t any_of) const { return (flags & any_of) != 0; }
  [[nodiscard]] std::span<const SackBlock> sack_blocks() const { return {sack.data(), sack_count}; }
};

// Bytes of a frame that may be scattered.
struct Payload {
  ByteView first;
  std::span<const ByteView> rest;  // May run on past `size`, into padding.
  std::uint32_t size = 0;
  bool is_verified = false;  // Already found to be the test pattern, at its place in the stream.

  // Calls visit(piece) for each piece of the bytes [from, to), until it returns false.
  template <typename Visit>
  void for_each(std::size_t from, std::size_t to, Visit visit) const {
    ByteView piece = first;
    for (std::size_t start = 0, next = 0;; piece = rest[next++]) {
      const std::size_t end = start + piece.size();
      if (const std::size_t left = std::max(from, start), right = std::min(to, end); left < right) {
        if (!visit(piece.subspan(left - start, right - left))) return;
      }
      if (end >= to) return;
      start = end;
    }
  }
};

struct Segment : TcpHeader {
  Payload payload;
  std::uint16_t count = 1;  // How many segments were merged into it.

  // SEG.LEN, which counts SYN and FIN.
  [[nodiscard]] std::uint32_t length() const {
    return payload.size + (has(kSyn) ? 1 : 0) + (has(kFin) ? 1 : 0);
  }
};

}  // namespace ackclock::wire
