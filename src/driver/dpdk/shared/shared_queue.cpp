#include "driver/dpdk/shared/shared_queue.h"

#include <rte_mbuf.h>

#include "wire/layout.h"

namespace ackclock::dpdk {
namespace {

// Its source and its destination, if it is an IP packet.
std::optional<std::pair<Address, Address>> ends_of(const rte_mbuf& packet) {
  const auto* ip = rte_pktmbuf_mtod_offset(&packet, const std::uint8_t*, wire::kEthernetSize);
  const std::uint16_t type = wire::load_be16(ip - 2);
  if (type == wire::kEtherIpv4) return std::pair(wire::load_v4(ip + 12), wire::load_v4(ip + 16));
  if (type == wire::kEtherIpv6) return std::pair(wire::load_v6(ip + 8), wire::load_v6(ip + 24));
  return std::nullopt;
}

}  // namespace

RoutedSender::RoutedSender(const Attachment& attachment, const PacketRing* ipv6_ring,
                           const PacketSender::Options& options)
    : only_interface_(attachment.only_interface),
      link_local_interface_(attachment.address ? attachment.scope_of(*attachment.address) : 0),
      ipv6_ring_(ipv6_ring),
      direct_(0, options) {
  for (const bool v4 : attachment.families) (v4 ? raw_ipv4_ : raw_ipv6_).emplace(v4);
}

// What is not IP is the transmitter's test for room in a ring, and is refused.
std::size_t RoutedSender::send(Buffers packets) {
  std::size_t taken = 0;
  while (taken < packets.size()) {
    const auto ends = ends_of(*packets[taken]);
    if (!ends) break;
    std::size_t end = taken + 1;
    while (end < packets.size() && ends_of(*packets[end]) == ends) ++end;
    taken += send_run(packets.subspan(taken, end - taken), ends->first, ends->second);
    if (taken != end) break;
  }
  return taken;
}

std::size_t RoutedSender::send_run(Buffers packets, const Address& local, const Address& remote) {
  int interface = only_interface_;
  if (interface == 0 && ipv6_ring_ != nullptr && wire::is_link_local_v6(remote)) {
    interface = link_local_interface_ != 0 ? link_local_interface_ : ipv6_ring_->scope_of(remote);
  }
  Route& route = routes_.find(local, remote, interface);
  if (route.error != 0 ||
      (route.link != Route::Link::ethernet && route.link != Route::Link::bare)) {
    for (const rte_mbuf* packet : packets) {
      if (route.error == 0 && send_through_kernel(*packet, remote, route)) continue;
      dropped_.fetch_add(direct_.count_of(*packet), std::memory_order_relaxed);
    }
    return packets.size();
  }

  std::size_t taken = 0;
  if (std::exchange(route.neighbour_is_stale, false)) {
    taken = send_through_kernel(*packets.front(), remote, route) ? 1 : 0;
  }
  PacketSender::Destination to{.interface = route.interface,
                               .type = wire::is_v4(remote) ? wire::kEtherIpv4 : wire::kEtherIpv6};
  if (route.link == Route::Link::ethernet) to.link = wire::Link{route.own_mac, route.next_hop_mac};
  return taken + direct_.send(packets.subspan(taken), &to);
}

bool RoutedSender::send_through_kernel(const rte_mbuf& packet, const Address& remote,
                                       const Route& route) {
  std::optional<RawSender>& raw = wire::is_v4(remote) ? raw_ipv4_ : raw_ipv6_;
  const std::uint32_t count = raw ? raw->send(packet, remote, route) : 0;
  sent_.fetch_add(count, std::memory_order_relaxed);
  return count != 0;
}

Port::Statistics RoutedSender::statistics() const {
  return {.tx_packets = direct_.sent() + sent_.load(std::memory_order_relaxed),
          .tx_errors = direct_.dropped() + dropped_.load(std::memory_order_relaxed)};
}

Queue::Sent SharedQueue::send(Buffers packets, MbufBuilder& builder) {
  const std::size_t taken = sender_.send(packets);
  builder.recycle(packets.first(taken));
  return {taken};
}

}  // namespace ackclock::dpdk
