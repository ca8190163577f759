#include "tool/iperf3/applications.h"

#include "tool/iperf3/client_coordinator.h"
#include "tool/iperf3/server.h"
#include "tool/run/raw.h"
#include "tool/run/test_run.h"

namespace ackclock::iperf3 {

void check_flow_label(const run::TestSetup& setup, const Address& server) {
  if (setup.tcp.flow_label != 0 && server.is_v4()) {
    throw ConfigError("-L sets the IPv6 flow label, and this test is over IPv4; add -6");
  }
}

void check_message_size(const run::TestSetup& setup, const run::TestInfo& info) {
  if (print(parameters_of(setup, info)).size() > kMaxMessage) {
    throw ConfigError("-T and --extra-data must fit in a control message of 64 KiB; shorten them");
  }
}

ApplicationFactory make_client(run::TestSetup setup, const Address& server, std::string name) {
  check_flow_label(setup, server);
  std::shared_ptr<TokenMaker> tokens = TokenMaker::of(setup);
  if (setup.test.raw) return run::make_raw_client(std::move(setup), server, std::move(name));
  const auto context =
      std::make_shared<run::TestContext>(std::move(setup), run::TestContext::End::client);
  run::TestInfo info = context->describe({server, context->port()}, std::move(name));
  info.cookie = make_cookie(context->setup().simulated);
  check_message_size(context->setup(), info);
  return run::on_first_core<run::ClientApplication<ClientCoordinator>>(context, std::move(info),
                                                                       std::move(tokens));
}

ApplicationFactory make_server(run::TestSetup setup,
                               std::shared_ptr<const run::ServerLimits> limits) {
  setup.test.serve = false;  // A file may have it for -c.
  std::shared_ptr<TokenChecker> tokens = TokenChecker::of(setup);
  if (setup.test.raw) return run::make_raw_server(std::move(setup), std::move(limits));
  return serve(std::make_shared<run::TestContext>(std::move(setup), run::TestContext::End::server),
               std::move(limits), std::move(tokens));
}

}  // namespace ackclock::iperf3
