#pragma once

#include "wire/checksum.h"
#include "wire/layout.h"
#include "wire/parse.h"
#include "wire/pattern.h"

namespace ackclock::wire {

// Header prediction for a burst. In bulk, a frame's headers are those of the one before, but for
// the sequence number, the IPv4 identification and the checksums. Such a frame needs no parsing:
// one comparison shows that it says the same. Its checksums are checked like any other's.
class RunReader {
 public:
  // A quick look at whether `next` is worth a reader. `packet` is `first`, parsed.
  static bool may_follow(const RxFrame& first, const Packet& packet, const RxFrame& next) {
    const Segment& segment = packet.segment;
    const std::size_t header_size = header_size_of(first, packet);
    const std::size_t seq_at = packet.l2_size + packet.l3_size + kSeqAt;
    return segment.payload.size != 0 && !segment.has(kSyn | kFin | kRst) &&
           header_size <= sizeof(Mask) && next.head.size() >= header_size &&
           load_be32(&next.head[seq_at]) == (segment.seq + segment.payload.size).value &&
           !payload_of(first, header_size, segment.payload.size).empty();
  }

  RunReader(const RxFrame& first, const Packet& packet)
      : first_(first),
        header_size_(header_size_of(first, packet)),
        ip_at_(packet.l2_size),
        tcp_at_(ip_at_ + packet.l3_size),
        size_(packet.segment.payload.size),
        seq_(packet.segment.seq),
        v4_(is_v4(packet.tuple.local)),
        unfinished_(packet.unfinished_checksum) {
    const std::uint8_t* head = first.head.data();
    mask_.fill(0xff);
    store<std::uint32_t>(&mask_[tcp_at_ + kSeqAt], 0);
    // An unfinished checksum depends only on what has to be the same.
    if (!unfinished_) store<std::uint16_t>(&mask_[tcp_at_ + kTcpSumAt], 0);
    if (v4_) {
      store<std::uint16_t>(&mask_[ip_at_ + kIdAt], 0);
      store<std::uint16_t>(&mask_[ip_at_ + kIpSumAt], 0);
    }
    const std::size_t tcp_size = header_size_ - tcp_at_;
    common_ip_sum_ = sum_words(head + ip_at_, packet.l3_size) + finish(varying_ip_sum(head));
    common_tcp_sum_ = pseudo_header_sum(packet.tuple.local, packet.tuple.remote, kTcp,
                                        static_cast<std::uint32_t>(tcp_size + size_)) +
                      sum_words(head + tcp_at_, tcp_size) + finish(varying_tcp_sum(head));
  }

  [[nodiscard]] ByteView first_payload() const { return payload_of(first_, header_size_, size_); }

  // For --verify. If the first payload is the pattern at `offset`, returns true, and the run will
  // end before one that is not. The pattern's sums are known, so each byte is then read only once.
  bool require_pattern(const Pattern& pattern, std::uint64_t offset) {
    if (pattern.mismatches(offset, first_payload()) != 0) return false;
    pattern_ = &pattern;
    offset_ = offset;
    return true;
  }

  // The payload of `frame` if it continues the run and its checksums are right. Otherwise empty.
  ByteView read_next(const RxFrame& frame) {
    const ByteView payload = payload_of(frame, header_size_, size_);
    if (payload.empty() || frame.checksum != first_.checksum) return {};
    const std::uint8_t* head = frame.head.data();
    seq_ = seq_ + size_;
    if (load_be32(head + tcp_at_ + kSeqAt) != seq_.value || !has_same_headers(head)) return {};
    ByteView expected;
    if (pattern_ != nullptr) {
      expected = pattern_->view(offset_ += size_, size_);
      if (!kernels().same(expected.data(), payload.data(), size_)) return {};
    }
    if (frame.checksum == RxChecksum::good) return payload;
    if (v4_ && fold(common_ip_sum_ + varying_ip_sum(head)) != kGoodSum) return {};
    if (unfinished_) return payload;
    const std::uint64_t payload_sum = pattern_ != nullptr ? pattern_->sum(expected) : sum(payload);
    return fold(common_tcp_sum_ + varying_tcp_sum(head) + payload_sum) == kGoodSum ? payload
                                                                                   : ByteView{};
  }

 private:
  using Mask = std::array<std::uint8_t, 96>;
  using Chunk [[gnu::vector_size(16)]] = std::uint64_t;
  static constexpr std::size_t kIdAt = 4;
  static constexpr std::size_t kIpSumAt = 10;
  static constexpr std::size_t kSeqAt = 4;
  static constexpr std::size_t kTcpSumAt = 16;

  static std::size_t header_size_of(const RxFrame& frame, const Packet& packet) {
    return static_cast<std::size_t>(packet.segment.payload.first.data() - frame.head.data());
  }

  // Empty unless it lies in one piece.
  static ByteView payload_of(const RxFrame& frame, std::size_t header_size, std::size_t size) {
    if (frame.head.size() >= header_size + size) return frame.head.subspan(header_size, size);
    if (frame.head.size() != header_size || frame.rest.empty() || frame.rest[0].size() < size) {
      return {};
    }
    return frame.rest[0].first(size);
  }

  [[nodiscard]] bool has_same_headers(const std::uint8_t* head) const {
    const auto differences = [&](std::size_t at) {
      return (load<Chunk>(head + at) ^ load<Chunk>(&first_.head[at])) & load<Chunk>(&mask_[at]);
    };
    // The shortest headers have 54 bytes.
    Chunk all = differences(0) | differences(16) | differences(32) | differences(header_size_ - 16);
    for (std::size_t at = 48; at + 16 < header_size_; at += 16) all |= differences(at);
    return (all[0] | all[1]) == 0;
  }

  [[nodiscard]] std::uint64_t varying_ip_sum(const std::uint8_t* head) const {
    return std::uint64_t{load<std::uint16_t>(head + ip_at_ + kIdAt)} +
           load<std::uint16_t>(head + ip_at_ + kIpSumAt);
  }
  [[nodiscard]] std::uint64_t varying_tcp_sum(const std::uint8_t* head) const {
    return std::uint64_t{load<std::uint32_t>(head + tcp_at_ + kSeqAt)} +
           load<std::uint16_t>(head + tcp_at_ + kTcpSumAt);
  }

  const RxFrame first_;
  const std::size_t header_size_;
  const std::size_t ip_at_;
  const std::size_t tcp_at_;
  const std::uint32_t size_;
  Seq seq_;
  const bool v4_;
  const bool unfinished_;
  std::uint64_t common_ip_sum_ = 0;
  std::uint64_t common_tcp_sum_ = 0;
  const Pattern* pattern_ = nullptr;
  std::uint64_t offset_ = 0;  // In the pattern, of the latest payload.
  Mask mask_{};               // Ones where a header must match.
};

}  // namespace ackclock::wire
