// The peers that -c names, with commas between them.
#pragma once

#include <functional>

#include "tool/cli/command_line.h"
#include "tool/iperf3/several_peers.h"

namespace ackclock::cli {

// None unless the command is -c. Throws ConfigError for an empty item.
std::vector<std::string> peer_names(const CommandLine& line);

// A name for which `resolve` throws Error becomes a peer with that error. `resolve` is called on
// several threads. Throws ConfigError if two names are of one address.
std::vector<iperf3::Peer> resolve_peers(const std::vector<std::string>& names,
                                        const std::function<Address(const std::string&)>& resolve);

// Raises the limits that so many peers would meet, unless the user has set them.
void fit_limits_to_peers(std::size_t peers, Config& config);

}  // namespace ackclock::cli
