#pragma once

#include <cstdint>

namespace ackclock::path {

// SplitMix64. The standard's distributions differ between libraries, and a seed must give the same
// run everywhere.
class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(seed) { state_ = next(); }

  std::uint64_t next() { return mix(state_ += 0x9e3779b97f4a7c15); }
  static std::uint64_t mix(std::uint64_t mixed) {
    mixed = (mixed ^ (mixed >> 30)) * 0xbf58476d1ce4e5b9;
    mixed = (mixed ^ (mixed >> 27)) * 0x94d049bb133111eb;
    return mixed ^ (mixed >> 31);
  }

  // Draws no number if the probability is 0, so a fault that is turned off costs no time.
  bool chance(double probability) {
    return probability > 0 && static_cast<double>(next() >> 11) * 0x1p-53 < probability;
  }

  std::uint64_t below(std::uint64_t bound) { return next() % bound; }

 private:
  std::uint64_t state_;
};

}  // namespace ackclock::path
