#include "tool/qualify/qualify.h"

#include <fmt/core.h>
#include <sys/utsname.h>

#include "api/access.h"
#include "base/log.h"
#include "driver/dpdk/checks/checks.h"
#include "tool/qualify/qualification.h"
#include "tool/qualify/report.h"
#include "tool/qualify/supervisor.h"

namespace ackclock::qualify {
namespace {

// A file of settings can hold what the flags would have refused.
void refuse_unsuitable(const config::Settings& settings) {
  const config::TestSettings& test = settings.test;
  if (test.time == 0s || test.bytes != 0 || test.blocks != 0) {
    throw ConfigError(
        "qualify runs each check for a time; give a -t above 0, and no test.bytes or test.blocks");
  }
  if (test.raw || test.has_transactions() || !test.file.empty() || test.client_port != 0) {
    throw ConfigError(
        "qualify chooses its own tests; leave out test.raw, test.workload, test.file and "
        "test.client_port");
  }
  if (!settings.record.trace.empty() || !settings.record.pcap.empty()) {
    throw ConfigError("record.trace and record.pcap need one run, and qualify has many");
  }
}

// The stack's own timeouts come first, since their messages say more.
Deadlines deadlines_of(const config::Settings& settings) {
  constexpr Duration kDriverStart = 10s;
  constexpr Duration kMargin = 4s;
  const tcp::Settings& tcp = settings.host.tcp;
  const Duration silence = std::max(tcp.user_timeout, settings.test.receive_timeout.value_or(120s));
  return {.opening = kDriverStart + settings.device.link_timeout,
          .connecting = tcp.connect_timeout + silence + kMargin,
          .transferring = settings.test.time.value_or(0s) + silence + kMargin};
}

Environment describe(const Target& target, const config::Settings& settings) {
  utsname system{};
  uname(&system);
  Environment environment{
      .dpdk = dpdk::dpdk_version(),
      .kernel = fmt::format("{} {} {}", system.sysname, system.release, system.machine),
      .device = settings.device.spec,
      .server = target.server
                    ? SocketAddress{*target.server, static_cast<std::uint16_t>(settings.test.port)}
                          .to_string()
                    : "in this process, on a second model NIC"};
  if (const dpdk::Spec spec = dpdk::Spec::parse(settings.device.spec); spec.is_nic()) {
    for (const dpdk::ListedDevice& nic : dpdk::list_nics(dpdk::Machine::current())) {
      if (nic.spec.ends_with(spec.target)) environment.nic = nic.text;
    }
  }
  return environment;
}

}  // namespace

bool qualify(Target target, std::ostream& out) {
  target.config = with_defaults(target.config);
  const config::Settings settings = ConfigAccess::resolve(target.config).values;
  refuse_unsuitable(settings);
  for (const dpdk::Finding& finding : dpdk::examine(settings.device, settings.host.net)) {
    if (finding.subject == dpdk::kLoginSubject) log::warning("{}", finding.text);
  }

  Environment environment = describe(target, settings);
  Report report(environment, settings.output.json, out);
  Supervisor supervisor(deadlines_of(settings));
  std::optional<Observation> first;
  const auto run = [&](const Trial& trial) {
    const Config config = config_for(trial, target, first.value_or(Observation{}));
    const Observation seen = supervisor.run(
        [&](const Supervisor::Tell& tell) { run_trial(trial, config, target, tell); });
    if (!first) environment.port = first.emplace(seen).port;
    return seen;
  };
  run_checks({.offloads = settings.device.offloads,
              .mss = settings.host.tcp.mss,
              .min_mss = settings.host.tcp.min_mss,
              .rx_ring = settings.device.rx_ring,
              .streams = settings.test.parallel,
              .window = settings.host.tcp.window,
              .server_in_process = !target.server,
              .path_impaired = path::impairs(settings.path)},
             run, [&report](const Check& check) { report.add(check); });
  return report.finish(supervisor.interrupted());
}

}  // namespace ackclock::qualify
