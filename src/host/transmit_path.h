// What a driver knows of the way out of a stack, and the stack cannot see for itself.
#pragma once

#include <cstdint>
#include <functional>

#include "base/time.h"

namespace ackclock::host {

// In bits a second. Each is 0 if it is not known.
struct LineRates {
  std::uint64_t ethernet = 0;  // Of the device's link, which also carries Ethernet's framing.
  std::uint64_t ip = 0;        // Of the path model's bottleneck, which counts IP packets.

  friend bool operator==(const LineRates&, const LineRates&) = default;
};

// Both are called on the stack's own core, and seldom.
struct TransmitPath {
  // How long a frame that is given to the device now will wait in its ring.
  std::function<Duration(Time now)> ring_wait = [](Time) { return Duration{}; };
  std::function<LineRates()> line_rates = [] { return LineRates{}; };
};

}  // namespace ackclock::host
