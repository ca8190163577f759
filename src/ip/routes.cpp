#include "ip/routes.h"

#include <fmt/core.h>

namespace ackclock::ip {
namespace {

// Clouds and container networks give a host a /32 or a /128, or a link-local gateway (RFC 3927,
// RFC 4291 §2.5.6). With any other prefix, a gateway outside it is probably a typing error.
bool may_be_on_link(const Address& gateway, const wire::Prefix& own) {
  constexpr std::uint32_t kLinkLocalV4 = 169U << 8 | 254U;
  const bool link_local = gateway.is_v4() ? wire::low_bits(gateway) >> 16 == kLinkLocalV4
                                          : wire::is_link_local_v6(gateway);
  return link_local || own.is_single_address() || own.contains(gateway);
}

}  // namespace

Routes::Routes(const Interface& interface) : interface_(interface) {
  for (const Address& gateway : interface.settings().gateways) {
    const wire::Prefix* prefix = interface.prefix_for(gateway);
    if (prefix == nullptr) {
      throw ConfigError(fmt::format(
          "the gateway {} needs an address of its family; add one with --ip", gateway.to_string()));
    }
    if (!interface.is_peer(gateway)) {
      throw ConfigError(
          fmt::format("the gateway {} is not another host's address; check --gateway and --ip",
                      gateway.to_string()));
    }
    if (!may_be_on_link(gateway, *prefix)) {
      throw ConfigError(
          fmt::format("the gateway {} is not another host in {}; check --gateway and --ip, or give "
                      "--ip {}/{} if the gateway is on the link all the same",
                      gateway.to_string(), prefix->network().to_string(),
                      prefix->address.to_string(), gateway.is_v4() ? 32 : 128));
    }
  }
}

std::optional<Address> Routes::next_hop(const Address& remote) const {
  if (interface_.kernel() != nullptr) return remote;  // The driver follows the kernel's route.
  const wire::Prefix* prefix = interface_.prefix_for(remote);
  if (prefix == nullptr) return std::nullopt;
  if (prefix->contains(remote) || wire::is_link_local_v6(remote)) return remote;
  for (const Address& gateway : interface_.settings().gateways) {
    if (wire::is_v4(gateway) == wire::is_v4(remote)) return gateway;
  }
  return std::nullopt;
}

}  // namespace ackclock::ip
