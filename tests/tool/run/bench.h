// Runs the program's applications in the simulator, and keeps what they report.
#pragma once

#include <gmock/gmock.h>

#include <filesystem>
#include <fstream>

#include "api/access.h"
#include "api/script.h"
#include "tool/iperf3/applications.h"
#include "tool/run/in_process.h"

namespace ackclock::test {

// All that one side reported.
struct Heard {
  std::vector<run::TestInfo> starts;
  std::vector<run::Interval> intervals;
  std::vector<run::TestResult> results;
  std::vector<std::string> notes;
  const Core* core = nullptr;
  std::function<WallTime()> wall_clock;  // That side has none unless a test gives it one.
  Time started_at{};                     // Of the last test, as are the next two.
  Time finished_at{};
  std::optional<WallTime> began;

  [[nodiscard]] const run::TestResult& result() const { return results.at(0); }

  run::Observer observer() {
    return [this](run::Event event) {
      auto& what = event.what;
      if (auto* e = std::get_if<run::Started>(&what)) {
        starts.push_back(e->info);
        began = e->began;
        if (core != nullptr) started_at = core->now();
      }
      if (auto* e = std::get_if<run::Interval>(&what)) intervals.push_back(*e);
      if (auto* e = std::get_if<run::Finished>(&what)) {
        results.push_back(e->result);
        if (core != nullptr) finished_at = core->now();
      }
      if (auto* e = std::get_if<run::Warning>(&what)) notes.push_back(e->text);
      if (auto* e = std::get_if<run::ServerOutputRequest>(&what))
        e->reply({.text = "all is well\n"});
    };
  }
};

inline Options operator+(Options options, const Options& more) {
  options.insert(options.end(), more.begin(), more.end());
  return options;
}

// A slow, short path unless `options` say otherwise, so that a test is few packets.
inline Config config_of(const Options& options) {
  Config config;
  config.set("path.link_rate", "20M").set("path.delay", "2ms").set("tcp.connect_timeout", "10s");
  config.set("tcp.user_timeout", "10s");
  for (const auto& [key, value] : options) config.set(key, value);
  return config;
}

inline run::TestSetup setup_of(const Options& options, run::Observer observer) {
  const config::Settings settings = ConfigAccess::resolve(config_of(options)).values;
  return {settings.test, settings.host.tcp, std::move(observer), true};
}

inline run::TestSetup setup_of(const Options& options, Heard& heard) {
  run::TestSetup setup = setup_of(options, heard.observer());
  setup.wall_clock = heard.wall_clock;
  return setup;
}

inline Address server_ip() { return Endpoint::server_address(Config()); }

inline ApplicationFactory client_of(const Options& options, Heard& heard) {
  return iperf3::make_client(setup_of(options, heard), server_ip(), "server");
}

inline ApplicationFactory server_of(const Options& options, Heard& heard) {
  return iperf3::make_server(
      setup_of(options, heard),
      std::make_shared<run::ServerLimits>(ConfigAccess::resolve(config_of(options)).values.server));
}

// Both sides of a run. `settings` are the path's and the stacks'.
struct Bench {
  Heard client;
  Heard server;
  std::vector<Counters> counters;

  void run(const Options& settings, ApplicationFactory near, ApplicationFactory far) {
    settings_ = settings;
    const auto watched = [](Heard& heard, ApplicationFactory factory) {
      return [&heard, factory = std::move(factory)](Core& core) {
        if (core.index() == 0) heard.core = &core;
        return factory(core);
      };
    };
    Endpoint endpoint =
        Endpoint::simulate(config_of(settings), watched(client, with_events(std::move(near))),
                           watched(server, std::move(far)));
    endpoint_ = &endpoint;
    endpoint.run();
    counters = endpoint.counters();
  }

