#include "tool/iperf3/protocol.h"

#include <fmt/core.h>

#include <random>
#include <system_error>

namespace ackclock::iperf3 {

std::string make_cookie(bool repeatable) {
  constexpr std::string_view kLetters = "abcdefghijklmnopqrstuvwxyz234567";
  std::random_device entropy;
  std::string cookie(kCookieSize, '\0');
  for (std::size_t at = 0; at + 1 < kCookieSize; ++at) {
    cookie[at] = kLetters[(repeatable ? at : entropy()) % kLetters.size()];
  }
  return cookie;
}

std::string explain(Code code, std::uint32_t error_number) {
  switch (code) {
    case Code::streams:
      return "it takes fewer streams; lower -P";
    case Code::block_size:
      return "it takes smaller blocks; lower -l";
    case Code::unimplemented:
      return "it lacks something that the test needs";
    case Code::rate_limit:
      return "the rate is above its limit; hold it down with -b";
    case Code::duration_limit:
    case Code::expired:
      return "the test is longer than it allows; lower -t";
    case Code::mss:
      return "it cannot use that segment size; change -M";
    case Code::buffer_size:
      return "it cannot grant that window; lower -w, or raise its net.core.rmem_max and wmem_max";
    case Code::authentication:
      return "authentication failed; check --username, IPERF3_PASSWORD, --rsa-public-key-path and "
             "the two clocks. iperf3 before 3.17 needs --use-pkcs1-padding, and ackclock 1.0 has "
             "no authentication";
    case Code::idle:
      return "no data reached it for too long";
    default:
      break;
  }
  const auto error = static_cast<int>(error_number);
  return fmt::format("iperf3 error {}{}; see the server's log", static_cast<std::uint32_t>(code),
                     error > 0 ? " (" + std::generic_category().message(error) + ")" : "");
}

}  // namespace ackclock::iperf3
