// The kernel's routes and neighbours, by netlink. Nothing here calls DPDK.
#pragma once

#include <sys/socket.h>

#include <array>
#include <optional>
#include <vector>

#include "base/descriptor.h"
#include "base/time.h"
#include "wire/address.h"

namespace ackclock::dpdk {

struct Route {
  // How a packet gets to the next hop.
  enum class Link : std::uint8_t {
    ethernet,    // In a frame between the two MAC addresses.
    bare,        // As it is: the interface has no link header.
    loopback,    // The peer is this host.
    kernel_only  // The neighbour is not known yet, or only the kernel can write the link header.
  };

  int error = 0;  // An errno, if there is no route to one host.
  int interface = 0;
  Address source;
  std::optional<Address> gateway;
  std::uint32_t mtu = 0;
  Link link = Link::kernel_only;
  wire::Mac own_mac;
  wire::Mac next_hop_mac;
  // The kernel checks the neighbour only when it sends to it itself (RFC 4861 §7.3.3).
  bool neighbour_is_stale = false;
  bool neighbour_is_missing = false;
};

// One thread at a time uses it.
class KernelRoutes {
 public:
  // An answer is used for so long, so a change of route is followed that late at most.
  static constexpr Duration kLifetime = 1s;

  KernelRoutes();  // Throws Error.

  // As `ip route get REMOTE from LOCAL oif INTERFACE`. With an `interface` of 0, any will do.
  Route ask(const std::optional<Address>& local, const Address& remote, int interface);
  // The same from a cache of fixed size. The answer lasts until the next call.
  Route& find(const Address& local, const Address& remote, int interface);

 private:
  class Request;
  struct Entry {
    Address local;
    Address remote;
    int interface = 0;
    std::chrono::steady_clock::time_point expires;
    Route route;
  };

  int exchange(Request& request, ByteView& answer);
  void add_interface(const Address& next_hop, Route& route);
  void add_neighbour(const Address& next_hop, Route& route);

  Descriptor socket_;
  std::uint32_t sequence_ = 0;
  std::array<std::uint8_t, 4096> answer_{};
  std::vector<Entry> cache_;
};

// A slot of `slots` for that address.
std::size_t slot_of(const Address& address, std::size_t slots);

// For the socket calls. `scope` is the interface of a link-local address.
struct KernelSocketAddress {
  KernelSocketAddress(const Address& address, std::uint16_t port, int scope);
  [[nodiscard]] sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage); }

  sockaddr_storage storage{};
  socklen_t size = 0;
};

}  // namespace ackclock::dpdk
