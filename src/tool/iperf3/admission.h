// What a server makes of a client's parameters. Each function throws ProtocolError to refuse them.
#pragma once

#include "config/test_settings.h"
#include "tcp/settings.h"
#include "tool/iperf3/parameters.h"

namespace ackclock::iperf3 {

void check_limits(const Parameters& asked, const config::ServerSettings& limits);
// For a server that has -F.
void check_file(const Parameters& asked);

bool has_congestion(const tcp::Settings& own, const std::string& name);
// A client's bursts would get round a limit on the server's rate.
bool may_burst(const tcp::Settings& own, const config::ServerSettings& limits);
// The options of the test's data connections.
Options stream_options(const Parameters& asked, const tcp::Settings& own,
                       const config::ServerSettings& limits);

}  // namespace ackclock::iperf3
