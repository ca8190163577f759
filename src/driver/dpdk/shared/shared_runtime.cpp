#include "driver/dpdk/shared/shared_runtime.h"

#include <fmt/format.h>
#include <net/if.h>

#include <algorithm>
#include <bit>
#include <cstring>
#include <deque>

#include "base/log.h"
#include "driver/dpdk/checks/finding.h"
#include "driver/dpdk/device_node.h"
#include "driver/dpdk/eal/eal.h"
#include "driver/dpdk/port/long_frames.h"
#include "driver/dpdk/shared/shared_ports.h"
#include "driver/dpdk/shared/shared_queue.h"
#include "driver/dpdk/telemetry.h"
#include "driver/dpdk/worker/worker_pool.h"

namespace ackclock::dpdk {
namespace {

constexpr Duration kWatchInterval = 50ms;

void require_packet_sockets() {
  if (Descriptor(socket(AF_PACKET, SOCK_DGRAM | SOCK_CLOEXEC, 0)).valid()) return;
  if (errno != EPERM && errno != EACCES) {
    throw Error(
        fmt::format("the shared mode cannot open a packet socket: {}; name a device with "
                    "--dev, which `ackclock check` lists",
                    std::strerror(errno)));
  }
  throw Error(fmt::format(
      "permission denied: with no --dev, ackclock runs its own TCP on a packet socket, which needs "
      "CAP_NET_RAW; run it as root, or allow it with: sudo setcap cap_net_raw+ep {}",
      shell_word(Machine::current().program)));
}

bool is_loopback_interface(const Interface& interface) {
  return (interface.flags & IFF_LOOPBACK) != 0;
}

PacketRing::Shape ring_shape(const Attachment& attachment, const Settings& settings) {
  constexpr std::uint32_t kMostRingBytes = 1U << 30;
  std::uint32_t mtu = 0;
  for (const Interface& interface : attachment.interfaces) {
    if (!is_loopback_interface(interface))
      mtu = std::max(mtu, std::min(interface.mtu, attachment.mtu));
  }
  const std::uint32_t long_slots = device_workers(settings) == 1 ? 1024 : 512;
  PacketRing::Shape shape{long_slots, kLongFrameBytes + 4096};
  if (can_queue_long_frames(long_slots)) {
    shape.slot_size = short_slot_size(mtu);
    shape.slots = std::max((16U << 20) / shape.slot_size, 2048U);
  }
  if (settings.rx_ring != 0) {
    shape.slots = std::min(std::bit_ceil(settings.rx_ring), kMostRingBytes / shape.slot_size);
  }
  return shape;
}

// Interfaces can differ. Any of them takes a frame with offloads, and the kernel does what it
// lacks.
PortPlan plan_sharing(const Attachment& attachment, const Setup& setup) {
  const auto any_has = [&attachment](bool Interface::*offload) {
    return std::ranges::any_of(attachment.interfaces, [&](const Interface& one) {
      return one.*offload && (!is_loopback_interface(one) || attachment.interfaces.size() == 1);
    });
  };
  const unsigned workers = device_workers(setup.device);
  Capabilities capabilities{
      .driver = "net_af_packet", .queues = workers, .rx_tcp_checksum = true, .multi_segment = true};
  add_kernel_offloads(
      {.tx_checksum = any_has(&Interface::tx_checksum), .tso = any_has(&Interface::tso)},
      setup.device, capabilities);
  return plan_port(capabilities, setup.device, {.mtu = attachment.mtu}, workers);
}

// The packet sockets of all the workers, and the ports that they take.
class SharedSockets {
 public:
  SharedSockets(const Attachment& attachment, const Settings& settings, const PortPlan& plan)
      : ports_(attachment, open(attachment, settings, plan)) {}

  SharedPorts& ports() { return ports_; }

  // Worker `w` of `n` has those whose index is `w` modulo `n`.
  std::vector<Queue*> queues() {
    std::vector<Queue*> all;
    for (SharedQueue& queue : queues_) all.push_back(&queue);
    return all;
  }

  Port::Statistics statistics() {
    Port::Statistics total;
    for (PacketRing& ring : rings_)
      total += {.rx_packets = ring.received(), .rx_missed = ring.missed()};
    for (const RoutedSender& sender : senders_) total += sender.statistics();
    return total;
  }

 private:
  std::vector<SharedPorts::PacketSocket> open(const Attachment& attachment,
                                              const Settings& settings, const PortPlan& plan) {
    const PacketRing::Shape shape = ring_shape(attachment, settings);
    std::vector<SharedPorts::PacketSocket> sockets;
    std::vector<PacketRing*> ipv6(plan.queues);
    for (const bool v4 : attachment.families) {
      std::vector<PacketRing*> family;
      while (family.size() < plan.queues) {
        family.push_back(&rings_.emplace_back(v4, shape));
        sockets.push_back({family.back()->socket(), v4});
      }
      PacketRing::steer(family);
      if (!v4) ipv6 = family;
    }
    for (const PacketRing* ring : ipv6) {
      senders_.emplace_back(attachment, ring,
                            PacketSender::Options{settings.qdisc_bypass, plan.tx.counts_segments});
    }
    for (PacketRing& ring : rings_)
      queues_.emplace_back(ring, senders_[queues_.size() % plan.queues]);
    return sockets;
  }

