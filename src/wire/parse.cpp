#include "wire/parse.h"

#include "wire/checksum.h"
#include "wire/layout.h"

namespace ackclock::wire {
namespace {

// What follows the IP header. `bytes` may be cut short by the end of the frame's first piece.
struct Transport {
  ByteView bytes;
  std::uint32_t size = 0;
  std::uint8_t protocol = 0;
};

void read_timestamps(const std::uint8_t* at, TcpHeader& header) {
  header.has_timestamps = true;
  header.ts_val = load_be32(at);
  header.ts_ecr = load_be32(at + 4);
}

// An option of a known kind and the wrong length is skipped, like an unknown one.
void read_option(std::uint8_t kind, ByteView value, TcpHeader& header) {
  if (kind == kMssOption && value.size() == 2) {
    header.mss = load_be16(value.data());
  } else if (kind == kWindowScaleOption && value.size() == 1) {
    header.window_scale = std::min<std::uint8_t>(value[0], 14);  // RFC 7323 §2.3.
  } else if (kind == kSackPermittedOption && value.empty()) {
    header.sack_permitted = true;
  } else if (kind == kTimestampsOption && value.size() == 8) {
    read_timestamps(value.data(), header);
  } else if (kind == kSackOption && value.size() % 8 == 0) {
    header.sack_count = static_cast<std::uint8_t>(value.size() / 8);  // 40 bytes hold only four.
    for (std::size_t i = 0; i < header.sack_count; ++i) {
      header.sack[i] = {{load_be32(&value[8 * i])}, {load_be32(&value[8 * i + 4])}};
    }
  }
}

bool read_options(ByteView options, TcpHeader& header) {
  if (options.size() >= kTimestampsSize && load_be32(options.data()) == kAlignedTimestamps) {
    read_timestamps(&options[4], header);
    options = options.subspan(kTimestampsSize);
  }
  while (!options.empty() && options[0] != kEndOfOptions) {
    std::size_t length = 1;
    if (options[0] != kNoOperation) {
      if (options.size() < 2 || options[1] < 2 || options[1] > options.size()) return false;
      length = options[1];
      read_option(options[0], options.subspan(2, length - 2), header);
    }
    options = options.subspan(length);
  }
  return true;
}

bool tcp_checksum_holds(const RxFrame& frame, const Transport& tcp, std::size_t header_size,
                        Packet& packet) {
  if (frame.checksum == RxChecksum::good) return true;
  const std::uint64_t pseudo =
      pseudo_header_sum(packet.tuple.local, packet.tuple.remote, kTcp, tcp.size);
  if (frame.checksum == RxChecksum::maybe_unfinished &&
      load<std::uint16_t>(&tcp.bytes[16]) == fold(pseudo)) {
    packet.unfinished_checksum = true;
    return true;
  }
  return fold(pseudo + sum_words(tcp.bytes.data(), header_size) + sum(packet.segment.payload)) ==
         kGoodSum;
}

Parsed parse_tcp(const RxFrame& frame, const Transport& tcp, Packet& packet) {
  if (tcp.bytes.size() < kTcpSize) return Parsed::malformed;
  const std::uint8_t* at = tcp.bytes.data();
  const std::uint32_t header_size = (at[12] >> 4) * 4U;
  if (header_size < kTcpSize || header_size > tcp.bytes.size()) return Parsed::malformed;

  Segment& segment = packet.segment;
  packet.tuple.remote_port = load_be16(at);
  packet.tuple.local_port = load_be16(at + 2);
  segment.seq = {load_be32(at + 4)};
  segment.ack = {load_be32(at + 8)};
  segment.count = 1;
  segment.flags = at[13];
  segment.window = load_be16(at + 14);
  // Field by field: g++ would build the whole value on the stack, and stall on reading it back.
  segment.payload.first = tcp.bytes.subspan(header_size);
  segment.payload.rest = frame.rest;
  segment.payload.size = tcp.size - header_size;
  segment.payload.is_verified = false;
  if (!tcp_checksum_holds(frame, tcp, header_size, packet)) return Parsed::bad_checksum;
  return read_options({at + kTcpSize, at + header_size}, segment) ? Parsed::tcp : Parsed::malformed;
}

// Devices do not agree on whether they check ICMP, so it is always checked here.
Parsed parse_icmp(const RxFrame& frame, const Transport& icmp, Packet& packet) {
  if (icmp.bytes.size() < 8) return Parsed::malformed;
  packet.segment.payload = {icmp.bytes, frame.rest, icmp.size};
  std::uint64_t total = sum(packet.segment.payload);
  if (icmp.protocol == kIcmpv6) {
    total += pseudo_header_sum(packet.tuple.local, packet.tuple.remote, kIcmpv6, icmp.size);
  }
  return fold(total) == kGoodSum ? Parsed::icmp : Parsed::bad_checksum;
}

// Finds the transport in an IP packet of `total` bytes, whose headers take `header_size`.
bool locate(const RxFrame& frame, ByteView ip, std::uint32_t header_size, std::uint32_t total,
            Transport& transport) {
  std::size_t present = ip.size();
  for (const ByteView piece : frame.rest) present += piece.size();
  if (header_size > ip.size() || header_size > total || total > present) return false;
  transport.bytes = ip.first(std::min<std::size_t>(total, ip.size())).subspan(header_size);
  transport.size = total - header_size;
  return true;
}

// These two return Parsed::tcp for any transport that is there to be read.
Parsed parse_ipv4(const RxFrame& frame, ByteView ip, Packet& packet, Transport& transport) {
  if (ip.size() < kIpv4Size || ip[0] >> 4 != 4) return Parsed::malformed;
  const std::uint32_t header_size = (ip[0] & 0xfU) * 4;
  if (header_size < kIpv4Size || !locate(frame, ip, header_size, load_be16(&ip[2]), transport)) {
    return Parsed::malformed;
  }
  if (frame.checksum != RxChecksum::good && fold(sum_words(ip.data(), header_size)) != kGoodSum) {
    return Parsed::bad_checksum;
  }
  if ((load_be16(&ip[6]) & 0x3fff) != 0) return Parsed::fragment;
  packet.segment.ecn = static_cast<Ecn>(ip[1] & 3);
  packet.hop_limit = ip[8];
  packet.tuple.remote = load_v4(&ip[12]);
  packet.tuple.local = load_v4(&ip[16]);
  transport.protocol = ip[9];
  return transport.protocol == kIcmpv6 ? Parsed::unknown_protocol : Parsed::tcp;
}

Parsed parse_ipv6(const RxFrame& frame, ByteView ip, Packet& packet, Transport& transport) {
  if (ip.size() < kIpv6Size || ip[0] >> 4 != 6) return Parsed::malformed;
  std::uint32_t header_size = kIpv6Size;
  transport.protocol = ip[6];
  // Each may come once (RFC 8200 §4.1).
  for (const std::uint8_t extension : {kHopByHop, kDestinationOptions}) {
    if (transport.protocol != extension) continue;
    if (ip.size() < header_size + 2) return Parsed::malformed;
    transport.protocol = ip[header_size];
    header_size += (ip[header_size + 1] + 1U) * 8;
  }
  packet.segment.ecn = static_cast<Ecn>(ip[1] >> 4 & 3);
  packet.hop_limit = ip[7];
  packet.tuple.remote = load_v6(&ip[8]);
  packet.tuple.local = load_v6(&ip[24]);
  // A mapped address on the wire would pass for IPv4 (RFC 4942 §2.2).
  if (is_v4(packet.tuple.remote) || is_v4(packet.tuple.local) ||
      !locate(frame, ip, header_size, kIpv6Size + load_be16(&ip[4]), transport)) {
    return Parsed::malformed;
  }
  if (transport.protocol == kFragmentHeader) return Parsed::fragment;
  return transport.protocol == kIcmp ? Parsed::unknown_protocol : Parsed::tcp;
}

}  // namespace

Parsed parse(const RxFrame& frame, Packet& packet) {
  const ByteView head = frame.head;
  if (head.size() < kEthernetSize + kVlanTagSize) return Parsed::malformed;
  packet.destination_mac = load<Mac>(head.data());
  packet.source_mac = load<Mac>(&head[6]);
  const bool tagged = load_be16(&head[12]) == kEtherVlan;
  packet.vlan = tagged ? load_be16(&head[14]) & 0xfff : 0;
  packet.l2_size = kEthernetSize + (tagged ? kVlanTagSize : 0);
  packet.unfinished_checksum = false;
  packet.tuple.local_port = packet.tuple.remote_port = 0;
  static_cast<TcpHeader&>(packet.segment) = {};

  const std::uint16_t type = load_be16(&head[packet.l2_size - 2U]);
  const ByteView body = head.subspan(packet.l2_size);
  if (type == kEtherArp) {
    packet.segment.payload = {body, {}, static_cast<std::uint32_t>(body.size())};
    return Parsed::arp;
  }
  if (type != kEtherIpv4 && type != kEtherIpv6) return Parsed::unknown_protocol;

  Transport transport;
  const Parsed ip = type == kEtherIpv4 ? parse_ipv4(frame, body, packet, transport)
                                       : parse_ipv6(frame, body, packet, transport);
  if (ip != Parsed::tcp) return ip;
  packet.l3_size = static_cast<std::uint16_t>(transport.bytes.data() - body.data());
  if (transport.protocol == kTcp) return parse_tcp(frame, transport, packet);
  if (transport.protocol == kIcmp || transport.protocol == kIcmpv6) {
    return parse_icmp(frame, transport, packet);
  }
  return Parsed::unknown_protocol;
}

}  // namespace ackclock::wire
