#include "tool/iperf3/several_peers.h"

#include <fmt/core.h>

#include <utility>

#include "host/peers.h"
#include "tool/iperf3/applications.h"
#include "tool/iperf3/client_coordinator.h"
#include "tool/iperf3/server.h"
#include "tool/run/client_set.h"
#include "tool/run/countdown.h"
#include "tool/run/raw.h"

namespace ackclock::iperf3 {

// What the cores' applications are made from.
struct PeersPlan {
  std::shared_ptr<run::TestContext> context;
  std::vector<run::ClientSet::Planned> tests;
  std::shared_ptr<TokenMaker> tokens;
  // These are null unless it serves.
  ApplicationFactory server;
  std::shared_ptr<const run::ServerLimits> limits;
  std::shared_ptr<ClientRegistry> clients;
};

namespace {

class SeveralPeers final : public run::CoreApplication {
 public:
  SeveralPeers(Core& core, const PeersPlan& plan)
      : CoreApplication(core, plan.context),
        server_(plan.server ? plan.server(core) : nullptr),
        clients_(plan.clients) {
    const std::size_t clients = plan.server ? plan.limits->get()->max_clients : 0;
    host::allow_histories(core, plan.tests.size() + clients);
    if (core.index() != 0) return;
    own_.emplace(core, context_, [this] { on_own_tests_over(); });
    own_->begin(plan.tests, [&](Core& first, run::TestInfo info) {
      if (context_->test().raw) return run::make_raw_coordinator(first, context_, std::move(info));
      return std::unique_ptr<run::Coordinator>(
          std::make_unique<ClientCoordinator>(first, context_, std::move(info), plan.tokens));
    });
  }

  void on_interrupt(Core& core) override {
    interrupted_ = true;
    if (server_) server_->on_interrupt(core);
    if (awaits_start_) return release_server();
    if (own_) own_->interrupt();
  }

 private:
  // Until the start, clients may yet come, even if this end's own tests have all failed.
  void on_own_tests_over() {
    if (!server_) return core_.stop();
    if (interrupted_ || context_->time_to_start().value_or(0s) <= 0s) return release_server();
    awaits_start_ = true;
    countdown_.at(0s, [this] { release_server(); });
  }

  void release_server() {
    awaits_start_ = false;
    countdown_.cancel();
    if (clients_->release()) core_.stop();
  }

  std::unique_ptr<Application> server_;
  std::shared_ptr<ClientRegistry> clients_;
  bool interrupted_ = false;
  bool awaits_start_ = false;
  run::Countdown countdown_{core_, *context_, [](Duration /*left*/) {}};
  std::optional<run::ClientSet> own_;
};

void refuse_what_cannot_be_shared(const config::TestSettings& test, std::size_t peers,
                                  bool serves) {
  if (serves && test.raw) {
    throw ConfigError(
        "--serve needs iperf3's protocol to tell one peer's test from another's; leave out --raw");
  }
  if (peers > 1 && !test.file.empty()) {
    throw ConfigError("-F takes one peer; give -c one, or leave out -F");
  }
  if (peers > 1 && test.client_port != 0) {
    throw ConfigError("--cport takes one peer; give -c one, or leave out --cport");
  }
}

// The settings without all that a client asks of its server, which each peer chooses for itself.
run::TestSetup setup_for_serving(const run::TestSetup& own, std::size_t own_tests,
                                 bool accepts_ecn) {
  run::TestSetup served{.tcp = own.tcp, .simulated = own.simulated, .wall_clock = own.wall_clock};
  served.observer = [observer = own.observer, own_tests](run::Event event) {
    if (event.test != 0) event.test += own_tests;
    observer(std::move(event));
  };
  served.test.port = own.test.port;
  served.test.clock_offset = own.test.clock_offset;
  served.test.serve = true;
  served.test.interval = own.test.interval;
  served.test.line_rate = own.test.line_rate;
  served.test.receive_timeout = own.test.receive_timeout;
  served.test.auth = own.test.auth;

  const tcp::Settings defaults;
  tcp::Settings& tcp = served.tcp;
  if (tcp.profile != defaults.profile) tcp = tcp::with_options(tcp, {{"profile", "modern"}});
  tcp.congestion = defaults.congestion;
  tcp.rate = tcp.rate_burst = tcp.window = 0;
  tcp.mss = tcp.tos = tcp.flow_label = 0;
  tcp.no_delay = tcp.repeating_payload = false;
  tcp.ecn = accepts_ecn;
  return served;
}

// The options that turn `from` into `to`.
Options options_between(tcp::Settings from, tcp::Settings to) {
  Options options;
  SettingList before;
  SettingList after;
  tcp::declare(before, from);
  tcp::declare(after, to);
  // A change of profile changes other settings, so every one must then follow it.
  for (const Setting& setting : after.all()) {
    if (from.profile != to.profile || before.find(setting.key).print() != setting.print()) {
      options.emplace_back(setting.key, setting.print());
    }
  }
  return options;
}

run::ClientSet::Planned plan_test(const run::TestContext& context, const Peer& peer,
                                  std::size_t index) {
  if (peer.address) check_flow_label(context.setup(), *peer.address);
  run::TestInfo info =
      context.describe({peer.address.value_or(Address{}), context.port()}, peer.name);
  info.shares_endpoint = true;
  info.cookie = make_cookie(context.setup().simulated);
  // The simulator's cookies are all the same.
  if (context.setup().simulated) info.cookie.replace(0, 8, fmt::format("{:08}", index));
  if (!info.raw) check_message_size(context.setup(), info);
  return {std::move(info), peer.error};
}

}  // namespace

ApplicationFactory make_clients(run::TestSetup setup, const std::vector<Peer>& peers,
                                const std::optional<Serving>& serving) {
  refuse_what_cannot_be_shared(setup.test, peers.size(), serving.has_value());
  const auto plan = std::make_shared<PeersPlan>();
  plan->tokens = TokenMaker::of(setup);
  if (serving) {
    run::TestSetup served = setup_for_serving(setup, peers.size(), serving->accepts_ecn);
    std::shared_ptr<TokenChecker> checker = TokenChecker::of(served);
    Options options = options_between(setup.tcp, served.tcp);
    plan->clients = std::make_shared<ClientRegistry>();
    plan->clients->hold();
    plan->limits = serving->limits;
    plan->server =
        serve(std::make_shared<run::TestContext>(std::move(served), run::TestContext::End::server),
              serving->limits, std::move(checker), plan->clients, std::move(options));
  }
  plan->context =
      std::make_shared<run::TestContext>(std::move(setup), run::TestContext::End::client);
  plan->tests.reserve(peers.size());
  for (const Peer& peer : peers) {
    plan->tests.push_back(plan_test(*plan->context, peer, plan->tests.size()));
  }
  return [plan](Core& core) { return std::make_unique<SeveralPeers>(core, *plan); };
}

}  // namespace ackclock::iperf3
