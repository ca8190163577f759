#pragma once

#include "driver/dpdk/port/mbuf_builder.h"
#include "driver/dpdk/shared/kernel_routes.h"

namespace ackclock::dpdk {

// Sends through the kernel's own IP output, on a raw socket. The kernel then finds the neighbour
// and writes the link header, whatever the interface, and can deliver to this host. It does no
// offload for such a socket, so they are done here.
class RawSender {
 public:
  explicit RawSender(bool v4);  // Throws Error.

  // Returns how many IP packets the kernel took of it. The caller still frees it.
  std::uint32_t send(const rte_mbuf& packet, const Address& remote, const Route& route);

 private:
  bool v4_;
  Descriptor socket_;
};

}  // namespace ackclock::dpdk
