// The messages that settle a test: the client's parameters, and an ackclock server's notice.
#pragma once

#include <optional>

#include "config/test_settings.h"
#include "tool/iperf3/protocol.h"
#include "tool/workload/test_spec.h"

namespace ackclock::iperf3 {

// What a client asks for.
struct Parameters {
  workload::TestSpec spec;
  std::uint64_t rate = 0;     // Of each stream.
  std::uint64_t fq_rate = 0;  // Of --fq-rate. Once parsed, `rate` is the lower of the two.
  std::uint64_t window = 0;
  std::uint32_t mss = 0;
  std::uint32_t tos = 0;
  bool no_delay = false;
  bool zero_copy = false;
  bool get_server_output = false;
  std::optional<std::uint32_t> server_cpu;
  std::string congestion;
  std::string title;
  std::string extra_data;
  std::uint32_t burst = 0;  // Blocks.
  std::uint32_t flow_label = 0;
  Duration pacing_timer = config::kDefaultPacingTimer;
  bool repeating_payload = false;
  bool skip_rx_copy = false;
  std::string auth_token;

  bool waits_briefly = false;  // iperf3 from 3.15 gives up on the results after 10 s.

  bool ackclock = false;  // The client is one, and so may ask for the rest.
  bool verify = false;
  bool file = false;  // It has -F, so its data cannot be verified.
  std::string profile;
  std::optional<Duration> start_in{};  // The time that is left until --start-at.
};

// From an ackclock server to an ackclock client: how the test will run, or why it is over.
struct Notice {
  bool verify = false;
  std::uint32_t ports = 1;  // The streams take turns at this many, from the server's own upwards.
  std::string error;
  std::string warning;         // What the server will do otherwise than asked.
  bool shapes_payload = true;  // It knows `burst` and `repeating_payload`, as 1.0 does not.
  std::uint64_t ticket = 0;    // The secret of a test of transactions. 1.0 has none.
  bool waits = false;          // It heeds `start_in` and the countdown, as 1.0 does not.
};

// Each parser throws ProtocolError, and no other exception but std::bad_alloc.

Parameters parse_parameters(std::string_view json);
std::string print(const Parameters& parameters);

// The token alone, so that a server can check it before anything else. Empty if there is none, or
// if these are no parameters.
std::string auth_token_of(std::string_view json);

Notice parse_notice(std::string_view json);
std::string print(const Notice& notice);

}  // namespace ackclock::iperf3
