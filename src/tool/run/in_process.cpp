// The two ends agree through memory, so the path carries only data.
#include "tool/run/in_process.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <utility>

#include "base/text.h"
#include "base/units.h"
#include "host/connection_access.h"
#include "tool/run/flows.h"
#include "tool/run/interval_joiner.h"
#include "tool/run/test_run.h"
#include "tool/workload/closing.h"

namespace ackclock::run {
namespace {

// Opens the client's streams, and tells the server which stream each connection is.
class StreamDirectory {
 public:
  StreamDirectory(const SocketAddress& server, const TestSpec& spec, std::vector<Options> options)
      : server_(server),
        streams_(spec.streams),
        numbers_streams_(!spec.transactions),
        options_(std::move(options)) {}

  [[nodiscard]] const SocketAddress& server() const { return server_; }

  // Options shape the handshake too, so each set of them has a port of its own.
  void listen(Core& core, Handler& handler, const Options& common) const {
    for (std::size_t set = 0; set <= options_.size(); ++set) {
      core.listen(port_of(set), handler, options_of(set, common));
    }
  }

  // Before the first connect().
  void set_acceptor(StreamAcceptor acceptor) { acceptor_ = std::move(acceptor); }

  Connection& connect(Core& core, Handler& handler, std::uint32_t stream, std::uint16_t port,
                      const Options& common) {
    const std::size_t set = set_of(stream);
    Connection& connection =
        core.connect({server_.ip, port_of(set)}, handler, options_of(set, common), port);
    apply_own_rate(connection, set);
    if (!numbers_streams_) return connection;
    const ConnectionInfo info = connection.info();
    const std::lock_guard lock(mutex_);
    opening_[{info.local.ip.bytes, info.local.port, info.remote.port}] = stream;
    return connection;
  }

  void accept(Core& core, Connection& connection) {
    if (!numbers_streams_) return acceptor_.accept(core, connection, 0);
    const ConnectionInfo info = connection.info();
    std::unique_lock lock(mutex_);
    const auto entry = opening_.extract({info.remote.ip.bytes, info.remote.port, info.local.port});
    lock.unlock();
    // An old SYN that the path held back or copied is no stream.
    if (entry.empty()) return workload::reset_and_forget(connection);
    apply_own_rate(connection, set_of(entry.mapped()));
    acceptor_.accept(core, connection, entry.mapped());
  }

 private:
  [[nodiscard]] std::size_t set_of(std::uint32_t stream) const {
    return std::min<std::size_t>(stream % streams_, options_.size());
  }
  [[nodiscard]] std::uint16_t port_of(std::size_t set) const {
    return port_of_flow(server_.port, set);
  }
  [[nodiscard]] Options options_of(std::size_t set, Options common = {}) const {
    if (set < options_.size())
      common.insert(common.end(), options_[set].begin(), options_[set].end());
    return common;
  }

  // A stream's own rate takes the place of -b, also if it is higher.
  void apply_own_rate(Connection& connection, std::size_t set) const {
    for (const auto& [key, value] : options_of(set)) {
      if (to_lower(key) == "tcp.rate") host::ignore_endpoint_rate(connection);
    }
  }

  SocketAddress server_;
  std::uint32_t streams_;  // In a direction.
  bool numbers_streams_;   // A server of transactions has no use for that.
  std::vector<Options> options_;
  StreamAcceptor acceptor_;
  std::mutex mutex_;
  std::map<std::tuple<decltype(Address::bytes), std::uint16_t, std::uint16_t>, std::uint32_t>
      opening_;
};

// In the simulator the streams that are open can crowd out the handshakes of the others.
bool streams_compete(const TestContext& context) {
  const config::TestSettings& test = context.test();
  return context.setup().simulated && !test.has_transactions() &&
         (test.parallel > 1 || test.bidirectional);
}

Timeouts timeouts_of(const TestContext& context) {
  const TestInfo info = context.describe({}, "");
  Timeouts timeouts =
      Timeouts::of(context.test(), context.setup().tcp, info.sends(0) || info.spec.bidirectional);
  if (info.spec.transactions) timeouts.stream_options = timeouts.transaction_options();
  if (streams_compete(context)) {
    timeouts.stream_options = {{"tcp.user_timeout", "0"}, {"tcp.connect_timeout", "365d"}};
  }
  return timeouts;
}

// Whether the server's intervals count what the client sent.
bool joins_intervals(const config::TestSettings& test) {
  return !test.reverse && !test.has_transactions();
}

class InProcessCoordinator;

// Introduces the two coordinators to each other, whichever starts first.
class Rendezvous {
 public:
  using Both = std::array<Remote<InProcessCoordinator>, 2>;

  // The second to arrive gets both, the client first.
  std::optional<Both> arrive(bool client, const Remote<InProcessCoordinator>& coordinator) {
    const std::lock_guard lock(mutex_);
    both_[client ? 0 : 1] = coordinator;
    return both_[0] && both_[1] ? std::optional(both_) : std::nullopt;
  }

