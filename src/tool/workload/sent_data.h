// What one end's senders did in the measured time, as RFC 6349's metrics need it.
#pragma once

#include <cstdint>
#include <span>

#include "ackclock/connection.h"
#include "host/transmit_path.h"
#include "tcp/delivery_history.h"

namespace ackclock::workload {

struct SentData {
  std::uint64_t original_bytes = 0;
  std::uint64_t retransmitted_bytes = 0;
  // Of a full segment: its payload, its IP packet, and the time that it takes on Ethernet.
  std::uint32_t payload_size = 0;
  std::uint32_t packet_size = 0;
  std::uint32_t wire_size = 0;
  Duration baseline_rtt{};  // This and the next are 0 if there was no sample.
  Duration average_rtt{};
  host::LineRates line_rates;

  // Since `sender` opened, but for its first `preamble` bytes.
  static SentData of(const Connection& sender, std::uint64_t preamble);

  // These two are for the bytes and the sizes.
  void add(const SentData& other);
  void subtract(const SentData& earlier);
  // `parts` are the histories of the cores that sent.
  void find_round_trips(std::span<const tcp::Deliveries> parts, Time from, Time to);
};

}  // namespace ackclock::workload
