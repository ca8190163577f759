#include "tool/results/rfc6349.h"

#include <algorithm>

namespace ackclock::results {
namespace {

// §4.1.1. A rate that is given stands for the whole path. Otherwise the lower known one binds.
std::optional<double> ideal_throughput(const workload::SentData& sent, std::uint64_t line_rate) {
  std::optional<double> ideal;
  const auto bound_by = [&](std::uint64_t rate, std::uint32_t size) {
    if (rate == 0 || size == 0 || sent.payload_size == 0) return;
    const double throughput = static_cast<double>(rate) * sent.payload_size / size;
    ideal = std::min(ideal.value_or(throughput), throughput);
  };
  bound_by(line_rate != 0 ? line_rate : sent.line_rates.ethernet, sent.wire_size);
  if (line_rate == 0) bound_by(sent.line_rates.ip, sent.packet_size);
  return ideal;
}

}  // namespace

Rfc6349 Rfc6349::of(const workload::SentData& sent, double goodput, std::uint64_t line_rate) {
  Rfc6349 metrics{.transmitted_bytes = sent.original_bytes + sent.retransmitted_bytes,
                  .retransmitted_bytes = sent.retransmitted_bytes,
                  .ideal_bits_per_second = ideal_throughput(sent, line_rate)};
  // §4.1: for the same bytes, the ratio of the times is the inverse of that of the rates.
  if (metrics.ideal_bits_per_second && goodput > 0) {
    metrics.transfer_time_ratio = *metrics.ideal_bits_per_second / goodput;
  }
  if (metrics.transmitted_bytes != 0) {  // §4.2
    metrics.tcp_efficiency =
        static_cast<double>(sent.original_bytes) / static_cast<double>(metrics.transmitted_bytes);
  }
  if (sent.baseline_rtt > 0s && sent.average_rtt >= sent.baseline_rtt) {  // §4.3
    metrics.baseline_rtt = sent.baseline_rtt;
    metrics.average_rtt = sent.average_rtt;
    metrics.buffer_delay =
        to_seconds(sent.average_rtt - sent.baseline_rtt) / to_seconds(sent.baseline_rtt);
  }
  return metrics;
}

}  // namespace ackclock::results
