#pragma once

#include "base/histogram.h"
#include "host/connector.h"
#include "host/counter_snapshot.h"
#include "host/demux.h"
#include "host/mailbox.h"
#include "host/node.h"
#include "host/shutdown_sequence.h"
#include "host/transmit_scheduler.h"

namespace ackclock::host {

// One core's TCP/IP stack, which wires its parts together. It has no I/O and no clock. A driver
// calls start(); then receive(), advance() and transmit() in turn until Node::done(); then
// finish(). `now` never goes back.
class Stack final : public Core, private ip::OtherCores {
 public:
  using Task = std::function<void(Stack&)>;

  Stack(Node& node, const Node::Setup& setup, const Secrets& secrets, unsigned index);

  // For the driver.

  // Makes the application.
  void start(Time now, const ApplicationFactory& factory);
  // Takes one burst, and marks the frames that belong to another core.
  void receive(Time now, std::span<wire::RxFrame> frames);
  // Runs the timers that are due and the tasks that were posted, and publishes the counters.
  // Throws Error if another host turns out to have had our address first.
  void advance(Time now);
  // Fills the first of `frames`, and returns how many. Ask for no more than the device can take.
  // No run of segments is started once their payload has reached `max_payload` bytes.
  std::size_t transmit(Time now, std::span<wire::TxFrame> frames,
                       std::size_t max_payload = SIZE_MAX);
  // Closes what is left, destroys the application and publishes the counters a last time.
  void finish(Time now);

  // When advance() is next needed, if no frame comes and nothing is posted from another thread.
  [[nodiscard]] Time next_deadline() const;
  [[nodiscard]] bool wants_transmit() const {
    return scheduler_.has_output() || !context_.pending.empty() || prober_.has_output();
  }
  // Whether the device is refusing frames. Senders charge their wait to the link while it is.
  void set_device_full(Time now, bool full);
  // With no link, a standing queue is charged to the CPU, except while the device is full.
  void set_has_link(bool has_link) { context_.tcp.has_link = has_link; }
  // An application waits for memory that only the device still holds: free the sent frames.
  [[nodiscard]] bool waits_for_device() const { return !context_.tcp.buffers_to_release.empty(); }
  // Whether the driver should go on polling, however long nothing has happened.
  [[nodiscard]] bool stays_awake() const { return keepers_awake_ != 0; }
  void set_offloads(const wire::TxOffloads& offloads) { context_.offloads = offloads; }
  TransmitPath& transmit_path() { return transmit_path_; }

  // The driver keeps those of frames, bursts, cycles, pools, hand-overs and its own drops.
  CoreCounters& counters() { return context_.counters(); }
  // What has been traced. The driver passes it on and clears it, once a turn.
  std::vector<TraceRecord>& trace() { return context_.tcp.trace; }
  // Up to `limit` of the connections that an application holds.
  void for_each_flow(std::size_t limit, const std::function<void(const Connection&)>& visit) const;
  [[nodiscard]] std::vector<ConnectionInfo> flows(std::size_t limit) const;

  // For Core and Timer.

  [[nodiscard]] Node& node() const { return node_; }
  Context& context() { return context_; }
  [[nodiscard]] const Context& context() const { return context_; }
  [[nodiscard]] const Steering& steering() const { return steering_; }
  Listeners& listeners() { return listeners_; }
  Connector& connector() { return connector_; }
  Prober& prober() { return prober_; }
  [[nodiscard]] bool is_shutting_down() const { return shutdown_.has_started(); }

  // For transactions.h.

  Histogram& latencies() { return latencies_; }
  [[nodiscard]] const Histogram& latencies() const { return latencies_; }
  unsigned& keepers_awake() { return keepers_awake_; }

  // For Node. The first two are safe from any thread.

  void post_task(Task task) { mailbox_.post(std::move(task)); }
  [[nodiscard]] CoreCounters published_counters() const { return snapshot_.read(); }
  void reconfigure(const Settings& settings);
  void destroy_application() { application_.reset(); }

 private:
  void post_to_others(const ip::OtherCores::Task& task, Delivery delivery) override;

  void process_pending_flows();
  void publish_counters();
  void continue_shutdown();
  [[nodiscard]] Time idle_at() const;
  void reset_flows(bool closing_too);

  Context context_;
  Node& node_;
  Steering steering_;
  FlowTable flows_;
  TransmitScheduler scheduler_;
  Listeners listeners_;
  Connector connector_;
  TransmitPath transmit_path_;
  Prober prober_;
  Demux demux_;
  ShutdownSequence shutdown_;
  Time publish_at_{};
  bool interrupt_seen_ = false;
  unsigned keepers_awake_ = 0;
  Histogram latencies_;

  Mailbox<Task> mailbox_;
  CounterSnapshot snapshot_;
  std::unique_ptr<Application> application_;
};

}  // namespace ackclock::host
