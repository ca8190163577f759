#pragma once

#include <bit>
#include <functional>

#include "driver/dpdk/eal/memory.h"
#include "driver/dpdk/port/plan.h"
#include "driver/dpdk/port/queue_map.h"
#include "driver/dpdk/port/steering.h"
#include "driver/dpdk/port/tx_limit.h"
#include "driver/dpdk/worker/hand_over_rings.h"
#include "driver/dpdk/worker/impairment.h"
#include "host/node.h"

namespace ackclock::dpdk {

using Notice = std::function<void(const std::string&)>;

// A node, and what its workers share. A device has one, and `loop` two.
class NodeContext final : public host::Device {
 public:
  struct Setup {
    std::string name;
    host::Node::Setup node;
    PortPlan plan;
    int numa_node = kAnyNode;
    std::uint32_t burst = 0;
    path::Settings path;
    unsigned first_worker = 0;  // Its number for the recorder.
    host::Recorder* recorder = nullptr;
    bool capturing = false;
    bool has_link = true;  // If not, a full ring waits for a CPU: only the path model is a link.
    Notice notice;
  };

  explicit NodeContext(const Setup& given)
      : setup(given),
        queue_map(workers()),
        rx_hand_over(workers(), ring_bytes()),
        tx_hand_over(workers(), kLeastRing),
        link(setup.path, setup.first_worker),
        steering_(workers(), setup.plan.rss),
        node_(setup.node, *this) {}

  [[nodiscard]] unsigned workers() const { return setup.node.cores; }
  host::Node& node() { return node_; }

  [[nodiscard]] std::string name() const override { return setup.name; }
  [[nodiscard]] unsigned owner(const wire::FourTuple& tuple) const override {
    return steering_.owner(tuple);
  }
  std::shared_ptr<wire::Region> allocate(std::size_t size) override {
    return allocate_region(size, setup.numa_node);
  }

  const Setup setup;
  std::function<Time()> now;  // The clock of whoever takes the workers' turns.
  SharedQueueMap queue_map;
  HandOverRings rx_hand_over;  // Frames that came in on another worker's queue.
  HandOverRings tx_hand_over;  // Frames from workers that have no queue to send on.
  SharedLink link;
  LinkClock link_clock;

 private:
  static constexpr std::size_t kLeastRing = 256U << 10;

  // A worker's rings together hold some milliseconds of traffic, for when it loses its CPU.
  [[nodiscard]] std::size_t ring_bytes() const {
    return std::max(std::bit_floor(std::size_t{16U << 20} / workers()), kLeastRing);
  }

  Steering steering_;
  host::Node node_;
};

}  // namespace ackclock::dpdk
