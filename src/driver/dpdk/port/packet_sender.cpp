#include "driver/dpdk/port/packet_sender.h"

#include <netinet/in.h>
#include <poll.h>
#include <rte_mbuf.h>

#include <cstring>

#include "wire/address.h"
#include "wire/checksum.h"

namespace ackclock::dpdk {
namespace {

constexpr std::uint8_t kNeedsChecksum = 1;
constexpr std::uint8_t kTcpOverIpv4 = 1;
constexpr std::uint8_t kTcpOverIpv6 = 4;
constexpr std::uint8_t kCarriesCwr = 0x80;
constexpr std::uint16_t kFlagsOffset = 13;
constexpr std::uint16_t kChecksumOffset = 16;
// What may wait in the interface's qdisc, as much as a NIC's ring holds.
constexpr int kSendBuffer = 2 << 20;

// The kernel wants the length in the pseudo-header's sum even for TSO, unlike DPDK. The sum is
// made afresh, since a frame can be offered twice.
void write_pseudo_header_sum(rte_mbuf& packet) {
  const bool ipv6 = (packet.ol_flags & RTE_MBUF_F_TX_IPV6) != 0;
  std::uint8_t* ip = rte_pktmbuf_mtod_offset(&packet, std::uint8_t*, packet.l2_len);
  const std::uint64_t sum =
      wire::pseudo_header_sum(ipv6 ? wire::load_v6(ip + 8) : wire::load_v4(ip + 12),
                              ipv6 ? wire::load_v6(ip + 24) : wire::load_v4(ip + 16), IPPROTO_TCP,
                              packet.pkt_len - packet.l2_len - packet.l3_len);
  wire::store(ip + packet.l3_len + kChecksumOffset, wire::fold(sum));
}

}  // namespace

// Past the qdisc, the kernel drops a frame that it would have to cut. Whoever turns TSO off wants
// finished segments, so checksums are then left to the kernel only if it computes them.
void add_kernel_offloads(const Interface& interface, const Settings& settings,
                         Capabilities& capabilities) {
  capabilities.tx_tcp_checksum = capabilities.tso =
      !settings.qdisc_bypass && (settings.offloads.tso || !interface.tx_checksum);
  capabilities.kernel_segments = !interface.tso;
}

PacketSender::PacketSender(int interface_index, const Options& options)
    : counts_segments_(options.counts_segments),
      // With no protocol, it receives nothing.
      socket_(socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)),
      messages_(kMaxBurst),
      headers_(kMaxBurst),
      pieces_(std::size_t{4} * kMaxBurst) {
  const auto set = [this](int option, int value) {
    return setsockopt(socket_.get(), SOL_PACKET, option, &value, sizeof value) == 0;
  };
  const sockaddr_ll address{.sll_family = AF_PACKET, .sll_ifindex = interface_index};
  if (!socket_.valid() || !set(PACKET_VNET_HDR, 1) ||
      !set(PACKET_QDISC_BYPASS, options.bypass_qdisc ? 1 : 0) ||
      bind(socket_.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
    throw Error(std::string("cannot open a packet socket to send on: ") + std::strerror(errno));
  }
  set_send_buffer(socket_.get(), kSendBuffer);
}

std::uint32_t PacketSender::count_of(const rte_mbuf& packet) const {
  if (!counts_segments_ || (packet.ol_flags & RTE_MBUF_F_TX_TCP_SEG) == 0) return 1;
  const std::uint32_t payload = packet.pkt_len - packet.l2_len - packet.l3_len - packet.l4_len;
  return (payload - 1) / packet.tso_segsz + 1;
}

PacketSender::OffloadHeader PacketSender::offloads_of(const rte_mbuf& packet,
                                                      std::size_t link_size) {
  if ((packet.ol_flags & RTE_MBUF_F_TX_TCP_CKSUM) == 0) return {};
  const auto tcp_at = static_cast<std::uint16_t>(link_size + packet.l3_len);
  OffloadHeader header{.flags = kNeedsChecksum,
                       .hdr_len = static_cast<std::uint16_t>(tcp_at + packet.l4_len),
                       .csum_start = tcp_at,
                       .csum_offset = kChecksumOffset};
  if ((packet.ol_flags & RTE_MBUF_F_TX_TCP_SEG) != 0) {
    header.gso_type = (packet.ol_flags & RTE_MBUF_F_TX_IPV6) != 0 ? kTcpOverIpv6 : kTcpOverIpv4;
    header.gso_size = packet.tso_segsz;
    const auto* tcp =
        rte_pktmbuf_mtod_offset(&packet, const std::uint8_t*, packet.l2_len + packet.l3_len);
    if ((tcp[kFlagsOffset] & wire::kCwr) != 0) header.gso_type |= kCarriesCwr;
  }
  return header;
}

// Fills messages_ for the first of `packets`, and returns how many.
std::size_t PacketSender::describe(Buffers packets, const Destination* to) {
  const std::size_t link_size = to != nullptr && to->link ? link_header_.size() : 0;
  std::size_t count = 0;
  std::size_t used = 0;
  for (rte_mbuf* packet : packets) {
    if (used + 2 + packet->nb_segs > pieces_.size()) break;
    if ((packet->ol_flags & RTE_MBUF_F_TX_TCP_SEG) != 0) write_pseudo_header_sum(*packet);
    headers_[count] = offloads_of(*packet, to != nullptr ? link_size : packet->l2_len);
    const std::size_t first = used;
    pieces_[used++] = {&headers_[count], sizeof(OffloadHeader)};
    if (link_size != 0) pieces_[used++] = {link_header_.data(), link_size};
    std::size_t replaced = to != nullptr ? wire::kEthernetSize : 0;
    for (; packet != nullptr; packet = packet->next, replaced = 0) {
      pieces_[used++] = {rte_pktmbuf_mtod_offset(packet, void*, replaced),
                         packet->data_len - replaced};
    }
    messages_[count++].msg_hdr = {.msg_name = to != nullptr ? &address_ : nullptr,
                                  .msg_namelen = to != nullptr ? socklen_t{sizeof address_} : 0,
                                  .msg_iov = &pieces_[first],
                                  .msg_iovlen = used - first};
  }
  return count;
}

std::size_t PacketSender::send(Buffers packets, const Destination* to) {
  if (to != nullptr) {
    address_ = {
        .sll_family = AF_PACKET, .sll_protocol = htons(to->type), .sll_ifindex = to->interface};
    if (to->link) wire::write_ethernet(*to->link, to->type, link_header_.data());
  }
  std::size_t taken = 0;
  while (taken < packets.size()) {
    const std::size_t offered = describe(packets.subspan(taken), to);
    const std::size_t done = std::max(sendmmsg(socket_.get(), messages_.data(), offered, 0), 0);
    std::uint64_t segments = 0;
    for (const rte_mbuf* packet : packets.subspan(taken, done)) segments += count_of(*packet);
    sent_.fetch_add(segments, std::memory_order_relaxed);
    taken += done;
    if (done == offered) continue;
    // The call keeps its error to itself once it has sent a frame. If the socket has room, then the
    // next was dropped, by a qdisc, a filter or an MTU.
    pollfd room{socket_.get(), POLLOUT, 0};
    if (poll(&room, 1, 0) <= 0 || (room.revents & POLLOUT) == 0) break;
    dropped_.fetch_add(count_of(*packets[taken++]), std::memory_order_relaxed);
  }
  return taken;
}

}  // namespace ackclock::dpdk
