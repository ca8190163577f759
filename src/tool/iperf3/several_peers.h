// `ackclock -c A,B,C` and `--serve`: one endpoint tests with several peers, and serves as well.
#pragma once

#include <optional>

#include "tool/run/server_limits.h"
#include "tool/run/test_setup.h"

namespace ackclock::iperf3 {

struct Peer {
  std::string name;  // As the user gave it.
  std::optional<Address> address;
  std::string error{};  // Why it has no address.
};

// What a client needs to serve as well.
struct Serving {
  std::shared_ptr<const run::ServerLimits> limits;
  bool accepts_ecn = true;
};

// Runs a test with each peer, numbered from 1 in their order; those that it serves get the numbers
// after them. It stops the endpoint when its own tests are over, and with `serving`, once no client
// is left and `test.start_at` has passed.
ApplicationFactory make_clients(run::TestSetup setup, const std::vector<Peer>& peers,
                                const std::optional<Serving>& serving = std::nullopt);

}  // namespace ackclock::iperf3
