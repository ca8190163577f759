// A random path, and a random test to run over it.
#pragma once

#include <string>
#include <vector>

#include "ackclock/types.h"

namespace ackclock::test {

struct Scenario {
  Options settings;  // By key, as `--set` takes them. A later one overrides an earlier one.
  std::vector<std::string> flows;  // As `--flow` takes them.

  // The command that runs it.
  [[nodiscard]] std::string command() const;
};

// From this seed on, scenarios also have BBR or DCTCP, a managed queue, or flows with their own
// delays and starts.
inline constexpr std::uint64_t kFirstWiderSeed = 100'001;

Scenario random_scenario(std::uint64_t seed);

}  // namespace ackclock::test
