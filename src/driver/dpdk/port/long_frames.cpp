#include "driver/dpdk/port/long_frames.h"

#include <linux/if_packet.h>
#include <rte_ethdev.h>
#include <rte_malloc.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <bit>

#include "base/descriptor.h"
#include "wire/address.h"
#include "wire/layout.h"

namespace ackclock::dpdk {
namespace {

// Where tpacket_rcv() puts the IP header in a slot.
constexpr std::uint32_t kSlotIpOffset = TPACKET_ALIGN(TPACKET2_HDRLEN + 16);

// Returns the size that the socket got. It is only a limit, and TCP's windows bound what is used.
std::uint64_t widen_receive_buffer(int socket) {
  int bytes = 256 << 20;
  if (setsockopt(socket, SOL_SOCKET, SO_RCVBUFFORCE, &bytes, sizeof bytes) != 0) {
    setsockopt(socket, SOL_SOCKET, SO_RCVBUF, &bytes, sizeof bytes);
  }
  socklen_t size = sizeof bytes;
  return getsockopt(socket, SOL_SOCKET, SO_RCVBUF, &bytes, &size) == 0 ? bytes : 0;
}

// The driver puts back the tag that the kernel took off.
std::uint32_t reinserted_tag_size(const rte_mbuf& packet) {
  return (packet.ol_flags & RTE_MBUF_F_RX_VLAN) != 0 ? wire::kVlanTagSize : 0;
}

}  // namespace

std::uint32_t short_slot_size(std::uint32_t mtu) {
  return std::bit_ceil(std::max(mtu, 1500U) + kSlotIpOffset + 2 * wire::kVlanTagSize);
}

bool can_queue_long_frames(std::uint32_t slots) {
  const Descriptor trial(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  return widen_receive_buffer(trial.get()) >=
         std::uint64_t{std::min(slots, 512U)} * kLongFrameBytes;
}

void queue_long_frames(int socket) {
  const int on = 1;
  setsockopt(socket, SOL_PACKET, PACKET_COPY_THRESH, &on, sizeof on);
  widen_receive_buffer(socket);
}

LongFrameReader::LongFrameReader(std::uint16_t port, std::uint16_t queue, int socket,
                                 std::uint32_t slot_size)
    : port_(port),
      queue_(queue),
      socket_(socket),
      slot_bytes_(slot_size - kSlotIpOffset + wire::kEthernetSize) {
  // As a callback, it runs before those of `qualify`.
  const auto call = [](std::uint16_t, std::uint16_t, rte_mbuf** packets, std::uint16_t count,
                       std::uint16_t, void* self) {
    return static_cast<LongFrameReader*>(self)->complete({packets, count});
  };
  callback_ = rte_eth_add_first_rx_callback(port, queue, call, this);
  if (callback_ == nullptr) {
    throw Error("cannot read long frames; DPDK must be built with ethdev's callbacks");
  }
}

// DPDK would keep the callback for the next port that gets the same number.
LongFrameReader::~LongFrameReader() {
  if (rte_eth_remove_rx_callback(port_, queue_, callback_) != 0) return;
  rte_free(const_cast<rte_eth_rxtx_callback*>(callback_));
}

// The driver does not pass on the slot's flag for it, so the IP header must tell.
bool LongFrameReader::is_cut_short(const rte_mbuf& packet) const {
  const std::uint32_t tag = reinserted_tag_size(packet);
  if (packet.data_len - tag < slot_bytes_) return false;
  const auto* ip = rte_pktmbuf_mtod_offset(&packet, const std::uint8_t*, wire::kEthernetSize + tag);
  const std::uint32_t present = slot_bytes_ - wire::kEthernetSize;
  const std::uint16_t type = wire::load_be16(ip - 2);
  if (type == wire::kEtherIpv4) return wire::load_be16(ip + 2) != present;
  return type != wire::kEtherIpv6 || wire::load_be16(ip + 4) + wire::kIpv6Size != present;
}

// If the socket had no room for a frame, a later one takes its place, which to TCP is a loss.
std::uint16_t LongFrameReader::complete(std::span<rte_mbuf*> packets) {
  constexpr std::size_t kAddresses = 12;
  std::uint16_t kept = 0;
  for (rte_mbuf* packet : packets) {
    if (is_cut_short(*packet)) {
      auto* frame = rte_pktmbuf_mtod(packet, std::uint8_t*);
      const std::size_t tag = reinserted_tag_size(*packet);
      const std::size_t room = packet->buf_len - packet->data_off;
      std::array<iovec, 2> around_tag{
          {{frame, kAddresses}, {frame + kAddresses + tag, room - kAddresses - tag}}};
      msghdr message{.msg_iov = around_tag.data(), .msg_iovlen = around_tag.size()};
      const ssize_t size = recvmsg(socket_, &message, MSG_DONTWAIT);
      if (size <= 0) {
        missed_.fetch_add(1, std::memory_order_relaxed);
        rte_pktmbuf_free(packet);
        continue;
      }
      packet->pkt_len = packet->data_len = static_cast<std::uint16_t>(size + tag);
    }
    packets[kept++] = packet;
  }
  return kept;
}

}  // namespace ackclock::dpdk
