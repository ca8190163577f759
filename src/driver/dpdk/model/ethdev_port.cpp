#include "driver/dpdk/model/ethdev_port.h"

#include <rte_alarm.h>
#include <rte_cycles.h>
#include <rte_malloc.h>

#include <cstring>

namespace ackclock::dpdk::model {
namespace {

constexpr std::uint64_t kRssTypes = RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_NONFRAG_IPV4_TCP |
                                    RTE_ETH_RSS_IPV6 | RTE_ETH_RSS_NONFRAG_IPV6_TCP;

// Calls `visit` with the index and the value of each entry that the masks select.
template <typename Visit>
void visit_rss_entries(rte_eth_rss_reta_entry64* groups, std::uint16_t size, Visit visit) {
  for (std::size_t index = 0; index < size; ++index) {
    rte_eth_rss_reta_entry64& group = groups[index / RTE_ETH_RETA_GROUP_SIZE];
    const std::size_t bit = index % RTE_ETH_RETA_GROUP_SIZE;
    if ((group.mask >> bit & 1U) != 0) visit(index, group.reta[bit]);
  }
}

}  // namespace

TxQueue& EthdevPort::QueueHandle::tx_queue() const {
  TxQueue& queue = *link->nic(end).tx_queues[index];
  link->catch_up(end, queue);
  return queue;
}

template <typename Work>
auto EthdevPort::QueueHandle::timed(Work work) const {
  const std::uint64_t start = rte_rdtsc();
  const auto frames = work();
  if (frames > 0) cycles->add(rte_rdtsc() - start);
  return frames;
}

template <auto kMethod, typename... Arguments>
auto EthdevPort::call(abi::EthPort* port, Arguments... arguments) {
  return (static_cast<EthdevPort*>(port->process_private)->*kMethod)(arguments...);
}

template <bool RxFilter::*kMode, bool kOn>
int EthdevPort::set_mode() {
  const Link::Pause pause(link_);
  nic_.filter.*kMode = kOn;
  return 0;
}

EthdevPort::EthdevPort(Link& link, unsigned end)
    : link_(link),
      end_(end),
      nic_(link.nic(end)),
      profile_(nic_.port.profile),
      cycles_(profile_.max_queues) {
  // As with a real driver, the event comes on DPDK's interrupt thread.
  nic_.request_reset = [this] { rte_eal_alarm_set(1, raise_reset_event, this); };
  choose_operations();
}

std::uint64_t EthdevPort::cycles() const {
  std::uint64_t total = 0;
  for (const QueueCycles& queue : cycles_) total += queue.spent.get();
  return total;
}

void EthdevPort::raise_reset_event(void* driver) {
  abi::rte_eth_dev_callback_process(static_cast<EthdevPort*>(driver)->port_,
                                    RTE_ETH_EVENT_INTR_RESET, nullptr);
}

void EthdevPort::choose_operations() {
  using Self = EthdevPort;
  abi::Operations& calls = operations_;
  calls.infos_get = call<&Self::describe, rte_eth_dev_info*>;
  calls.configure = call<&Self::configure>;
  calls.rx_queue_setup = call<&Self::set_up_rx_queue, std::uint16_t, std::uint16_t, unsigned,
                              const rte_eth_rxconf*, rte_mempool*>;
  calls.tx_queue_setup =
      call<&Self::set_up_tx_queue, std::uint16_t, std::uint16_t, unsigned, const rte_eth_txconf*>;
  calls.start = call<&Self::start>;
  calls.stop = call<&Self::stop>;
  calls.close = call<&Self::close>;
  calls.link_update = call<&Self::update_link, int>;
  calls.fw_version_get = call<&Self::read_firmware_version, char*, std::size_t>;
  if (profile_.has_reset_call) calls.reset = call<&Self::reset>;
  if (profile_.has_mtu_call) calls.mtu_set = call<&Self::set_mtu, std::uint16_t>;
  if (profile_.has_statistics_call) calls.stats_get = call<&Self::read_statistics, rte_eth_stats*>;
  if (profile_.has_promiscuous_calls) {
    calls.promiscuous_enable = call<&Self::set_mode<&RxFilter::promiscuous, true>>;
    calls.promiscuous_disable = call<&Self::set_mode<&RxFilter::promiscuous, false>>;
    calls.allmulticast_enable = call<&Self::set_mode<&RxFilter::all_multicast, true>>;
    calls.allmulticast_disable = call<&Self::set_mode<&RxFilter::all_multicast, false>>;
  }
  if (profile_.mac_addresses > 1) {
    calls.mac_addr_add = call<&Self::add_mac, rte_ether_addr*, std::uint32_t, std::uint32_t>;
    calls.mac_addr_remove = call<&Self::remove_mac, std::uint32_t>;
  }
  if (profile_.has_multicast_list_call) {
    calls.set_mc_addr_list = call<&Self::set_groups, rte_ether_addr*, std::uint32_t>;
  }
  if ((profile_.rx_offloads & RTE_ETH_RX_OFFLOAD_VLAN_FILTER) != 0) {
    calls.vlan_filter_set = call<&Self::filter_vlan, std::uint16_t, int>;
  }
  if (profile_.rss.key_size != 0) {
    calls.rss_hash_update = call<&Self::update_rss, rte_eth_rss_conf*>;
    calls.rss_hash_conf_get = call<&Self::read_rss, rte_eth_rss_conf*>;
    calls.reta_update = call<&Self::update_rss_table, rte_eth_rss_reta_entry64*, std::uint16_t>;
    calls.reta_query = call<&Self::read_rss_table, rte_eth_rss_reta_entry64*, std::uint16_t>;
  }
  if (profile_.tx.has_cleanup_call) {
    calls.tx_done_cleanup = [](void* queue, std::uint32_t most) {
      const auto* handle = static_cast<QueueHandle*>(queue);
      return handle->timed([&] { return handle->tx_queue().cleanup(most); });
    };
  }
}

void EthdevPort::choose_burst_calls() {
  port_->rx_burst = [](void* queue, rte_mbuf** packets, std::uint16_t count) {
    const auto* handle = static_cast<QueueHandle*>(queue);
    return handle->timed([&] {
      return handle->link->receive(handle->end, handle->index, {packets, count});
    });
  };
  port_->tx_burst = [](void* queue, rte_mbuf** packets, std::uint16_t count) {
    const auto* handle = static_cast<QueueHandle*>(queue);
    return handle->timed([&] {
      return handle->link->send(handle->end, handle->index, {packets, count});
    });
  };
  if (profile_.tx.prepare != PrepareCall::absent) {
    port_->tx_prepare = [](void* queue, rte_mbuf** packets, std::uint16_t count) {
      auto* handle = static_cast<QueueHandle*>(queue);
      return handle->timed([&] { return (*handle->prepare)({packets, count}); });
    };
  }
  if (profile_.tx.status != StatusCall::absent) {
    port_->tx_descriptor_status = [](void* queue, std::uint16_t offset) {
      return static_cast<QueueHandle*>(queue)->tx_queue().descriptor_status(offset);
    };
  }
}

int EthdevPort::probe(abi::VirtualDevice& device) {
  port_ = abi::rte_eth_dev_allocate(device.device.name);
  if (port_ == nullptr) return -ENOSPC;
  abi::PortData& data = *port_->data;
  data.mac_addresses = static_cast<rte_ether_addr*>(
      rte_calloc(nullptr, profile_.mac_addresses, sizeof(rte_ether_addr), 0));
  if (data.mac_addresses == nullptr) {
    abi::rte_eth_dev_release_port(std::exchange(port_, nullptr));
    return -ENOMEM;
  }
  wire::store(data.mac_addresses->addr_bytes, nic_.mac);
  data.numa_node = SOCKET_ID_ANY;
  port_->device = &device.device;
  port_->process_private = this;
  port_->operations = &operations_;
  choose_burst_calls();
  reset();
  abi::rte_eth_dev_probing_finish(port_);
  return 0;
}

int EthdevPort::remove() {
  if (port_ == nullptr) return 0;  // rte_eth_dev_close() has released it.
  abi::EthPort* port = port_;
  if (nic_.started()) stop();
  close();
  return abi::rte_eth_dev_release_port(port);
}

int EthdevPort::describe(rte_eth_dev_info* info) {
  info->max_rx_queues = info->max_tx_queues = profile_.max_queues;
  info->min_mtu = profile_.min_mtu;
  info->max_mtu = profile_.max_mtu;
  info->max_rx_pktlen = profile_.max_rx_pktlen;
  info->min_rx_bufsize = profile_.min_rx_buffer;
  info->max_lro_pkt_size = profile_.max_lro_size;
  info->max_mac_addrs = profile_.mac_addresses;
  info->rx_offload_capa = profile_.rx_offloads;
  info->tx_offload_capa = profile_.tx_offloads;
  info->rx_desc_lim = profile_.rx_ring;
  info->tx_desc_lim = profile_.tx_ring;
  info->default_txconf.tx_free_thresh = profile_.tx.free_threshold;
  if (profile_.tx.reports == Reports::frame_at_threshold) {
    info->default_txconf.tx_rs_thresh = profile_.tx.report_threshold;
  }
  if (profile_.rss.key_size != 0) {
    info->flow_type_rss_offloads = kRssTypes;
    info->hash_key_size = profile_.rss.key_size;
    info->reta_size = rss_table_size();
  }
  return 0;
}

int EthdevPort::configure() {
  const abi::PortData& data = *port_->data;
  const rte_eth_conf& conf = data.conf;
  if (data.rx_queue_count == 0) return -EINVAL;
  if (std::max(data.rx_queue_count, data.tx_queue_count) > queues_granted_) {
    queues_granted_ = UINT16_MAX;
    raise_reset_event(this);  // The driver has seen to the reset itself.
  }
  if (!profile_.ignores_configured_mtu) set_mtu(conf.rxmode.mtu);

  const Link::Pause pause(link_);
  nic_.port.rx_offloads = conf.rxmode.offloads;
  nic_.port.tx_offloads = conf.txmode.offloads;
  nic_.port.max_lro_size = conf.rxmode.max_lro_pkt_size;
  nic_.rx_queues.resize(data.rx_queue_count);
  nic_.tx_queues.resize(data.tx_queue_count);
  while (handles_.size() < std::max(data.rx_queue_count, data.tx_queue_count)) {
    const auto index = static_cast<std::uint16_t>(handles_.size());
    handles_.push_back({&link_, end_, index, &cycles_[index].spent});
  }
  nic_.rss.fill_table(rss_table_size(), data.rx_queue_count);
  nic_.rss.set_types(profile_.rss.always_on ? kRssTypes : 0);
  const bool asked = (conf.rxmode.mq_mode & RTE_ETH_MQ_RX_RSS_FLAG) != 0;
  return asked && !profile_.rss.ignores_configured_key ? apply_rss(conf.rx_adv_conf.rss_conf) : 0;
}

int EthdevPort::set_mtu(std::uint16_t mtu) {
  if (nic_.started()) return -EBUSY;
  const Link::Pause pause(link_);
  nic_.port.mtu = nic_.port.faults.has(Lie::mtu) ? RTE_ETHER_MTU : mtu;
  return 0;
}

int EthdevPort::set_up_rx_queue(std::uint16_t queue, std::uint16_t size, unsigned /*node*/,
                                const rte_eth_rxconf* /*conf*/, rte_mempool* pool) {
  const Link::Pause pause(link_);
  nic_.rx_queues[queue] = std::make_unique<RxQueue>(nic_.port, size, pool);
  port_->data->rx_queues[queue] = &handles_[queue];
  return 0;
}

int EthdevPort::set_up_tx_queue(std::uint16_t queue, std::uint16_t size, unsigned /*node*/,
                                const rte_eth_txconf* conf) {
  if (!TxQueue::accepts(profile_.tx, size, *conf)) return -EINVAL;
  const Link::Pause pause(link_);
  nic_.tx_queues[queue] = std::make_unique<TxQueue>(nic_.port, size, *conf);
  handles_[queue].prepare.emplace(profile_.tx, size);
  port_->data->tx_queues[queue] = &handles_[queue];
  return 0;
}

int EthdevPort::start() {
  if (const int status = link_.start(end_); status != 0) return status;
  abi::PortData& data = *port_->data;
  std::fill_n(data.rx_queue_states.begin(), data.rx_queue_count, RTE_ETH_QUEUE_STATE_STARTED);
  std::fill_n(data.tx_queue_states.begin(), data.tx_queue_count, RTE_ETH_QUEUE_STATE_STARTED);
  return 0;
}

int EthdevPort::stop() {
  link_.stop(end_);
  port_->data->rx_queue_states.fill(RTE_ETH_QUEUE_STATE_STOPPED);
  port_->data->tx_queue_states.fill(RTE_ETH_QUEUE_STATE_STOPPED);
  return 0;
}

int EthdevPort::reset() {
  rte_eal_alarm_cancel(raise_reset_event, this);
  const Link::Pause pause(link_);
  nic_.reset();
  nic_.port.id = port_->data->port_id;
  queues_granted_ = profile_.queues_without_reset;
  return 0;
}

int EthdevPort::close() {
  reset();
  port_ = nullptr;
  return 0;
}

int EthdevPort::update_link(int /*wait*/) {
  rte_eth_link link{};
  link.link_duplex = RTE_ETH_LINK_FULL_DUPLEX;
  link.link_status = nic_.started() && (link_.up() || !profile_.reports_link_loss);
  if (link.link_status != 0 && profile_.reports_speed) {
    // Rounded up: what is sent at the reported speed must be enough to fill the link.
    link.link_speed =
        link_.rate() == 0 ? RTE_ETH_SPEED_NUM_UNKNOWN : (link_.rate() + 999'999) / 1'000'000;
  }
  port_->data->link = link;
  return 0;
}

int EthdevPort::read_statistics(rte_eth_stats* stats) {
  for (const auto& queue : nic_.rx_queues) {
    if (queue == nullptr) continue;
    stats->ipackets += queue->statistics().frames.get();
    stats->ibytes += queue->statistics().bytes.get();
    stats->imissed += queue->statistics().missed.get();
    stats->ierrors += queue->statistics().errors.get();
    stats->rx_nombuf += queue->allocation_failures();
  }
  for (const auto& queue : nic_.tx_queues) {
    if (queue == nullptr) continue;
    stats->opackets += queue->statistics().frames.get();
    stats->obytes += queue->statistics().bytes.get();
    stats->oerrors += queue->statistics().errors.get();
  }
  return 0;
}

// ethdev wants the size that the text needs, if it does not fit.
int EthdevPort::read_firmware_version(char* text, std::size_t size) {
  constexpr std::string_view kVersion = "model";
  if (size <= kVersion.size()) return kVersion.size() + 1;
  text[kVersion.copy(text, size)] = '\0';
  return 0;
}

int EthdevPort::add_mac(rte_ether_addr* address, std::uint32_t index, std::uint32_t /*pool*/) {
  const Link::Pause pause(link_);
  nic_.filter.unicast[index] = wire::load<wire::Mac>(address->addr_bytes);
  return 0;
}

void EthdevPort::remove_mac(std::uint32_t index) {
  rte_ether_addr none{};
  add_mac(&none, index, 0);
}

int EthdevPort::set_groups(rte_ether_addr* addresses, std::uint32_t count) {
  if (profile_.multicast == Multicast::all) return 0;
  if (count > profile_.mac_addresses) return -EINVAL;
  const Link::Pause pause(link_);
  nic_.filter.groups.clear();
  for (const rte_ether_addr& address : std::span(addresses, count)) {
    nic_.filter.groups.push_back(wire::load<wire::Mac>(address.addr_bytes));
  }
  return 0;
}

int EthdevPort::filter_vlan(std::uint16_t id, int on) {
  const Link::Pause pause(link_);
  nic_.filter.vlans[id] = on != 0;
  return 0;
}

std::uint16_t EthdevPort::rss_table_size() const {
  const std::uint16_t step = profile_.rss.table_size;
  if (!profile_.rss.table_sized_by_queues) return step;
  return RTE_ALIGN_MUL_CEIL(nic_.rx_queues.size(), step);
}

// The link must be paused.
int EthdevPort::apply_rss(const rte_eth_rss_conf& conf) {
  if (conf.rss_key != nullptr) {
    if (conf.rss_key_len != profile_.rss.key_size) return -EINVAL;
    if (!nic_.port.faults.has(Lie::rss)) nic_.rss.set_key({conf.rss_key, conf.rss_key_len});
    nic_.has_rss_key = true;
  }
  nic_.rss.set_types(conf.rss_hf);
  return 0;
}

int EthdevPort::update_rss(rte_eth_rss_conf* conf) {
  if (profile_.rss.ignores_configured_key && conf->rss_key == nullptr && !nic_.has_rss_key) {
    return -EINVAL;
  }
  const Link::Pause pause(link_);
  return apply_rss(*conf);
}

int EthdevPort::read_rss(rte_eth_rss_conf* conf) {
  conf->rss_hf = nic_.rss.types();
  conf->rss_key_len = profile_.rss.key_size;
  if (conf->rss_key != nullptr)
    std::memcpy(conf->rss_key, nic_.rss.key().data(), conf->rss_key_len);
  return 0;
}

int EthdevPort::update_rss_table(rte_eth_rss_reta_entry64* groups, std::uint16_t size) {
  // gve_rss_reta_update() needs a key, and does not count the one in the port's configuration.
  if (profile_.rss.ignores_configured_key && !nic_.has_rss_key) return -ENOTSUP;
  if (size != nic_.rss.table().size()) return -EINVAL;
  const Link::Pause pause(link_);
  visit_rss_entries(groups, size, [this](std::size_t index, std::uint16_t queue) {
    nic_.rss.table()[index] = queue;
  });
  return 0;
}

int EthdevPort::read_rss_table(rte_eth_rss_reta_entry64* groups, std::uint16_t size) {
  if (size != nic_.rss.table().size()) return -EINVAL;
  visit_rss_entries(groups, size, [this](std::size_t index, std::uint16_t& queue) {
    queue = nic_.rss.table()[index];
  });
  return 0;
}

}  // namespace ackclock::dpdk::model
