#pragma once

#include <optional>
#include <string>

#include "ackclock/types.h"

namespace ackclock::dpdk {

// What an endpoint takes of the kernel's interfaces and addresses, in the shared mode.
struct Sharing {
  // A client's one server. Without it, the endpoint has every address, and follows the kernel's
  // route to each peer.
  std::optional<Address> peer;
  std::uint16_t port = 0;        // That it serves on, or 0.
  std::optional<Address> bound;  // -B
  std::string interface;         // --bind-dev
  bool ipv4 = true;
  bool ipv6 = true;
};

}  // namespace ackclock::dpdk
