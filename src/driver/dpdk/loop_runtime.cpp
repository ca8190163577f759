// A client and a server in one process, joined by rings or by a pair of model NICs.

#include <fmt/format.h>

#include <deque>

#include "driver/dpdk/device_node.h"
#include "driver/dpdk/eal/eal.h"
#include "driver/dpdk/model/nic_pair.h"
#include "driver/dpdk/port/ring_queue.h"
#include "driver/dpdk/runtime.h"
#include "driver/dpdk/telemetry.h"
#include "driver/dpdk/worker/worker_pool.h"
#include "path/pair.h"

namespace ackclock::dpdk {
namespace {

using path::End;

// Sets what depends on which end of the pair a node is.
void assign_end(End end, NodeContext::Setup& context) {
  // The server's flow ids start far above the client's, and still fit a JSON reader's double.
  constexpr std::uint64_t kFirstServerFlow = 1'000'000'001;
  if (end == End::client) return;
  context.node.first_flow_id = kFirstServerFlow;
  context.first_worker = context.node.cores;
  context.capturing = false;
}

NodeContext::Setup context_on_rings(End end, const Setup& setup, const path::Settings& path) {
  const bool records = setup.recorder != nullptr;
  NodeContext::Setup context{.name = "loop",
                             .node = {.settings = path::settings_of(end, setup.host),
                                      .cores = loop_workers(setup.device) / 2,
                                      .tracing = records && setup.recorder->tracing()},
                             .plan = plan_rings(setup.device, setup.host.net),
                             .burst = setup.device.burst,
                             .path = path::sent_by(end, path),
                             .recorder = setup.recorder,
                             .capturing = records && setup.recorder->capturing(),
                             .has_link = false,
                             .notice = setup.notice};
  assign_end(end, context);
  return context;
}

void add_static_neighbours(const NodeContext& known, NodeContext& to) {
  const host::NetSettings& net = known.setup.node.settings.net;
  for (const wire::Prefix& prefix : net.addresses) {
    for (std::uint32_t i = 0; i < net.address_count; ++i) {
      to.node().add_neighbour(wire::add(prefix.address, i), net.mac.value_or(wire::Mac{}));
    }
  }
}

// Runs the two nodes, whatever joins them.
class LoopRuntime : public path::Runtime {
 public:
  std::span<host::Node* const> nodes() final { return nodes_; }

  void run(std::span<const ApplicationFactory> applications) final {
    for (WorkerPool::Assignment& assignment : assignments_) {
      assignment.application = &applications[is_client(assignment) ? 0 : 1];
    }
    worker_pool_.run(
        assignments_,
        {.watch = [this] { return std::min(stop_server_after_client(), poll_links()); },
         .stopped = [this] { free_sent_buffers(); }});
  }

  void set_path(const path::Settings& settings) final {
    contexts_[0]->link.configure(path::sent_by(End::client, settings));
    contexts_[1]->link.configure(path::sent_by(End::server, settings));
  }

  [[nodiscard]] std::vector<unsigned> cpus() const final { return worker_pool_.cpus(); }

 protected:
  LoopRuntime(const Setup& setup, const Placement& placement, std::optional<Spec> device)
      : eal_(setup.device,
             {.device = std::move(device),
              .queues = loop_workers(setup.device),
              .mtu = setup.host.net.mtu},
             placement.cpus),
        worker_pool_(placement, setup.device.polling) {}

  // The client's workers come first.
  void add_workers(std::deque<Worker>& workers) {
    for (Worker& worker : workers) {
      assignments_.push_back({&worker, nullptr});
      if (!contexts_.empty() && contexts_.back() == &worker.context()) continue;
      contexts_.push_back(&worker.context());
      nodes_.push_back(&worker.context().node());
    }
  }

 private:
  // Returns the time until the next call.
  virtual Duration poll_links() { return Duration::max(); }
  virtual void free_sent_buffers() = 0;

  [[nodiscard]] bool is_client(const WorkerPool::Assignment& assignment) const {
    return &assignment.worker->context() == contexts_[0];
  }

  // The server is interrupted one call after the client has finished, so that it first receives the
  // client's last frames. Returns the time until the next call.
  Duration stop_server_after_client() {
    if (client_finished_) nodes_[1]->interrupt();
    client_finished_ = std::ranges::all_of(assignments_, [this](const auto& assignment) {
      return !is_client(assignment) || assignment.worker->finished_sending();
    });
    return nodes_[0]->stopping() ? 2ms : 20ms;
  }