  std::deque<PacketRing> rings_;
  std::deque<RoutedSender> senders_;
  std::deque<SharedQueue> queues_;
  SharedPorts ports_;
};

NodeContext::Setup shared_context(const Attachment& attachment, const Setup& setup,
                                  const path::Settings& path, const PortPlan& plan,
                                  ip::KernelStack& kernel) {
  NodeContext::Setup context = context_for(setup, path, plan, plan.queues);
  context.name = "shared:" + attachment.interface_names();
  host::NetSettings& net = context.node.settings.net;
  net = {.mac = wire::Mac{}, .mtu = attachment.mtu, .kernel = &kernel};
  for (const bool v4 : attachment.families) {
    const Address any = Address::parse(v4 ? "0.0.0.0" : "::");
    net.addresses.push_back({attachment.address.value_or(any), 0});
  }
  return context;
}

class SharedRuntime final : public path::Runtime {
 public:
  SharedRuntime(const Setup& setup, const path::Settings& path, const Sharing& sharing,
                const Placement& placement)
      : attachment_(Attachment::find(sharing, setup.host.net)),
        plan_(plan_sharing(attachment_, setup)),
        eal_(setup.device, {.queues = plan_.queues, .mtu = attachment_.mtu}, placement.cpus),
        sockets_(attachment_, setup.device, plan_),
        context_(shared_context(attachment_, setup, path, plan_, sockets_.ports())),
        node_(&context_.node()),
        worker_pool_(placement, setup.device.polling) {
    for (unsigned core = 0; core < plan_.queues; ++core) workers_.emplace_back(context_, core);
    context_.queue_map.publish({.queues = sockets_.queues(), .offloads = plan_.tx.offloads});
    if (sharing.port != 0) sockets_.ports().reserve_port(sharing.port);
    announce(sharing, placement);
    telemetry_.emplace(*this);
  }

  std::span<host::Node* const> nodes() override { return {&node_, 1}; }

  void run(std::span<const ApplicationFactory> applications) override {
    std::vector<WorkerPool::Assignment> assignments;
    for (Worker& worker : workers_) assignments.push_back({&worker, applications.data()});
    worker_pool_.run(assignments, {.watch = [this] { return watch(); }, .stopped = [] {}});
  }

  void set_path(const path::Settings& settings) override { context_.link.configure(settings); }

  [[nodiscard]] std::vector<Statistic> device_statistics() const override {
    return list_statistics(sockets_.statistics(), link_up_, link_losses_);
  }

  [[nodiscard]] std::vector<unsigned> cpus() const override { return worker_pool_.cpus(); }

 private:
  void announce(const Sharing& sharing, const Placement& placement) const {
    const std::string own = attachment_.address ? attachment_.address->to_string() : "";
    const std::string addresses =
        sharing.peer
            ? fmt::format("from {}{}, MTU {}", own,
                          attachment_.gateway ? " via " + attachment_.gateway->to_string() : "",
                          attachment_.mtu)
        : sharing.port == 0
            ? "from " + (own.empty() ? "each route's address" : own)
            : fmt::format("port {} of {}", sharing.port, own.empty() ? "every address" : own);
    context_.setup.notice(fmt::format(
        "shared mode on {}: {}, {} worker{}{}, {}; a dedicated NIC (--dev) is faster",
        attachment_.interface_names(), addresses, plan_.queues, plan_.queues == 1 ? "" : "s",
        placement.movable_among.empty() ? fmt::format(" on CPU {}", fmt::join(placement.cpus, ","))
                                        : "",
        describe(plan_)));
    if (sharing.port == 0) return;
    log::warning(
        "the host's firewall does not protect this server: its packet socket sees what the "
        "firewall "
        "would drop. Restrict it with --set server.allow=PREFIX, -B or --bind-dev");
  }

  // With several interfaces, there is no one link to report on.
  Duration watch() {
    sockets_.ports().follow_addresses();
    if (attachment_.interfaces.size() != 1) return kWatchInterval;
    const std::optional<Interface> interface = find_interface(attachment_.interfaces.front().name);
    const bool up = interface && interface->up && interface->carrier;
    if (link_up_.exchange(up) != up) {
      link_losses_ += up ? 0 : 1;
      context_.setup.notice(context_.name() + ": the link is " + (up ? "up" : "down"));
    }
    return kWatchInterval;
  }

  Attachment attachment_;
  PortPlan plan_;
  Eal eal_;
  mutable SharedSockets sockets_;
  NodeContext context_;
  host::Node* node_;
  std::deque<Worker> workers_;
  WorkerPool worker_pool_;
  std::atomic<bool> link_up_ = true;
  std::atomic<std::uint64_t> link_losses_ = 0;
  std::optional<Telemetry> telemetry_;
};

}  // namespace

std::unique_ptr<path::Runtime> open_shared(const Setup& setup, const path::Settings& path,
                                           const Sharing& sharing) {
  require_packet_sockets();
  const std::vector<unsigned>& cores = setup.device.cores;
  return std::make_unique<SharedRuntime>(
      setup, path, sharing,
      cores.empty() ? place_freely(1, sharing.port != 0) : place_as_asked(cores));
}

}  // namespace ackclock::dpdk
