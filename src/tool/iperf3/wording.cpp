#include "tool/iperf3/wording.h"

#include <fmt/core.h>

#include <array>

namespace ackclock::iperf3 {

// pScheduler takes the second word for iperf3's version, and chooses the RSA padding by it. So it
// is the release whose flags and protocol ackclock has.
std::string version_as_iperf3() {
  return "iperf 3.21 (ackclock " ACKCLOCK_VERSION
         ")\n"
         "This is ackclock, a TCP endpoint on DPDK, standing in for iperf3.\n"
         "Optional features available: CPU affinity setting, IPv6 flow label, TCP congestion "
         "algorithm setting, sendfile / zerocopy, socket pacing, authentication, bind to device\n";
}

std::string error_as_iperf3(std::string_view error) {
  constexpr std::string_view kConnect = "unable to connect to server";
  // What ackclock says, and what iperf3 does. The first that fits holds.
  constexpr std::array<std::array<std::string_view, 2>, 13> kPhrases{{
      {"cannot open data connection", "unable to connect stream"},
      {"authentication failed", "test authorization failed"},
      {"is busy", "the server is busy running a test. try again later"},
      {"the client has terminated", "the client has terminated"},
      {"has terminated", "the server has terminated"},
      {"closed the control connection", "control socket has closed unexpectedly"},
      {"interrupted before", "interrupt"},
      {"connection refused by", "unable to connect to server: Connection refused"},
      {"no answer from", "unable to connect to server: Connection timed out"},
      {"reply from", kConnect},
      {"is unreachable", kConnect},
      {"no route to", kConnect},
      {"cannot resolve", kConnect},
  }};
  for (const auto& [ours, theirs] : kPhrases) {
    if (error.find(ours) != std::string_view::npos) {
      return fmt::format("{} (ackclock: {})", theirs, error);
    }
  }
  return fmt::format("{} (ackclock)", error);
}

}  // namespace ackclock::iperf3
