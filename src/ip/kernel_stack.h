#pragma once

#include <vector>

#include "wire/address.h"

namespace ackclock::ip {

// The kernel's own stack, when this one shares its addresses. The kernel then routes, finds
// neighbours and answers ARP and ping, and this stack uses only ports that are reserved there.
// Every core calls it, but not for the frames of a known flow.
class KernelStack {
 public:
  [[nodiscard]] virtual bool is_own(const Address& address) = 0;
  // The address that the kernel would send from. Throws Error if it has no route.
  [[nodiscard]] virtual Address source_for(const Address& remote) = 0;
  // The MTU of the kernel's route between the two.
  [[nodiscard]] virtual std::uint32_t mtu(const Address& local, const Address& remote) = 0;

  // A reservation lasts as long as the stack, and may be asked for again.

  // If the port is taken, it says so in the log, and nothing arrives on that port.
  virtual void reserve_listening_port(std::uint16_t port) = 0;
  // Throws Error if the port is taken.
  virtual void reserve_port(std::uint16_t port) = 0;
  // Reserves ports of the kernel's choice until there are `count`, or no more are to be had.
  // Returns all that it has so chosen, the oldest first.
  virtual std::vector<std::uint16_t> reserve_ephemeral_ports(std::size_t count) = 0;

 protected:
  ~KernelStack() = default;
};

}  // namespace ackclock::ip
