// Runs a bulk flow through two workers, their ports and `model:ideal`, for perf/check-instructions.
// One thread takes the workers' turns in virtual time, so every run is the same.
#include <fmt/core.h>

#include "base/units.h"
#include "driver/dpdk/device_node.h"
#include "driver/dpdk/eal/cpus.h"
#include "driver/dpdk/eal/eal.h"
#include "driver/dpdk/model/nic_pair.h"
#include "host/stack.h"
#include "path/pair.h"

namespace ackclock::dpdk {
namespace {

using path::End;

constexpr std::uint16_t kPort = 5201;
constexpr std::uint64_t kMss = 1448;

struct Source : Handler {
  void on_connected(Connection& connection) override { connection.send_pattern(); }
};
struct Sink : Handler {
  void on_connected(Connection& connection) override { connection.sink(false); }
};

Setup setup_of(End end, const Settings& device) {
  Setup setup{.host = path::settings_of(end, {}), .device = device, .notice = [](auto&) {}};
  setup.host.net.probe_address = false;
  return setup;
}

void send(const Settings& device, std::uint64_t segments) {
  const Spec spec = Spec::parse("model:ideal");
  const Eal eal(device, {.device = spec, .queues = 2}, place_freely(1, false).cpus);
  const Setup client_setup = setup_of(End::client, device);
  const Setup server_setup = setup_of(End::server, device);
  model::NicPair nics({.options = model::Options::parse(spec.target),
                       .macs = {client_setup.host.net.mac.value_or(wire::Mac{}),
                                server_setup.host.net.mac.value_or(wire::Mac{})}});
  Source source;
  Sink sink;
  const auto no_link = [](NodeContext::Setup& context) { context.has_link = false; };
  DeviceNode client(client_setup, {}, nics.spec(0), 1, no_link);
  DeviceNode server(server_setup, {}, nics.spec(1), 1, no_link);
  wait_for_link(client_setup, spec, [&] {
    client.poll_link();
    server.poll_link();
    return client.link_up() && server.link_up();
  });

  Worker& sender = client.workers().front();
  Worker& receiver = server.workers().front();
  Time now{};
  client.context().now = server.context().now = [&now] { return now; };
  receiver.start(now, [&](Core& core) {
    core.listen(kPort, sink);
    return std::make_unique<Application>();
  });
  sender.start(now, [&](Core& core) {
    core.connect({path::server_address({}), kPort}, source);
    return std::make_unique<Application>();
  });
  const CoreCounters& received = server.context().node().stack(0).counters();
  for (; received.rx_payload_bytes < segments * kMss; now += 8us) {
    if (now > 10s) throw Error("the transfer has stalled");
    sender.turn(now);
    receiver.turn(now);
  }
  fmt::print("{}\n", received.rx_payload_bytes / kMss);

  for (Worker* worker : {&sender, &receiver}) worker->disconnect();
  client.close();
  server.close();
  for (Worker* worker : {&sender, &receiver}) worker->finish(now);
}

}  // namespace
}  // namespace ackclock::dpdk

int main(int argc, char** argv) try {
  const std::string_view what = argc == 3 ? argv[1] : "";
  if (what != "port" && what != "port-offloads") {
    throw ackclock::ConfigError(
        "usage: steady_port port|port-offloads SEGMENTS    prints the segments that arrived");
  }
  const bool offloads = what == "port-offloads";
  ackclock::dpdk::send({.telemetry = false, .offloads = {.tso = offloads, .lro = offloads}},
                       ackclock::parse_count(argv[2]));
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 2;
}
