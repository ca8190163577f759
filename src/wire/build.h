// Writing Ethernet, IP and TCP headers.
#pragma once

#include "wire/checksum.h"
#include "wire/frame.h"
#include "wire/layout.h"

namespace ackclock::wire {

struct Link {
  Mac source;
  Mac destination;
  std::uint16_t vlan = 0;  // 0 for no tag.
};

struct IpHeader {
  Address source;
  Address destination;
  std::uint8_t protocol = kTcp;
  std::uint16_t payload_size = 0;
  std::uint8_t hop_limit = 64;
};

// Each returns how many bytes it wrote.
std::size_t write_ethernet(const Link& link, EtherType type, std::uint8_t* at);
std::size_t write_ethernet_and_ip(const Link& link, const IpHeader& ip, std::uint8_t* at);

// The part of a flow's headers that never changes, with its share of the checksums.
class HeaderTemplate {
 public:
  HeaderTemplate(const Link& link, const FourTuple& tuple, std::uint8_t tos = 0);

  void set_destination(const Mac& mac) { store(bytes_.data(), mac); }
  void set_tos(std::uint8_t tos);
  void set_flow_label(std::uint32_t label);  // Only IPv6 has one.

  // Writes the headers for a frame whose `payload` and `tso_mss` are set. `payload_sum` is not
  // used if the device sums the segment.
  void write(const TcpHeader& tcp, std::uint64_t payload_sum, const TxOffloads& offloads,
             TxFrame& frame) const;

 private:
  void write_ip(Ecn ecn, std::uint32_t tcp_size, const TxOffloads& offloads, TxFrame& frame) const;

  std::array<std::uint8_t, 64> bytes_{};  // Up to and with the ports.
  std::uint16_t ip_sum_ = 0;              // Without the length or ECN.
  std::uint16_t pseudo_sum_ = 0;          // Without the length.
  std::uint8_t l2_size_ = 0;
  std::uint8_t l3_size_ = 0;
};

// Makes the frames of a run of equal segments from its first, whose headers it only patches.
class RunWriter {
 public:
  RunWriter(const TxFrame& first, std::uint64_t payload_sum)
      : first_(first),
        tcp_at_(first.l2_size + first.l3_size),
        seq_(load_be32(&first.header[tcp_at_ + 4])),
        // RFC 1624: take the first's sequence number and payload out of its sum.
        common_sum_(std::uint64_t{finish(load<std::uint16_t>(&first.header[tcp_at_ + 16]))} +
                    finish(__builtin_bswap32(seq_)) + finish(payload_sum)) {}

  void write_next(ByteView payload, std::uint64_t payload_sum, TxFrame& frame) {
    frame = first_;
    frame.payload = payload;
    seq_ += static_cast<std::uint32_t>(payload.size());
    store_be32(&frame.header[tcp_at_ + 4], seq_);
    if (first_.needs_tcp_checksum) return;
    store(&frame.header[tcp_at_ + 16], finish(common_sum_ + __builtin_bswap32(seq_) + payload_sum));
  }

 private:
  const TxFrame& first_;
  std::size_t tcp_at_;
  std::uint32_t seq_;
  std::uint64_t common_sum_;
};

}  // namespace ackclock::wire
