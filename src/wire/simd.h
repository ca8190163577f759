// The two loops that read payload, the checksum and the comparison of --verify, for each set of
// vector instructions. Every set gives the same answers.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <string_view>
#include <vector>

namespace ackclock::wire {

enum class Simd : std::uint8_t { fastest, portable, avx2, avx512, neon };

// The values of `device.simd`, in the same order.
inline constexpr std::array<std::pair<std::string_view, Simd>, 5> kSimdNames{
    {{"auto", Simd::fastest},
     {"portable", Simd::portable},
     {"avx2", Simd::avx2},
     {"avx512", Simd::avx512},
     {"neon", Simd::neon}}};

inline std::string_view name_of(Simd simd) {
  return kSimdNames[static_cast<std::size_t>(simd)].first;
}

struct Kernels {
  Simd simd;
  // RFC 1071's sum, not yet folded, of up to 1 MiB.
  std::uint64_t (*sum)(const std::uint8_t* data, std::size_t size);
  bool (*same)(const std::uint8_t* expected, const std::uint8_t* data, std::size_t size);
};

// Those that this CPU can run, the fastest last.
std::vector<const Kernels*> supported_kernels();

// Chooses for the whole process. Throws ConfigError if this CPU cannot run them.
void use_kernels(Simd simd);

namespace detail {
extern std::atomic<const Kernels*> kernels_in_use;
}

// The fastest, unless others were chosen.
inline const Kernels& kernels() { return *detail::kernels_in_use.load(std::memory_order_relaxed); }

}  // namespace ackclock::wire
