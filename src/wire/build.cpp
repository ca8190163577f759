#include "wire/build.h"

namespace ackclock::wire {
namespace {

constexpr std::uint16_t kDontFragment = 0x4000;

// Writes 32-bit words, and sums them on the way so that they need not be read back.
class WordWriter {
 public:
  explicit WordWriter(std::uint8_t* at) : at_(at) {}

  void put(std::uint32_t word) {
    store_be32(at_, word);
    at_ += 4;
    sum_ += word;
  }
  [[nodiscard]] std::uint8_t* at() const { return at_; }
  [[nodiscard]] std::uint64_t big_endian_sum() const { return sum_; }

 private:
  std::uint8_t* at_;
  std::uint64_t sum_ = 0;
};

constexpr std::uint32_t padded_option(std::uint32_t kind, std::uint32_t length) {
  return kNoOperation << 24 | kNoOperation << 16 | kind << 8 | length;
}

void write_options(const TcpHeader& tcp, WordWriter& out) {
  if (tcp.has(kSyn)) {
    if (tcp.mss != 0) out.put(kMssOption << 24 | 4 << 16 | tcp.mss);
    if (tcp.window_scale != TcpHeader::kNoWindowScale) {
      out.put(kNoOperation << 24 | kWindowScaleOption << 16 | 3 << 8 | tcp.window_scale);
    }
    if (tcp.sack_permitted) out.put(padded_option(kSackPermittedOption, 2));
  }
  if (tcp.has_timestamps) {
    out.put(kAlignedTimestamps);
    out.put(tcp.ts_val);
    out.put(tcp.ts_ecr);
  }
  if (tcp.sack_count != 0) out.put(padded_option(kSackOption, 2 + 8U * tcp.sack_count));
  for (const SackBlock& block : tcp.sack_blocks()) {
    out.put(block.left.value);
    out.put(block.right.value);
  }
}

}  // namespace

std::size_t write_ethernet(const Link& link, EtherType type, std::uint8_t* at) {
  store(at, link.destination);
  store(at + 6, link.source);
  const std::size_t size = kEthernetSize + (link.vlan != 0 ? kVlanTagSize : 0);
  if (link.vlan != 0) store_be32(at + 12, std::uint32_t{kEtherVlan} << 16 | link.vlan);
  store_be16(at + size - 2, type);
  return size;
}

std::size_t write_ethernet_and_ip(const Link& link, const IpHeader& ip, std::uint8_t* at) {
  const bool v4 = is_v4(ip.source);
  const std::size_t l2_size = write_ethernet(link, v4 ? kEtherIpv4 : kEtherIpv6, at);
  at += l2_size;
  WordWriter out(at);
  if (!v4) {
    out.put(6U << 28);
    out.put(std::uint32_t{ip.payload_size} << 16 | std::uint32_t{ip.protocol} << 8 | ip.hop_limit);
    store(at + 8, ip.source);
    store(at + 24, ip.destination);
    return l2_size + kIpv6Size;
  }
  out.put(0x45U << 24 | (kIpv4Size + ip.payload_size));
  out.put(kDontFragment);  // So the identification is free to be 0 (RFC 6864 §4.1).
  out.put(std::uint32_t{ip.hop_limit} << 24 | std::uint32_t{ip.protocol} << 16);
  out.put(low_bits(ip.source));
  out.put(low_bits(ip.destination));
  store_be16(at + 10, finish(out.big_endian_sum()));
  return l2_size + kIpv4Size;
}

HeaderTemplate::HeaderTemplate(const Link& link, const FourTuple& tuple, std::uint8_t tos)
    : pseudo_sum_(fold(pseudo_header_sum(tuple.local, tuple.remote, kTcp, 0))),
      l3_size_(is_v4(tuple.local) ? kIpv4Size : kIpv6Size) {
  const std::size_t size = write_ethernet_and_ip(link, {tuple.local, tuple.remote}, bytes_.data());
  l2_size_ = static_cast<std::uint8_t>(size - l3_size_);
  store_be16(&bytes_[size], tuple.local_port);
  store_be16(&bytes_[size + 2], tuple.remote_port);
  set_tos(tos);
}

void HeaderTemplate::set_tos(std::uint8_t tos) {
  const std::uint8_t dscp = tos & 0xfc;  // The two low bits are ECN's.
  std::uint8_t* ip = &bytes_[l2_size_];
  if (l3_size_ == kIpv6Size) {
    store_be16(ip, static_cast<std::uint16_t>(0x6000 | dscp << 4 | (ip[1] & 0x0f)));
    return;
  }
  ip[1] = dscp;
  store_be16(ip + 2, 0);
  store_be16(ip + 10, 0);
  ip_sum_ = swapped(sum_words(ip, kIpv4Size));
}

void HeaderTemplate::set_flow_label(std::uint32_t label) {
  std::uint8_t* ip = &bytes_[l2_size_];
  if (l3_size_ == kIpv6Size) store_be32(ip, (load_be32(ip) & 0xfff00000) | label);
}

void HeaderTemplate::write_ip(Ecn ecn, std::uint32_t tcp_size, const TxOffloads& offloads,
                              TxFrame& frame) const {
  std::uint8_t* ip = &frame.header[l2_size_];
  const auto codepoint = static_cast<std::uint8_t>(ecn);
  frame.l2_size = l2_size_;
  frame.l3_size = l3_size_;
  frame.ipv6 = l3_size_ == kIpv6Size;
  frame.needs_ipv4_checksum = !frame.ipv6 && offloads.ipv4_checksum;
  if (frame.ipv6) {
    ip[1] = static_cast<std::uint8_t>(bytes_[l2_size_ + 1U] | codepoint << 4);
    store_be16(ip + 4, static_cast<std::uint16_t>(tcp_size));
    return;
  }
  const std::uint32_t total = kIpv4Size + tcp_size;
  ip[1] = bytes_[l2_size_ + 1U] | codepoint;
  store_be16(ip + 2, static_cast<std::uint16_t>(total));
  if (!offloads.ipv4_checksum) store_be16(ip + 10, finish(ip_sum_ + total + codepoint));
}

void HeaderTemplate::write(const TcpHeader& tcp, std::uint64_t payload_sum,
                           const TxOffloads& offloads, TxFrame& frame) const {
  store(frame.header.data(), bytes_);
  const std::size_t tcp_at = l2_size_ + l3_size_;
  std::uint8_t* at = &frame.header[tcp_at];
  WordWriter options(at + kTcpSize);
  write_options(tcp, options);
  const auto header_size = static_cast<std::uint32_t>(options.at() - at);
  const auto tcp_size = static_cast<std::uint32_t>(header_size + frame.payload.size());

  WordWriter fixed(at + 4);
  fixed.put(tcp.seq.value);
  fixed.put(tcp.ack.value);
  fixed.put(header_size / 4 << 28 | std::uint32_t{tcp.flags} << 16 | tcp.window);
  fixed.put(0);

  frame.header_size = static_cast<std::uint8_t>(tcp_at + header_size);
  frame.needs_tcp_checksum = offloads.tcp_checksum;
  if (offloads.tcp_checksum) {
    store(at + 16, fold(pseudo_sum_ + swapped(frame.tso_mss == 0 ? tcp_size : 0)));
  } else {
    const std::uint64_t ports = load<std::uint32_t>(&bytes_[tcp_at]);
    store(at + 16, finish(pseudo_sum_ + ports + payload_sum +
                          swapped(fixed.big_endian_sum() + options.big_endian_sum() + tcp_size)));
  }
  write_ip(tcp.ecn, tcp_size, offloads, frame);
}

}  // namespace ackclock::wire
