#include "wire/simd.h"

#include <fmt/format.h>

#include "wire/vectors.h"

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

namespace ackclock::wire {
namespace {

std::uint64_t sum_portable(const std::uint8_t* data, std::size_t size) {
  return vectors::sum<vectors::Vector16>(data, size);
}

bool same_portable(const std::uint8_t* expected, const std::uint8_t* data, std::size_t size) {
  return vectors::same<vectors::Vector16>(expected, data, size);
}

constexpr Kernels kPortable{Simd::portable, sum_portable, same_portable};

#if defined(__x86_64__)
// Each of these clears the upper halves of the registers itself, since g++ 12 sometimes does not.
// The callers use SSE, and a Zen 3 then pays about 60 ns on the way out and again on the way in.

[[gnu::target("avx2")]] std::uint64_t sum_avx2(const std::uint8_t* data, std::size_t size) {
  const std::uint64_t total = vectors::sum<vectors::Vector32>(data, size);
  _mm256_zeroupper();
  return total;
}

[[gnu::target("avx2")]] bool same_avx2(const std::uint8_t* expected, const std::uint8_t* data,
                                       std::size_t size) {
  const bool same = vectors::same<vectors::Vector32>(expected, data, size);
  _mm256_zeroupper();
  return same;
}

// Masked loads take the unaligned ends, so that no load in between straddles two cache lines.
[[gnu::target("avx512f,avx512bw,bmi2")]] std::uint64_t sum_avx512(const std::uint8_t* data,
                                                                  std::size_t size) {
  constexpr std::size_t kWidth = 64;
  const std::size_t lead = std::min(size, -reinterpret_cast<std::uintptr_t>(data) % kWidth);
  const bool odd = lead % 2 != 0;  // As in vectors::sum().
  vectors::Lanes<vectors::Vector64> lanes;
  __m512i first = _mm512_maskz_loadu_epi8(_bzhi_u64(~0ULL, lead), data);
  if (odd) first = _mm512_slli_epi16(first, 8) | _mm512_srli_epi16(first, 8);
  lanes.add(reinterpret_cast<vectors::Vector64>(first));
  const std::size_t count = (size - lead) / kWidth;
  lanes.add_vectors(data + lead, count);
  const std::size_t done = lead + count * kWidth;
  const __m512i last = _mm512_maskz_loadu_epi8(_bzhi_u64(~0ULL, size - done), data + done);
  lanes.add(reinterpret_cast<vectors::Vector64>(last));
  const std::uint64_t total = lanes.total() << (odd ? 8 : 0);
  _mm256_zeroupper();
  return total;
}

[[gnu::target("avx512f,avx512bw,bmi2")]] bool same_avx512(const std::uint8_t* expected,
                                                          const std::uint8_t* data,
                                                          std::size_t size) {
  constexpr std::size_t kWidth = 64;
  std::size_t at = std::min(size, -reinterpret_cast<std::uintptr_t>(data) % kWidth);
  const __mmask64 first = _bzhi_u64(~0ULL, at);
  __m512i differences =
      _mm512_maskz_loadu_epi8(first, expected) ^ _mm512_maskz_loadu_epi8(first, data);
#pragma GCC unroll 4
  for (; at + kWidth <= size; at += kWidth) {
    differences |= _mm512_loadu_si512(expected + at) ^ _mm512_load_si512(data + at);
  }
  const __mmask64 last = _bzhi_u64(~0ULL, size - at);
  differences |=
      _mm512_maskz_loadu_epi8(last, expected + at) ^ _mm512_maskz_loadu_epi8(last, data + at);
  const bool same = _mm512_test_epi64_mask(differences, differences) == 0;
  _mm256_zeroupper();
  return same;
}

constexpr Kernels kAvx2{Simd::avx2, sum_avx2, same_avx2};
constexpr Kernels kAvx512{Simd::avx512, sum_avx512, same_avx512};
#elif defined(__aarch64__)
// NEON adds pairs of 32-bit words into 64-bit lanes, which cannot overflow: one operation a vector.
std::uint64_t sum_neon(const std::uint8_t* data, std::size_t size) {
  constexpr std::size_t kWidth = sizeof(uint32x4_t);
  const auto add = [data](uint64x2_t lanes, std::size_t at) {
    return vpadalq_u32(lanes, vreinterpretq_u32_u8(vld1q_u8(data + at)));
  };
  uint64x2_t even{};
  uint64x2_t odd{};  // A second chain of additions, which the CPU runs beside the first.
  std::size_t at = 0;
  for (; at + 2 * kWidth <= size; at += 2 * kWidth) {
    even = add(even, at);
    odd = add(odd, at + kWidth);
  }
  return vaddvq_u64(even + odd) + vectors::sum_short(data + at, size - at);
}

// The portable comparison compiles to NEON.
constexpr Kernels kNeon{Simd::neon, sum_neon, same_portable};
#endif

}  // namespace

// Portable until the next line has run, so that other static initializers can use it.
constinit std::atomic<const Kernels*> detail::kernels_in_use = &kPortable;
[[gnu::constructor]] static void use_fastest_kernels() { use_kernels(Simd::fastest); }

std::vector<const Kernels*> supported_kernels() {
  std::vector supported{&kPortable};
#if defined(__x86_64__)
  __builtin_cpu_init();
  if (__builtin_cpu_supports("avx2")) supported.push_back(&kAvx2);
  if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("bmi2")) {
    supported.push_back(&kAvx512);
  }
#elif defined(__aarch64__)
  supported.push_back(&kNeon);
#endif
  return supported;
}

void use_kernels(Simd simd) {
  const std::vector<const Kernels*> supported = supported_kernels();
  std::vector<std::string_view> names{"auto"};
  for (const Kernels* each : supported) {
    if (each->simd == simd || (simd == Simd::fastest && each == supported.back())) {
      return detail::kernels_in_use.store(each, std::memory_order_relaxed);
    }
    names.push_back(name_of(each->simd));
  }
  throw ConfigError(fmt::format("device.simd: this CPU cannot run {}; choose from {}",
                                name_of(simd), fmt::join(names, ", ")));
}

}  // namespace ackclock::wire
