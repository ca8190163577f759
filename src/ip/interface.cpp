#include "ip/interface.h"

#include <fmt/core.h>

#include <algorithm>

#include "ip/kernel_stack.h"

namespace ackclock::ip {

bool is_loopback(const Address& address) {
  return wire::is_v4(address) ? wire::low_bits(address) >> 24 == 127
                              : address == wire::add(Address{}, 1);
}

Interface::Interface(NetSettings net) : mac_(net.mac.value_or(wire::Mac{})), net_(std::move(net)) {
  if (net_.addresses.empty()) {
    throw ConfigError("this end has no address; give it one with --ip, such as --ip 198.18.0.1/24");
  }
  if (!net_.addresses.front().address.is_v4() && net_.mtu < wire::kLeastIpv6Mtu) {
    throw ConfigError(
        fmt::format("IPv6 needs an MTU of {} or more; raise --mtu", wire::kLeastIpv6Mtu));
  }
  for (const wire::Prefix& prefix : net_.addresses) {
    // Consecutive /32s or /128s are each their own network.
    const Address last = wire::add(prefix.address, net_.address_count - 1);
    const bool wraps = wire::low_bits(last) < wire::low_bits(prefix.address);
    if (prefix.is_single_address() ? wraps || !wire::is_unicast(last) : !prefix.contains(last)) {
      throw ConfigError(
          fmt::format("{} addresses from {} run out of its network; lower net.address_count",
                      net_.address_count, prefix.to_string()));
    }
  }
}

std::uint16_t Interface::route_mss(const wire::FourTuple& tuple) const {
  const bool v4 = wire::is_v4(tuple.local);
  if (kernel() == nullptr) return link_mss(v4);
  const std::uint32_t mtu =
      std::clamp(kernel()->mtu(tuple.local, tuple.remote), kLeastMtu, net_.mtu);
  return static_cast<std::uint16_t>(mtu - wire::tcp_ip_size(v4));
}

const wire::Prefix* Interface::prefix_for(const Address& address) const {
  for (const wire::Prefix& prefix : net_.addresses) {
    if (wire::is_v4(prefix.address) == wire::is_v4(address)) return &prefix;
  }
  return nullptr;
}

Address Interface::source_for(const Address& remote) const {
  const wire::Prefix* own = prefix_for(remote);
  if (own == nullptr) {
    throw Error(fmt::format("cannot reach {}: this end has no IPv{} address; give it one with --ip",
                            remote.to_string(), remote.is_v4() ? 4 : 6));
  }
  const bool any =
      own->address == Address{} || (own->address.is_v4() && wire::low_bits(own->address) == 0);
  return kernel() != nullptr && any ? kernel()->source_for(remote) : own->address;
}

bool Interface::is_own(const Address& address) const {
  if (kernel() != nullptr) return kernel()->is_own(address);
  const wire::Prefix* prefix = prefix_for(address);
  if (prefix == nullptr) return false;
  const std::uint32_t offset = wire::low_bits(address) - wire::low_bits(prefix->address);
  return offset < net_.address_count && wire::add(prefix->address, offset) == address;
}

// RFC 1122 §3.2.1.3.
bool Interface::is_peer(const Address& address) const {
  // The peer may be on this very host, and the kernel has no route to a broadcast address.
  if (kernel() != nullptr) return wire::is_unicast(address) || is_loopback(address);
  if (!wire::is_unicast(address) || is_own(address)) return false;
  const wire::Prefix* prefix = prefix_for(address);
  const bool has_broadcast = prefix != nullptr && wire::is_v4(address) && prefix->length < 31;
  return !has_broadcast || !prefix->contains(address) || prefix->contains(wire::add(address, 1));
}

}  // namespace ackclock::ip