 private:
  std::mutex mutex_;
  Both both_;
};

struct SharedByBothEnds {
  SharedByBothEnds(const TestContext& server, const Address& ip, std::vector<Options> options)
      : streams({ip, server.port()}, server.describe({}, "").spec, std::move(options)) {}

  StreamDirectory streams;
  Rendezvous rendezvous;
};

class InProcessCoordinator final : public Coordinator {
 public:
  InProcessCoordinator(Core& core, const TestContext& context,
                       std::shared_ptr<SharedByBothEnds> shared)
      : shared_(std::move(shared)),
        info_(
            context.describe(shared_->streams.server(), shared_->streams.server().ip.to_string())),
        simulated_(context.setup().simulated),
        starts_at_once_(simulated_ && !info_.spec.transactions && !context.test().start_at),
        streams_compete_(streams_compete(context)),
        timeouts_(timeouts_of(context)),
        connect_timeout_(context.setup().tcp.connect_timeout),
        target_(core, *this),
        opening_timer_(core, [this] { on_opening_timeout(); }) {}

  [[nodiscard]] const TestInfo& info() const override { return info_; }

  void begin(Listener& listener) override {
    listener_ = &listener;
    if (!info_.client) shared_->streams.set_acceptor(listener.on_agreed(agreement()));
    const auto both = shared_->rendezvous.arrive(info_.client, target_.remote());
    if (!both) return;
    (*both)[1].post([client = (*both)[0]](InProcessCoordinator& server) {
      client.post([peer = server.target_.remote()](InProcessCoordinator& own) {
        own.connect_to_peer(peer);
      });
      server.connect_to_peer(client);
    });
  }

  void update(const RunStatus& status) override {
    any_open_ = status.open_streams != 0;
    all_open_ = status.all_open;
    if (!peer_) return;
    if (all_open_ && !std::exchange(told_all_open_, true)) {
      if (info_.client && !simulated_) opening_timer_.start(connect_timeout_);
      peer_.post([](InProcessCoordinator& peer) {
        peer.peer_all_open_ = true;
        peer.start_if_both_open();
      });
    }
    start_if_both_open();
    if (!status.data_done()) return;
    // A server of transactions sees no end in its connections.
    if (info_.client && info_.spec.transactions && !std::exchange(told_stopped_, true)) {
      peer_.post([](InProcessCoordinator& server) { server.listener_->on_peer_stopped(); });
    }
    listener_->on_results_due(std::nullopt);
  }

  void fail(const Fault& fault) override {
    if (!peer_) {
      early_fault_ = fault;
      return;
    }
    peer_.post([text = fault.text](InProcessCoordinator& peer) {
      peer.listener_->on_failed({Fault::Kind::peer, text});
    });
    listener_->on_failed(fault);
  }

  // The client reports for both, also after a failure.
  void exchange_results(const TestResult& local) override {
    if (info_.client) return;
    peer_.post([result = PeerResult{local.local, local.local_totals(), local.stats}](
                   InProcessCoordinator& client) mutable {
      client.listener_->on_peer_result(std::move(result));
      client.listener_->on_closed();
    });
  }

  void on_server_interval(std::function<void(Interval)> take) {
    on_server_interval_ = std::move(take);
  }

  void send_to_client(Interval interval) const {
    peer_.post([interval = std::move(interval)](InProcessCoordinator& client) mutable {
      client.on_server_interval_(std::move(interval));
    });
  }

  // The client's test is over, with that error if any.
  void close_server(const std::string& error) {
    if (!peer_) return;  // It ended in the wait for --start-at.
    peer_.post([error](InProcessCoordinator& server) {
      if (!error.empty()) server.listener_->on_failed({Fault::Kind::peer, error});
      server.listener_->on_closed();
    });
  }

 private:
  [[nodiscard]] Agreement agreement() const {
    // A simulated stream is a plain bulk sender from its SYN. In real time all start together, or
    // the first would crowd out the handshakes of the last.
    // Waiting for stragglers costs a simulation nothing, and its trace then shows every flow's end.
    Agreement agreement{
        .streams = {.sends_once_open = starts_at_once_, .peer_sends_shares = info_.spec.omit == 0s},
        .timeouts = timeouts_,
        .stragglers = simulated_ ? Stragglers::awaited : Stragglers::abandoned};
    if (!info_.client) return agreement;
    agreement.required_bytes = info_.spec.required_bytes();
    agreement.streams.connect = [shared = shared_, options = timeouts_.stream_options](
                                    Core& core, Handler& handler, std::uint32_t stream,
                                    std::uint16_t port) -> Connection& {
      return shared->streams.connect(core, handler, stream, port, options);
    };
    return agreement;
  }

