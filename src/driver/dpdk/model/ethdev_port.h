#pragma once

#include <deque>

#include "driver/dpdk/model/ethdev_abi.h"
#include "driver/dpdk/model/link.h"
#include "driver/dpdk/model/tx_prepare.h"

namespace ackclock::dpdk::model {

// The calls that ethdev makes on one model NIC. A call that the real driver lacks is absent here
// too. Each returns 0 or a negated errno.
class EthdevPort {
 public:
  EthdevPort(Link& link, unsigned end);
  EthdevPort(const EthdevPort&) = delete;
  EthdevPort& operator=(const EthdevPort&) = delete;

  // Makes a port, and removes it.
  int probe(abi::VirtualDevice& device);
  int remove();

  // TSC cycles that workers have spent in calls that moved or freed a frame. Any thread may ask.
  [[nodiscard]] std::uint64_t cycles() const;

 private:
  // What ethdev passes to the calls of the packet path.
  struct QueueHandle {
    Link* link;
    unsigned end;
    std::uint16_t index;
    Counter* cycles;
    std::optional<TxPrepare> prepare;

    TxQueue& tx_queue() const;
    // `work` returns a number of frames.
    template <typename Work>
    auto timed(Work work) const;
  };
  struct alignas(64) QueueCycles {
    Counter spent;
  };

  template <auto kMethod, typename... Arguments>
  static auto call(abi::EthPort* port, Arguments... arguments);
  template <bool RxFilter::*kMode, bool kOn>
  int set_mode();

  void choose_operations();
  void choose_burst_calls();
  static void raise_reset_event(void* driver);

  int describe(rte_eth_dev_info* info);
  int configure();
  int set_mtu(std::uint16_t mtu);
  int set_up_rx_queue(std::uint16_t queue, std::uint16_t size, unsigned node,
                      const rte_eth_rxconf* conf, rte_mempool* pool);
  int set_up_tx_queue(std::uint16_t queue, std::uint16_t size, unsigned node,
                      const rte_eth_txconf* conf);
  int start();
  int stop();
  int reset();
  int close();
  int update_link(int wait);
  int read_statistics(rte_eth_stats* stats);
  int read_firmware_version(char* text, std::size_t size);

  int add_mac(rte_ether_addr* address, std::uint32_t index, std::uint32_t pool);
  void remove_mac(std::uint32_t index);
  int set_groups(rte_ether_addr* addresses, std::uint32_t count);
  int filter_vlan(std::uint16_t id, int on);

  [[nodiscard]] std::uint16_t rss_table_size() const;
  int apply_rss(const rte_eth_rss_conf& conf);
  int update_rss(rte_eth_rss_conf* conf);
  int read_rss(rte_eth_rss_conf* conf);
  int update_rss_table(rte_eth_rss_reta_entry64* groups, std::uint16_t size);
  int read_rss_table(rte_eth_rss_reta_entry64* groups, std::uint16_t size);

  Link& link_;
  const unsigned end_;
  Nic& nic_;
  const Profile& profile_;
  abi::Operations operations_{};
  abi::EthPort* port_ = nullptr;
  std::deque<QueueHandle> handles_;  // Queue `i` of either direction has handle `i`.
  std::uint16_t queues_granted_ = 0;
  std::vector<QueueCycles> cycles_;  // For each queue that the NIC can have.
};

}  // namespace ackclock::dpdk::model
