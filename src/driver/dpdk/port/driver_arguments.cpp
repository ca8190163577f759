#include "driver/dpdk/port/driver_arguments.h"

#include <fmt/core.h>

#include <algorithm>
#include <bit>

namespace ackclock::dpdk {
namespace {

using Kind = Spec::Kind;

constexpr unsigned kVirtioQueues = 8;  // The most that virtio-user has.
constexpr unsigned kMemifPorts = 16;   // DPDK has room for 32 ports.

std::uint32_t asked_ring(const Settings& settings, std::uint32_t usual) {
  const std::uint32_t asked = std::max(settings.rx_ring, settings.tx_ring);
  return asked == 0 ? usual : std::bit_ceil(std::max(asked, 64U));
}

// A Linux peer sends frames of up to 64 KB, and the driver would cut them short in silence. A block
// must be a multiple both of the slot and of the page.
constexpr std::uint32_t kSlotsInBlock = 32;
std::uint32_t slot_size(const PortNeeds& needs) {
  return needs.short_slot != 0 ? needs.short_slot : 65408;
}

DriverArguments af_packet(const Spec& spec, const Settings& settings, const PortNeeds& needs) {
  return {"net_af_packet0",
          fmt::format("iface={},qpairs={},blocksz={},framesz={},framecnt={},qdisc_bypass={:d}",
                      spec.target, needs.workers, slot_size(needs) * kSlotsInBlock,
                      slot_size(needs), af_packet_slots(settings, needs), settings.qdisc_bypass)};
}

// The driver cannot tell how many queues its peer has, but each port has a link of its own. So a
// port for each worker lets two ends with different numbers of cores use what they have in common.
std::vector<DriverArguments> memif(const Spec& spec, const Settings& settings,
                                   const PortNeeds& needs) {
  constexpr std::uint32_t kLargestRing = 1U << 14;
  // The driver uses every slot in turn, however few are in flight, so the whole ring must stay in
  // the L3 cache.
  constexpr std::uint32_t kRingBytes = 8U << 20;
  const std::uint32_t buffer = (needs.mtu + 18 + 63) / 64 * 64 | 64;  // An odd number of lines.
  const std::uint32_t ring =
      std::min(asked_ring(settings, std::bit_floor(kRingBytes / buffer)), kLargestRing);
  const bool abstract = spec.target.starts_with('@');
  std::vector<DriverArguments> ports;
  for (unsigned id = 0; id < std::min(needs.workers, kMemifPorts); ++id) {
    ports.push_back(
        {fmt::format("net_memif{}", id),
         fmt::format("role={},id={},socket={},socket-abstract={},rsize={},bsize={},mac={}",
                     settings.listen ? "server" : "client", id,
                     spec.target.substr(abstract ? 1 : 0), abstract ? "yes" : "no",
                     std::countr_zero(ring), std::min(buffer, 0xffffU), needs.mac.to_string())});
  }
  return ports;
}

}  // namespace

// The driver locks a queue's two rings in memory, and counts their size in 32 bits.
std::uint32_t af_packet_slots(const Settings& settings, const PortNeeds& needs) {
  const std::uint64_t lockable = std::min<std::uint64_t>(needs.lockable_bytes, UINT32_MAX);
  const auto most = std::max<std::uint32_t>(lockable / (2 * slot_size(needs)), kSlotsInBlock);
  const std::uint32_t slots = std::min(asked_ring(settings, needs.workers == 1 ? 1024 : 512), most);
  return slots / kSlotsInBlock * kSlotsInBlock;
}

std::vector<DriverArguments> driver_arguments(const Spec& spec, const Settings& settings,
                                              const PortNeeds& needs) {
  switch (spec.kind) {
    case Kind::af_packet:
      return {af_packet(spec, settings, needs)};
    case Kind::af_xdp:
      return {{"net_af_xdp0",
               fmt::format("iface={},queue_count={}", spec.target, needs.interface_queues)}};
    case Kind::tap:
      // The driver would give the user's tap a random address, and set it down at the end.
      return {{"net_tap0",
               "iface=" + spec.target +
                   (needs.existing_tap ? ",persist,mac=" + needs.existing_tap->to_string() : "")}};
    case Kind::memif:
      return memif(spec, settings, needs);
    case Kind::vhost:
      // Its `tso` lets the peer send large frames.
      return {{"net_vhost0", fmt::format("iface={},queues={},tso={:d}", spec.target,
                                         std::max(needs.workers, kVirtioQueues),
                                         settings.offloads.lro && settings.offloads.rx_checksum)}};
    case Kind::virtio_user:
      return {{"net_virtio_user0", fmt::format("path={},queues={},queue_size={},in_order=0,mac={}",
                                               spec.target, std::min(needs.workers, kVirtioQueues),
                                               asked_ring(settings, 2048), needs.mac.to_string())}};
    default:
      break;
  }
  return {{spec.target, spec.arguments}};
}

}  // namespace ackclock::dpdk
