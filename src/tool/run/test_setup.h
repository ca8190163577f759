#pragma once

#include "ackclock/core.h"
#include "config/test_settings.h"
#include "tcp/settings.h"
#include "tool/run/events.h"

namespace ackclock::run {

// All that an end needs to run its tests. Each function that takes one throws ConfigError for
// settings that contradict each other, and Error for a file that cannot be used. The factories
// that it returns serve one run of one Endpoint.
struct TestSetup {
  // What a client learns only once the test is agreed.
  struct Ends {
    bool peer_is_ackclock = false;
    bool knows_line_rate = false;
  };

  config::TestSettings test;
  tcp::Settings tcp;  // The endpoint's own, which a client also asks of the server.
  Observer observer;
  // No threads, no wall clock and no entropy, so that a seed decides everything.
  bool simulated = false;
  std::vector<Duration> stream_starts{};  // As TestSpec::starts. Only for both ends in one process.
  // If it gives a reason, the client ends the test with that before it opens a stream.
  std::function<std::string(const Ends&)> refusal{};
  // In place of the system's clock. It gives a simulated test one.
  std::function<WallTime()> wall_clock{};
};

}  // namespace ackclock::run
