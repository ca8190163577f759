// What a test asks for that ackclock does otherwise than iperf3, and that could change a figure.
// Each item is one line for the log.
#pragma once

#include <string>
#include <vector>

#include "tcp/settings.h"
#include "tool/iperf3/parameters.h"

namespace ackclock::iperf3 {

// For an end that sends.
std::vector<std::string> unheeded_by_sender(const Parameters& asked);
// With those, if the server sends.
std::vector<std::string> unheeded_by_server(const Parameters& asked, const tcp::Settings& own,
                                            const config::ServerSettings& limits);

}  // namespace ackclock::iperf3
