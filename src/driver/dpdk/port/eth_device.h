#pragma once

#include <deque>
#include <mutex>

#include "driver/dpdk/port/driver_arguments.h"
#include "driver/dpdk/port/kernel.h"
#include "driver/dpdk/port/long_frames.h"
#include "driver/dpdk/port/port.h"
#include "driver/dpdk/port/port_queue.h"
#include "driver/dpdk/port/queue_map.h"

namespace ackclock::dpdk {

// The device that --dev names: its ports, their queues, and the pools that those fill. One thread
// at a time uses it, but for statistics().
class EthDevice {
 public:
  // Opens the device, or throws Error.
  EthDevice(Spec spec, Settings settings, host::NetSettings net, unsigned workers);

  [[nodiscard]] const Spec& spec() const { return spec_; }
  [[nodiscard]] const std::string& driver() const { return driver_; }
  // Of all the ports together.
  [[nodiscard]] const PortPlan& plan() const { return plan_; }
  [[nodiscard]] const wire::Mac& mac() const { return needs_.mac; }
  [[nodiscard]] std::uint32_t mtu() const { return net_.mtu; }  // For the stack.
  // What the user should know of how it was set up.
  [[nodiscard]] const std::vector<std::string>& warnings() const { return warnings_; }
  [[nodiscard]] int numa_node() const { return numa_node_; }
  [[nodiscard]] std::vector<const Pool*> pools_of(unsigned worker) const;

  // The queues that work now.
  QueueMap queue_map();
  // In Mb/s, or 0 if it is not known.
  [[nodiscard]] std::uint32_t link_speed() const;
  // Whether only reopen() can bring the link back.
  [[nodiscard]] bool needs_reopen() const;
  // No worker may be using a queue. It can fail, and then needs_reopen() holds still.
  void reopen();
  void close();

  Port::Statistics statistics();

 private:
  void open_for_the_first_time();
  void open();
  Capabilities probe(const std::optional<Interface>& interface);
  void configure(Port& port, const PortPlan& plan);
  void choose_mac();
  void make_pools();
  void start(Port& port);
  void choose_slot_size(const Interface& interface);
  void adopt_packet_sockets(const std::vector<int>& others);
  void add_senders(const Interface& interface, Capabilities& capabilities);
  [[nodiscard]] bool is_memif_client() const { return driver_ == "net_memif" && !settings_.listen; }
  void restart();
  void restart_memif();
  QueueMap vhost_queue_map();
  [[nodiscard]] std::uint32_t link_speed_locked() const;
  Port::Statistics statistics_locked();

  Spec spec_;
  Settings settings_;
  host::NetSettings net_;
  PortNeeds needs_;
  std::string driver_;
  PortPlan plan_;
  std::uint32_t most_queues_ = UINT32_MAX;
  std::uint32_t pool_scale_ = 1;
  std::vector<std::string> warnings_;
  int numa_node_ = kAnyNode;
  int interface_index_ = 0;
  Descriptor filter_;
  std::chrono::steady_clock::time_point memif_deadline_;
  std::vector<Pool> pools_;
  std::vector<bool> vhost_rings_;  // Those that the peer has enabled.

  // For the rest, and for every call to a port: DPDK does not let two threads make them at once.
  mutable std::mutex mutex_;
  Port::Statistics closed_ports_;
  std::vector<int> packet_sockets_;
  std::deque<PacketSender> senders_;
  std::deque<Port> ports_;
  std::deque<LongFrameReader> long_frame_readers_;
  std::deque<PortQueue> queues_;
};

}  // namespace ackclock::dpdk
