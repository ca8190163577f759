// The streams of --flow, each with settings, a delay and a start of its own.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "config/settings.h"

namespace ackclock::run {

struct Flows {
  std::vector<Options> options;  // For make_in_process_test().
  std::vector<Duration> starts;  // For TestSetup::stream_starts.
  Options common_settings;       // For the endpoint. They give the flows their delays.
};

// Each of `texts` is KEY=VALUE,... A key is `delay`, `start`, `profile`, or a `tcp.*` setting,
// which may leave out its `tcp.`. Throws ConfigError.
Flows read_flows(std::span<const std::string> texts, const config::Settings& settings,
                 bool simulated);

// Each flow has a server port of its own, by which the path knows it.
inline std::uint16_t port_of_flow(std::uint32_t first_port, std::size_t flow) {
  return static_cast<std::uint16_t>((first_port - 1 + flow) % 65535 + 1);
}

}  // namespace ackclock::run