  // As `ackclock sim`.
  const run::TestResult& pair(const Options& options, const std::vector<Options>& flows = {}) {
    run::InProcessTest ends = run::make_in_process_test(
        setup_of(options, client), Endpoint::server_address(config_of(options)), flows);
    run(options, std::move(ends.client), std::move(ends.server));
    return client.result();
  }

  // As `ackclock -c` against `ackclock -s`.
  const run::TestResult& test(const Options& options, const Options& server_options = {}) {
    run(options, client_of(options, client), server_of(server_options, server));
    return client.result();
  }

  // During a run with one core at each end.
  [[nodiscard]] std::uint64_t server_counter(const char* name) const {
    return endpoint_->counters().at(1).at(name);
  }

  // The path drops everything in both directions for that long, or for ever.
  void cut_path(Duration at, std::optional<Duration> length = std::nullopt) {
    path_changes.emplace_back(at, Options{{"path.loss", "100%"}, {"path.direction", "both"}});
    if (length) path_changes.emplace_back(at + *length, Options{});
  }

  std::optional<Duration> interrupt_at;
  std::vector<std::pair<Duration, Options>> path_changes;  // Each on top of the run's settings.

 private:
  ApplicationFactory with_events(ApplicationFactory factory) {
    struct WithTimers : Application {
      void on_interrupt(Core& core) override { inner->on_interrupt(core); }
      std::list<Timer> timers;
      std::unique_ptr<Application> inner;
    };
    return [this, factory = std::move(factory)](Core& core) {
      auto application = std::make_unique<WithTimers>();
      const auto at = [&](Duration when, std::function<void()> task) {
        application->timers.emplace_back(core, std::move(task)).start(when);
      };
      if (interrupt_at) at(*interrupt_at, [this] { endpoint_->interrupt(); });
      for (const auto& change : path_changes) {
        at(change.first, [this, &change] {
          const Config changed = config_of(settings_ + change.second);
          EndpointAccess::runtime(*endpoint_).set_path(ConfigAccess::resolve(changed).values.path);
        });
      }
      application->inner = factory(core);
      return application;
    };
  }

  Options settings_;
  Endpoint* endpoint_ = nullptr;
};

// The payload rate of a full link, with IPv4 and timestamps.
constexpr double payload_rate(double link_rate) { return link_rate * 1448 / 1500; }

inline double rate_of(const run::Interval& interval, unsigned direction = 0) {
  return 8 * static_cast<double>(interval.sums.at(direction).bytes) /
         to_seconds(interval.end - interval.start);
}

// The bytes of all intervals after the warm-up.
inline std::uint64_t counted(const Heard& heard, unsigned direction = 0) {
  std::uint64_t bytes = 0;
  for (const run::Interval& interval : heard.intervals) {
    bytes += interval.omitted ? 0 : interval.sums.at(direction).bytes;
  }
  return bytes;
}

class TemporaryFile {
 public:
  explicit TemporaryFile(const std::string& content = {}) {
    close(mkstemp(path_.data()));
    std::ofstream(path_, std::ios::binary) << content;
  }
  TemporaryFile(const TemporaryFile&) = delete;
  TemporaryFile& operator=(const TemporaryFile&) = delete;
  ~TemporaryFile() { std::remove(path_.c_str()); }

  [[nodiscard]] const std::string& path() const { return path_; }
  [[nodiscard]] std::string content() const {
    std::ostringstream text;
    text << std::ifstream(path_, std::ios::binary).rdbuf();
    return text.str();
  }

 private:
  std::string path_ = std::filesystem::temp_directory_path() / "ackclock-XXXXXX";
};

inline std::string noise(std::size_t size) {
  std::string bytes(size, '\0');
  std::uint32_t state = 1;
  for (char& byte : bytes) byte = static_cast<char>((state = state * 1664525 + 1013904223) >> 24);
  return bytes;
}

inline ByteView bytes_of(std::string_view text) {
  return {reinterpret_cast<const std::uint8_t*>(text.data()), text.size()};
}

}  // namespace ackclock::test
