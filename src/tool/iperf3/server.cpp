#include "tool/iperf3/server.h"

#include <fmt/core.h>

#include <list>

#include "host/connection_access.h"
#include "host/peers.h"
#include "tool/iperf3/server_coordinator.h"
#include "tool/run/idle_timeout.h"
#include "tool/run/test_run.h"
#include "tool/workload/closing.h"
#include "wire/bytes.h"

namespace ackclock::iperf3 {
namespace {

struct SharedByCores {
  std::shared_ptr<const run::ServerLimits> limits;
  std::shared_ptr<ExtraPorts> ports;
  std::shared_ptr<TokenChecker> tokens;
  std::shared_ptr<ClientRegistry> clients;
  Options options;
};

class Server final : public run::CoreApplication, private Handler {
 public:
  Server(Core& core, std::shared_ptr<run::TestContext> context,
         std::shared_ptr<SharedByCores> shared)
      : CoreApplication(core, std::move(context)), shared_(std::move(shared)) {
    shared_->ports->set_handler(core, this);
    core.listen(context_->port(), *this, shared_->options);
    host::allow_histories(core, limits_.get().max_clients);
    if (core.index() != 0) return;
    context_->report(0, run::Listening{context_->port()});
    idle_timeout_.start();
  }
  ~Server() override {
    shared_->ports->set_handler(core_, nullptr);
    if (shared_->tokens) shared_->tokens->stop();
  }

  void on_interrupt(Core& core) override {
    if (shared_->clients->close()) core.stop();
    for (auto& [cookie, test] : tests_) test.run->interrupt();
  }

 private:
  // A connection that has yet to say whose it is.
  struct PendingConnection final : Handler {
    PendingConnection(Server& owner, Connection& accepted, Time due)
        : server(owner), connection(accepted), deadline(due) {}

    std::size_t on_data(Connection& /*connection*/, ByteView data) override {
      return server.read_preamble(*this, data);
    }
    void on_end_of_stream(Connection& /*connection*/) override {
      server.drop(*this, "it closed before it had sent a cookie; for plain TCP, serve with --raw");
    }
    void on_closed(Connection& /*connection*/, CloseReason reason) override {
      if (reason != CloseReason::aborted) {
        server.warn("dropped", connection,
                    "the connection was reset or timed out before it had sent a cookie");
      }
      server.pending_.erase(place);
    }

    Server& server;
    Connection& connection;
    Time deadline;
    std::list<PendingConnection>::iterator place;
    std::string preamble;
    // While its stream's number is awaited.
    std::shared_ptr<const ClientRegistry::StreamTarget> target;
  };

  struct Test {
    std::unique_ptr<ServerCoordinator> coordinator;
    std::unique_ptr<run::TestRun> run;
  };

  void on_connected(Connection& connection) override {
    const config::ServerSettings& limits = limits_.get();
    if (!limits.allow.empty() && !limits.allows(connection.info().remote.ip)) {
      return deny(connection, "server.allow does not list it");
    }
    // The -b of the endpoint's own tests is no limit on those that it serves.
    if (context_->test().serve) host::ignore_endpoint_rate(connection);
    if (pending_.empty()) timer_.start(limits.step_timeout);
    PendingConnection& pending =
        pending_.emplace_back(*this, connection, core_.now() + limits.step_timeout);
    pending.place = std::prev(pending_.end());
    connection.set_handler(pending);
  }

  // Returns how much of `data` is spent. `pending` may be gone by then.
  std::size_t read_preamble(PendingConnection& pending, ByteView data) {
    const bool has_ticket = pending.preamble.empty()
                                ? data.front() == kTicketMark
                                : pending.preamble.front() == static_cast<char>(kTicketMark);
    if (has_ticket) return read_ticket(pending, data);
    const std::size_t wanted = kCookieSize + (pending.target ? 4 : 0) - pending.preamble.size();
    const ByteView part = data.first(std::min(wanted, data.size()));
    const ByteView rest = data.subspan(part.size());
    pending.preamble.append(part.begin(), part.end());
    if (part.size() < wanted) return part.size();
    if (pending.target) {
      const auto* number = reinterpret_cast<const std::uint8_t*>(&pending.preamble[kCookieSize]);
      add_stream(pending, wire::load_be32(number));
      return part.size();
    }

    const ConnectionInfo info = pending.connection.info();
    const std::shared_ptr<const config::ServerSettings> limits = shared_->limits->get();
    ClientRegistry::Lookup found =
        shared_->clients->look_up(pending.preamble, info.local.port == context_->port(), *limits);
    pending.target = std::move(found.target);
    if (found.refusal != nullptr) {
      deny(pending.connection, found.refusal);
      pending_.erase(pending.place);
      return data.size();
    }
    if (!pending.target) return part.size() + begin_test(pending, limits, rest);
    if (pending.target->numbered) return part.size() + read_preamble(pending, rest);
    // iperf3 sends each SYN after the last one's answer. So their times give its order, whichever
    // cores they fell to and whatever was lost after them.
    add_stream(pending, static_cast<std::uint64_t>((core_.now() - info.age).count()));
    return part.size();
  }

