#include "tool/workload/transport_stats.h"

#include <algorithm>

#include "host/connection_access.h"
#include "tool/workload/stream_totals.h"

namespace ackclock::workload {

void TransactionEvidence::add(const TransactionEvidence& other) {
  retransmits += other.retransmits;
  min_rtt = std::min(min_rtt, other.min_rtt);
  client_load = std::max(client_load, other.client_load);
  server_load = std::max(server_load, other.server_load);
  client_link_use += other.client_link_use;
  server_link_use += other.server_link_use;
  min_rto = std::max(min_rto, other.min_rto);
  long_rounds += other.long_rounds;
}

void TransportStats::add(const TransportStats& other) {
  senders += other.senders;
  for (std::size_t limit = 0; limit < seconds_limited.size(); ++limit) {
    seconds_limited[limit] += other.seconds_limited[limit];
  }
  send_window = std::max(send_window, other.send_window);
  mss = std::max(mss, other.mss);
  rtt_us = std::max(rtt_us, other.rtt_us);
  min_rtt_us = std::max(min_rtt_us, other.min_rtt_us);
  timeouts += other.timeouts;
  fast_retransmits += other.fast_retransmits;
  verified_bytes += other.verified_bytes;
  verify_errors += other.verify_errors;
  found.add(other.found);
  transactions.add(other.transactions);
  sent.add(other.sent);
  for (const auto& history : other.histories) {
    if (std::ranges::find(histories, history) == histories.end()) histories.push_back(history);
  }
  deliveries.insert(deliveries.end(), other.deliveries.begin(), other.deliveries.end());
  link.add(other.link);
}

void TransportStats::subtract(const TransportStats& earlier) {
  for (std::size_t limit = 0; limit < seconds_limited.size(); ++limit) {
    seconds_limited[limit] = std::max(seconds_limited[limit] - earlier.seconds_limited[limit], 0.0);
  }
  sent.subtract(earlier.sent);
  timeouts -= std::min(timeouts, earlier.timeouts);
  fast_retransmits -= std::min(fast_retransmits, earlier.fast_retransmits);
  found.ecn_reductions -= std::min(found.ecn_reductions, earlier.found.ecn_reductions);
}

void TransportStats::copy_histories() {
  for (const auto& history : histories) deliveries.push_back(history->copy());
  histories.clear();
}

void TransportStats::conclude(Time from, Time to) {
  const TimeLimited waits = mean_limited();
  link = telemetry::judge_link(deliveries, from, to, waits);
  sent.find_round_trips(deliveries, from, to);
  deliveries = {};
  const TimeLimited limited = telemetry::charge_to_link(waits, link);
  for (std::size_t limit = 0; limit < kLimitFields.size(); ++limit) {
    seconds_limited[limit] =
        to_seconds(limited.*kLimitFields[limit]) * static_cast<double>(senders);
  }
}

TimeLimited TransportStats::mean_limited() const {
  constexpr double kLongest = 1e9;
  TimeLimited mean;
  for (std::size_t limit = 0; limit < kLimitFields.size() && senders != 0; ++limit) {
    const double seconds = seconds_limited[limit] / static_cast<double>(senders);
    mean.*kLimitFields[limit] =
        Duration(static_cast<Duration::rep>(std::min(seconds, kLongest) * 1e9));
  }
  return mean;
}

TransportStats limits_of(const Connection& sender) {
  const ConnectionInfo info = sender.info();
  const tcp::Connection& tcp = host::tcp_of(sender);
  const tcp::SendState& state = tcp.sender().state();
  const TimeLimited waits = tcp.sender().limits().waits(state);
  TransportStats stats{.senders = 1,
                       .send_window = info.send_window,
                       .mss = info.mss,
                       .rtt_us = whole_microseconds(info.rtt),
                       .min_rtt_us = whole_microseconds(info.min_rtt),
                       .found = telemetry::Discoveries::of(tcp)};
  if (state.history != nullptr) stats.histories = {state.history->shared_from_this()};
  for (std::size_t limit = 0; limit < kLimitFields.size(); ++limit) {
    stats.seconds_limited[limit] = to_seconds(waits.*kLimitFields[limit]);
  }
  return stats;
}

TransportStats losses_of(const ConnectionInfo& sender) {
  return {.timeouts = sender.timeouts, .fast_retransmits = sender.fast_retransmits};
}

}  // namespace ackclock::workload
