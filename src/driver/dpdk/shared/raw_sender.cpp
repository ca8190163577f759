#include "driver/dpdk/shared/raw_sender.h"

#include <netinet/in.h>
#include <rte_mbuf.h>

#include <algorithm>
#include <cstring>

#include "driver/dpdk/port/kernel.h"
#include "wire/checksum.h"
#include "wire/layout.h"

namespace ackclock::dpdk {
namespace {

constexpr std::size_t kMostPieces = 72;  // A 64 KB frame, in buffers of 1 KiB.

// One packet for sendmsg(). It names the route's source and interface, since the kernel does not
// read those from the header.
class RawMessage {
 public:
  RawMessage(const Address& remote, const Route& route) : to_(remote, 0, route.interface) {
    const int interface = route.link == Route::Link::loopback ? 0 : route.interface;
    const std::uint8_t* source = wire::wire_bytes(route.source).data();
    if (wire::is_v4(remote)) {
      set_control(IPPROTO_IP, IP_PKTINFO, in_pktinfo{interface, wire::load<in_addr>(source), {}});
    } else {
      const bool scoped = wire::is_link_local_v6(route.source) || wire::is_link_local_v6(remote);
      set_control(IPPROTO_IPV6, IPV6_PKTINFO,
                  in6_pktinfo{wire::load<in6_addr>(source),
                              static_cast<unsigned>(scoped ? route.interface : interface)});
    }
  }

  void add(ByteView bytes) {
    pieces_[count_++] = {const_cast<std::uint8_t*>(bytes.data()), bytes.size()};
  }

  bool send(int socket) {
    const msghdr message{.msg_name = to_.get(),
                         .msg_namelen = to_.size,
                         .msg_iov = pieces_.data(),
                         .msg_iovlen = std::exchange(count_, 0),
                         .msg_control = control_.data(),
                         .msg_controllen = control_size_};
    return sendmsg(socket, &message, 0) >= 0;
  }

 private:
  template <typename Value>
  void set_control(int level, int type, const Value& value) {
    cmsghdr header{};
    header.cmsg_len = CMSG_LEN(sizeof value);
    header.cmsg_level = level;
    header.cmsg_type = type;
    std::memcpy(control_.data(), &header, sizeof header);
    std::memcpy(&control_[CMSG_LEN(0)], &value, sizeof value);
    control_size_ = CMSG_SPACE(sizeof value);
  }

  KernelSocketAddress to_;
  alignas(cmsghdr) std::array<std::uint8_t, CMSG_SPACE(sizeof(in6_pktinfo))> control_{};
  std::size_t control_size_ = 0;
  std::array<iovec, kMostPieces + 2> pieces_{};
  std::size_t count_ = 0;
};

// As on the kernel's own loopback, segments stay together for as long as the MTU holds them.
std::uint32_t payload_of_each(const rte_mbuf& packet, const Route& route) {
  if ((packet.ol_flags & RTE_MBUF_F_TX_TCP_SEG) == 0) return packet.pkt_len;
  const std::uint32_t mss = packet.tso_segsz;
  const std::uint32_t headers = packet.l3_len + packet.l4_len;
  if (route.link != Route::Link::loopback || route.mtu < headers + mss) return mss;
  return (route.mtu - headers) / mss * mss;
}

}  // namespace

RawSender::RawSender(bool v4)
    : v4_(v4),
      socket_(
          socket(v4 ? AF_INET : AF_INET6, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, IPPROTO_RAW)) {
  if (!socket_.valid())
    throw Error(std::string("cannot open a raw socket: ") + std::strerror(errno));
  set_send_buffer(socket_.get(), 4 << 20);
}

std::uint32_t RawSender::send(const rte_mbuf& packet, const Address& remote, const Route& route) {
  std::array<ByteView, kMostPieces> rest;
  std::size_t count = 0;
  for (const rte_mbuf* next = packet.next; next != nullptr; next = next->next) {
    if (count == rest.size()) return 0;
    rest[count++] = {rte_pktmbuf_mtod(next, const std::uint8_t*), next->data_len};
  }
  const ByteView head = ByteView(rte_pktmbuf_mtod(&packet, const std::uint8_t*), packet.data_len)
                            .subspan(wire::kEthernetSize);
  RawMessage message(remote, route);
  if ((packet.ol_flags & RTE_MBUF_F_TX_TCP_CKSUM) == 0) {
    message.add(head);
    for (const ByteView piece : std::span(rest).first(count)) message.add(piece);
    return message.send(socket_.get()) ? 1 : 0;
  }

  const std::uint32_t headers_size = packet.l3_len + packet.l4_len;
  const wire::Payload payload{head.subspan(headers_size), std::span(rest).first(count),
                              packet.pkt_len - wire::kEthernetSize - headers_size};
  const std::uint32_t step = payload_of_each(packet, route);
  std::array<std::uint8_t, wire::TxFrame::kMaxHeader> headers{};
  std::uint8_t* tcp = &headers[packet.l3_len];
  std::uint32_t sent = 0;
  for (std::uint32_t from = 0; from == 0 || from < payload.size; from += step) {
    const std::uint32_t to = std::min(from + step, payload.size);
    const std::uint32_t tcp_size = packet.l4_len + to - from;
    std::ranges::copy(head.first(headers_size), headers.begin());
    // The kernel fills in IPv4's length and checksum.
    if (!v4_) wire::store_be16(&headers[4], static_cast<std::uint16_t>(tcp_size));
    wire::store_be32(tcp + 4, wire::load_be32(tcp + 4) + from);
    if (from != 0) tcp[13] &= ~wire::kCwr;
    if (to != payload.size) tcp[13] &= ~(wire::kFin | wire::kPsh);
    wire::store_be16(tcp + 16, 0);

    std::uint64_t sum = wire::pseudo_header_sum(route.source, remote, wire::kTcp, tcp_size) +
                        wire::sum_words(tcp, packet.l4_len);
    std::size_t summed = 0;
    message.add({headers.data(), headers_size});
    payload.for_each(from, to, [&](ByteView piece) {
      sum += summed % 2 == 0 ? wire::sum(piece) : wire::swapped(wire::sum(piece));
      summed += piece.size();
      message.add(piece);
      return true;
    });
    wire::store(tcp + 16, wire::finish(sum));
    if (!message.send(socket_.get())) break;
    ++sent;
  }
  return sent;
}

}  // namespace ackclock::dpdk
