// How a port is set up, worked out from what its driver reports. Nothing here calls DPDK.
#pragma once

#include "driver/dpdk/port/quirks.h"
#include "driver/dpdk/settings.h"
#include "host/settings.h"
#include "wire/frame.h"

namespace ackclock::dpdk {

// What matters here of rte_eth_dev_info.
struct Capabilities {
  struct Ring {
    std::uint32_t min = 0;
    std::uint32_t max = UINT16_MAX;
    std::uint32_t align = 1;
  };

  std::string driver;
  std::string vf_driver;  // Of the virtual function that a netvsc port sends through.
  bool virtual_function = false;
  std::uint32_t queues = 1;
  std::uint32_t max_mtu = 1500;
  Ring rx_ring;
  Ring tx_ring;
  std::uint32_t max_tso_buffers = UINT16_MAX;  // Buffers in a TSO frame.
  bool rx_ipv4_checksum = false;
  bool rx_tcp_checksum = false;
  bool tx_ipv4_checksum = false;
  bool tx_tcp_checksum = false;
  bool tso = false;
  bool kernel_segments = false;  // `tso` is done by the kernel, before the interface.
  bool lro = false;
  bool scatter = false;
  bool multi_segment = false;
  bool vlan_filter = false;
  std::uint32_t max_lro_size = 0;
  bool rss_ipv4 = false;  // Over the addresses and TCP's ports.
  bool rss_ipv6 = false;
  std::uint32_t rss_key_size = 0;
  std::uint32_t rss_table_size = 0;
};

// How frames become buffers.
struct TxPlan {
  wire::TxOffloads offloads;
  bool multi_segment = true;
  bool pad = false;         // Short frames are filled to Ethernet's least size.
  bool frees_late = false;  // The driver frees a sent buffer only when it sends later ones.
  bool by_kernel = false;   // The offloads are asked of a packet socket. A capture turns them off.
  // The kernel cuts TSO frames before its interface counts them, so the counters count segments.
  bool counts_segments = false;
  Reclaim reclaim = Reclaim::unknown;
  // After that call, all but `unreported_buffers` of the driver's buffers are yet to be sent.
  bool counts_buffers = false;
  std::uint32_t unreported_buffers = 0;
  bool limited_by_link_speed = false;  // It cannot send faster than the speed that it reports.
  bool resets_on_stall = false;        // A NIC does. A virtual link is only waiting for its peer.
  // Buffers come back in bulk, as they were sent. Reused in that order, they stay in the order of
  // their addresses, which the CPU's prefetcher can follow; a pool's cache would shuffle them.
  bool returns_in_order = false;
  std::uint32_t max_descriptor_bytes = UINT16_MAX;  // Bytes that one descriptor can point to.
  std::uint32_t copy_size = 2048;                   // Of a buffer that takes a copy.
  std::uint32_t buffers = 0;                        // In each pool.
};

struct RxPlan {
  bool ipv4_checksum = false;
  bool tcp_checksum = false;
  bool unfinished_checksums = false;  // A Linux kernel sends the frames, with no checksum status.
  bool lro = false;
  bool scatter = false;
  bool fills_ring = false;  // The driver keeps its ring full of buffers, so each queue has a pool.
  bool page_each = false;
  std::uint32_t step = kMaxBurst;  // The most frames to ask the driver for in one call.
  std::uint32_t chain = 1;         // Descriptors that every frame takes, however short it is.
  // A burst of merged 64 KB frames would otherwise push its own start out of the L2 cache.
  std::uint32_t burst_bytes = 512U << 10;
  std::uint32_t max_lro_size = 0;
  std::uint32_t buffer_size = 2048;  // Without DPDK's headroom.
  std::uint32_t buffers = 0;
};

struct RssPlan {
  bool ipv4 = false;
  bool ipv6 = false;
  bool key_before_start = false;
  std::vector<std::uint8_t> key;
  std::vector<std::uint16_t> table;  // Queues. It is empty without RSS.
};

struct PortPlan {
  std::uint32_t queues = 1;
  std::uint32_t mtu = 1500;  // The port's, which is not always the stack's.
  std::uint16_t vlan = 0;    // To be let through the device's filter, if it is not 0.
  std::uint32_t rx_ring = 0;
  std::uint32_t tx_ring = 0;
  RxPlan rx;
  TxPlan tx;
  RssPlan rss;
};

bool uses_ipv6(const host::NetSettings& net);
// The groups that IPv6 must receive: all nodes, and each address's solicited-node group.
std::vector<wire::Mac> multicast_groups(const host::NetSettings& net);

// The largest MTU that ethdev accepts, from rte_eth_dev_info's two limits.
std::uint32_t largest_mtu(std::uint32_t max_mtu, std::uint32_t max_rx_pktlen);
// The stack's MTU. One that the user did not give is lowered to what the device takes.
std::uint32_t usable_mtu(const Capabilities& device, const host::NetSettings& net);

// Throws Error if the device cannot do what `net` asks.
PortPlan plan_port(const Capabilities& device, const Settings& settings,
                   const host::NetSettings& net, unsigned workers);
// For a pair of `loop`'s rings.
PortPlan plan_rings(const Settings& settings, const host::NetSettings& net);

// How long a worker can sleep, and still find room in its ring after a burst at the link's rate.
Duration longest_sleep(const PortPlan& plan, std::uint32_t megabits);

// What a vhost port can leave to a peer that has agreed to these virtio features.
wire::TxOffloads vhost_offloads(std::uint64_t features, const OffloadSwitches& use);

// "2 queues, offloads: rx-checksum tso rss"
std::string describe(const PortPlan& plan);

}  // namespace ackclock::dpdk