  // A test that has ended can have many connections on their way, so these are not logged.
  std::size_t read_ticket(PendingConnection& pending, ByteView data) {
    const ByteView part = data.first(std::min(kTicketSize - pending.preamble.size(), data.size()));
    pending.preamble.append(reinterpret_cast<const char*>(part.data()), part.size());
    if (pending.preamble.size() < kTicketSize) return part.size();
    Connection& connection = pending.connection;
    const Tickets::Target* target =
        tickets_.find(reinterpret_cast<const std::uint8_t*>(pending.preamble.data()));
    pending_.erase(pending.place);
    if (target == nullptr) {
      workload::reset_and_forget(connection);
      return data.size();
    }
    if (!target->options.empty()) connection.configure(target->options);
    target->acceptor.accept(core_, connection, 0);
    return part.size();
  }

  void add_stream(PendingConnection& pending, std::uint64_t accept_order) {
    const ClientRegistry::StreamTarget& target = *pending.target;
    if (!target.options.empty()) pending.connection.configure(target.options);
    target.acceptor.accept_unnumbered(core_, pending.connection, accept_order);
    pending_.erase(pending.place);
  }

  std::size_t begin_test(PendingConnection& pending,
                         const std::shared_ptr<const config::ServerSettings>& limits,
                         ByteView rest) {
    Connection& connection = pending.connection;
    const std::string cookie = std::move(pending.preamble);
    pending_.erase(pending.place);

    Test& test = tests_[cookie];
    test.coordinator =
        std::make_unique<ServerCoordinator>(core_, context_, *shared_->clients, *shared_->ports,
                                            shared_->tokens.get(), limits, cookie, connection);
    test.run = std::make_unique<run::TestRun>(
        core_, context_, *test.coordinator,
        run::TestRun::Owner{
            .report = [this, &test](run::Event::What what) { report(test, std::move(what)); },
            .closed =
                [this, cookie] {
                  target_.remote().post([cookie](Server& server) { server.remove(cookie); });
                }});
    test.run->begin();
    return test.coordinator->handler().on_data(connection, rest);
  }

  // A client whose test was never admitted gets one line in the log, and no report.
  void report(const Test& test, run::Event::What what) const {
    const std::uint64_t number = test.coordinator->test_number();
    if (number != 0) return context_->report(number, std::move(what));
    const run::TestResult& result = std::get<run::Finished>(what).result;
    context_->warn(fmt::format("dropped {}: {}", result.info.peer.to_string(), result.error));
  }

  void remove(const std::string& cookie) {
    tests_.erase(cookie);
    if (shared_->clients->remove(cookie)) core_.stop();
  }

  void warn(std::string_view what, const Connection& connection, std::string_view why) const {
    context_->warn(fmt::format("{} {}: {}", what, connection.info().remote.to_string(), why));
  }

  void deny(Connection& connection, std::string_view why) {
    warn("refused", connection, why);
    const auto denied = static_cast<std::uint8_t>(State::access_denied);
    connection.send({&denied, 1});
    workload::close_and_forget(connection, kMaxMessage);
  }

  void drop(PendingConnection& pending, std::string_view why) {
    warn("dropped", pending.connection, why);
    workload::reset_and_forget(pending.connection);
    pending_.erase(pending.place);
  }

  void drop_overdue() {
    while (!pending_.empty() && pending_.front().deadline <= core_.now()) {
      drop(pending_.front(), "it sent no cookie within server.step_timeout");
    }
    if (!pending_.empty()) timer_.start(pending_.front().deadline - core_.now());
  }

  std::shared_ptr<SharedByCores> shared_;
  run::RemoteTarget<Server> target_{core_, *this};
  run::ServerLimits::View limits_{*shared_->limits};
  Tickets::View tickets_{shared_->clients->tickets()};
  std::list<PendingConnection> pending_;  // The oldest first.
  Timer timer_{core_, [this] { drop_overdue(); }};
  std::map<std::string, Test> tests_;  // By cookie.
  run::IdleTimeout idle_timeout_{core_, *context_, *shared_->limits->get(),
                                 [this] { return shared_->clients->close_if_empty(); }};
};

}  // namespace

ApplicationFactory serve(std::shared_ptr<run::TestContext> context,
                         std::shared_ptr<const run::ServerLimits> limits,
                         std::shared_ptr<TokenChecker> tokens,
                         std::shared_ptr<ClientRegistry> clients, Options options) {
  const auto shared = std::make_shared<SharedByCores>();
  shared->limits = std::move(limits);
  shared->tokens = std::move(tokens);
  shared->ports = std::make_shared<ExtraPorts>(context->port(), options);
  shared->clients = std::move(clients);
  shared->options = std::move(options);
  return [context = std::move(context), shared](Core& core) -> std::unique_ptr<Application> {
    return std::make_unique<Server>(core, context, shared);
  };
}

}  // namespace ackclock::iperf3
