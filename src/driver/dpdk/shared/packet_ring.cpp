#include "driver/dpdk/shared/packet_ring.h"

#include <fmt/core.h>
#include <linux/if_packet.h>
#include <netinet/in.h>
#include <rte_mbuf.h>
#include <sys/mman.h>

#include <algorithm>
#include <cstring>

#include "driver/dpdk/port/long_frames.h"
#include "driver/dpdk/shared/kernel_routes.h"
#include "driver/dpdk/shared/socket_filter.h"
#include "wire/layout.h"

namespace ackclock::dpdk {
namespace {

constexpr std::size_t kRingBlock = 1U << 20;
constexpr std::size_t kLongPacketsBytes = 520U << 10;  // Eight of them, within the L2 cache.
constexpr std::size_t kLinkLocalPeers = 64;

void require(bool done, std::string_view step) {
  if (done) return;
  throw Error(fmt::format("cannot {}: {}", step, std::strerror(errno)));
}

template <typename Value>
bool set_packet_option(int socket, int option, const Value& value) {
  return setsockopt(socket, SOL_PACKET, option, &value, sizeof value) == 0;
}

void point(rte_mbuf& buffer, std::uint8_t* bytes, std::uint32_t size) {
  buffer.buf_addr = bytes;
  buffer.data_len = static_cast<std::uint16_t>(size);
}

}  // namespace

PacketRing::PacketRing(bool v4, const Shape& shape)
    : v4_(v4),
      shape_(shape),
      slots_in_block_(kRingBlock / shape.slot_size),
      socket_(::socket(AF_PACKET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)),
      buffers_(new rte_mbuf[std::size_t{2} * kMaxBurst]()),
      long_packets_(kLongPacketsBytes),
      long_places_(kMaxBurst),
      long_messages_(kMaxBurst),
      scopes_(kLinkLocalPeers) {
  require(
      socket_.valid() && attach_filter(socket(), drop_all_filter(), SOL_SOCKET, SO_ATTACH_FILTER),
      "open a packet socket");
  const std::uint32_t blocks = (shape.slots + slots_in_block_ - 1) / slots_in_block_;
  shape_.slots = blocks * slots_in_block_;
  const tpacket_req request{kRingBlock, blocks, shape.slot_size, shape_.slots};
  require(set_packet_option(socket(), PACKET_VERSION, int{TPACKET_V2}) &&
              set_packet_option(socket(), PACKET_RX_RING, request),
          "make a packet socket's ring (device.rx_ring sets its size)");
  queue_long_frames(socket());
  const sockaddr_ll protocol{.sll_family = AF_PACKET,
                             .sll_protocol = htons(v4 ? wire::kEtherIpv4 : wire::kEtherIpv6)};
  require(bind(socket(), reinterpret_cast<const sockaddr*>(&protocol), sizeof protocol) == 0,
          "bind a packet socket");
  void* ring = mmap(nullptr, blocks * kRingBlock, PROT_READ | PROT_WRITE, MAP_SHARED, socket(), 0);
  require(ring != MAP_FAILED, "map a packet socket's ring");
  ring_ = static_cast<std::uint8_t*>(ring);
  for (std::size_t i = 0; i < kMaxBurst; ++i) {
    long_messages_[i].msg_hdr = {.msg_iov = &long_places_[i], .msg_iovlen = 1};
  }
}

PacketRing::~PacketRing() { munmap(ring_, shape_.slots / slots_in_block_ * kRingBlock); }

void PacketRing::steer(const std::vector<PacketRing*>& rings) {
  if (rings.size() == 1) return;
  constexpr std::string_view kStep = "spread packets over the workers";
  const int first = rings.front()->socket();
  int group = (PACKET_FANOUT_CBPF | PACKET_FANOUT_FLAG_UNIQUEID) << 16;
  socklen_t size = sizeof group;
  require(set_packet_option(first, PACKET_FANOUT, group) &&
              getsockopt(first, SOL_PACKET, PACKET_FANOUT, &group, &size) == 0,
          kStep);
  for (const PacketRing* ring : std::span(rings).subspan(1)) {
    require(set_packet_option(ring->socket(), PACKET_FANOUT, group), kStep);
  }
  require(attach_filter(first, steering_filter(rings.front()->v4_, rings.size()), SOL_PACKET,
                        PACKET_FANOUT_DATA),
          kStep);
}

tpacket2_hdr& PacketRing::slot(std::uint32_t index) const {
  return *reinterpret_cast<tpacket2_hdr*>(ring_ + index / slots_in_block_ * kRingBlock +
                                          std::size_t{index % slots_in_block_} * shape_.slot_size);
}

std::size_t PacketRing::receive(Buffers packets) {
  constexpr std::size_t kLine = 64;
  std::size_t count = 0;
  std::size_t queued = 0;
  std::size_t used = 0;
  while (count < packets.size() && held_ < shape_.slots) {
    tpacket2_hdr& header = slot(next_);
    const std::uint32_t status = __atomic_load_n(&header.tp_status, __ATOMIC_ACQUIRE);
    if ((status & TP_STATUS_USER) == 0) break;
    std::uint8_t* ip = reinterpret_cast<std::uint8_t*>(&header) + header.tp_net;
    const std::uint32_t size = std::min<std::uint32_t>(header.tp_len, UINT16_MAX);
    const bool is_queued = (status & TP_STATUS_COPY) != 0;
    if (is_queued && used + kLine + size > long_packets_.size()) break;
    if (!v4_ && header.tp_snaplen >= wire::kIpv6Size) note_scope(header, ip);
    if (is_queued) {
      ip = &long_packets_[used + kLine];
      long_places_[queued++] = {ip, size};
      used += kLine + (size + kLine - 1) / kLine * kLine;
    }
    if (is_queued || header.tp_snaplen >= size) {
      packets[count] = describe(count, header, ip, size);
      ++count;
    } else {
      missed_.fetch_add(1, std::memory_order_relaxed);  // The socket's queue had no room for it.
    }
    next_ = next_ + 1 == shape_.slots ? 0 : next_ + 1;
    ++held_;
  }
  if (queued != 0) {
    const int got = recvmmsg(socket(), long_messages_.data(), queued, 0, nullptr);
    // What an earlier burst left there must not pass for a packet.
    for (std::size_t i = std::max(got, 0); i < queued; ++i)
      std::memset(long_places_[i].iov_base, 0, 1);
  }
  if (count == 0) {
    release();
  } else {
    received_.fetch_add(count, std::memory_order_relaxed);
  }
  return count;
}

// With its Ethernet header, the longest packet is more than one mbuf can hold.
rte_mbuf* PacketRing::describe(std::size_t index, const tpacket2_hdr& header, std::uint8_t* ip,
                               std::uint32_t size) {
  constexpr std::uint32_t kFirstPart = 1024;
  std::uint8_t* frame = ip - wire::kEthernetSize;
  std::memset(frame, 0, wire::kEthernetSize);
  wire::store_be16(ip - 2, v4_ ? wire::kEtherIpv4 : wire::kEtherIpv6);
  rte_mbuf& head = buffers_[2 * index];
  head.pkt_len = wire::kEthernetSize + size;
  const bool split = head.pkt_len > UINT16_MAX;
  head.nb_segs = split ? 2 : 1;
  head.next = split ? &buffers_[2 * index + 1] : nullptr;
  head.ol_flags = (header.tp_status & TP_STATUS_CSUM_VALID) != 0 ? RTE_MBUF_F_RX_L4_CKSUM_GOOD : 0;
  point(head, frame, split ? kFirstPart : head.pkt_len);
  if (split) point(*head.next, frame + kFirstPart, head.pkt_len - kFirstPart);
  return &head;
}

void PacketRing::release() {
  for (; held_ != 0; --held_) {
    const std::uint32_t index = next_ >= held_ ? next_ - held_ : next_ + shape_.slots - held_;
    __atomic_store_n(&slot(index).tp_status, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
  }
}

void PacketRing::note_scope(const tpacket2_hdr& header, const std::uint8_t* ip) {
  const Address source = wire::load_v6(ip + 8);
  if (!wire::is_link_local_v6(source)) return;
  const auto* link = reinterpret_cast<const std::uint8_t*>(&header) + TPACKET_ALIGN(sizeof header);
  scopes_[slot_of(source, scopes_.size())] = {source, wire::load<sockaddr_ll>(link).sll_ifindex};
}

int PacketRing::scope_of(const Address& remote) const {
  const Scope& scope = scopes_[slot_of(remote, scopes_.size())];
  return scope.remote == remote ? scope.interface : 0;
}

// Reading the kernel's count clears it.
std::uint64_t PacketRing::missed() {
  tpacket_stats kernel{};
  socklen_t size = sizeof kernel;
  getsockopt(socket(), SOL_PACKET, PACKET_STATISTICS, &kernel, &size);
  return missed_.fetch_add(kernel.tp_drops, std::memory_order_relaxed) + kernel.tp_drops;
}

}  // namespace ackclock::dpdk
