// Tests over plain TCP, which ends a stream with its FIN and tells the peer nothing else.
#pragma once

#include "tool/run/coordinator.h"
#include "tool/run/server_limits.h"
#include "tool/run/test_setup.h"

namespace ackclock::run {

// Runs one test against `server`, and stops the endpoint. `name` is what the user called it.
ApplicationFactory make_raw_client(TestSetup setup, const Address& server, std::string name);
// For one of several such tests.
std::unique_ptr<Coordinator> make_raw_coordinator(Core& core,
                                                  const std::shared_ptr<TestContext>& context,
                                                  TestInfo info);

// Serves tests until it is interrupted, or one test with `server.one_off`.
ApplicationFactory make_raw_server(TestSetup setup, std::shared_ptr<const ServerLimits> limits);

}  // namespace ackclock::run
