#pragma once

#include <deque>

#include "driver/dpdk/port/link_monitor.h"
#include "driver/dpdk/runtime.h"
#include "driver/dpdk/worker/worker.h"

namespace ackclock::dpdk {

// What to check when a device of this kind has no link.
std::string why_no_link(const Spec& spec);

// Polls `ready`. A client throws Error after device.link_timeout, and a server waits for as long as
// it takes.
void wait_for_link(const Setup& setup, const Spec& spec, const std::function<bool()>& ready);

// A node's set-up, but for what only its device knows.
NodeContext::Setup context_for(const Setup& setup, const path::Settings& path, const PortPlan& plan,
                               unsigned workers);
std::vector<path::Runtime::Statistic> list_statistics(const Port::Statistics& port, bool link_up,
                                                      std::uint64_t link_losses);

// One node on one Ethernet device: the device, the node's workers, and the monitor of its link.
// The EAL must outlive it, and a WorkerPool runs its workers.
class DeviceNode {
 public:
  // Changes the node's set-up before the node is made, for a process that has two.
  using Adjust = std::function<void(NodeContext::Setup&)>;

  // Opens the device, or throws Error.
  DeviceNode(const Setup& setup, const path::Settings& path, const Spec& spec, unsigned workers,
             const Adjust& adjust = {});
  DeviceNode(const DeviceNode&) = delete;
  DeviceNode& operator=(const DeviceNode&) = delete;
  ~DeviceNode() { close(); }

  NodeContext& context() { return context_; }
  std::deque<Worker>& workers() { return workers_; }

  // Follows the link, and returns how long until the next call. The link is up after two calls at
  // the earliest.
  Duration poll_link() { return link_monitor_.poll(); }
  [[nodiscard]] bool link_up() const { return link_monitor_.up(); }
  // Logs one line on what is in use, and from then on each change of the link. `pinned_to` is empty
  // if the scheduler places the workers.
  void announce(const std::vector<unsigned>& pinned_to);

  // Safe from any thread.
  [[nodiscard]] std::vector<path::Runtime::Statistic> statistics() const;

  // Call it once no worker moves frames, and before they finish: the port frees their buffers.
  void close();

 private:
  void on_link_change(const QueueMap& map);
  [[nodiscard]] std::string describe_link() const;

  mutable EthDevice device_;
  NodeContext context_;
  std::deque<Worker> workers_;
  LinkMonitor link_monitor_;
  PortPlan in_use_;
  bool announced_ = false;
};

}  // namespace ackclock::dpdk
