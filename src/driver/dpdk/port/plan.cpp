#include "driver/dpdk/port/plan.h"

#include <fmt/format.h>

#include <algorithm>
#include <bit>

#include "driver/dpdk/port/steering.h"

namespace ackclock::dpdk {
namespace {

constexpr std::uint32_t kStandardMtu = 1500;
constexpr std::uint32_t kFraming = 14 + 4 + 4;  // Ethernet, a VLAN tag and the FCS.
constexpr std::uint32_t kVirtioHeader = 12;
constexpr std::uint32_t kStandardBuffer = 2048;
constexpr std::uint32_t kLargestBuffer = UINT16_MAX - 128;
// As much as Linux sends. A virtual link can deliver the frame uncut, and a packet socket at its
// other end has room for little more.
constexpr std::uint32_t kMaxTsoPayload = 65160;
// One descriptor of ixgbe or vmxnet3 holds under 16 KiB, and their drivers do not split a buffer.
constexpr std::uint32_t kNicDescriptorBytes = 15 * 1024;
// Intel's vector paths refill only this many descriptors in a call, or return only this many.
constexpr std::uint32_t kNicStep = 32;
constexpr std::uint32_t kLongestChain = 8;
// What a driver has just copied is then still in or near the L1 cache when the stack sums it.
constexpr std::uint32_t kCopiedBurstBytes = 48U << 10;

std::uint32_t buffer_for(std::uint32_t mtu) {
  // Intel's NICs count a buffer's size in whole KiB.
  return std::max(kStandardBuffer, (mtu + kFraming + kVirtioHeader + 1023) / 1024 * 1024);
}

std::uint32_t ring_size(std::uint32_t asked, std::uint32_t usual, Capabilities::Ring limits) {
  const std::uint32_t least = std::max({limits.min, limits.align, 64U});
  return std::min(std::bit_ceil(std::max(asked != 0 ? asked : usual, least)),
                  std::bit_floor(limits.max));
}

RxPlan plan_rx(const Capabilities& device, const Quirks& quirks, const Settings& settings,
               std::uint32_t mtu) {
  const OffloadSwitches& use = settings.offloads;
  RxPlan rx{.unfinished_checksums = quirks.from_kernel,
            .fills_ring = quirks.rx_rings != 0,
            .page_each = quirks.buffer_per_page,
            .step = quirks.hardware ? kNicStep : kMaxBurst};
  if (quirks.copies_on_receive) rx.burst_bytes = kCopiedBurstBytes;
  rx.tcp_checksum = use.rx_checksum && device.rx_tcp_checksum && !quirks.software_offloads;
  rx.ipv4_checksum = rx.tcp_checksum && device.rx_ipv4_checksum;
  const bool can_scatter = use.scatter && device.scatter && !quirks.software_offloads;
  // A merged frame's checksum field is stale, so only the device can validate it.
  rx.lro = use.lro && device.lro && rx.tcp_checksum && can_scatter;
  rx.max_lro_size = rx.lro ? std::min<std::uint32_t>(device.max_lro_size, UINT16_MAX) : 0;
  rx.scatter = can_scatter && (rx.lro || buffer_for(mtu) > kStandardBuffer);
  rx.buffer_size = quirks.copies_whole_frames ? kLargestBuffer
                   : rx.scatter               ? kStandardBuffer
                                              : buffer_for(mtu);
  if (quirks.fixed_rx_chains && rx.scatter) {
    // With 64 KB to merge into, the usual ring would hold 64 frames.
    rx.max_lro_size = std::min(rx.max_lro_size, kLongestChain * kStandardBuffer);
    const std::uint32_t longest = std::max(rx.max_lro_size, mtu + kFraming);
    rx.chain = std::bit_ceil((longest + kStandardBuffer - 1) / kStandardBuffer);
  }
  return rx;
}

std::uint32_t rx_buffers(const Quirks& quirks, const PortPlan& plan, std::uint32_t burst) {
  const std::uint32_t spare = 4 * burst;
  if (!plan.rx.fills_ring) return spare;
  if (plan.rx.chain > 1) return plan.rx_ring + burst * plan.rx.chain + spare;
  std::uint32_t held = quirks.rx_rings * plan.rx_ring;
  if (plan.rx.scatter) held += quirks.scatter_rx_rings * plan.rx_ring + quirks.scatter_rx_buffers;
  // A ring more, for a burst whose frames have emptied it.
  return held + plan.rx_ring + spare;
}

wire::TxOffloads plan_offloads(const Capabilities& device, const Quirks& quirks,
                               const OffloadSwitches& use, const host::NetSettings& net,
                               const TxPlan& tx, std::uint32_t ring) {
  const bool broken = (quirks.broken_ipv6_tx_offloads && uses_ipv6(net)) ||
                      (quirks.broken_vlan_tx_offloads && net.vlan != 0);
  if (!use.tx_checksum || quirks.software_offloads || broken) return {};
  wire::TxOffloads offloads{device.tx_ipv4_checksum, device.tx_tcp_checksum};
  if (!use.tso || !device.tso || quirks.broken_tso || !offloads.tcp_checksum || !tx.multi_segment) {
    return offloads;
  }
  // Copied payload takes the most buffers. The headers take one, and drivers keep a few back.
  const std::uint32_t buffers =
      std::min({device.max_tso_buffers, quirks.max_tso_buffers, ring / 2});
  const std::uint32_t payload =
      (std::max(buffers, 4U) - 4) * std::min(tx.copy_size, tx.max_descriptor_bytes);
  if (payload >= 2 * net.mtu) offloads.tso_max_payload = std::min(payload, kMaxTsoPayload);
  offloads.tso_min_mss = quirks.min_tso_mss;
  return offloads;
}

TxPlan plan_tx(const Capabilities& device, const Quirks& quirks, const Settings& settings,
               const host::NetSettings& net, std::uint32_t ring) {
  const OffloadSwitches& use = settings.offloads;
  TxPlan tx{
      .multi_segment = use.multi_segment && device.multi_segment && !quirks.single_buffer_frames,
      .pad = quirks.hardware,
      .frees_late = quirks.frees_late,
      .by_kernel = quirks.from_kernel && device.tx_tcp_checksum,
      .counts_segments = device.kernel_segments,
      .reclaim = quirks.reclaim,
      .unreported_buffers = quirks.unreported_buffers,
      .resets_on_stall = quirks.hardware,
      .max_descriptor_bytes = quirks.hardware ? kNicDescriptorBytes : UINT16_MAX,
      .copy_size = buffer_for(net.mtu)};
  // Intel's drivers send single buffers on a vector path, which has no such clean-up.
  const bool vector_path =
      tx.reclaim == Reclaim::done_cleanup && tx.unreported_buffers != 0 && !tx.multi_segment;
  tx.counts_buffers = settings.tx_limit && tx.reclaim != Reclaim::unknown && !vector_path;
  // A virtual function reaches others of the same NIC without using the link.
  const bool can_exceed =
      quirks.can_exceed_link_speed || (device.virtual_function && tx.counts_buffers);
  tx.limited_by_link_speed = settings.tx_limit && quirks.hardware && !can_exceed;
  tx.offloads = plan_offloads(device, quirks, use, net, tx, ring);
  // A driver that frees late would never free at all if its ring could hold the whole pool.
  const std::uint32_t least = (tx.frees_late ? ring : 0) + kMaxTsoPayload / kStandardBuffer + 1;
  tx.buffers =
      settings.buffers != 0 ? std::max(settings.buffers, least) : least + 8 * settings.burst;
  // The builder's three pools then run out before the ring does, and that is back-pressure.
  if (quirks.drops_chains) tx.buffers = std::min(tx.buffers, (ring - 1) / 3);
  return tx;
}

RssPlan plan_rss(const Capabilities& device, const Quirks& quirks, const Settings& settings,
                 std::uint32_t queues) {
  const std::uint32_t entries =
      device.rss_table_size != 0 ? device.rss_table_size : quirks.rss_table_size;
  const bool usable =
      (device.rss_ipv4 || device.rss_ipv6) && entries != 0 && device.rss_key_size >= kRssKeySize;
  if (queues == 1 || !settings.offloads.rss || !usable) return {};
  RssPlan rss{device.rss_ipv4,
              device.rss_ipv6,
              quirks.rss_key_before_start,
              rss_key(device.rss_key_size),
              {}};
  for (std::uint32_t entry = 0; entry < entries; ++entry) rss.table.push_back(entry % queues);
  return rss;
}

}  // namespace

bool uses_ipv6(const host::NetSettings& net) {
  return std::ranges::any_of(net.addresses, [](auto& own) { return !wire::is_v4(own.address); });
}

std::vector<wire::Mac> multicast_groups(const host::NetSettings& net) {
  std::vector<wire::Mac> groups;
  for (const wire::Prefix& own : net.addresses) {
    if (wire::is_v4(own.address)) continue;
    groups.push_back(wire::multicast_mac(Address::parse("ff02::1")));
    for (std::uint32_t i = 0; i < net.address_count; ++i) {
      groups.push_back(wire::multicast_mac(wire::solicited_node_group(wire::add(own.address, i))));
    }
  }
  return groups;
}

// As eth_dev_get_overhead_len() has it: a driver that reports both limits has allowed for its own
// framing, which on gve and mana has no FCS.
std::uint32_t largest_mtu(std::uint32_t max_mtu, std::uint32_t max_rx_pktlen) {
  constexpr std::uint32_t kHeaderAndFcs = 14 + 4;
  if (max_mtu != UINT16_MAX && max_rx_pktlen > max_mtu) return max_mtu;
  return std::min(max_mtu, max_rx_pktlen - kHeaderAndFcs);
}

std::uint32_t usable_mtu(const Capabilities& device, const host::NetSettings& net) {
  if (net.mtu_given || quirks_of(device.driver).any_mtu) return net.mtu;
  return std::min(net.mtu, device.max_mtu);
}

PortPlan plan_port(const Capabilities& device, const Settings& settings,
                   const host::NetSettings& net, unsigned workers) {
  const Quirks quirks = quirks_of(device.driver, device.vf_driver);
  if (!quirks.any_mtu && net.mtu > device.max_mtu) {
    throw Error(
        fmt::format("its driver, {}, takes an MTU of {} at most; give a lower --mtu than {}",
                    device.driver, device.max_mtu, net.mtu));
  }
  PortPlan plan;
  plan.queues = quirks.peer_chooses_queues ? device.queues : std::min(device.queues, workers);
  if (quirks.power_of_two_queues) plan.queues = std::bit_floor(plan.queues);
  plan.mtu = quirks.shares_kernel_mtu && !net.mtu_given
                 ? net.mtu
                 : std::min(std::max(net.mtu, kStandardMtu), device.max_mtu);
  // virtio's filter is on whether it is asked for or not, and so is that of most virtual functions.
  if (device.vlan_filter) plan.vlan = net.vlan;
  plan.rx = plan_rx(device, quirks, settings, net.mtu);
  const std::uint32_t chain = plan.rx.chain;
  const std::uint32_t usual_rx = chain > 1 ? 1024 * chain : quirks.default_rx_ring;
  plan.rx_ring = ring_size(settings.rx_ring * chain, usual_rx, device.rx_ring);
  plan.tx_ring = ring_size(settings.tx_ring, quirks.drops_chains ? 4096 : 2048, device.tx_ring);
  plan.rx.buffers = rx_buffers(quirks, plan, settings.burst);
  plan.tx = plan_tx(device, quirks, settings, net, plan.tx_ring);
  plan.rss = plan_rss(device, quirks, settings, plan.queues);
  return plan;
}

PortPlan plan_rings(const Settings& settings, const host::NetSettings& net) {
  const std::uint32_t ring = ring_size(std::max(settings.tx_ring, settings.rx_ring), 1024, {});
  return {.mtu = net.mtu,
          .rx_ring = ring,
          .tx_ring = ring,
          .tx = {.multi_segment = settings.offloads.multi_segment,
                 .returns_in_order = true,
                 .copy_size = buffer_for(net.mtu),
                 .buffers = settings.buffers != 0 ? settings.buffers : ring + 2 * settings.burst}};
}

Duration longest_sleep(const PortPlan& plan, std::uint32_t megabits) {
  const std::uint64_t half_ring_bits = std::uint64_t{plan.rx_ring} / plan.rx.chain * plan.mtu * 4;
  return megabits == 0 ? Duration::max() : Duration(half_ring_bits * 1000 / megabits);
}

wire::TxOffloads vhost_offloads(std::uint64_t features, const OffloadSwitches& use) {
  // Virtio 1.1 §5.1.3: GUEST_CSUM; then GUEST_TSO4, GUEST_TSO6 and MRG_RXBUF.
  constexpr std::uint64_t kChecksum = 1U << 1;
  constexpr std::uint64_t kTso = 1U << 7 | 1U << 8 | 1U << 15;
  const bool checksum = use.tx_checksum && (features & kChecksum) != 0;
  const bool tso = checksum && use.tso && use.multi_segment && (features & kTso) == kTso;
  return {.tcp_checksum = checksum, .tso_max_payload = tso ? kMaxTsoPayload : 0};
}

std::string describe(const PortPlan& plan) {
  std::vector<std::string_view> used;
  for (const auto& [on, name] : std::initializer_list<std::pair<bool, std::string_view>>{
           {plan.rx.tcp_checksum, "rx-checksum"},
           {plan.tx.offloads.tcp_checksum, "tx-checksum"},
           {plan.tx.offloads.tso_max_payload != 0, "tso"},
           {plan.rx.lro, "lro"},
           {plan.rx.scatter, "scatter"},
           {plan.tx.multi_segment, "multi-segment"},
           {!plan.rss.table.empty(), "rss"}}) {
    if (on) used.push_back(name);
  }
  if (used.empty()) used.emplace_back("none");
  return fmt::format("{} queue{}, offloads: {}", plan.queues, plan.queues == 1 ? "" : "s",
                     fmt::join(used, " "));
}

}  // namespace ackclock::dpdk
