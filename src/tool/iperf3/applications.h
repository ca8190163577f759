// `ackclock -c` and `ackclock -s`. They speak iperf3's protocol, or plain TCP with `test.raw`.
#pragma once

#include "tool/run/server_limits.h"
#include "tool/run/test_setup.h"

namespace ackclock::iperf3 {

// Both throw ConfigError if a client could not ask that of its server.
void check_flow_label(const run::TestSetup& setup, const Address& server);
void check_message_size(const run::TestSetup& setup, const run::TestInfo& info);

// Runs one test against `server`, and stops the endpoint. `name` is what the user called it.
ApplicationFactory make_client(run::TestSetup setup, const Address& server, std::string name);

// Serves tests until it is interrupted, or one test with `server.one_off`.
ApplicationFactory make_server(run::TestSetup setup,
                               std::shared_ptr<const run::ServerLimits> limits);

}  // namespace ackclock::iperf3
