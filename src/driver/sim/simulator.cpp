#include "driver/sim/simulator.h"

#include <fmt/core.h>

#include <mutex>

#include "driver/sim/simulated_host.h"

namespace ackclock::sim {
namespace {

// Well short of where nanoseconds overflow.
constexpr Time kEndOfTime = std::chrono::years(100);
// More than a million connections need to open at one instant.
constexpr std::uint64_t kMaxTurnsAtOnce = 20'000'000;

Setup checked(Setup setup) {
  if (setup.cores == 0) throw ConfigError("a simulated endpoint needs at least one core");
  setup.path = with_defaults(std::move(setup.path));
  bool lacks_delay = setup.path.delay == 0s;
  for (const auto& [port, delay] : setup.path.port_delay) lacks_delay |= delay == 0s;
  if (setup.path.link_rate == 0U && lacks_delay) {
    throw ConfigError(
        "no time would pass on a path with neither a rate nor a delay; give --link-rate or --delay "
        "a value above 0");
  }
  return setup;
}

class Simulator final : public path::Runtime {
 public:
  explicit Simulator(Setup setup) : setup_(checked(std::move(setup))) {}

  std::span<host::Node* const> nodes() override { return nodes_; }

  void run(std::span<const ApplicationFactory> applications) override {
    try {
      server_.start(applications[1]);
      client_.start(applications[0]);
      while (!client_.node().done() || !server_.node().done()) step();
    } catch (...) {
      finish_quietly();
      throw;
    }
    finish();
  }

  void set_path(const path::Settings& settings) override {
    const std::lock_guard lock(mutex_);
    new_path_ = with_defaults(settings);
    path_changed_.store(true, std::memory_order_release);
  }

  [[nodiscard]] std::vector<Statistic> device_statistics() const override {
    const auto drops = [this](path::DropReason reason) {
      return client_.outgoing().drops(reason) + server_.outgoing().drops(reason);
    };
    return {{"path_listed_drops", drops(path::DropReason::listed)},
            {"path_random_drops", drops(path::DropReason::random)},
            {"path_queue_drops", drops(path::DropReason::queue_full)},
            {"path_aqm_drops", drops(path::DropReason::aqm)},
            {"path_marks", client_.outgoing().marks() + server_.outgoing().marks()}};
  }

 private:
  void step() {
    if (path_changed_.load(std::memory_order_acquire)) change_path();
    const unsigned before = shutdown_steps();
    client_.turn(now_, server_.outgoing());
    server_.turn(now_, client_.outgoing());
    // The server is stopped only after the client's last frames have reached it.
    if (client_.node().done() && client_.outgoing().empty()) {
      server_.node().interrupt();
    }
    // After a step of the shutdown, every core gets another turn at this time, to see it.
    advance_clock(shutdown_steps() != before ? now_ : next_event());
  }

  // How many steps of their shutdown the nodes have taken. These set no timer, so step() polls.
  unsigned shutdown_steps() {
    unsigned steps = 0;
    for (const host::Node* node : nodes_) {
      for (const bool taken : {node->interrupted(), node->stopping(), node->done()}) {
        steps += taken ? 1 : 0;
      }
    }
    return steps;
  }

  Time next_event() {
    return std::min({client_.outgoing().next_arrival(), server_.outgoing().next_arrival(),
                     client_.next_deadline(), server_.next_deadline()});
  }

  void advance_clock(Time next) {
    if (next > kEndOfTime) {
      throw Error(fmt::format(
          "the simulation stalled at {:.6f} s: no frame is on the path and no timer is due, but "
          "the {} has not stopped",
          to_seconds(now_), client_.node().done() ? "server" : "client"));
    }
    if (next > now_) {
      now_ = next;
      turns_at_once_ = 0;
    } else if (++turns_at_once_ > kMaxTurnsAtOnce) {
      throw Error(
          fmt::format("the simulation's clock is stuck at {:.6f} s: something is always due at "
                      "once, such as a timer that restarts with no delay",
                      to_seconds(now_)));
    }
  }

  void change_path() {
    const std::lock_guard lock(mutex_);
    path_changed_.store(false, std::memory_order_relaxed);
    client_.outgoing().configure(new_path_);
    server_.outgoing().configure(new_path_);
  }

  void finish() {
    client_.outgoing().clear();
    server_.outgoing().clear();
    client_.finish(now_);
    server_.finish(now_);
  }

  // The first exception is the one that explains the failure.
  void finish_quietly() noexcept {
    try {
      finish();
    } catch (...) {
      return;
    }
  }

  Setup setup_;
  SimulatedHost client_{path::End::client, setup_};
  SimulatedHost server_{path::End::server, setup_};
  std::array<host::Node*, 2> nodes_{&client_.node(), &server_.node()};
  Time now_{};
  std::uint64_t turns_at_once_ = 0;

  std::mutex mutex_;
  path::Settings new_path_;
  std::atomic<bool> path_changed_ = false;
};

}  // namespace

path::Settings with_defaults(path::Settings settings) {
  settings.link_rate = settings.link_rate.value_or(1'000'000'000);
  settings.delay = settings.delay.value_or(10ms);
  return settings;
}

std::unique_ptr<path::Runtime> make_simulator(Setup setup) {
  return std::make_unique<Simulator>(std::move(setup));
}

}  // namespace ackclock::sim
