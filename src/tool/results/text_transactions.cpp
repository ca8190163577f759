#include "tool/results/text_transactions.h"

#include <fmt/core.h>

#include "telemetry/formatting.h"

namespace ackclock::results::text {
namespace {

constexpr std::string_view kTransactionsHeader =
    "[ ID] Interval              Count   Per second   Failed       p50       p99       max\n";

std::string latency_text(const Distribution& times, Duration time) {
  return times.count == 0 ? "-" : telemetry::show_time(to_seconds(time));
}

std::string transactions_row(Duration start, Duration end, const run::Transactions& done,
                             double per_second) {
  const Distribution& times = done.latency.summary;
  return fmt::format("[SUM] {:6.2f}-{:<6.2f} sec {:9} {:12.{}f} {:8} {:>9} {:>9} {:>9}",
                     to_seconds(start), to_seconds(end), done.count, per_second,
                     per_second < 999.995 ? 2 : 0, done.failed, latency_text(times, times.p50),
                     latency_text(times, times.p99), latency_text(times, times.max));
}

// A merged result has no `spec` if its tests differ.
std::string latency_line(const std::optional<workload::TransactionSpec>& spec,
                         const Distribution& times) {
  if (times.count == 0) return "";
  const auto show = [&times](Duration time) { return latency_text(times, time); };
  const char* from = "";
  if (spec) {
    from = spec->rate != 0 ? " from when due"
                           : (spec->reconnects ? " from the SYN" : " from the request");
  }
  return fmt::format("Latency{}: min {}, p50 {}, p90 {}, p99 {}, p99.9 {}, max {}, mean {}\n", from,
                     show(times.min), show(times.p50), show(times.p90), show(times.p99),
                     show(times.p999), show(times.max), show(times.mean));
}

}  // namespace

std::string transactions_plan(const run::TestInfo& test) {
  if (!test.spec.transactions) return "";
  const workload::TransactionSpec& spec = *test.spec.transactions;
  return fmt::format("Transactions: {}-byte request, {}-byte response, {} at once{}, on {}{}\n",
                     spec.request_size, spec.response_size, test.spec.streams,
                     spec.in_rounds ? " in rounds" : "",
                     spec.reconnects ? "a new connection each" : "kept connections",
                     spec.rate == 0 ? "" : fmt::format(", {} a second", spec.rate));
}

std::string transactions_interval(const run::Interval& interval, bool first) {
  if (!interval.transactions) return "";
  const run::Transactions& done = *interval.transactions;
  const double length = to_seconds(interval.end - interval.start);
  const double per_second = length > 0 ? static_cast<double>(done.count) / length : 0;
  return fmt::format("{}{}{}\n", first ? kTransactionsHeader : "",
                     transactions_row(interval.start, interval.end, done, per_second),
                     interval.omitted ? "  (omitted)" : "");
}

std::string transactions_summary(const Result& result) {
  if (!result.transactions) return "";
  const run::Transactions& done = *result.transactions;
  const std::optional<workload::TransactionSpec>& spec = result.info.spec.transactions;
  const Duration time = result.directions.at(0).sum.receiver.time;
  std::string lines = fmt::format("{}{}  total\n{}", kTransactionsHeader,
                                  transactions_row({}, time, done, done.per_second),
                                  latency_line(spec, done.latency.summary));
  const auto rate = [&done](std::uint64_t size) {
    return telemetry::show_rate(8 * static_cast<double>(size) * done.per_second);
  };
  if (spec) {
    lines += fmt::format("Payload: {} of requests, {} of responses; {} segments sent again\n",
                         rate(spec->request_size), rate(spec->response_size), done.retransmits);
  }
  if (done.failed == 0) return lines;
  return lines + fmt::format("Failed, and so not in the latencies: {}; the longest waited {}\n",
                             done.failures.describe(),
                             telemetry::show_time(to_seconds(done.failures.longest)));
}

}  // namespace ackclock::results::text
