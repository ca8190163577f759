#include "driver/dpdk/shared/attachment.h"

#include <fmt/format.h>
#include <net/if.h>

#include <algorithm>
#include <cstring>

#include "base/text.h"
#include "driver/dpdk/checks/finding.h"
#include "ip/interface.h"

namespace ackclock::dpdk {
namespace {

constexpr int kLoopbackIndex = 1;  // In every network namespace.

// An address can have a label, as in "eth0:1".
int index_of(const KernelAddress& own) {
  return static_cast<int>(if_nametoindex(own.interface.substr(0, own.interface.find(':')).c_str()));
}

wire::Prefix only(const Address& address) { return {address, wire::is_v4(address) ? 32U : 128U}; }

// Every IPv4 address in the network of a loopback address is the host's.
wire::Prefix local_part(const KernelAddress& own, int interface) {
  const bool whole = interface == kLoopbackIndex && wire::is_v4(own.prefix.address);
  return whole ? own.prefix.network() : only(own.prefix.address);
}

int index_of_bound_interface(const std::string& name) {
  if (name.empty()) return 0;
  const auto interface = name.size() < IFNAMSIZ ? find_interface(name) : std::nullopt;
  if (!interface) {
    throw Error(
        fmt::format("there is no interface {} to bind to; `ip link` lists them", quote(name)));
  }
  return interface->index;
}

void follow_route(const Sharing& sharing, Attachment& attachment) {
  KernelRoutes routes;
  const Route route = attachment.route_to(*sharing.peer, routes);
  attachment.families = {wire::is_v4(route.source)};
  attachment.address = route.source;
  attachment.gateway = route.gateway;
  attachment.mtu = std::clamp(route.mtu, ip::kLeastMtu, ip::kLargestMtu);
  attachment.interfaces = interfaces();
  std::erase_if(attachment.interfaces, [&](auto& one) { return one.index != route.interface; });
}

void find_listening_interfaces(const Sharing& sharing, Attachment& attachment) {
  const Descriptor ipv6(socket(AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  for (const bool v4 : {true, false}) {
    const bool allowed = v4 ? sharing.ipv4 : sharing.ipv6 && ipv6.valid();
    if (allowed && (!sharing.bound || wire::is_v4(*sharing.bound) == v4)) {
      attachment.families.push_back(v4);
    }
  }
  if (attachment.families.empty()) throw Error("this kernel has no IPv6; leave out -6");
  std::set<int> used{attachment.only_interface};
  for (const KernelAddress& own : kernel_addresses()) {
    const int index = index_of(own);
    if (attachment.only_interface == 0 &&
        std::ranges::count(attachment.families, wire::is_v4(own.prefix.address)) != 0 &&
        (!sharing.bound || local_part(own, index).contains(*sharing.bound))) {
      used.insert(index);
    }
  }
  attachment.mtu = ip::kLargestMtu;
  attachment.interfaces = interfaces();
  std::erase_if(attachment.interfaces, [&](auto& one) { return !used.contains(one.index); });
}

}  // namespace

Attachment Attachment::find(const Sharing& sharing, const ip::NetSettings& net) {
  Attachment attachment{.address = sharing.bound,
                        .only_interface = index_of_bound_interface(sharing.interface),
                        .only_interface_name = sharing.interface};
  if (sharing.bound && std::ranges::none_of(kernel_addresses(), [&](const KernelAddress& own) {
        return local_part(own, index_of(own)).contains(*sharing.bound);
      })) {
    throw Error(fmt::format("-B {} is not an address of this host; `ip address` lists them",
                            sharing.bound->to_string()));
  }
  (sharing.peer ? follow_route : find_listening_interfaces)(sharing, attachment);
  if (!net.mtu_given) return attachment;
  if (net.mtu > attachment.mtu) {
    throw Error(
        fmt::format("the kernel's route has an MTU of {}, less than --mtu {}; leave that out",
                    attachment.mtu, net.mtu));
  }
  attachment.mtu = net.mtu;
  return attachment;
}

Route Attachment::route_to(const Address& remote, KernelRoutes& routes) const {
  const std::string peer = remote.to_string();
  if (!wire::is_unicast(remote) && !ip::is_loopback(remote)) {
    throw ConfigError(fmt::format("cannot connect to {}; give the address of one host", peer));
  }
  const Route route = routes.ask(address, remote, only_interface);
  if (route.error != 0) {
    throw Error(fmt::format(
        "the kernel has no route to {0} ({1}); check `ip route get {0}{2}{3}`, or give ackclock a "
        "device and an address of its own, with --dev and --ip",
        peer, std::strerror(route.error), address ? " from " + address->to_string() : "",
        only_interface_name.empty() ? "" : " oif " + shell_word(only_interface_name)));
  }
  if (route.source == Address{}) {
    throw Error(fmt::format(
        "the kernel has no address from which to reach {}; `ip address` lists those that it has",
        peer));
  }
  return route;
}

std::vector<LocalAddress> Attachment::addresses() const {
  std::vector<LocalAddress> all;
  const auto add = [&all](const LocalAddress& own) {
    if (std::ranges::count(all, own) == 0) all.push_back(own);
  };
  for (const KernelAddress& own : kernel_addresses()) {
    const int index = index_of(own);
    wire::Prefix prefix = local_part(own, index);
    if (address && !prefix.contains(*address)) continue;
    if (address) prefix = only(*address);
    // As the kernel does, it takes an address on any interface, but 127.0.0.1 from no other host.
    if (!ip::is_loopback(prefix.address)) add({prefix, only_interface});
    if (only_interface == 0 ? ip::is_loopback(prefix.address) : index == only_interface) {
      add({prefix, kLoopbackIndex});
    }
  }
  return all;
}

int Attachment::scope_of(const Address& own) const {
  if (only_interface != 0 || !wire::is_link_local_v6(own)) return only_interface;
  for (const KernelAddress& kernel : kernel_addresses()) {
    if (kernel.prefix.address == own) return index_of(kernel);
  }
  return 0;
}

std::string Attachment::interface_names() const {
  constexpr std::size_t kMostNamed = 8;
  std::vector<std::string> names;
  for (const Interface& interface : interfaces) {
    names.push_back(names.size() < kMostNamed ? printable(interface.name) : "...");
    if (names.size() > kMostNamed) break;
  }
  return names.empty() ? "none" : fmt::to_string(fmt::join(names, ","));
}

}  // namespace ackclock::dpdk
