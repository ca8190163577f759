// Where an endpoint stands among the kernel's interfaces and addresses. Nothing here calls DPDK.
#pragma once

#include "driver/dpdk/port/kernel.h"
#include "driver/dpdk/shared/kernel_routes.h"
#include "driver/dpdk/shared/sharing.h"
#include "driver/dpdk/shared/socket_filter.h"
#include "ip/settings.h"

namespace ackclock::dpdk {

struct Attachment {
  // Throws Error or ConfigError if the kernel has no such interface, address or route.
  static Attachment find(const Sharing& sharing, const ip::NetSettings& net);

  // Throws Error or ConfigError unless the kernel has a route, and an address to send from.
  [[nodiscard]] Route route_to(const Address& remote, KernelRoutes& routes) const;
  // The addresses on which the endpoint takes packets, as the kernel has them now.
  [[nodiscard]] std::vector<LocalAddress> addresses() const;
  // The interface that has a link-local address of ours, or 0.
  [[nodiscard]] int scope_of(const Address& own) const;
  // "veth0,veth1"
  [[nodiscard]] std::string interface_names() const;

  std::vector<bool> families;      // For each, whether it is IPv4.
  std::optional<Address> address;  // The only one, for a client and for -B.
  int only_interface = 0;          // --bind-dev
  std::string only_interface_name;
  std::vector<Interface> interfaces;  // Those that it uses at the start.
  std::optional<Address> gateway;     // A client's.
  std::uint32_t mtu = 0;              // A client's route's, or the most that a server's may have.
};

}  // namespace ackclock::dpdk