  Eal eal_;
  WorkerPool worker_pool_;
  std::vector<WorkerPool::Assignment> assignments_;
  std::vector<NodeContext*> contexts_;
  std::vector<host::Node*> nodes_;
  bool client_finished_ = false;
};

// Worker `k` of one node is joined to worker `k` of the other by a pair of rings.
class RingLoop final : public LoopRuntime {
 public:
  RingLoop(const Setup& setup, const path::Settings& path, const Placement& placement)
      : LoopRuntime(setup, placement, std::nullopt),
        client_(context_on_rings(End::client, setup, path)),
        server_(context_on_rings(End::server, setup, path)) {
    add_static_neighbours(client_, server_);
    add_static_neighbours(server_, client_);
    const std::size_t count = placement.cpus.size();
    for (std::size_t i = 0; i < count; ++i) rings_.push_back(make_ring(client_.setup.plan.tx_ring));
    for (NodeContext* context : {&client_, &server_}) {
      QueueMap map;
      for (unsigned core = 0; core < context->workers(); ++core) {
        const std::size_t own = workers_.size();
        workers_.emplace_back(*context, core);
        queues_.emplace_back(rings_[(own + count / 2) % count].get(), rings_[own].get());
        map.queues.push_back(&queues_.back());
      }
      context->queue_map.publish(map);
    }
    add_workers(workers_);
    telemetry_.emplace(*this);
  }

 private:
  void free_sent_buffers() override {
    for (std::size_t i = 0; i < workers_.size(); ++i)
      queues_[i].free_all_sent(workers_[i].builder());
  }

  NodeContext client_;
  NodeContext server_;
  std::vector<Ring> rings_;  // Worker `k` sends on ring `k`.
  std::deque<RingQueue> queues_;
  std::deque<Worker> workers_;
  std::optional<Telemetry> telemetry_;
};

// Each node has a model NIC, and uses it as it would a real one: the two even find each other by
// ARP or neighbour discovery.
class ModelLoop final : public LoopRuntime {
 public:
  ModelLoop(const Setup& setup, const path::Settings& path, const Placement& placement,
            const Spec& spec)
      : LoopRuntime(setup, placement, spec),
        options_(model::Options::parse(spec.target)),
        nics_({.options = options_,
               .network_mtu = setup.host.net.mtu,
               .macs = {mac_of(End::client, setup), mac_of(End::server, setup)}}),
        client_(open_node(End::client, setup, path, spec)),
        server_(open_node(End::server, setup, path, spec)) {
    add_workers(client_.workers());
    add_workers(server_.workers());
    wait_for_link(setup, spec, [this] {
      poll_links();
      return client_.link_up() && server_.link_up();
    });
    client_.announce({});
    if (options_.faulty[1]) server_.announce({});
    telemetry_.emplace(*this);
  }

  [[nodiscard]] std::vector<Statistic> device_statistics() const override {
    std::vector<Statistic> statistics = client_.statistics();
    statistics.push_back({"model_cycles", nics_.cycles(0)});
    for (const Statistic& server : server_.statistics()) {
      statistics.push_back({"server_" + server.name, server.value});
    }
    statistics.push_back({"server_model_cycles", nics_.cycles(1)});
    return statistics;
  }

 private:
  static wire::Mac mac_of(End end, const Setup& setup) {
    return path::settings_of(end, setup.host).net.mac.value_or(wire::Mac{});
  }

  [[nodiscard]] DeviceNode open_node(End end, Setup setup, const path::Settings& path,
                                     const Spec& model) const {
    setup.host = path::settings_of(end, setup.host);
    Spec nic = nics_.spec(end == End::client ? 0 : 1);
    nic.text = end == End::client ? model.text : "the server's " + model.text;
    return {setup, path::sent_by(end, path), nic, loop_workers(setup.device) / 2,
            [&](NodeContext::Setup& context) {
              assign_end(end, context);
              context.has_link = options_.rate != 0;
            }};
  }

  Duration poll_links() override { return std::min(client_.poll_link(), server_.poll_link()); }

  void free_sent_buffers() override {
    client_.close();
    server_.close();
  }

  model::Options options_;
  model::NicPair nics_;
  DeviceNode client_;
  DeviceNode server_;
  std::optional<Telemetry> telemetry_;
};

}  // namespace

unsigned loop_workers(const Settings& settings) {
  if (settings.cores.size() % 2 != 0) {
    throw ConfigError(fmt::format(
        "--cores needs an even number of entries here, half for the client and half for the "
        "server; {0},{0} puts both on one CPU",
        settings.cores.front()));
  }
  return settings.cores.empty() ? 2 : settings.cores.size();
}

std::unique_ptr<path::Runtime> open_loop(const Setup& setup, const path::Settings& path) {
  const unsigned workers = loop_workers(setup.device);
  const std::vector<unsigned>& asked = setup.device.cores;
  const Placement placement = asked.empty() ? place_freely(workers, true) : place_as_asked(asked);
  // A configuration file may name a device for -c and -s, which is no concern of a loop's.
  const Spec spec = setup.device.spec.empty() ? Spec{} : Spec::parse(setup.device.spec);
  if (spec.kind != Spec::Kind::model) return std::make_unique<RingLoop>(setup, path, placement);
  try {
    return std::make_unique<ModelLoop>(setup, path, placement, spec);
  } catch (const ConfigError&) {
    throw;
  } catch (const Error& error) {
    throw Error("cannot use " + spec.text + ": " + error.what());
  }
}

}  // namespace ackclock::dpdk
