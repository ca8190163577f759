#include "path/headers.h"

#include "path/random.h"
#include "wire/bytes.h"
#include "wire/layout.h"

namespace ackclock::path {
namespace {

std::uint16_t ether_type(ByteView headers) {
  return wire::load_be16(&headers[l2_size(headers) - 2]);
}

struct IpFields {
  std::uint8_t protocol = 0;
  ByteView addresses;
  ByteView rest;
};

// Empty fields for ARP.
IpFields ip_fields(ByteView headers) {
  const ByteView ip = headers.subspan(l2_size(headers));
  const std::uint16_t type = ether_type(headers);
  if (type == wire::kEtherIpv4 && ip.size() >= 20)
    return {ip[9], ip.subspan(12, 8), ip.subspan(20)};
  if (type == wire::kEtherIpv6 && ip.size() >= 40)
    return {ip[6], ip.subspan(8, 32), ip.subspan(40)};
  return {};
}

}  // namespace

std::size_t l2_size(ByteView headers) {
  const bool tagged = wire::load_be16(&headers[wire::kEthernetSize - 2]) == wire::kEtherVlan;
  return wire::kEthernetSize + (tagged ? wire::kVlanTagSize : 0);
}

bool is_ecn_capable(ByteView headers) {
  const std::uint16_t type = ether_type(headers);
  if (type != wire::kEtherIpv4 && type != wire::kEtherIpv6) return false;
  return (headers[l2_size(headers) + 1] & (type == wire::kEtherIpv4 ? 0x03 : 0x30)) != 0;
}

void mark_congestion(std::span<std::uint8_t> headers) {
  std::uint8_t* const ip = &headers[l2_size(headers)];
  if (ether_type(headers) == wire::kEtherIpv6) {
    ip[1] |= 0x30;
    return;
  }
  // RFC 1624, equation 3.
  constexpr std::size_t kChecksum = 10;
  std::uint32_t sum = (wire::load_be16(ip + kChecksum) ^ 0xffffU) + (wire::load_be16(ip) ^ 0xffffU);
  ip[1] |= 0x03;
  sum += wire::load_be16(ip);
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >> 16);
  wire::store_be16(ip + kChecksum, static_cast<std::uint16_t>(~sum));
}

std::optional<Ports> tcp_ports(ByteView headers) {
  const IpFields ip = ip_fields(headers);
  if (ip.protocol != wire::kTcp || ip.rest.size() < 4) return std::nullopt;
  return Ports{wire::load_be16(ip.rest.data()), wire::load_be16(&ip.rest[2])};
}

std::uint64_t flow_hash(ByteView headers) {
  const IpFields ip = ip_fields(headers);
  const Ports ports = tcp_ports(headers).value_or(Ports{});
  std::uint64_t hash =
      std::uint64_t{ip.protocol} << 32 | std::uint64_t{ports.source} << 16 | ports.destination;
  for (std::size_t at = 0; at < ip.addresses.size(); at += 4) {
    hash = Random::mix(hash) + wire::load_be32(&ip.addresses[at]);
  }
  return Random::mix(hash);
}

}  // namespace ackclock::path
