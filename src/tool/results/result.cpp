#include "tool/results/result.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "tool/results/transaction_verdict.h"

namespace ackclock::results {
namespace {

telemetry::Senders senders_of(const run::TestResult& result) {
  const run::TransportStats& stats = result.stats;
  const run::TestInfo& test = result.info;
  const std::string& receivers_law = result.receiver(0).congestion;
  telemetry::Senders senders{
      .link = stats.link,
      .found = stats.found,
      .flags =
          telemetry::TestFlags{
              .streams = test.spec.streams,
              .window = test.window,
              .rate = test.rate,
              .bytes = test.spec.bytes,
              .time = test.spec.time,
              .omit = test.spec.omit,
              .rate_is_fq_rate = test.fq_rate != 0 && test.fq_rate == test.rate,
              // In `sim` and `loop`, both ends of plain TCP take the flags.
              .raw = test.raw && !result.remote.known,
              .classic_receiver = !test.raw && !receivers_law.empty() && receivers_law != "dctcp",
              .has_flows = !test.spec.starts.empty(),
              .shares_endpoint = test.shares_link},
      .count = stats.senders,
      .fast_retransmits = stats.fast_retransmits,
      .timeouts = stats.timeouts,
      .send_window = stats.send_window,
      .mss = stats.mss,
      .rtt = std::chrono::microseconds(stats.rtt_us),
      .min_rtt = std::chrono::microseconds(stats.min_rtt_us)};
  if (stats.senders == 0) return senders;
  senders.limited = stats.mean_limited();
  for (unsigned direction = 0; direction < result.info.spec.directions(); ++direction) {
    const run::StreamTotals sent = result.sum(direction).sender;
    senders.bytes_acked += sent.bytes;
    senders.retransmits += sent.retransmits;
  }
  senders.segments = senders.bytes_acked / std::max(stats.mss, 1U);
  return senders;
}

void copy_known_end(const Direction& direction, run::StreamResult& stream) {
  const auto copy = [](const run::StreamTotals& from, run::StreamTotals& to) {
    to = from;
    to.congestion = {};
  };
  if (!direction.sender.known) copy(stream.receiver, stream.sender);
  if (!direction.receiver.known) copy(stream.sender, stream.receiver);
}

// "cubic,newreno": each once, in the order of the streams.
std::string congestion_names(std::span<const run::StreamResult> streams) {
  std::vector<std::string_view> names;
  for (const run::StreamResult& stream : streams) {
    const std::string_view name = stream.sender.congestion;
    if (!name.empty() && std::ranges::find(names, name) == names.end()) names.push_back(name);
  }
  return fmt::format("{}", fmt::join(names, ","));
}

}  // namespace

void Result::set_measurements(run::TestResult measured) {
  endpoint = telemetry::EndpointStats{.diagnosis = measured.info.spec.transactions
                                                       ? diagnose_transactions(measured)
                                                       : telemetry::diagnose(senders_of(measured)),
                                      .timeouts = measured.stats.timeouts,
                                      .fast_retransmits = measured.stats.fast_retransmits,
                                      .verified_bytes = measured.stats.verified_bytes,
                                      .verify_errors = measured.stats.verify_errors};
  const bool has_totals = !measured.streams.empty();
  directions.clear();
  for (unsigned way = 0; has_totals && way < measured.info.spec.directions(); ++way) {
    directions.push_back(Direction{measured.sender(way), measured.receiver(way), measured.sum(way),
                                   measured.fairness(way)});
  }
  rfc6349.clear();
  for (unsigned way = 0; way < directions.size() && !measured.transactions; ++way) {
    const workload::SentData& sent = directions[way].sender.sent;
    if (sent.payload_size == 0) continue;
    const run::StreamTotals delivered = measured.delivered(way, directions[way].sum);
    rfc6349.push_back(Rfc6349::of(sent, delivered.bits_per_second(), measured.info.line_rate));
    rfc6349.back().reverse = !measured.info.spec.client_sends(way);
  }
  // Streams may have joined a raw server's test since it started.
  if (has_totals || !started) info = std::move(measured.info);
  streams = std::move(measured.streams);
  fill_unknown_ends();
  for (unsigned way = 0; way < directions.size(); ++way) {
    std::string names = congestion_names(streams_of(way));
    if (!names.empty()) directions[way].sender.congestion = std::move(names);
  }
  server_output = std::move(measured.server_output);
  error = std::move(measured.error);
  transactions = std::move(measured.transactions);
  latency = std::move(measured.latency);
}

void Result::fill_unknown_ends() {
  for (Direction& direction : directions) copy_known_end(direction, direction.sum);
  for (std::uint32_t stream = 0; stream < streams.size(); ++stream) {
    copy_known_end(directions[info.spec.direction_of(stream)], streams[stream]);
  }
}

void Result::set_counters(telemetry::EndpointStats stats) {
  telemetry::EndpointStats& ours = endpoint ? *endpoint : endpoint.emplace();
  ours.cores = std::move(stats.cores);
  ours.cpus = std::move(stats.cpus);
  ours.device = std::move(stats.device);
}

std::span<const run::StreamResult> Result::streams_of(unsigned direction) const {
  const std::size_t each = streams.size() / info.spec.directions();
  return std::span(streams).subspan(direction * each, each);
}

std::string_view Result::congestion_of(std::uint32_t stream) const {
  const std::string_view own = streams[stream].sender.congestion;
  if (!own.empty()) return own;
  return directions[info.spec.direction_of(stream)].sender.congestion;
}

bool Result::mixes_congestion() const {
  for (std::uint32_t stream = 1; stream < streams.size(); ++stream) {
    const bool same_way = info.spec.direction_of(stream) == info.spec.direction_of(stream - 1);
    if (same_way && congestion_of(stream) != congestion_of(stream - 1)) return true;
  }
  return false;
}

double jain_index(std::span<const run::StreamResult> streams,
                  double (*amount)(const run::StreamResult&)) {
  double sum = 0;
  double squares = 0;
  for (const run::StreamResult& stream : streams) {
    sum += amount(stream);
    squares += amount(stream) * amount(stream);
  }
  return squares > 0 ? sum * sum / (static_cast<double>(streams.size()) * squares) : 1;
}

std::string show_date(std::time_t date) {
  std::tm parts{};
  gmtime_r(&date, &parts);
  std::array<char, 64> text{};
  return {text.data(),
          std::strftime(text.data(), text.size(), "%a, %d %b %Y %H:%M:%S GMT", &parts)};
}

std::string_view show_cookie(const run::TestInfo& info) {
  return std::string_view(info.cookie).substr(0, info.cookie.find('\0'));
}

}  // namespace ackclock::results
