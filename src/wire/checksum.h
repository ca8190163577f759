// The Internet checksum (RFC 1071). Sums are of 16-bit words as they lie in memory, so a finished
// one is stored without a byte swap. Partial sums add with `+`, and fold() ends the carries.
#pragma once

#include "wire/address.h"
#include "wire/segment.h"
#include "wire/simd.h"

namespace ackclock::wire {

inline std::uint64_t sum(ByteView bytes) { return kernels().sum(bytes.data(), bytes.size()); }
std::uint64_t sum(const Payload& payload);

inline std::uint16_t fold(std::uint64_t sum) {
  const auto low = static_cast<std::uint32_t>((sum + std::rotl(sum, 32)) >> 32);
  return static_cast<std::uint16_t>((low + std::rotl(low, 16)) >> 16);
}

inline constexpr std::uint16_t kGoodSum = 0xffff;

// The value for a checksum field.
inline std::uint16_t finish(std::uint64_t sum) { return static_cast<std::uint16_t>(~fold(sum)); }

// The sum of the same bytes at an odd offset, or of a big-endian number (RFC 1071 §2 B).
inline std::uint16_t swapped(std::uint64_t sum) { return __builtin_bswap16(fold(sum)); }

// For headers, which are a multiple of four bytes long and too short to be worth a call.
inline std::uint64_t sum_words(const std::uint8_t* data, std::size_t size) {
  std::uint64_t total = 0;
  for (std::size_t at = 0; at < size; at += 4) total += load<std::uint32_t>(data + at);
  return total;
}

// RFC 9293 §3.1 and RFC 8200 §8.1.
inline std::uint64_t pseudo_header_sum(const Address& a, const Address& b, std::uint8_t protocol,
                                       std::uint32_t length) {
  // The prefix of an IPv4 address here adds 0xffff, which is zero in ones' complement.
  return sum_words(a.bytes.data(), a.bytes.size()) + sum_words(b.bytes.data(), b.bytes.size()) +
         __builtin_bswap32(length + protocol);
}

}  // namespace ackclock::wire
