#include "driver/dpdk/device_node.h"

#include <fmt/format.h>

#include <thread>

#include "base/units.h"

namespace ackclock::dpdk {
namespace {

using Clock = std::chrono::steady_clock;
using Kind = Spec::Kind;

// A memif server would refuse a client's port if it answered before its own had all started.
EthDevice open_eth_device(const Setup& setup, const Spec& spec, unsigned workers) {
  std::optional<InterruptPause> pause;
  if (spec.kind == Kind::memif && setup.device.listen) pause.emplace();
  return {spec, setup.device, setup.host.net, workers};
}

NodeContext::Setup context_on(const EthDevice& device, const Setup& setup,
                              const path::Settings& path, unsigned workers,
                              const DeviceNode::Adjust& adjust) {
  NodeContext::Setup context = context_for(setup, path, device.plan(), workers);
  context.name = device.spec().text;
  context.numa_node = device.numa_node();
  context.node.settings.net.mac = device.mac();
  context.node.settings.net.mtu = device.mtu();
  if (adjust) adjust(context);
  return context;
}

}  // namespace

NodeContext::Setup context_for(const Setup& setup, const path::Settings& path, const PortPlan& plan,
                               unsigned workers) {
  const bool records = setup.recorder != nullptr;
  return {.node = {.settings = setup.host,
                   .cores = workers,
                   .offloads = plan.tx.offloads,
                   .tracing = records && setup.recorder->tracing()},
          .plan = plan,
          .burst = setup.device.burst,
          .path = path,
          .recorder = setup.recorder,
          .capturing = records && setup.recorder->capturing(),
          .notice = setup.notice};
}

std::vector<path::Runtime::Statistic> list_statistics(const Port::Statistics& port, bool link_up,
                                                      std::uint64_t link_losses) {
  return {{"rx_packets", port.rx_packets}, {"tx_packets", port.tx_packets},
          {"rx_missed", port.rx_missed},   {"rx_no_buffer", port.rx_no_buffer},
          {"rx_errors", port.rx_errors},   {"tx_errors", port.tx_errors},
          {"link_up", link_up ? 1U : 0U},  {"link_losses", link_losses}};
}

std::string why_no_link(const Spec& spec) {
  switch (spec.kind) {
    case Kind::memif:
      return "is `ackclock -s` running on that socket?";
    case Kind::vhost:
      return "start the peer, a virtio-user port or a virtual machine, on that socket";
    case Kind::virtio_user:
      return "start the peer, a vhost port, on that socket";
    case Kind::pci:
      return "check the cable, and that the port at its other end is up with the same speed and "
             "FEC mode, or raise device.link_timeout";
    case Kind::vmbus:
      return "is the NIC connected to the virtual machine's network?";
    default:
      return "is the other end of the interface up?";
  }
}

void wait_for_link(const Setup& setup, const Spec& spec, const std::function<bool()>& ready) {
  const auto start = Clock::now();
  bool told = false;
  while (!ready()) {
    const Duration waited = Clock::now() - start;
    if (!setup.device.listen && waited > setup.device.link_timeout) {
      throw Error(fmt::format("no link after {}; {}", print_duration(setup.device.link_timeout),
                              why_no_link(spec)));
    }
    if (waited > 1s && !std::exchange(told, true)) {
      setup.notice(spec.text + ": waiting for the link; " + why_no_link(spec));
    }
    std::this_thread::sleep_for(5ms);
  }
}

DeviceNode::DeviceNode(const Setup& setup, const path::Settings& path, const Spec& spec,
                       unsigned workers, const Adjust& adjust)
    : device_(open_eth_device(setup, spec, workers)),
      context_(context_on(device_, setup, path, workers, adjust)),
      link_monitor_(device_, context_.queue_map,
                    [this](const QueueMap& map) { on_link_change(map); }) {
  for (unsigned core = 0; core < workers; ++core) {
    workers_.emplace_back(context_, core, device_.pools_of(core));
  }
}

void DeviceNode::announce(const std::vector<unsigned>& pinned_to) {
  const std::size_t count = workers_.size();
  const std::string where =
      pinned_to.empty() ? "" : fmt::format(" on CPU {}", fmt::join(pinned_to, ","));
  context_.setup.notice(fmt::format(
      "{}: {}{}, {}, MTU {}, {} worker{}{}, {}", context_.name(), device_.driver(), describe_link(),
      device_.mac().to_string(), context_.setup.node.settings.net.mtu, count, count == 1 ? "" : "s",
      where, link_up() ? describe(in_use_) : "no link yet"));
  for (const std::string& warning : device_.warnings()) {
    context_.setup.notice(context_.name() + ": " + warning);
  }
  announced_ = true;
}

std::vector<path::Runtime::Statistic> DeviceNode::statistics() const {
  return list_statistics(device_.statistics(), link_up(), link_monitor_.losses());
}

void DeviceNode::close() {
  link_monitor_.stop();
  device_.close();
}

void DeviceNode::on_link_change(const QueueMap& map) {
  const bool up = !map.queues.empty();
  in_use_ = device_.plan();
  if (up) {
    in_use_.queues = map.queues.size();
    in_use_.tx.offloads = map.offloads;
  }
  if (!announced_) return;
  if (up) context_.node().on_link_up();
  context_.setup.notice(context_.name() + ": the link is " +
                        (up ? "up" + describe_link() + ", " + describe(in_use_) : "down"));
}

std::string DeviceNode::describe_link() const {
  const std::uint64_t megabits = device_.link_speed();
  return megabits == 0 ? "" : " at " + print_bit_rate(megabits * 1'000'000);
}

}  // namespace ackclock::dpdk
