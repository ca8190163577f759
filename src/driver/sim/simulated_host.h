// One end of the simulation: a node, and the device and workers that it would have on DPDK.
#pragma once

#include "driver/sim/one_way_path.h"
#include "driver/sim/simulator.h"

namespace ackclock::sim {

class SimulatedHost final : public host::Device {
 public:
  // `setup` outlives the host.
  SimulatedHost(path::End end, const Setup& setup);

  [[nodiscard]] host::Node& node() { return node_; }
  [[nodiscard]] OneWayPath& outgoing() { return outgoing_; }
  [[nodiscard]] const OneWayPath& outgoing() const { return outgoing_; }

  void start(const ApplicationFactory& application);
  // One turn of each worker's loop, with a burst of the frames that have arrived by `now`.
  void turn(Time now, OneWayPath& incoming);
  [[nodiscard]] Time next_deadline();
  void finish(Time now);

  [[nodiscard]] std::string name() const override { return "sim"; }
  [[nodiscard]] unsigned owner(const wire::FourTuple& tuple) const override;
  std::shared_ptr<wire::Region> allocate(std::size_t size) override;

 private:
  static constexpr std::size_t kBurst = 32;

  [[nodiscard]] unsigned queue_of(wire::RxFrame frame) const;
  void serve_queue(Time now);
  void receive(Time now, OneWayPath& incoming);
  void deliver(Time now, unsigned core);
  void transmit(Time now, unsigned core);
  void flush_trace(unsigned core);
  void tap(const TapEvent& event, unsigned core) const;

  path::End end_;
  const Setup& setup_;
  bool capturing_;
  bool tapped_;
  host::Node node_;
  OneWayPath outgoing_;  // After the node, since its frames hold leases on the node's memory.
  std::vector<FrameInFlight> rx_burst_;
  std::vector<std::vector<wire::RxFrame>> queues_;  // Views of rx_burst_, by core.
  std::vector<wire::TxFrame> tx_burst_;
};

}  // namespace ackclock::sim
