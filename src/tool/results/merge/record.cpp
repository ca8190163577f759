#include "tool/results/merge/record.h"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "tool/results/measures.h"
#include "tool/results/stored/document_reader.h"

namespace ackclock::results::merge {
namespace {

// No test comes near it, and sums of many stay within 64 bits.
constexpr std::uint64_t kLargestCount = 100'000'000'000'000'000;

template <typename... Parts>
std::uint64_t hash_of(const Parts&... parts) {
  std::string text;
  ((text += fmt::format("{}|", parts)), ...);
  return std::hash<std::string>{}(text);
}

bool is_simulated(const Result& result) { return result.origin.system == "simulated"; }

Kind kind_of(const Result& result) {
  if (is_simulated(result)) {
    return result.transactions ? Kind::simulated_transactions : Kind::simulated_bulk;
  }
  if (result.protocol == "UDP") return Kind::udp;
  return result.transactions ? Kind::transactions : Kind::bulk;
}

// A raw server puts all the connections that overlap into one test.
std::string host_of(const run::TestInfo& info, SocketAddress run::StreamAddresses::*end) {
  if (info.addresses.empty()) return "";
  const Address& first = (info.addresses.front().*end).ip;
  for (const run::StreamAddresses& stream : info.addresses) {
    if ((stream.*end).ip != first) return "several hosts";
  }
  return first == Address{} ? "" : first.to_string();
}

std::vector<std::uint64_t> connections_of(const run::TestInfo& info) {
  std::vector<std::uint64_t> hashes;
  hashes.reserve(info.addresses.size());
  for (const auto& [local, remote] : info.addresses) {
    hashes.push_back(info.client ? hash_of(local.to_string(), remote.to_string())
                                 : hash_of(remote.to_string(), local.to_string()));
  }
  std::ranges::sort(hashes);
  return hashes;
}

Totals totals_of(const Result& result, unsigned way) {
  const Direction& direction = result.directions[way];
  const run::StreamTotals& received = direction.sum.receiver;
  const std::span<const run::StreamResult> streams = result.streams_of(way);
  std::uint64_t rtt_sum = 0;
  for (const run::StreamResult& stream : streams) rtt_sum += stream.sender.mean_rtt_us;
  return {.sent = direction.sum.sender.bytes,
          .received = received.bytes,
          .retransmits = result.transactions ? result.transactions->retransmits
                                             : direction.sum.sender.retransmits,
          .time = received.time - received.start,
          .mean_rtt_us = static_cast<std::uint32_t>(streams.empty() ? 0 : rtt_sum / streams.size()),
          .knows_sent = direction.sender.known,
          .knows_received = direction.receiver.known,
          .knows_retransmits = result.transactions ||
                               (direction.sender.known && direction.sender.counts_retransmits)};
}

// To two digits, since iperf3's timer is a little late.
Duration rounded_interval(Duration length) {
  Duration unit = 1ms;
  while (length / 100 >= unit) unit *= 10;
  return std::max((length + unit / 2) / unit * unit, unit);
}

// Returns a hash of the samples. `origin` is the time in the test from which they count.
std::uint64_t spool_samples(const Result& result, Duration origin, Spool& spool, Record& record) {
  constexpr std::size_t kBatch = 1024;
  constexpr std::uint64_t kFnvPrime = 0x100000001b3;
  record.samples = spool.reserve<Sample>(result.intervals.size());
  std::vector<Sample> batch;
  std::uint64_t hash = 0;
  Duration last_end{};
  result.intervals.for_each([&](const run::Interval& interval) {
    Sample sample{.start = std::max(interval.start - origin, last_end),
                  .end = interval.end - origin};
    // iperf3 can repeat its last interval.
    if (interval.omitted || sample.end <= sample.start) return;
    last_end = sample.end;
    if (record.interval == 0s) record.interval = rounded_interval(interval.end - interval.start);
    for (unsigned way = 0; way < interval.sums.size(); ++way) {
      sample.counts.at(Sample::kBytes + way) = interval.sums.at(way).bytes;
      sample.counts.at(Sample::kRetransmits + way) = interval.sums.at(way).retransmits;
    }
    if (interval.transactions) {
      sample.counts[Sample::kTransactions] = interval.transactions->count;
      sample.counts[Sample::kFailed] = interval.transactions->failed;
    }
    for (const std::uint64_t count : sample.counts) hash = (hash ^ count) * kFnvPrime;
    batch.push_back(sample);
    if (batch.size() == kBatch) spool.append(record.samples, std::exchange(batch, {}));
  });
  spool.append(record.samples, batch);
  if (result.info.interval > 0s) record.interval = result.info.interval;
  return hash;
}

std::unique_ptr<Timings> spool_timings(Result& result, Spool& spool) {
  if (!result.transactions && !result.latency) return nullptr;
  const auto move_buckets = [&spool](run::Latencies& times) {
    Timings::Buckets array = spool.reserve<Histogram::Bucket>(times.buckets.size());
    spool.append(array, std::exchange(times.buckets, {}));
    return array;
  };
  auto timings = std::make_unique<Timings>();
  if (result.transactions)
    timings->transaction_buckets = move_buckets(result.transactions->latency);
  if (result.latency) {
    timings->idle_buckets = move_buckets(result.latency->idle.answered);
    timings->loaded_buckets = move_buckets(result.latency->loaded.answered);
  }
  timings->spec = result.info.spec.transactions;
  timings->transactions = result.transactions;
  timings->latency = result.latency;
  return timings;
}

Period period_of(const Result& result) {
  const Origin& origin = result.origin;
  const run::TestSpec& spec = result.info.spec;
  Period period{.start = origin.began ? origin.began->time_since_epoch() : origin.date * 1000ms,
                .planned = spec.bytes != 0 ? Duration{} : spec.time,
                .warm_up = spec.omit,
                .whole_seconds = !origin.began && !is_simulated(result)};
  period.start += spec.omit;
  if (result.directions.empty()) return period;
  period.start += result.directions.front().sum.receiver.start;
  period.length = Duration::max();
  for (const Direction& direction : result.directions) {
    const run::StreamTotals& received = direction.sum.receiver;
    period.length = std::min(period.length, received.time - received.start);
  }
  if (spec.bytes == 0 && spec.time == 0s) period.planned = period.length;
  return period;
}

std::string damage_of(const Result& result, const Record& record) {
  for (const std::string& warning : result.warnings) {
    if (warning != kMissingCounts) return warning;
  }
  if (result.directions.empty()) return "The result has no totals.";
  if (result.origin.date == 0 && !is_simulated(result)) {
    return "The result does not say when it began (start.timestamp).";
  }
  if (record.period.length <= 0s) return "The result's totals cover no time.";
  for (const Totals& totals : record.totals) {
    const std::uint64_t transactions = result.transactions ? result.transactions->count : 0;
    if (std::max({totals.sent, totals.received, totals.retransmits, transactions}) >
        kLargestCount) {
      return "The result's totals are too large to be true.";
    }
  }
  return "";
}

}  // namespace

Record make_record(Result result, const std::string& file, std::uint64_t position, Spool& spool,
                   const AddName& add_name) {
  const run::TestInfo& info = result.info;
  std::string local = host_of(info, &run::StreamAddresses::local);
  if (local.empty()) local = info.local_host;
  std::string remote = host_of(info, &run::StreamAddresses::remote);
  if (remote.empty()) remote = info.peer_name;
  Record record{.file = add_name(file),
                .title = add_name(info.title),
                .limited_by = result.endpoint ? add_name(result.endpoint->diagnosis.limited_by) : 0,
                .client_host = add_name(info.client ? local : remote),
                .server_host = add_name(info.client ? remote : local),
                .streams = info.spec.streams,
                .kind = kind_of(result),
                .client = info.client,
                .reverse = info.spec.reverse,
                .bidirectional = info.spec.bidirectional,
                .from_iperf3 = result.from_iperf3(),
                // The simulator gives every test the same cookie.
                .cookie = info.cookie.empty() || is_simulated(result) ? 0 : hash_of(info.cookie),
                .connections = connections_of(info),
                .period = period_of(result)};
  for (unsigned way = 0; way < result.directions.size(); ++way) {
    record.totals.at(way) = totals_of(result, way);
  }
  if (result.endpoint && result.warnings.empty()) {
    record.knows_timeouts = prospect_of(result).senders_are_ackclock;
    record.timeouts = result.endpoint->timeouts;
    record.fast_retransmits = result.endpoint->fast_retransmits;
  }

  const std::string problem = result.error.empty() ? damage_of(result, record) : result.error;
  std::uint64_t figures = 0;
  if (problem.empty()) {
    const Duration origin = result.directions.front().sum.receiver.start;
    figures = hash_of(spool_samples(result, origin, spool, record), record.totals[0].received,
                      record.period.length.count(), record.timeouts, record.fast_retransmits);
    record.timings = spool_timings(result, spool);
  } else {
    record.state = result.error.empty() ? Record::State::damaged : Record::State::failed;
    record.problem = add_name(problem);
  }

  record.identity = hash_of(local, remote, fmt::format("{}", fmt::join(record.connections, " ")),
                            result.origin.date, record.period.start.count());
  if (record.cookie == 0) {
    record.identity =
        hash_of(record.identity, figures, info.cookie, info.title, info.extra_data, problem);
    // Clients that found no server all write the same.
    if (record.connections.empty() && !problem.empty()) record.identity = hash_of(file, position);
  } else {
    record.connections.resize(std::min<std::size_t>(record.connections.size(), 1));
    record.connections.shrink_to_fit();
  }
  return record;
}

}  // namespace ackclock::results::merge
