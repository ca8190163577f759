#include "tool/workload/transaction_meter.h"

#include <algorithm>

#include "host/connection_access.h"
#include "host/prober.h"
#include "host/transactions.h"

namespace ackclock::workload {

TransactionMeter::TransactionMeter(Core& core, const StreamPlan& plan, const TransactionSpec& spec)
    : core_(core),
      client_(plan.client),
      verify_(plan.verify),
      spec_(spec),
      counters_(host::counters_of(core)),
      live_latencies_(host::latencies_of(core)) {
  if (client_) {
    interval_.latencies.reserve();
    live_latencies_.reserve();
  }
  restart();
}

void TransactionMeter::restart() {
  completed_before_ += std::exchange(completed_, 0);
  stats_ = {.mss = stats_.mss,
            .verified_bytes = stats_.verified_bytes,
            .verify_errors = stats_.verify_errors,
            .transactions = {.min_rtt = stats_.transactions.min_rtt,
                             .min_rto = stats_.transactions.min_rto}};
  has_example_ = false;
  restart_load();
}

void TransactionMeter::restart_load() {
  before_ = {core_.now(),          counters_.busy_cycles, counters_.idle_cycles,
             counters_.tx_packets, counters_.tx_bytes,    counters_.drop_impairment};
}

double TransactionMeter::load() const {
  const auto busy = static_cast<double>(counters_.busy_cycles - before_.busy_cycles);
  const auto idle = static_cast<double>(counters_.idle_cycles - before_.idle_cycles);
  return busy / std::max(busy + idle, 1.0);
}

double TransactionMeter::link_use() const {
  constexpr double kEthernetHeader = 14;
  constexpr double kFraming = 24;  // The preamble, the FCS and the gap.
  const auto bytes = static_cast<double>(counters_.tx_bytes - before_.tx_bytes);
  const auto packets = static_cast<double>(counters_.tx_packets - before_.tx_packets);
  const double seconds = to_seconds(core_.now() - before_.time);
  const auto share = [seconds](double sent, std::uint64_t rate) {
    return rate == 0 || seconds <= 0 ? 0 : 8 * sent / seconds / static_cast<double>(rate);
  };
  // The simulator, which counts no cycles, counts a frame as sent before its path drops it.
  const bool simulated = counters_.busy_cycles == 0;
  const auto dropped = static_cast<double>(counters_.drop_impairment - before_.drop_impairment);
  const double carried = simulated ? 1 - dropped / std::max({packets, dropped, 1.0}) : 1;
  const host::LineRates rates = host::line_rates_of(core_);
  return carried * std::max(share(bytes + kFraming * packets, rates.ethernet),
                            share(bytes - kEthernetHeader * packets, rates.ip));
}

void TransactionMeter::count_failures(Failure cause, Duration waited, std::uint64_t count) {
  Failures& failures = interval_.failures;
  if (first_failure_.empty()) first_failure_ = failures.example;
  failures[cause] += count;
  failures.longest = std::max(failures.longest, waited);
  if (cause != Failure::unsent) failures.seconds += to_seconds(waited);
  if (client_) counters_.transactions_failed += count;
}

void TransactionMeter::on_established(const Connection& connection) {
  const tcp::Connection& tcp = host::tcp_of(connection);
  if (tcp.repeated_its_syn()) ++stats_.transactions.retransmits;
  if (!client_) return;
  on_rtt(tcp.sender().rtt().min());
  stats_.transactions.min_rto = tcp.settings().min_rto;
}

void TransactionMeter::on_measured(const ConnectionInfo& info) {
  stats_.mss = std::max(stats_.mss, info.mss);
  on_rtt(info.min_rtt);
}

void TransactionMeter::on_rtt(Duration rtt) {
  if (rtt > 0s) stats_.transactions.min_rtt = std::min(stats_.transactions.min_rtt, rtt);
}

std::uint64_t TransactionMeter::catch_up(const Connection& connection, Seen& seen) {
  // ConnectionInfo is too slow to make for every transaction.
  const tcp::Position resent_to = host::tcp_of(connection).sender().state().resent_to;
  if (std::exchange(seen.resent_to, resent_to) == resent_to && !verify_) return 0;
  const ConnectionInfo info = connection.info();
  const auto news = [](std::uint64_t& before, std::uint64_t now) {
    return now - std::exchange(before, now);
  };
  const std::uint64_t retransmits = news(seen.retransmits, info.retransmits);
  stats_.transactions.retransmits += retransmits;
  stats_.fast_retransmits += news(seen.fast_retransmits, info.fast_retransmits);
  stats_.timeouts += news(seen.timeouts, info.timeouts);
  stats_.verified_bytes += news(seen.verified_bytes, info.bytes_verified);
  stats_.verify_errors += news(seen.verify_errors, info.verify_errors);
  return retransmits;
}

void TransactionMeter::read(Reading::Kind kind, Reading& reading) {
  // The responses are in no result's bytes, but count against a server's limit on the rate.
  reading.sums[0].bytes = completed_ * spec_.request_size;
  reading.sums[1].bytes = completed_ * spec_.response_size;
  reading.activity.bytes += (completed_before_ + completed_) * spec_.bytes();
  if (kind == Reading::Kind::periodic || kind == Reading::Kind::end_of_time) return;

  reading.transactions = interval_;
  interval_.completed = 0;
  interval_.latencies.clear();
  interval_.failures = {};
  if (kind != Reading::Kind::last) return;

  reading.stats = stats_;
  TransactionEvidence& evidence = reading.stats.transactions;
  (client_ ? evidence.client_load : evidence.server_load) = load();
  (client_ ? evidence.client_link_use : evidence.server_link_use) = link_use();
}

}  // namespace ackclock::workload
