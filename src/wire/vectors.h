// The kernels of simd.h for vectors of any width. They are inlined into a function for each set of
// instructions, and take its target from it.
#pragma once

#include <array>
#include <cstring>

#include "wire/checksum.h"

namespace ackclock::wire::vectors {

using Vector16 [[gnu::vector_size(16)]] = std::uint32_t;
using Vector32 [[gnu::vector_size(32)]] = std::uint32_t;
using Vector64 [[gnu::vector_size(64)]] = std::uint32_t;

// For what is shorter than a vector.
[[gnu::always_inline]] inline std::uint64_t sum_short(const std::uint8_t* data, std::size_t size) {
  const std::size_t whole = size & ~std::size_t{3};
  std::uint64_t total = sum_words(data, whole);
  if ((size & 2) != 0) total += load<std::uint16_t>(data + whole);
  if ((size & 1) != 0) total += data[size - 1];
  return total;
}

// Sums in 32-bit lanes. One accumulator takes whole lanes and may wrap, the other their upper
// halves; the lower halves' sum is the difference. That is three operations a vector.
template <typename Vector>
class Lanes {
 public:
  static constexpr std::size_t kBytes = sizeof(Vector);

  [[gnu::always_inline]] void add(const Vector& words) {
    whole_ += words;
    upper_ += words >> 16;
  }

  [[gnu::always_inline]] void add_vectors(const std::uint8_t* data, std::size_t count) {
    Lanes other;  // A second chain of additions, which the CPU runs beside the first.
#pragma GCC unroll 4
    for (; count >= 2; count -= 2, data += 2 * kBytes) {
      add_from(data);
      other.add_from(data + kBytes);
    }
    if (count != 0) add_from(data);
    whole_ += other.whole_;
    upper_ += other.upper_;
  }

  [[nodiscard, gnu::always_inline]] std::uint64_t total() const {
    const Vector lower = whole_ - (upper_ << 16);
    const Vector folded = (lower & 0xffff) + (lower >> 16) + (upper_ & 0xffff) + (upper_ >> 16);
    std::uint32_t result = 0;
    for (std::size_t lane = 0; lane < kBytes / 4; ++lane) result += folded[lane];
    return result;
  }

 private:
  [[gnu::always_inline]] void add_from(const std::uint8_t* data) {
    Vector words;
    std::memcpy(&words, data, kBytes);
    add(words);
  }

  Vector whole_{};
  Vector upper_{};
};

// 64 bytes of zeros and then 64 of ones. A vector read across the middle is a mask for its end.
inline constexpr auto kStep = [] {
  std::array<std::uint8_t, 128> step{};
  for (std::size_t at = 64; at < step.size(); ++at) step[at] = 0xff;
  return step;
}();

// Adds the first or the last `count` bytes of the vector at `data`. With `odd`, each byte goes into
// the other half of its word.
template <typename Vector>
[[gnu::always_inline]] inline void add_part(Lanes<Vector>& lanes, const std::uint8_t* data,
                                            std::size_t count, bool last, bool odd) {
  Vector words;
  Vector mask;
  std::memcpy(&words, data, sizeof words);
  std::memcpy(&mask, &kStep[last ? 64 - sizeof mask + count : 64 - count], sizeof mask);
  words &= last ? mask : ~mask;
  // A rotation by 0 or 8 bits. A branch here would be taken at random.
  const unsigned bits = odd ? 8 : 0;
  lanes.add(words << bits | words >> ((32 - bits) % 32));
}

// All loads but those of the two ends are aligned, so none of them straddles two cache lines. How
// many there are depends on the size alone, so the CPU predicts where the loop ends.
template <typename Vector>
[[gnu::always_inline]] inline std::uint64_t sum(const std::uint8_t* data, std::size_t size) {
  constexpr std::size_t kBytes = sizeof(Vector);
  if (size < 2 * kBytes) return sum_short(data, size);
  const std::size_t lead = -reinterpret_cast<std::uintptr_t>(data) % kBytes;
  const std::size_t count = size / kBytes - 1;
  const std::size_t tail = size - lead - count * kBytes;  // Less than two vectors.
  const std::size_t in_last = std::min(tail, kBytes);

  // After an odd lead, each byte falls in the other half of its word. Moving the ends' bytes over
  // too leaves one swap to do, of the total (RFC 1071 §2 B).
  Lanes<Vector> lanes;
  add_part(lanes, data, lead, false, lead % 2 != 0);
  lanes.add_vectors(static_cast<const std::uint8_t*>(__builtin_assume_aligned(data + lead, kBytes)),
                    count);
  add_part(lanes, data + size - 2 * kBytes, tail - in_last, true, tail % 2 != 0);
  add_part(lanes, data + size - kBytes, in_last, true, tail % 2 != 0);
  return lanes.total() << (lead % 2 * 8);
}

// memcmp() must find the first difference, and so tests each vector. This tests once, at the end.
// The two ends are compared where they lie, overlapping the aligned vectors between them.
template <typename Vector>
[[gnu::always_inline]] inline bool same(const std::uint8_t* expected, const std::uint8_t* data,
                                        std::size_t size) {
  constexpr std::size_t kBytes = sizeof(Vector);
  if (size < 2 * kBytes) return std::memcmp(expected, data, size) == 0;
  Vector differences{};
  Vector more{};  // A second chain, as in Lanes.
  const auto compare = [=](Vector & found, std::size_t at) __attribute__((always_inline)) {
    Vector left;
    Vector right;
    std::memcpy(&left, expected + at, kBytes);
    std::memcpy(&right, data + at, kBytes);
    found |= left ^ right;
  };
  compare(differences, 0);
  std::size_t at = -reinterpret_cast<std::uintptr_t>(data) % kBytes;
#pragma GCC unroll 4
  for (std::size_t pairs = (size - kBytes) / (2 * kBytes); pairs != 0; --pairs, at += 2 * kBytes) {
    compare(differences, at);
    compare(more, at + kBytes);
  }
  if (size / kBytes % 2 == 0) compare(differences, at);
  compare(more, size - 2 * kBytes);
  compare(differences, size - kBytes);
  differences |= more;
  std::uint32_t any = 0;
  for (std::size_t lane = 0; lane < kBytes / 4; ++lane) any |= differences[lane];
  return any == 0;
}

}  // namespace ackclock::wire::vectors
