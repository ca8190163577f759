#include "tool/cli/test_command.h"

#include <unistd.h>

#include <atomic>
#include <iostream>

#include "api/access.h"
#include "base/log.h"
#include "base/text.h"
#include "telemetry/endpoint_stats.h"
#include "tool/cli/addressing.h"
#include "tool/cli/daemon.h"
#include "tool/cli/expect.h"
#include "tool/cli/flag_values.h"
#include "tool/cli/interrupts.h"
#include "tool/cli/sweep.h"
#include "tool/iperf3/applications.h"
#include "tool/results/printer.h"
#include "tool/run/flows.h"
#include "tool/run/in_process.h"

namespace ackclock::cli {
namespace {

// Well under the ports of one address, so that a free one is always found quickly.
constexpr std::uint32_t kStreamsPerAddress = 25'000;

config::Settings settings_of(const Config& config) { return ConfigAccess::resolve(config).values; }

// What the command wants to hear from its test.
struct Hooks {
  run::Observer observer;
  std::function<std::string(const run::TestSetup::Ends&)> refusal{};
};

run::TestSetup setup_of(const config::Settings& settings, Hooks hooks, bool simulated) {
  return {.test = settings.test,
          .tcp = settings.host.tcp,
          .observer = std::move(hooks.observer),
          .simulated = simulated,
          .refusal = std::move(hooks.refusal)};
}

// What `loop` and `sim` can work out from the test, since both ends are theirs.
void fit_to_test(const CommandLine& line, Config& config) {
  const config::Settings settings = settings_of(config);
  const config::TestSettings& test = settings.test;
  if (settings.path.direction == path::Direction::automatic) {
    config.set("path.direction", test.bidirectional || test.has_transactions() ? "both"
                                 : test.reverse                                ? "reverse"
                                                                               : "forward");
  }
  const std::uint64_t streams = std::uint64_t{test.parallel} * (test.bidirectional ? 2 : 1);
  const std::uint64_t addresses = (streams + kStreamsPerAddress - 1) / kStreamsPerAddress;
  if (addresses > settings.host.net.address_count) {
    config.set("net.address_count", std::to_string(addresses));
  }
  if (line.has("affinity") && settings.device.cores.size() == 1) {
    const unsigned cpu = settings.device.cores.front();
    config.set("device.cores", fmt::format("{},{}", cpu, test.peer_cpu.value_or(cpu)));
  }
}

Endpoint open_pair(const CommandLine& line, Config config, Hooks hooks) {
  if (line.has("dev") && !uses_model_nic(config)) {
    throw ConfigError(
        "`loop` runs both ends in this process, so its --dev must be a model NIC, as in --dev "
        "model:ice; for a real device, use -c or -s");
  }
  fit_to_test(line, config);
  const bool simulated = line.command() == kSim;
  const run::Flows flows = run::read_flows(line.values("flow"), settings_of(config), simulated);
  for (const auto& [key, value] : flows.common_settings) config.set(key, value);
  run::TestSetup setup = setup_of(settings_of(config), std::move(hooks), simulated);
  setup.stream_starts = flows.starts;
  run::InProcessTest pair =
      run::make_in_process_test(std::move(setup), Endpoint::server_address(config), flows.options);
  return simulated ? Endpoint::simulate(config, std::move(pair.client), std::move(pair.server))
                   : Endpoint::loop(config, std::move(pair.client), std::move(pair.server));
}

Endpoint open_on_device(const CommandLine& line, Config config, Hooks hooks) {
  const bool several = shares_endpoint(line, config);
  if (several) fit_limits_to_peers(peer_names(line).size(), config);
  const config::Settings settings = settings_of(config);
  std::optional<dpdk::Sharing> sharing;
  if (shares_kernel(line, config)) {
    sharing = choose_sharing(line, config);
  } else {
    require_device_and_address(config);
  }
  const auto open_for = [&](ApplicationFactory application) {
    return sharing ? EndpointAccess::open_shared(config, *sharing, std::move(application))
                   : Endpoint::open(config, std::move(application));
  };
  run::TestSetup plan = setup_of(settings, std::move(hooks), false);
  if (const std::optional<std::string> host = line.last("client"); host && !several) {
    const Address server = sharing ? *sharing->peer : resolve_server(*host, config);
    return open_for(iperf3::make_client(std::move(plan), server, *host));
  }
  auto limits = std::make_shared<run::ServerLimits>(settings.server);
  std::optional<iperf3::Serving> serving;
  if (settings.test.serve) serving = {limits, settings.host.tcp.ecn || !is_set(config, "tcp.ecn")};
  if (!several) config.set("device.listen", "true");
  Endpoint endpoint = open_for(
      several ? iperf3::make_clients(std::move(plan), find_peers(line, config, sharing), serving)
              : iperf3::make_server(std::move(plan), limits));
  EndpointAccess::on_change(endpoint,
                            [limits](const config::Settings& now) { limits->set(now.server); });
  return endpoint;
}

Endpoint open(const CommandLine& line, const Config& config, Hooks hooks) {
  const bool pair = line.command() == kLoop || line.command() == kSim;
  return (pair ? open_pair : open_on_device)(line, config, std::move(hooks));
}

run::Observer observer_for(results::Printer& printer, std::optional<Daemon>& daemon) {
  if (!daemon) return printer.observer();
  return [&daemon, print = printer.observer()](run::Event event) {
    if (std::holds_alternative<run::Listening>(event.what)) daemon->ready();
    print(std::move(event));
  };
}

ExitStatus run_once(const CommandLine& line, const Config& config, results::Printer& printer,
                    run::Observer observer, Interrupts& interrupts) {
  std::optional<Endpoint> endpoint;
  std::string error;
  std::atomic<ExitStatus> failure = kFailed;
  const bool several = shares_endpoint(line, config);
  const auto refusal = [&, settings = settings_of(config)](const run::TestSetup::Ends& ends) {
    std::string reason = refuse_expectations(line.command(), settings, ends);
    if (!reason.empty() && !several) failure = kBadUsage;
    return reason;
  };
  try {
    endpoint = open(line, config, {std::move(observer), refusal});
    interrupts.while_opening(nullptr);
    printer.attach({[&] { return telemetry::read_stats(EndpointAccess::runtime(*endpoint)); },
                    [&] { endpoint->interrupt(); }});
    interrupts.run(*endpoint);
  } catch (const std::exception& thrown) {
    interrupts.while_opening(nullptr);
    error = thrown.what();
    if (dynamic_cast<const ConfigError*>(&thrown) != nullptr) failure = kBadUsage;
  }
  if (!printer.finish(error)) return failure;
  return printer.expectations_met() ? kCompleted : kNotMet;
}

// A sweep prints no intervals and no counters, so they are not kept.
results::Result simulate(const CommandLine& line, const Config& config, Interrupts& interrupts) {
  results::Result result{.error = std::string(results::kNoTestCompleted)};
  try {
    Endpoint endpoint = open(line, config, {[&result](run::Event event) {
                               auto* finished = std::get_if<run::Finished>(&event.what);
                               if (finished != nullptr)
                                 result.set_measurements(std::move(finished->result));
                             }});
    interrupts.run(endpoint);
  } catch (const std::exception& error) {
    result.error = error.what();
  }
  result.expectations = results::judge(expectations_of(kSim, settings_of(config)), result);
  return result;
}

// A sweep's key is a flag's long name, which takes that flag's values, or a setting.
const Flag* swept_flag(std::string_view key) {
  const Flag* flag = find_flag(key);
  const bool usable = flag != nullptr && !flag->key.empty() && (flag->commands & kSim) != 0;
  return usable ? flag : nullptr;
}

Config at_point(Config config, const Options& point, const Sweep& sweep) {
  for (std::size_t axis = 0; axis < point.size(); ++axis) {
    const Flag* flag = swept_flag(assignment(sweep.axes[axis]).first);
    if (flag != nullptr && flag->translate != nullptr) {
      apply(*flag, point[axis].second, config);
    } else {
      config.set(point[axis].first, point[axis].second);
    }
  }
  const config::Settings settings = settings_of(config);
  for (const std::string& single : {settings.record.trace, settings.record.pcap,
                                    settings.control.metrics, settings.output.logfile}) {
    if (single.empty()) continue;
    throw ConfigError(
        "--trace, --pcap, --metrics and --logfile need one run, and --sweep has many");
  }
  if (!settings.test.file.empty() && settings.test.reverse) {
    throw ConfigError("with -R, each run of a sweep would write the file of -F");
  }
  return config.set("control.socket", "");
}

ExitStatus run_grid(const CommandLine& line, const Config& config, Interrupts& interrupts) {
  using Format = Sweep::Format;
  const bool json = settings_of(config).output.json;
  if (json && line.has("csv")) throw ConfigError("-J and --csv exclude each other");

  Sweep sweep{.axes = line.values("sweep"),
              .format = json ? Format::json : (line.has("csv") ? Format::csv : Format::table),
              .interrupted = &interrupts.happened()};
  sweep.resolve = [](std::string_view key) {
    const Flag* flag = swept_flag(key);
    return config::DeclaredSettings().list.find(flag != nullptr ? flag->key : key).key;
  };
  sweep.check = [&](const Options& point) {
    const Config one = at_point(config, point, sweep);
    expectations_of(kSim, settings_of(one));
    open(line, one, {[](const run::Event&) {}});
  };
  sweep.run = [&](const Options& point) {
    return simulate(line, at_point(config, point, sweep), interrupts);
  };
  results::JunitFile junit(settings_of(config).output.junit);
  ExitStatus status = kFailed;
  sweep.conclude = [&](std::span<const results::JunitSuite> tests) {
    junit.write(tests);
    status = status_of(tests);
  };
  return run_sweep(sweep, std::cout, std::cerr, isatty(STDERR_FILENO) != 0) ? status : kFailed;
}

}  // namespace

ExitStatus run_test(const CommandLine& line, const Config& config) {
  std::optional<Daemon> daemon;
  if (line.has("daemon")) daemon.emplace();
  Interrupts interrupts;
  std::optional<PidFile> pid_file;
  if (const std::optional<std::string> path = line.last("pidfile")) pid_file.emplace(*path);
  if (line.has("sweep")) return run_grid(line, config, interrupts);
  if (line.has("csv")) throw ConfigError("--csv needs --sweep; -J prints one run for a program");

  config::Settings settings = settings_of(config);
  settings.output.as_iperf3 = line.called_as_iperf3();
  const bool has_rate = settings.path.link_rate.value_or(line.command() == kSim ? 1 : 0) != 0;
  if (settings.path.aqm != path::Aqm::fifo && !has_rate) {
    log::warning("--aqm has no effect, since the path model has no bottleneck; give --link-rate");
  }
  const bool several = shares_endpoint(line, config);
  results::Printer printer(
      {.output = settings.output,
       .many_tests = several || (line.command() == kServer && !settings.server.one_off),
       .simulated = line.command() == kSim,
       .expectations = expectations_of(line.command(), settings),
       .own_tests = several ? peer_names(line).size() : 0});
  interrupts.while_opening(
      [&printer] { std::ignore = printer.finish("interrupted before the test could start"); });
  return run_once(line, config, printer, observer_for(printer, daemon), interrupts);
}

}  // namespace ackclock::cli
