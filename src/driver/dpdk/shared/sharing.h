#pragma once

#include <optional>
#include <string>

#include "ackclock/types.h"

namespace ackclock::dpdk {

// What an endpoint takes of the kernel's interfaces and addresses, in the shared mode.
struct Sharing {
  std::optional<Address> peer;   // A client's server. A server has none.
  std::uint16_t port = 0;        // A server's.
  std::optional<Address> bound;  // -B
  std::string interface;         // --bind-dev
  bool ipv4 = true;
  bool ipv6 = true;
};

}  // namespace ackclock::dpdk
