// The states, error codes and limits of iperf3's control connection.
#pragma once

#include <string>

#include "ackclock/types.h"
#include "base/time.h"

namespace ackclock::iperf3 {

inline constexpr std::size_t kCookieSize = 37;
inline constexpr std::size_t kMaxMessage = 64U << 10;
inline constexpr unsigned kMaxDepth = 16;
// For the data that iperf3 has written but not yet sent. From 3.15 it waits 10 s for an answer.
inline constexpr Duration kLongestDrain = 5s;

enum class State : std::uint8_t {
  test_start = 1,
  test_running = 2,
  test_end = 4,
  param_exchange = 9,
  create_streams = 10,
  server_terminate = 11,
  client_terminate = 12,
  exchange_results = 13,
  display_results = 14,
  iperf_done = 16,
  notice = 65,     // Only between two ackclocks. A Notice follows.
  countdown = 66,  // To a server that waits: the microseconds until the start follow, as a number.
  server_error = 0xfe,
  access_denied = 0xff,
};

// iperf3's own error numbers, which its client turns into words.
enum class Code : std::uint32_t {
  streams = 6,
  block_size = 7,
  unimplemented = 13,
  rate_limit = 27,
  duration_limit = 37,
  unknown_message = 110,
  bad_parameters = 114,
  bad_results = 117,
  busy = 121,
  mss = 123,
  buffer_size = 141,
  authentication = 142,
  idle = 144,
  expired = 160,
  stream_read = 206,
  stream_closed = 207,
};

// The peer said something that cannot be, or asked for what cannot be had.
class ProtocolError : public Error {
 public:
  ProtocolError(Code code, const std::string& why) : Error(why), code_(code) {}
  [[nodiscard]] Code code() const { return code_; }

 private:
  Code code_;
};

// The `turn`-th port from `first` upwards.
inline std::uint16_t port_for(std::uint16_t first, std::uint32_t turn) {
  return static_cast<std::uint16_t>((first - 1 + turn) % 65535 + 1);
}

std::string make_cookie(bool repeatable);
// As a sentence.
std::string explain(Code code, std::uint32_t error_number);

}  // namespace ackclock::iperf3
