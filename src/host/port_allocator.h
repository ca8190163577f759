#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "host/secrets.h"
#include "ip/settings.h"

namespace ackclock::host {

// Chooses the local address and port of an outgoing connection, by RFC 6056 §3.3.3.
class PortAllocator {
 public:
  using IsUsable = std::function<bool(const wire::FourTuple&)>;

  // The host has `address_count` consecutive addresses. If it shares them with a `kernel`, only
  // ports that are reserved there are chosen.
  PortAllocator(const Secrets& secrets, std::uint32_t address_count,
                ip::KernelStack* kernel = nullptr)
      : secrets_(secrets), address_count_(address_count), kernel_(kernel) {}

  // The next tuple to `remote`, from `first_address` or one after it, that `is_usable` accepts.
  // The addresses take turns. Empty if it accepts none.
  std::optional<wire::FourTuple> allocate(const Address& first_address, const SocketAddress& remote,
                                          const IsUsable& is_usable);
  // Asks the kernel, if there is one, for more ports. Returns whether it got any.
  bool reserve_more();

 private:
  std::optional<wire::FourTuple> allocate_reserved(const Address& address,
                                                   const SocketAddress& remote,
                                                   const IsUsable& is_usable);

  const Secrets& secrets_;
  std::uint32_t address_count_;
  ip::KernelStack* kernel_;
  std::vector<std::uint16_t> reserved_;
  std::uint64_t next_ephemeral_ = 0;
  SocketAddress
      last_remote_;  // Its hash is kept, since the next connection usually goes there too.
  std::uint64_t last_offset_ = 0;
};

}  // namespace ackclock::host
