#include "driver/dpdk/port/eth_device.h"

#include <fmt/core.h>
#include <linux/if_packet.h>
#include <rte_eth_vhost.h>
#include <rte_ether.h>
#include <sys/socket.h>

#include <filesystem>

#include "driver/dpdk/eal/eal.h"
#include "driver/dpdk/kernel/interface_guard.h"

namespace ackclock::dpdk {
namespace {

using Kind = Spec::Kind;

constexpr Duration kMemifHandshake = 5s;

struct PoolTooSmall : Error {
  using Error::Error;
};

wire::Mac random_mac() {
  wire::Mac mac;
  rte_eth_random_addr(mac.bytes.data());
  return mac;
}

}  // namespace

EthDevice::EthDevice(Spec spec, Settings settings, host::NetSettings net, unsigned workers)
    : spec_(std::move(spec)),
      settings_(std::move(settings)),
      net_(std::move(net)),
      needs_{.workers = workers,
             .mtu = net_.mtu,
             .mac = net_.mac.value_or(random_mac()),
             .lockable_bytes = lockable_bytes()} {
  const bool listens = spec_.kind == Kind::vhost || (spec_.kind == Kind::memif && settings_.listen);
  if (listens && probe_socket(spec_.target) == SocketFile::abandoned) unlink(spec_.target.c_str());
  open_for_the_first_time();
}

// A driver may want more buffers than the table of quirks knows of, or give fewer queues than it
// offers. Only now can the plan still change, since no worker has the pools yet.
void EthDevice::open_for_the_first_time() {
  constexpr std::uint32_t kMostPoolScale = 8;
  while (true) {
    try {
      return open();
    } catch (const PoolTooSmall&) {
      if (!ports_.front().can_be_probed_again() || pool_scale_ == kMostPoolScale) throw;
      pool_scale_ *= 2;
    } catch (const Error&) {
      const std::uint32_t guaranteed = quirks_of(driver_).guaranteed_queues;
      if (guaranteed == 0 || plan_.queues <= guaranteed || most_queues_ == guaranteed) throw;
      most_queues_ = guaranteed;
    }
    close();
    pools_.clear();
  }
}

void EthDevice::open() {
  const std::optional<Interface> interface =
      spec_.is_interface() ? find_interface(spec_.target) : std::nullopt;
  warnings_.clear();
  const Capabilities capabilities = probe(interface);
  net_.mtu = usable_mtu(capabilities, net_);
  const PortPlan each = plan_port(capabilities, settings_, net_, needs_.workers);
  plan_ = each;
  plan_.queues *= ports_.size();
  if (pools_.empty()) {
    choose_mac();
    make_pools();
  }
  for (Port& port : ports_) {
    configure(port, each);
    if (!is_memif_client()) start(port);
  }
  if (is_memif_client()) restart_memif();
  return_cached_buffers();
  if (!interface) return;
  if (spec_.kind == Kind::tap) {
    // The driver has set 1500, and carries anything less too.
    if (interface->mtu < plan_.mtu) set_interface_mtu(interface->name, interface->mtu);
    return;
  }
  interface_index_ = interface->index;
  if (mac() != interface->mac || uses_ipv6(net_)) {
    filter_ = widen_filter(*interface, mac() != interface->mac);
  }
}

// Makes the ports, and returns what each can do.
Capabilities EthDevice::probe(const std::optional<Interface>& interface) {
  if (interface) needs_.interface_queues = interface->xdp_queues;
  if (interface && spec_.kind == Kind::tap) needs_.existing_tap = interface->mac;
  if (interface && spec_.kind == Kind::af_packet) choose_slot_size(*interface);
  take_dpdk_errors();
  const std::vector<int> other_sockets = packet_sockets();
  for (const DriverArguments& port : driver_arguments(spec_, settings_, needs_)) {
    ports_.emplace_back(port.name, port.arguments);
  }
  Capabilities capabilities = ports_.front().capabilities();
  driver_ = capabilities.driver;
  capabilities.queues = driver_ == "net_memif" ? 1 : std::min(capabilities.queues, most_queues_);
  std::error_code ignored;
  capabilities.virtual_function =
      spec_.kind == Kind::pci &&
      std::filesystem::exists("/sys/bus/pci/devices/" + spec_.target + "/physfn", ignored);
  if (driver_ == "net_af_packet") adopt_packet_sockets(other_sockets);
  if (interface && spec_.kind == Kind::af_packet) add_senders(*interface, capabilities);
  return capabilities;
}

void EthDevice::configure(Port& port, const PortPlan& plan) {
  constexpr std::uint32_t kNetvscMtu = 1500;
  PortPlan for_driver = plan;
  if (plan.tx.by_kernel) for_driver.tx.offloads = {};
  port.configure(for_driver);
  // netvsc closes and opens its channels to set the MTU, and in DPDK 22.11 cannot set it at all.
  if (spec_.kind == Kind::pci) {
    port.set_mtu(plan.mtu);
  } else if (spec_.kind == Kind::vmbus && plan.mtu > kNetvscMtu && !port.set_mtu(plan.mtu)) {
    warnings_.push_back(fmt::format(
        "this DPDK's netvsc driver cannot tell the host of an MTU over {}, so long frames may be "
        "dropped; use DPDK 23.11 or later",
        kNetvscMtu));
  }
  std::vector<const Pool*> pools;
  for (std::uint32_t queue = 0; queue < plan.queues; ++queue) {
    const std::size_t index = queues_.size();
    pools.push_back(&pools_[index % pools_.size()]);
    queues_.emplace_back(port, queue, plan,
                         index < packet_sockets_.size() ? packet_sockets_[index] : -1,
                         index < senders_.size() ? &senders_[index] : nullptr);
  }
  port.set_up_queues(for_driver, pools);
  for (std::uint32_t queue = 0; needs_.short_slot != 0 && queue < plan.queues; ++queue) {
    long_frame_readers_.emplace_back(port.id(), queue, packet_sockets_.at(queue),
                                     needs_.short_slot);
  }
}

// The address of a tap port is the kernel's, and every vhost port has the same one.
void EthDevice::choose_mac() {
  if (!net_.mac && driver_ != "net_tap" && driver_ != "net_vhost") {
    const wire::Mac own = ports_.front().mac();
    if (own != wire::Mac{}) needs_.mac = own;
  }
}

void EthDevice::make_pools() {
  numa_node_ = spec_.is_nic() ? ports_.front().numa_node() : kAnyNode;
  const RxPlan& rx = plan_.rx;
  const Pool::Shape shape{.count = rx.buffers * pool_scale_,
                          .data_size = std::min(rx.buffer_size + RTE_PKTMBUF_HEADROOM, 0xffffU),
                          .page_each = rx.page_each};
  const unsigned count = rx.fills_ring ? plan_.queues : std::min(plan_.queues, needs_.workers);
  while (pools_.size() < count) pools_.emplace_back(shape, numa_node_);
}

void EthDevice::start(Port& port) {
  if (plan_.rss.key_before_start) port.set_rss_key(plan_.rss);
  int status = 0;
  if (quirks_of(driver_).from_kernel) {
    without_interface_changes([&] { status = port.start(); });
  } else {
    status = port.start();
  }
  if (status != 0) {
    const std::string text = "its port does not start" + take_dpdk_errors();
    if (status == -ENOMEM && spec_.is_nic()) throw PoolTooSmall(text);
    throw Error(text);
  }
  if (!plan_.rss.key_before_start) port.set_rss_key(plan_.rss);
  port.set_rss_table(plan_.rss);
  if (plan_.vlan != 0) port.accept_vlan(plan_.vlan);
  if (!spec_.is_nic()) return;
  port.accept_unicast(mac());
  if (!port.accept_multicast(multicast_groups(net_))) {
    warnings_.emplace_back(
        "the NIC refuses to receive some of IPv6's multicast groups, so peers may not find every "
        "address; lower net.address_count, or on the host run: ip link set PF vf N trust on");
  }
  if (port.uses_pause_frames()) {
    warnings_.emplace_back(
        "pause frames are on, so a congested switch or receiver may show as delay, not as loss");
  }
}

// Short slots are used if the socket can queue as many long frames as long slots would hold.
void EthDevice::choose_slot_size(const Interface& interface) {
  needs_.short_slot = 0;
  if (!can_queue_long_frames(af_packet_slots(settings_, needs_))) return;
  needs_.short_slot = short_slot_size(std::min(interface.mtu, ip::kLargestMtu));
}

void EthDevice::adopt_packet_sockets(const std::vector<int>& others) {
  packet_sockets_ = packet_sockets();
  std::erase_if(packet_sockets_, [&](int one) { return std::ranges::count(others, one) != 0; });
  for (const int socket : packet_sockets_) {
    // The driver blocks when its ring and the socket's buffer are both full.
    set_send_buffer(socket, 1 << 30);
    ignore_outgoing(socket);
    if (needs_.short_slot != 0) queue_long_frames(socket);
  }
}

void EthDevice::add_senders(const Interface& interface, Capabilities& capabilities) {
  if (net_.vlan == 0) add_kernel_offloads(interface, settings_, capabilities);
  const PacketSender::Options options{settings_.qdisc_bypass, capabilities.kernel_segments};
  while (senders_.size() < capabilities.queues) senders_.emplace_back(interface.index, options);
}

std::vector<const Pool*> EthDevice::pools_of(unsigned worker) const {
  std::vector<const Pool*> pools;
  for (std::size_t i = worker; i < pools_.size(); i += needs_.workers) pools.push_back(&pools_[i]);
  return pools;
}

QueueMap EthDevice::queue_map() {
  const std::lock_guard lock(mutex_);
  if (ports_.empty()) return {};
  if (driver_ == "net_ena") run_driver_timers();
  if (spec_.borrows_interface()) {
    // Their drivers say that the link is always up, or from DPDK 24.11 follow IFF_RUNNING, which
    // can be a second late.
    const std::optional<Interface> interface = find_interface(spec_.target);
    if (!interface || !interface->up || !interface->carrier) return {};
    // An interface that went down left an error on each socket, which would end every sleep.
    for (const int socket : packet_sockets_) {
      int error = 0;
      socklen_t size = sizeof error;
      getsockopt(socket, SOL_SOCKET, SO_ERROR, &error, &size);
    }
  }
  if (driver_ == "net_vhost") return vhost_queue_map();

  const auto down =
      spec_.borrows_interface() ? ports_.end() : std::ranges::find(ports_, 0U, &Port::link_speed);
  const std::size_t count = (down - ports_.begin()) * (queues_.size() / ports_.size());
  // The server has yet to take or refuse some port.
  if (is_memif_client() && down != ports_.end() &&
      std::chrono::steady_clock::now() < memif_deadline_ && memif_sockets().size() > count) {
    return {};
  }
  const std::uint64_t megabits = link_speed_locked();
  QueueMap map{.offloads = plan_.tx.offloads,
               .longest_sleep = longest_sleep(plan_, megabits),
               .bits_per_second = plan_.tx.limited_by_link_speed ? megabits * 1'000'000 : 0};
  for (std::size_t i = 0; i < count; ++i) map.queues.push_back(&queues_[i]);
  return map;
}

// The peer chooses the queues and the offloads, each time that it connects.
QueueMap EthDevice::vhost_queue_map() {
  const Port& port = ports_.front();
  vhost_rings_.resize(2 * queues_.size());
  for (rte_eth_vhost_queue_event event{}; rte_eth_vhost_get_queue_event(port.id(), &event) == 0;) {
    const std::size_t ring = 2 * event.queue_id + (event.rx ? 1 : 0);
    if (ring < vhost_rings_.size()) vhost_rings_[ring] = event.enable;
  }
  if (port.link_speed() == 0) return {};
  std::uint64_t features = 0;
  rte_vhost_get_negotiated_features(rte_eth_vhost_get_vid_from_port_id(port.id()), &features);
  QueueMap map{.offloads = vhost_offloads(features, settings_.offloads)};
  for (std::size_t i = 0; i < queues_.size() && vhost_rings_[2 * i] && vhost_rings_[2 * i + 1];
       ++i) {
    map.queues.push_back(&queues_[i]);
  }
  return map;
}

std::uint32_t EthDevice::link_speed() const {
  const std::lock_guard lock(mutex_);
  return link_speed_locked();
}

std::uint32_t EthDevice::link_speed_locked() const {
  const std::uint32_t speed = spec_.is_nic() && !ports_.empty() ? ports_.front().link_speed() : 0;
  return speed == UINT32_MAX ? 0 : speed;
}

bool EthDevice::needs_reopen() const {
  const std::lock_guard lock(mutex_);
  if (ports_.empty() || ports_.front().needs_reset()) return true;
  if (spec_.borrows_interface()) {
    const std::optional<Interface> interface = find_interface(spec_.target);
    return !interface || interface->index != interface_index_;
  }
  // Neither of these clients connects a second time by itself.
  if (driver_ == "net_memif") return memif_sockets().empty();
  return spec_.kind == Kind::virtio_user && ports_.front().link_speed() == 0;
}

void EthDevice::reopen() {
  if (driver_ == "net_memif") {
    const std::lock_guard lock(mutex_);
    return restart_memif();
  }
  if (!ports_.empty() && !ports_.front().can_be_probed_again()) return restart();
  close();
  if (spec_.borrows_interface() && !find_interface(spec_.target)) return;
  if (spec_.kind == Kind::virtio_user && probe_socket(spec_.target) != SocketFile::live) return;
  try {
    const std::lock_guard lock(mutex_);
    open();
  } catch (const Error&) {
    close();
  }
}

void EthDevice::restart() {
  const std::lock_guard lock(mutex_);
  Port& port = ports_.front();
  port.stop();
  try {
    start(port);
  } catch (const Error&) {
    port.request_reset();
  }
  return_cached_buffers();
}

// A client's port does not start until it has a server. No later port is tried before the first
// has started: its socket would make the link look as if it were on its way.
void EthDevice::restart_memif() {
  memif_deadline_ = std::chrono::steady_clock::now() + kMemifHandshake;
  for (Port& port : ports_) port.stop();
  for (Port& port : ports_) {
    if (port.start() != 0) break;
  }
}

void EthDevice::close() {
  const std::lock_guard lock(mutex_);
  closed_ports_ = statistics_locked();
  packet_sockets_.clear();
  queues_.clear();
  senders_.clear();
  long_frame_readers_.clear();
  ports_.clear();
  return_cached_buffers();
  filter_ = Descriptor();
}

Port::Statistics EthDevice::statistics() {
  const std::lock_guard lock(mutex_);
  return statistics_locked();
}

Port::Statistics EthDevice::statistics_locked() {
  // The driver leaves out what the kernel dropped. Reading that count clears it.
  for (const int socket : packet_sockets_) {
    tpacket_stats kernel{};
    socklen_t size = sizeof kernel;
    getsockopt(socket, SOL_PACKET, PACKET_STATISTICS, &kernel, &size);
    closed_ports_.rx_missed += kernel.tp_drops;
  }
  Port::Statistics total = closed_ports_;
  for (const Port& port : ports_) total += port.statistics();
  for (const PacketSender& sender : senders_) {
    total += {.tx_packets = sender.sent(), .tx_errors = sender.dropped()};
  }
  for (const LongFrameReader& reader : long_frame_readers_) {
    total.rx_missed += reader.missed();
    total.rx_packets -= std::min(total.rx_packets, reader.missed());
  }
  return total;
}

}  // namespace ackclock::dpdk
