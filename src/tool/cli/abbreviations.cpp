#include "tool/cli/abbreviations.h"

#include <algorithm>
#include <array>
#include <cstdint>

#include "base/text.h"

namespace ackclock::cli {
namespace {

// The long flags in the order of their arrival. Never change a row: after a release, add one with
// its new flags. Those in no row are the newest.
constexpr std::array<std::string_view, 5> kGenerations{
    // iperf3 3.12, less no-fq-socket-pacing, since ackclock 1.0 took --no for --no-delay.
    "affinity authorized-users-path bandwidth bidir bind bind-dev bitrate blockcount bytes client "
    "congestion connect-timeout cport daemon debug dont-fragment dscp extra-data file flowlabel "
    "forceflush format fq-rate get-server-output help idle-timeout interval json length "
    "linux-congestion logfile no-delay nstreams omit one-off pacing-timer parallel pidfile port "
    "rcv-timeout repeating-payload reverse rsa-private-key-path rsa-public-key-path sctp server "
    "server-bitrate-limit set-mss snd-timeout time time-skew-threshold timestamps title tos udp "
    "udp-counters-64bit username verbose version version4 version6 window xbind zerocopy",
    // iperf3 3.19
    "cntl-ka json-stream mptcp no-fq-socket-pacing skip-rx-copy use-pkcs1-padding",
    // iperf3 3.21
    "gsro json-stream-full-output server-max-duration",
    // ackclock 1.0
    "config control cores corrupt csv delay dev drop duplicate eal flow flows gateway ip jitter "
    "link-rate loss mac metrics mtu output pcap print-config profile queue raw reorder seed set "
    "snaplen sweep trace verify vlan",
    // ackclock 1.1
    "aqm clock-offset crr detail expect junit latency line-rate plots rr serve start-at",
};

std::size_t generation_of(std::string_view name) {
  const auto holds_it = [name](std::string_view row) {
    return std::ranges::count(split(row, ' '), name) != 0;
  };
  return std::ranges::find_if(kGenerations, holds_it) - kGenerations.begin();
}

}  // namespace

std::string_view expand_abbreviation(std::string_view word,
                                     std::span<const std::string_view> names) {
  std::string_view found;
  std::size_t oldest = SIZE_MAX;
  for (const std::string_view name : names) {
    if (name == word) return name;
    if (!name.starts_with(word)) continue;
    const std::size_t generation = generation_of(name);
    if (generation <= oldest) found = generation < oldest ? name : "";
    oldest = std::min(oldest, generation);
  }
  return found;
}

std::string_view flag_meant(std::string_view name, std::string_view value) {
  if (value.find_first_of("0123456789") != 0 || value.find('=') != std::string_view::npos) {
    return name;
  }
  return name == "set" ? "set-mss" : name == "flow" ? "flowlabel" : name;
}

}  // namespace ackclock::cli
