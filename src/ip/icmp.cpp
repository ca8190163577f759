#include "ip/icmp.h"

#include <algorithm>

namespace ackclock::ip {
namespace {

constexpr std::uint32_t kLeastIpv4Mtu = 68;
constexpr std::uint32_t kSafeIpv4Mtu = 576;

// RFC 1191 §5: an old router leaves the field 0.
std::uint32_t usable_mtu(std::uint32_t reported, bool v4) {
  return std::clamp(reported == 0 ? kSafeIpv4Mtu : reported,
                    v4 ? kLeastIpv4Mtu : wire::kLeastIpv6Mtu, 0xffffU);
}

}  // namespace

std::optional<wire::IcmpError> Icmp::on_message(Time now, const wire::Packet& packet,
                                                std::span<std::uint8_t> message) {
  const Interface& interface = context_.interface;
  if (!interface.is_own(packet.tuple.local) || !interface.is_peer(packet.tuple.remote)) {
    ++context_.counters.drop_other_host;
    return std::nullopt;
  }
  if (wire::is_echo_request(packet, message)) {
    if (interface.kernel() == nullptr) on_echo_request(now, packet, message);
    return std::nullopt;
  }
  std::optional<wire::IcmpError> error = wire::parse_icmp_error(packet, message);
  if (!error) {
    ++context_.counters.drop_unknown_protocol;
  } else if (error->mtu) {
    error->mtu = usable_mtu(*error->mtu, wire::is_v4(packet.tuple.local));
  }
  return error;
}

void Icmp::on_echo_request(Time now, const wire::Packet& packet, std::span<std::uint8_t> message) {
  const Interface& interface = context_.interface;
  const std::uint32_t ip_size = wire::is_v4(packet.tuple.local) ? wire::kIpv4Size : wire::kIpv6Size;
  if (ip_size + message.size() > interface.settings().mtu) {
    ++context_.counters.drop_fragment;  // The reply would have to be fragmented.
  } else if (echo_limiter_.allow(now, context_)) {
    context_.queue.add(
        wire::build_echo_reply(interface.link_to(packet.source_mac), packet, message));
  }
}

}  // namespace ackclock::ip
