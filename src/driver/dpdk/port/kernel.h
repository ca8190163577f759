// What the kernel knows of interfaces, addresses and sockets. Nothing here calls DPDK.
#pragma once

#include <optional>

#include "base/descriptor.h"
#include "wire/address.h"

namespace ackclock::dpdk {

struct Interface {
  std::string name;
  int index = 0;
  int flags = 0;  // IFF_*
  bool ethernet = false;
  bool up = false;
  bool carrier = false;
  bool tx_checksum = true;  // Without that offload, the kernel finishes every frame that it sends.
  bool tso = true;          // Without that one, it cuts a long frame into segments.
  std::uint32_t mtu = 0;
  std::uint32_t rx_queues = 1;
  std::uint32_t xdp_queues = 1;  // Those that af_xdp's driver can read: the "combined" ones.
  wire::Mac mac;
};

std::optional<Interface> find_interface(const std::string& name);
std::vector<Interface> interfaces();
// Does nothing if the kernel refuses.
void set_interface_mtu(const std::string& name, std::uint32_t mtu);

// Whether the kernel routes the IPv4 packets that arrive on that interface.
bool kernel_forwards(const std::string& name);

struct KernelAddress {
  std::string interface;
  wire::Prefix prefix;
};
std::vector<KernelAddress> kernel_addresses();

// While the result is open, the interface also takes in multicast, or with `promiscuous` all
// frames.
Descriptor widen_filter(const Interface& interface, bool promiscuous);

// Beyond the system's limit, if this process may.
void set_send_buffer(int socket, int bytes);
// A packet socket then no longer reads the frames that other sockets send.
void ignore_outgoing(int socket);

// Whether this process has a capability, such as CAP_NET_ADMIN, in its own user namespace.
bool has_capability(unsigned capability);
// How many bytes it can lock in memory.
std::uint64_t lockable_bytes();

enum class SocketFile : std::uint8_t { absent, abandoned, live, forbidden, not_a_socket };
// Whoever listens there notices nothing.
SocketFile probe_socket(const std::string& path);
// The names in the abstract namespace that start with `prefix`, without it.
std::vector<std::string> abstract_sockets(const std::string& prefix);

// DPDK's drivers keep their sockets to themselves, so these two look among the process's own.
std::vector<int> packet_sockets();
std::vector<int> memif_sockets();

}  // namespace ackclock::dpdk