  void connect_to_peer(const Remote<InProcessCoordinator>& peer) {
    peer_ = peer;
    if (early_fault_) return fail(*early_fault_);
    if (info_.client) listener_->on_agreed(agreement());
    if (info_.client && streams_compete_) opening_timer_.start(connect_timeout_);
    if (starts_at_once_) listener_->on_start();
  }

  // For what no stream reports: that none has opened, or that the server gave up on a handshake.
  void on_opening_timeout() {
    if (streams_compete_ ? any_open_ : peer_all_open_) return;
    fail({Fault::Kind::no_answer,
          fmt::format("connection timed out: the path lost the streams' handshakes for {}; lower "
                      "its loss, or raise --connect-timeout",
                      print_duration(connect_timeout_))});
  }

  void start_if_both_open() {
    if (all_open_ && peer_all_open_) listener_->on_start();
  }

  std::shared_ptr<SharedByBothEnds> shared_;
  TestInfo info_;
  bool simulated_;
  bool starts_at_once_;
  bool streams_compete_;
  Timeouts timeouts_;
  std::function<void(Interval)> on_server_interval_;
  Duration connect_timeout_;
  RemoteTarget<InProcessCoordinator> target_;
  Timer opening_timer_;
  Listener* listener_ = nullptr;
  Remote<InProcessCoordinator> peer_;
  std::optional<Fault> early_fault_;  // From before the peer was there to be told.
  bool any_open_ = false;
  bool all_open_ = false;
  bool told_all_open_ = false;
  bool peer_all_open_ = false;
  bool told_stopped_ = false;
};

class InProcessClient final : public CoreApplication {
 public:
  InProcessClient(Core& core, const std::shared_ptr<TestContext>& context,
                  std::shared_ptr<SharedByBothEnds> shared)
      : CoreApplication(core, context),
        coordinator_(core, *context, std::move(shared)),
        joiner_(coordinator_.info().spec,
                [this](Interval interval) { context_->report(1, std::move(interval)); }),
        run_(core, context, coordinator_,
             {.report = [this](Event::What what) { report(std::move(what)); },
              .closed = [&core] { core.stop(); }}) {
    coordinator_.on_server_interval(
        [this](Interval interval) { joiner_.add_from_server(std::move(interval)); });
    run_.begin();
  }

  void on_interrupt(Core& /*core*/) override { run_.interrupt(); }

 private:
  void report(Event::What what) {
    if (auto* interval = std::get_if<Interval>(&what);
        interval != nullptr && joins_intervals(context_->test())) {
      return joiner_.add_from_client(std::move(*interval));
    }
    if (const auto* finished = std::get_if<Finished>(&what)) {
      if (!finished->result.streams.empty()) joiner_.finish();
      coordinator_.close_server(finished->result.error);
    }
    context_->report(1, std::move(what));
  }

  InProcessCoordinator coordinator_;
  IntervalJoiner joiner_;
  TestRun run_;
};

class InProcessServer final : public CoreApplication, private Handler {
 public:
  InProcessServer(Core& core, const std::shared_ptr<TestContext>& context,
                  std::shared_ptr<SharedByBothEnds> shared)
      : CoreApplication(core, context), shared_(std::move(shared)) {
    shared_->streams.listen(core, *this, timeouts_of(*context).stream_options);
    if (core.index() != 0) return;
    coordinator_.emplace(core, *context, shared_);
    run_.emplace(core, context, *coordinator_,
                 TestRun::Owner{.report = [this](Event::What what) { report(std::move(what)); },
                                .closed = [] {}});
    run_->begin();
  }

  // The client has stopped.
  void on_interrupt(Core& core) override { core.stop(); }

 private:
  void report(Event::What what) {
    auto* interval = std::get_if<Interval>(&what);
    if (interval != nullptr && joins_intervals(context_->test()))
      coordinator_->send_to_client(std::move(*interval));
  }

  void on_connected(Connection& connection) override { shared_->streams.accept(core_, connection); }

  std::shared_ptr<SharedByBothEnds> shared_;
  std::optional<InProcessCoordinator> coordinator_;  // These two only on the first core.
  std::optional<TestRun> run_;
};

}  // namespace

InProcessTest make_in_process_test(TestSetup setup, const Address& server,
                                   const std::vector<Options>& stream_options) {
  using End = TestContext::End;
  setup.test.parallel =
      std::max(setup.test.parallel, static_cast<std::uint32_t>(stream_options.size()));
  auto client_context = std::make_shared<TestContext>(setup, End::in_process_client);
  if (!joins_intervals(setup.test)) setup.test.interval = 0s;
  auto server_context = std::make_shared<TestContext>(std::move(setup), End::in_process_server);
  auto shared = std::make_shared<SharedByBothEnds>(*server_context, server, stream_options);
  return {.client = on_first_core<InProcessClient>(std::move(client_context), shared),
          .server = [server_context, shared](Core& core) {
            return std::make_unique<InProcessServer>(core, server_context, shared);
          }};
}

}  // namespace ackclock::run
