#include "tool/run/raw.h"

#include <fmt/core.h>

#include <map>
#include <utility>

#include "host/connection_access.h"
#include "tool/run/idle_timeout.h"
#include "tool/run/test_run.h"
#include "tool/workload/closing.h"

namespace ackclock::run {
namespace {

// Neither end tells the other anything, so a test is over when its streams are.
class RawCoordinator : public Coordinator {
 public:
  RawCoordinator(TestInfo info, const config::TestSettings& test, const tcp::Settings& tcp)
      : info_(std::move(info)), timeouts_(Timeouts::of(test, tcp, info_.sends(0))) {}

  [[nodiscard]] const TestInfo& info() const override { return info_; }
  void fail(const Fault& fault) override { listener_->on_failed(fault); }
  void exchange_results(const TestResult& /*local*/) override { listener_->on_closed(); }

 protected:
  [[nodiscard]] Agreement raw_agreement() const {
    return {.streams = {.peer_sends_past_limit = true},
            .required_bytes = info_.spec.bytes,
            .timeouts = timeouts_,
            .receivers_end_with_the_time = true};
  }

  TestInfo info_;
  Timeouts timeouts_;
  Listener* listener_ = nullptr;
};

class RawClientCoordinator final : public RawCoordinator {
 public:
  RawClientCoordinator(Core& /*core*/, const std::shared_ptr<TestContext>& context, TestInfo info)
      : RawCoordinator(std::move(info), context->test(), context->setup().tcp),
        options_(timeouts_.stream_options),
        has_start_time_(context->time_to_start().has_value()) {
    options_.push_back(context->keepalive());
    if (info_.spec.transactions) options_ = timeouts_.transaction_options();
  }

  void begin(Listener& listener) override {
    listener_ = &listener;
    Agreement agreement = raw_agreement();
    // A server that sends does so as soon as it has a connection.
    agreement.opens_at_start = has_start_time_ && info_.spec.reverse;
    agreement.reopens_streams = true;
    agreement.streams.connect = [options = options_, server = info_.peer](
                                    Core& core, Handler& handler, std::uint32_t /*stream*/,
                                    std::uint16_t port) -> Connection& {
      return core.connect(server, handler, options, port);
    };
    listener.on_agreed(std::move(agreement));
  }

  void update(const RunStatus& status) override {
    open_streams_ = status.open_streams;
    // A sender waits for all its streams. A server that sends does not, so neither does the clock.
    const bool begun = info_.spec.reverse ? status.open_streams != 0 : status.all_open;
    if (begun && !status.started) listener_->on_start();
    if (status.data_done()) listener_->on_results_due(std::nullopt);
  }

  void fail(const Fault& fault) override {
    if (fault.kind != Fault::Kind::no_answer || open_streams_ == 0)
      return listener_->on_failed(fault);
    listener_->on_failed(
        {fault.kind, fmt::format("only {} of {} streams to {} could be opened, and the next got no "
                                 "answer; does a firewall or the server limit the connections? "
                                 "If the path is just full, raise --connect-timeout",
                                 open_streams_, info_.spec.streams, info_.peer.to_string())});
  }

 private:
  Options options_;
  bool has_start_time_;
  std::uint32_t open_streams_ = 0;
};

// What a raw server's cores share. Connections that overlap in time make one test, whichever cores
// they fall to.
struct Admissions {
  std::mutex mutex;
  StreamAcceptor joinable;    // Of the test that a new connection joins, if there is one.
  Options stream_options;     // That test's.
  std::uint32_t joined = 0;   // That test's connections.
  std::uint32_t tests = 0;    // Those that are running.
  std::uint32_t streams = 0;  // Those that are open, over all tests.
  bool closed = false;
};

class RawServerCoordinator final : public RawCoordinator {
 public:
  RawServerCoordinator(const TestContext& context, TestInfo info, const tcp::Settings& tcp,
                       Admissions& admissions, std::shared_ptr<const config::ServerSettings> limits)
      : RawCoordinator(std::move(info), context.test(), tcp),
        sends_for_ever_(info_.sends(0) && info_.spec.time == 0s && info_.spec.bytes == 0 &&
                        context.file() == nullptr),
        admissions_(admissions),
        limits_(std::move(limits)) {}

  // With the admissions locked.
  void begin(Listener& listener) override {
    listener_ = &listener;
    Agreement agreement = raw_agreement();
    agreement.streams.sends_once_open = true;
    agreement.streams_may_join = true;
    agreement.limits = limits_;
    if (!info_.sends(0)) agreement.wait_for_data = limits_->max_wait;
    admissions_.joinable = listener.on_agreed(std::move(agreement));
    admissions_.stream_options = timeouts_.stream_options;
    admissions_.joined = 0;
  }

  void update(const RunStatus& status) override {
    if (!status.started && status.open_streams != 0) listener_->on_start();
    {
      const std::lock_guard lock(admissions_.mutex);
      admissions_.streams -= status.done_streams - done_streams_;
      done_streams_ = status.done_streams;
      const bool all_known = admissions_.joined == status.open_streams;
      const bool full = done_streams_ >= kMostFinishedStreams;
      if (status.time_up || full || (status.data_done() && all_known)) admit_no_more();
    }
    if (status.data_done() && joined_ == status.open_streams) {
      listener_->on_results_due(std::nullopt);
    }
  }

  void fail(const Fault& fault) override {
    // A reset is the only way to stop a server that was given no end.
    if (fault.kind == Fault::Kind::reset && sends_for_ever_) return;
    {
      const std::lock_guard lock(admissions_.mutex);
      admit_no_more();
    }
    listener_->on_failed(fault);
  }

