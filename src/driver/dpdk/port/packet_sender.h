#pragma once

#include <linux/if_packet.h>
#include <sys/socket.h>

#include <atomic>
#include <optional>

#include "base/descriptor.h"
#include "driver/dpdk/port/kernel.h"
#include "driver/dpdk/port/queue.h"
#include "wire/build.h"

namespace ackclock::dpdk {

// Adds to `capabilities` what a PacketSender can leave to the kernel on that interface.
void add_kernel_offloads(const Interface& interface, const Settings& settings,
                         Capabilities& capabilities);

// Sends for one queue of af_packet where the driver's transmit ring will not do. That ring cannot
// ask the kernel to cut segments. And the kernel retries its frames until the interface takes them,
// so a filter loses none, and one that is too long for a veth's peer stops all that follow.
class PacketSender {
 public:
  struct Options {
    bool bypass_qdisc = false;
    bool counts_segments = false;  // As TxPlan's.
  };
  // Replaces the socket's interface, and the Ethernet header of untagged frames.
  struct Destination {
    int interface = 0;
    wire::EtherType type = wire::kEtherIpv4;
    std::optional<wire::Link> link;  // Without it, the packets have no link header.
  };

  // With an `interface_index` of 0, each send() needs a destination. Throws Error.
  PacketSender(int interface_index, const Options& options);

  // Takes the first of `packets`, and returns how many. The caller still frees them.
  std::size_t send(Buffers packets, const Destination* to = nullptr);
  // As how many frames the interface counts it.
  [[nodiscard]] std::uint32_t count_of(const rte_mbuf& packet) const;

  // Safe from any thread.
  [[nodiscard]] std::uint64_t sent() const { return sent_.load(std::memory_order_relaxed); }
  [[nodiscard]] std::uint64_t dropped() const { return dropped_.load(std::memory_order_relaxed); }

 private:
  // Virtio 1.1 §5.1.6, which is how a packet socket is asked for offloads.
  struct OffloadHeader {
    std::uint8_t flags;
    std::uint8_t gso_type;
    std::uint16_t hdr_len;
    std::uint16_t gso_size;
    std::uint16_t csum_start;
    std::uint16_t csum_offset;
  };

  static OffloadHeader offloads_of(const rte_mbuf& packet, std::size_t link_size);
  std::size_t describe(Buffers packets, const Destination* to);

  bool counts_segments_;
  sockaddr_ll address_{};
  std::array<std::uint8_t, wire::kEthernetSize> link_header_{};
  Descriptor socket_;
  std::vector<mmsghdr> messages_;
  std::vector<OffloadHeader> headers_;
  std::vector<iovec> pieces_;
  std::atomic<std::uint64_t> sent_ = 0;
  std::atomic<std::uint64_t> dropped_ = 0;
};

}  // namespace ackclock::dpdk
