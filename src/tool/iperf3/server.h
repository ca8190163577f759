// Accepts connections, tells clients from their streams by the cookie, and runs each client's test.
#pragma once

#include "tool/iperf3/auth/authentication.h"
#include "tool/iperf3/client_registry.h"
#include "tool/run/server_limits.h"
#include "tool/run/test_context.h"

namespace ackclock::iperf3 {

// `tokens` is null if the server has no key. In a client's endpoint, `options` turn the endpoint's
// TCP settings into the context's.
ApplicationFactory serve(
    std::shared_ptr<run::TestContext> context, std::shared_ptr<const run::ServerLimits> limits,
    std::shared_ptr<TokenChecker> tokens,
    std::shared_ptr<ClientRegistry> clients = std::make_shared<ClientRegistry>(),
    Options options = {});

}  // namespace ackclock::iperf3