  // With the admissions locked. Returns how many of its streams still count as open.
  std::uint32_t admit_no_more() {
    if (!joined_) {
      joined_ = admissions_.joined;
      admissions_.joinable = {};
    }
    return *joined_ - done_streams_;
  }

 private:
  // A test keeps each stream's figures, so after this many a new connection begins a new test.
  static constexpr std::uint32_t kMostFinishedStreams = 10'000;

  bool sends_for_ever_;
  std::uint32_t done_streams_ = 0;
  Admissions& admissions_;
  std::shared_ptr<const config::ServerSettings> limits_;
  std::optional<std::uint32_t> joined_;  // Set once no more can join.
};

class RawServer final : public CoreApplication, private Handler {
 public:
  RawServer(Core& core, std::shared_ptr<TestContext> context,
            std::shared_ptr<const ServerLimits> limits, std::shared_ptr<Admissions> admissions)
      : CoreApplication(core, std::move(context)),
        limits_(std::move(limits)),
        admissions_(std::move(admissions)) {
    core.listen(context_->port(), *this, {context_->keepalive()});
    if (core.index() != 0) return;
    context_->report(0, Listening{context_->port()});
    idle_timeout_.start();
  }

  void on_interrupt(Core& core) override {
    for (auto& [number, test] : tests_) test.run->interrupt();
    const std::lock_guard lock(admissions_->mutex);
    admissions_->closed = true;
    if (admissions_->tests == 0) core.stop();
  }

 private:
  struct Test {
    std::unique_ptr<RawServerCoordinator> coordinator;
    std::unique_ptr<TestRun> run;
  };

  void on_connected(Connection& connection) override {
    const SocketAddress client = connection.info().remote;
    const std::shared_ptr<const config::ServerSettings> limits = limits_->get();
    std::unique_lock lock(admissions_->mutex);
    if (const char* why = reason_to_refuse(*limits, client.ip)) {
      lock.unlock();
      context_->warn(fmt::format("refused {}: {}", client.to_string(), why));
      return workload::reset_and_forget(connection);
    }
    if (!admissions_->joinable) begin_test(connection, limits);
    const StreamAcceptor acceptor = admissions_->joinable;
    const Options options = admissions_->stream_options;
    const std::uint32_t number = admissions_->joined++;
    ++admissions_->streams;
    lock.unlock();
    if (!options.empty()) connection.configure(options);
    acceptor.accept(core_, connection, number);
  }

  [[nodiscard]] const char* reason_to_refuse(const config::ServerSettings& limits,
                                             const Address& client) const {
    const bool joins = static_cast<bool>(admissions_->joinable);
    if (!limits.allows(client)) return "server.allow does not list it";
    if (admissions_->streams >= limits.max_streams) return "server.max_streams is reached";
    if (!joins && admissions_->closed) return "the server is stopping";
    const bool stores = context_->file() != nullptr && !context_->test().reverse;
    if (stores && joins) return "-F stores one stream at a time";
    if (!joins && admissions_->tests >= limits.max_clients) return "server.max_clients is reached";
    return nullptr;
  }

  void begin_test(const Connection& first,
                  const std::shared_ptr<const config::ServerSettings>& limits) {
    const SocketAddress client = first.info().remote;
    const std::uint64_t number = context_->next_test_number();
    Test& test = tests_[number];
    test.coordinator = std::make_unique<RawServerCoordinator>(
        *context_, context_->describe(client, client.ip.to_string()),
        host::tcp_of(first).settings(), *admissions_, limits);
    test.run = std::make_unique<TestRun>(
        core_, context_, *test.coordinator,
        TestRun::Owner{
            .report = [this,
                       number](Event::What what) { context_->report(number, std::move(what)); },
            .closed =
                [this, number] {
                  target_.remote().post([number](RawServer& server) { server.remove(number); });
                }});
    test.run->begin();
    ++admissions_->tests;
    admissions_->closed = limits->one_off;
  }

  void remove(std::uint64_t number) {
    const std::lock_guard lock(admissions_->mutex);
    admissions_->streams -= tests_.at(number).coordinator->admit_no_more();
    tests_.erase(number);
    if (--admissions_->tests == 0 && admissions_->closed) core_.stop();
  }

  bool close_if_idle() {
    const std::lock_guard lock(admissions_->mutex);
    return !std::exchange(admissions_->closed, true);
  }

  std::shared_ptr<const ServerLimits> limits_;
  std::shared_ptr<Admissions> admissions_;
  IdleTimeout idle_timeout_{core_, *context_, *limits_->get(), [this] { return close_if_idle(); }};
  RemoteTarget<RawServer> target_{core_, *this};
  std::map<std::uint64_t, Test> tests_;  // Those that began on this core, by number.
};

}  // namespace

ApplicationFactory make_raw_client(TestSetup setup, const Address& server, std::string name) {
  const auto context = std::make_shared<TestContext>(std::move(setup), TestContext::End::client);
  return on_first_core<ClientApplication<RawClientCoordinator>>(
      context, context->describe({server, context->port()}, std::move(name)));
}

std::unique_ptr<Coordinator> make_raw_coordinator(Core& core,
                                                  const std::shared_ptr<TestContext>& context,
                                                  TestInfo info) {
  return std::make_unique<RawClientCoordinator>(core, context, std::move(info));
}

ApplicationFactory make_raw_server(TestSetup setup, std::shared_ptr<const ServerLimits> limits) {
  return [context = std::make_shared<TestContext>(std::move(setup), TestContext::End::server),
          limits = std::move(limits), admissions = std::make_shared<Admissions>()](Core& core) {
    return std::make_unique<RawServer>(core, context, limits, admissions);
  };
}

}  // namespace ackclock::run
