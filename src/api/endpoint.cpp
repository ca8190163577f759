#include <mutex>

#include "api/access.h"
#include "driver/dpdk/runtime.h"
#include "driver/dpdk/shared/shared_runtime.h"
#include "driver/sim/simulator.h"
#include "path/pair.h"
#include "record/recorder.h"
#include "wire/simd.h"

namespace ackclock {
namespace {

// A core with no application would not hear interrupt().
ApplicationFactory never_null(ApplicationFactory factory) {
  if (!factory) throw ConfigError("an endpoint needs an application, and was given none");
  return [factory = std::move(factory)](Core& core) {
    std::unique_ptr<Application> made = factory(core);
    return made ? std::move(made) : std::make_unique<Application>();
  };
}

}  // namespace

struct Endpoint::State {
  State(const Options& assignments, std::vector<ApplicationFactory> factories)
      : declared(assignments), applications(std::move(factories)) {
    for (ApplicationFactory& factory : applications) factory = never_null(std::move(factory));
    log::set_level(settings.log.level);
    wire::use_kernels(settings.device.simd);
  }
  State(const State&) = delete;
  State& operator=(const State&) = delete;
  ~State() { set_running(false); }

  host::Recorder* open_recorder(unsigned workers);
  dpdk::Setup dpdk_setup(unsigned workers);
  void run();
  void set_running(bool now_running);
  // In a pair the server follows the client, which can then wind its connections up in order.
  void interrupt() const noexcept { runtime->nodes().front()->interrupt(); }

  config::DeclaredSettings declared;
  config::Settings& settings = declared.values;
  std::vector<ApplicationFactory> applications;
  telemetry::ControlPlane::SettingsChanged changed;
  bool simulated = false;
  bool started = false;

  // The recorder's thread starts before the runtime, and outlives it.
  std::mutex recorder_mutex;
  bool recorder_failed = false;
  bool running = false;
  std::unique_ptr<record::FileRecorder> recorder;
  std::unique_ptr<path::Runtime> runtime;
};

host::Recorder* Endpoint::State::open_recorder(unsigned workers) {
  const config::RecordSettings& record = settings.record;
  if (record.trace.empty() && record.pcap.empty()) return nullptr;

  Options printed;
  for (const Setting& setting : declared.list.all()) {
    // Where a trace was written says nothing of the run, and would make equal runs differ.
    if (!setting.key.starts_with("record.")) printed.emplace_back(setting.key, setting.print());
  }
  recorder = record::FileRecorder::open({.trace_path = record.trace,
                                         .pcap_path = record.pcap,
                                         .settings = std::move(printed),
                                         .workers = workers,
                                         .virtual_time = simulated,
                                         .snap_length = record.snap_length,
                                         .on_failure = [this] {
                                           const std::lock_guard lock(recorder_mutex);
                                           recorder_failed = true;
                                           if (running) interrupt();
                                         }});
  return recorder.get();
}

dpdk::Setup Endpoint::State::dpdk_setup(unsigned workers) {
  return {.host = settings.host,
          .device = settings.device,
          .recorder = open_recorder(workers),
          .notice = [](const std::string& line) { log::info("{}", line); }};
}

void Endpoint::State::set_running(bool now_running) {
  const std::lock_guard lock(recorder_mutex);
  running = now_running;
  if (running && recorder_failed) interrupt();
}

void Endpoint::State::run() {
  // A simulation is over before anyone could look for it, unless they said where to look.
  const bool asked = !settings.control.socket.empty() || !settings.control.metrics.empty();
  std::optional<telemetry::ControlPlane> plane;
  if (!simulated || asked) plane.emplace(*runtime, settings, changed);
  set_running(true);
  runtime->run(applications);
}

Endpoint Endpoint::open(const Config& config, ApplicationFactory application) {
  auto state = std::make_unique<State>(ConfigAccess::assignments(config),
                                       std::vector{std::move(application)});
  const config::Settings& settings = state->settings;
  state->runtime =
      dpdk::open_device(state->dpdk_setup(dpdk::device_workers(settings.device)), settings.path);
  return Endpoint(std::move(state));
}

Endpoint Endpoint::loop(const Config& config, ApplicationFactory client,
                        ApplicationFactory server) {
  auto state = std::make_unique<State>(ConfigAccess::assignments(config),
                                       std::vector{std::move(client), std::move(server)});
  const config::Settings& settings = state->settings;
  state->runtime =
      dpdk::open_loop(state->dpdk_setup(dpdk::loop_workers(settings.device)), settings.path);
  return Endpoint(std::move(state));
}

Endpoint Endpoint::simulate(const Config& config, ApplicationFactory client,
                            ApplicationFactory server) {
  auto state =
      std::make_unique<State>(config::with_simulator_defaults(ConfigAccess::assignments(config)),
                              std::vector{std::move(client), std::move(server)});
  config::Settings& settings = state->settings;
  state->simulated = true;
  settings.path = sim::with_defaults(settings.path);
  const unsigned workers = dpdk::loop_workers(settings.device);
  state->runtime = sim::make_simulator({.host = settings.host,
                                        .path = settings.path,
                                        .cores = workers / 2,
                                        .recorder = state->open_recorder(workers)});
  return Endpoint(std::move(state));
}

Address Endpoint::server_address(const Config& config) {
  return path::server_address(ConfigAccess::resolve(config).values.host);
}

Endpoint::Endpoint(std::unique_ptr<State> state) : state_(std::move(state)) {}
Endpoint::Endpoint(Endpoint&& other) noexcept = default;
Endpoint& Endpoint::operator=(Endpoint&& other) noexcept = default;
Endpoint::~Endpoint() = default;

void Endpoint::run() {
  if (std::exchange(state_->started, true)) throw Error("an endpoint runs once; make another");
  std::exception_ptr failure;
  try {
    state_->run();
  } catch (...) {
    failure = std::current_exception();
  }
  // The trace of a run that failed is wanted most of all.
  if (state_->recorder) {
    const std::string omitted = record::describe(state_->recorder->finish());
    if (!omitted.empty()) log::warning("{}", omitted);
  }
  if (failure) std::rethrow_exception(failure);
}

void Endpoint::interrupt() noexcept { state_->interrupt(); }

std::vector<Counters> Endpoint::counters() const {
  std::vector<Counters> cores;
  for (const host::Node* node : state_->runtime->nodes()) {
    for (unsigned core = 0; core < node->cores(); ++core) {
      const CoreCounters snapshot = node->counters(core);
      Counters& named = cores.emplace_back();
      for (const CounterInfo& info : kCounters) named.emplace(info.name, snapshot.*info.field);
    }
  }
  return cores;
}

Endpoint EndpointAccess::open_shared(const Config& config, const dpdk::Sharing& sharing,
                                     ApplicationFactory application) {
  auto state = std::make_unique<Endpoint::State>(ConfigAccess::assignments(config),
                                                 std::vector{std::move(application)});
  const config::Settings& settings = state->settings;
  state->runtime = dpdk::open_shared(state->dpdk_setup(dpdk::device_workers(settings.device)),
                                     settings.path, sharing);
  return Endpoint(std::move(state));
}

path::Runtime& EndpointAccess::runtime(Endpoint& endpoint) { return *endpoint.state_->runtime; }

void EndpointAccess::on_change(Endpoint& endpoint,
                               telemetry::ControlPlane::SettingsChanged changed) {
  endpoint.state_->changed = std::move(changed);
}

}  // namespace ackclock
