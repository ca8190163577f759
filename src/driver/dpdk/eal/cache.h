#pragma once

#include <cstdint>

namespace ackclock::dpdk {

// Brings a cache line in, with a load whose value is not used. In a tight loop the misses overlap.
// A loop of prefetches would not do: AMD's cores drop those that find too many misses outstanding.
inline void fetch(const void* address) {
  [[maybe_unused]] const std::uint8_t byte = *static_cast<const volatile std::uint8_t*>(address);
}

}  // namespace ackclock::dpdk
