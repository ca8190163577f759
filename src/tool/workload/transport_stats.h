// What TCP went through in a test, beyond the figures that iperf3 has.
#pragma once

#include <array>
#include <memory>
#include <vector>

#include "ackclock/connection.h"
#include "telemetry/senders.h"
#include "tool/workload/sent_data.h"

namespace ackclock::workload {

inline constexpr std::array kLimitFields{&TimeLimited::congestion_window,
                                         &TimeLimited::receive_window,
                                         &TimeLimited::rate_limit,
                                         &TimeLimited::link,
                                         &TimeLimited::cpu,
                                         &TimeLimited::application};

// What a verdict on transactions rests on, beside their latencies.
struct TransactionEvidence {
  std::uint64_t retransmits = 0;  // Segments with data, and handshakes.
  Duration min_rtt = kNever;      // The client's least round trip.
  // The share of its time in which an end's busiest core moved frames.
  double client_load = 0;
  double server_load = 0;
  // What an end sent, as a share of its line rate. 0 if that is not known.
  double client_link_use = 0;
  double server_link_use = 0;
  Duration min_rto{};             // The client's.
  std::uint64_t long_rounds = 0;  // Rounds that lasted at least that long.

  void add(const TransactionEvidence& other);
};

// Summed over the streams, and over both ends where both are known.
struct TransportStats {
  std::uint64_t senders = 0;  // The streams that the next five come from.
  std::array<double, kLimitFields.size()> seconds_limited{};  // Their sum, by kLimitFields.
  std::uint32_t send_window = 0;                              // The largest, as are the next three.
  std::uint32_t mss = 0;
  std::uint32_t rtt_us = 0;
  std::uint32_t min_rtt_us = 0;
  std::uint64_t timeouts = 0;
  std::uint64_t fast_retransmits = 0;
  std::uint64_t verified_bytes = 0;
  std::uint64_t verify_errors = 0;
  telemetry::Discoveries found;
  TransactionEvidence transactions{};
  SentData sent{};  // Only of this end.

  // The evidence on the link takes three steps: the histories that one core's senders share, then
  // copies of those of all cores, and at last what they show.
  std::vector<std::shared_ptr<const tcp::DeliveryHistory>> histories;
  std::vector<tcp::Deliveries> deliveries;
  telemetry::LinkUse link;

  void add(const TransportStats& other);
  // Takes out the times and the losses of a warm-up.
  void subtract(const TransportStats& earlier);
  // Call it on the senders' core, before this leaves it.
  void copy_histories();
  // Judges the link over the measured time, and moves to it the waits that it explains. Call it
  // once, when all of one end's cores are in.
  void conclude(Time from, Time to);

  // `seconds_limited` for the mean sender, which cannot overflow.
  [[nodiscard]] TimeLimited mean_limited() const;
};

// What has limited a sending connection since it opened.
TransportStats limits_of(const Connection& sender);
// Its timeouts and fast retransmits since it opened.
TransportStats losses_of(const ConnectionInfo& sender);

}  // namespace ackclock::workload
