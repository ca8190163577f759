// The three metrics of RFC 6349 §4, for the data that one end sent.
#pragma once

#include <cstdint>
#include <optional>

#include "tool/workload/sent_data.h"

namespace ackclock::results {

struct Rfc6349 {
  // `goodput` is in bit/s. `line_rate` is Ethernet's, if the user gave one, or 0.
  static Rfc6349 of(const workload::SentData& sent, double goodput, std::uint64_t line_rate);

  bool reverse = false;  // The server sent the data.
  // These three are empty if no round trip was measured.
  std::optional<Duration> baseline_rtt;
  std::optional<Duration> average_rtt;
  std::optional<double> buffer_delay;  // A fraction, as is the next.
  std::optional<double> tcp_efficiency;
  std::uint64_t transmitted_bytes = 0;  // With the retransmitted ones.
  std::uint64_t retransmitted_bytes = 0;
  // These two are empty if the line rate is not known.
  std::optional<double> ideal_bits_per_second;  // The Maximum Achievable TCP Throughput.
  std::optional<double> transfer_time_ratio;
};

}  // namespace ackclock::results
