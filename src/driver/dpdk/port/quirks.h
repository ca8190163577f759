// What DPDK's drivers do and do not report. docs/drivers.md explains each entry of the table.
#pragma once

#include <cstdint>
#include <string_view>

namespace ackclock::dpdk {

// The call that makes a driver free the buffers that it has sent.
enum class Reclaim : std::uint8_t {
  unknown,  // rte_eth_tx_done_cleanup() is tried, and nothing is concluded from what it frees.
  done_cleanup,
  descriptor_status,
  empty_burst,
  oversized_frame,  // One that no ring has room for, so that the driver frees all it can.
};

// The defaults describe a physical NIC whose driver reports all its limits.
struct Quirks {
  bool hardware = true;  // It pads no frame, and a descriptor holds under 16 KiB.
  // It carries any MTU, whatever it reports.
  bool any_mtu = false;
  // Setting the port's MTU sets that of a kernel interface.
  bool shares_kernel_mtu = false;
  // Its frames come from a Linux kernel, with checksums that may be unfinished.
  bool from_kernel = false;
  // Its offloads are done by the driver, more slowly than by the stack.
  bool software_offloads = false;

  // Queues.
  bool peer_chooses_queues = false;  // So each must be read, however few workers there are.
  bool power_of_two_queues = false;
  std::uint32_t guaranteed_queues =
      0;                             // If not 0, it may fail to give more, though it offers them.
  std::uint32_t rss_table_size = 0;  // For a driver that reports none until it is configured.
  bool rss_key_before_start = false;

  // Receiving.
  std::uint32_t rx_rings = 1;          // Rings that it keeps full of buffers, for each queue.
  std::uint32_t scatter_rx_rings = 0;  // More of those, with scatter or LRO.
  std::uint32_t scatter_rx_buffers = 0;
  std::uint32_t default_rx_ring = 2048;
  bool buffer_per_page = false;
  bool copies_on_receive = false;    // In the worker, and a short burst costs it nothing more.
  bool copies_whole_frames = false;  // A peer's 64 KB frame goes into one buffer.
  bool fixed_rx_chains = false;      // Each frame takes the descriptors that the longest would.

  // Sending.
  bool frees_late = true;  // It frees a sent buffer only when it sends later ones.
  Reclaim reclaim = Reclaim::unknown;
  std::uint32_t unreported_buffers = 0;  // As many as it may keep after that call, though sent.
  bool can_exceed_link_speed = false;    // The speed that it reports is no limit.
  bool drops_chains = false;             // It drops a frame that its ring has only some room for.
  bool single_buffer_frames = false;     // It cannot send from a second pool, or from a Region.
  bool broken_tso = false;
  bool broken_ipv6_tx_offloads = false;
  bool broken_vlan_tx_offloads = false;
  std::uint32_t max_tso_buffers = UINT16_MAX;
  std::uint32_t min_tso_mss = 0;
};

// `vf_driver` is that of the virtual function which a netvsc port sends through, if it has one.
Quirks quirks_of(std::string_view driver, std::string_view vf_driver = "");

}  // namespace ackclock::dpdk
