// What the applications on one endpoint's cores share.
#pragma once

#include <atomic>
#include <mutex>
#include <set>

#include "tool/run/test_setup.h"
#include "tool/workload/file.h"
#include "tool/workload/workload.h"

namespace ackclock::run {

// With less than this left until --start-at, a client does not try to connect.
inline constexpr Duration kLeastTimeToConnect = 100ms;

class TestContext {
 public:
  enum class End : std::uint8_t { client, server, in_process_client, in_process_server };

  using Workloads = std::set<std::shared_ptr<workload::Workload>>;

  // Throws ConfigError for settings that contradict each other, and Error for a useless file.
  TestContext(TestSetup setup, End end);

  [[nodiscard]] const TestSetup& setup() const { return setup_; }
  [[nodiscard]] const config::TestSettings& test() const { return setup_.test; }
  [[nodiscard]] std::uint16_t port() const { return static_cast<std::uint16_t>(test().port); }
  [[nodiscard]] workload::File* file() const { return file_.get(); }
  // The test that this end's own settings ask for.
  [[nodiscard]] TestInfo describe(const SocketAddress& peer, std::string peer_name) const;
  // For a connection that would otherwise not notice that its peer has vanished.
  [[nodiscard]] Options::value_type keepalive() const;
  // The time of day, less --clock-offset. The simulator has none.
  [[nodiscard]] std::optional<WallTime> wall_time() const;
  // Until --start-at, and negative after it. Empty without one, and for a server on a device.
  [[nodiscard]] std::optional<Duration> time_to_start() const;

  // Throws ConfigError if --start-at has come too near.
  void register_core(Core& core);
  // Only for tasks that run on that core.
  [[nodiscard]] Core& core(unsigned index) const { return *cores_[index]; }
  // Likewise. Those that are left when the endpoint stops are closed by their own core.
  [[nodiscard]] Workloads& open_workloads(unsigned index) { return open_workloads_[index]; }

  [[nodiscard]] std::uint64_t next_test_number() { return ++tests_; }
  // Returns how many streams the tests before had, so that the next go on to the following cores.
  [[nodiscard]] std::uint32_t count_streams(std::uint32_t more) { return streams_.fetch_add(more); }
  void report(std::uint64_t test, Event::What what) const {
    setup_.observer({test, std::move(what)});
  }
  void warn(std::string text) const { report(0, Warning{std::move(text)}); }

 private:
  [[nodiscard]] TestSpec spec() const;
  void check_settings() const;
  void check_start_time() const;
  void check_transactions() const;
  void open_file();

  TestSetup setup_;
  End end_;
  std::unique_ptr<workload::File> file_;
  std::once_flag sized_;
  std::vector<Core*> cores_;
  std::vector<Workloads> open_workloads_;
  std::atomic<std::uint64_t> tests_ = 0;
  std::atomic<std::uint32_t> streams_ = 0;
};

// The base of every core's application. By itself, it lets the core carry streams.
class CoreApplication : public Application {
 public:
  CoreApplication(Core& core, std::shared_ptr<TestContext> context);
  ~CoreApplication() override;

  // The core that runs the test stops the endpoint, once the results so far are in.
  void on_interrupt(Core& /*core*/) override {}

 protected:
  Core& core_;
  std::shared_ptr<TestContext> context_;
};

// Runs a `First` on the first core, and lets the others carry streams.
template <typename First, typename... Arguments>
ApplicationFactory on_first_core(std::shared_ptr<TestContext> context, Arguments... arguments) {
  return [context = std::move(context), arguments...](Core& core) -> std::unique_ptr<Application> {
    if (core.index() != 0) return std::make_unique<CoreApplication>(core, context);
    return std::make_unique<First>(core, context, arguments...);
  };
}

}  // namespace ackclock::run
