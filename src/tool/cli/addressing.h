// What -c, -B, --bind-dev, -4 and -6 make of the endpoint's addresses.
#pragma once

#include "driver/dpdk/shared/sharing.h"
#include "tool/cli/peer_list.h"

namespace ackclock::cli {

// Whether --dev names a pair of model NICs.
bool uses_model_nic(const Config& config);

// Whether this is -c or -s with no device named, so that the kernel's is shared.
bool shares_kernel(const CommandLine& line, const Config& config);
// What it shares. Throws Error if a name is unknown, and ConfigError if the flags disagree.
dpdk::Sharing choose_sharing(const CommandLine& line, const Config& config);

// Whether this is -c with several peers, or with --serve.
bool shares_endpoint(const CommandLine& line, const Config& config);
// Its peers, with their addresses. `sharing` is empty on a device. Throws ConfigError for a list
// that is malformed.
std::vector<iperf3::Peer> find_peers(const CommandLine& line, const Config& config,
                                     const std::optional<dpdk::Sharing>& sharing);

// Throws ConfigError if either is missing.
void require_device_and_address(const Config& config);

// Leaves in `net.address` only those that the flags allow. Throws ConfigError if none is left.
void choose_own_addresses(const CommandLine& line, Config& config);

// The first of `host`'s addresses in a family that this end has, by the system's resolver. Throws
// Error if the name is unknown, and ConfigError if no family matches.
Address resolve_server(const std::string& host, const Config& config);

}  // namespace ackclock::cli
