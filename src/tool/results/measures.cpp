#include "tool/results/measures.h"

#include <algorithm>

#include "telemetry/latency_json.h"

namespace ackclock::results {
namespace {

using Needs = Measure::Needs;
using Values = Measure::Values;
using Figure = std::optional<double>;

double in_microseconds(Duration time) { return static_cast<double>(time.count()) / 1e3; }
Values one(Figure figure) { return figure ? Values{*figure} : Values{}; }
Values whole(std::uint64_t count) { return {static_cast<double>(count)}; }

// `figure` takes a result and a direction. If one direction lacks it, the test does.
template <typename PerDirection>
std::function<Values(const Result&)> each_direction(PerDirection figure) {
  return [figure](const Result& result) {
    Values values;
    for (unsigned way = 0; way < result.directions.size(); ++way) {
      const Figure value = figure(result, way);
      if (!value) return Values{};
      values.push_back(*value);
    }
    return values;
  };
}

// Without the receiver's count, iperf3 has only what it wrote into its socket.
bool counts_writes(const Result& result, unsigned way) {
  if (result.merged) return std::ranges::any_of(result.merged->pairs, &Merged::Pair::written_only);
  return result.from_iperf3() && !result.directions[way].receiver.known;
}

template <typename OfDirection>
std::function<Values(const Result&)> delivered(OfDirection figure) {
  return each_direction([figure](const Result& result, unsigned way) -> Figure {
    if (counts_writes(result, way)) return std::nullopt;
    return figure(result, way);
  });
}

const Rfc6349* metrics_of(const Result& result, unsigned way) {
  const auto found =
      std::ranges::find(result.rfc6349, !result.info.spec.client_sends(way), &Rfc6349::reverse);
  return found == result.rfc6349.end() ? nullptr : &*found;
}

template <typename T>
std::function<Values(const Result&)> metric(std::optional<T> Rfc6349::*field) {
  return each_direction([field](const Result& result, unsigned way) -> Figure {
    const Rfc6349* const metrics = metrics_of(result, way);
    const std::optional<T> value = metrics != nullptr ? metrics->*field : std::optional<T>();
    if (!value) return std::nullopt;
    if constexpr (std::is_same_v<T, Duration>) {
      return in_microseconds(*value);
    } else {
      return value;
    }
  });
}

// Release 1.0.0 has no metrics to show it by, but only an ackclock tells its RTT or its waits.
bool ackclock_sent(const Result& result, unsigned way) {
  if (result.merged) return result.merged->timeouts.has_value();
  if (!result.endpoint) return false;
  if (result.transactions || result.info.sends(way) || metrics_of(result, way) != nullptr) {
    return true;
  }
  if (!result.info.spec.bidirectional) return !result.endpoint->diagnosis.describe_shares().empty();
  return std::ranges::any_of(result.streams_of(way), [](const run::StreamResult& stream) {
    return stream.sender.mean_rtt_us != 0;
  });
}

Figure goodput(const Result& result, unsigned way) {
  return result.directions[way].sum.receiver.bits_per_second();
}

Figure slowest_stream(const Result& result, unsigned way) {
  Figure slowest;
  for (const run::StreamResult& stream : result.streams_of(way)) {
    const double rate = stream.receiver.bits_per_second();
    slowest = std::min(slowest.value_or(rate), rate);
  }
  return slowest;
}

Figure bytes_delivered(const Result& result, unsigned way) {
  return static_cast<double>(result.directions[way].sum.receiver.bytes);
}

Figure time_taken(const Result& result, unsigned way) {
  return in_microseconds(result.directions[way].sum.receiver.time);
}

Figure fairness(const Result& result, unsigned way) {
  return result.streams.empty() ? Figure() : result.directions[way].fairness;
}

// iperf3 has only the means of its streams.
Figure mean_rtt(const Result& result, unsigned way) {
  if (const Rfc6349* const metrics = metrics_of(result, way); metrics && metrics->average_rtt) {
    return in_microseconds(*metrics->average_rtt);
  }
  const std::span<const run::StreamResult> streams = result.streams_of(way);
  double sum = 0;
  for (const run::StreamResult& stream : streams) {
    if (stream.sender.mean_rtt_us == 0) return std::nullopt;
    sum += stream.sender.mean_rtt_us;
  }
  return streams.empty() ? Figure() : sum / static_cast<double>(streams.size());
}

Values retransmits(const Result& result) {
  if (result.transactions) return whole(result.transactions->retransmits);
  std::uint64_t count = 0;
  for (const Direction& direction : result.directions) count += direction.sum.sender.retransmits;
  return whole(count);
}

std::function<Values(const Result&)> counted(std::uint64_t telemetry::EndpointStats::*field,
                                             std::optional<std::uint64_t> Merged::*sum) {
  return [field, sum](const Result& result) {
    if (result.merged) {
      const std::optional<std::uint64_t>& count = *result.merged.*sum;
      return count ? whole(*count) : Values{};
    }
    return result.endpoint ? whole(*result.endpoint.*field) : Values{};
  };
}

std::function<Values(const Result&)> of_merged(std::uint64_t (*count)(const Merged&)) {
  return [count](const Result& result) {
    return result.merged ? whole(count(*result.merged)) : Values{};
  };
}

std::uint64_t merged_tests(const Merged& merged) { return merged.tests; }
std::uint64_t all_left_out(const Merged& merged) { return merged.left_out.size(); }
std::uint64_t failed_tests(const Merged& merged) {
  return static_cast<std::uint64_t>(
      std::ranges::count(merged.left_out, "failed", &Merged::LeftOut::reason));
}

Values verify_errors(const Result& result) {
  const bool checked = result.endpoint && result.endpoint->verified_bytes != 0;
  return checked ? whole(result.endpoint->verify_errors) : Values{};
}

Values lost_probes(const Result& result) {
  if (!result.latency) return {};
  const run::Probes& probes = result.latency->loaded;
  return probes.lost + probes.answered.summary.count == 0 ? Values{} : whole(probes.lost);
}

Values probe_loss(const Result& result) {
  const Values lost = lost_probes(result);
  if (lost.empty() || !result.latency) return {};
  return {lost[0] / (lost[0] + static_cast<double>(result.latency->loaded.answered.summary.count))};
}

template <typename T>
std::function<Values(const Result&)> of_transactions(T run::Transactions::*field) {
  return [field](const Result& result) {
    return result.transactions ? one(static_cast<double>(*result.transactions.*field)) : Values{};
  };
}

using Select = const Distribution* (*)(const Result&);

const Distribution* idle_times(const Result& result) {
  return result.latency ? &result.latency->idle.answered.summary : nullptr;
}

const Distribution* loaded_times(const Result& result) {
  return result.latency ? &result.latency->loaded.answered.summary : nullptr;
}

const Distribution* main_times(const Result& result) {
  return result.transactions ? &result.transactions->latency.summary : loaded_times(result);
}

void add_percentiles(std::vector<Measure>& list, const std::string& prefix, Needs needs,
                     Select select) {
  for (const auto& entry : telemetry::kDistributionKeys) {
    list.push_back({prefix + entry.first, Unit::time, needs,
                    [select, field = entry.second](const Result& result) {
                      const Distribution* const times = select(result);
                      return times == nullptr || times->count == 0
                                 ? Values{}
                                 : one(in_microseconds(times->*field));
                    }});
  }
}

std::vector<Measure> make_measures() {
  using Stats = telemetry::EndpointStats;
  using run::Transactions;
  std::vector<Measure> list{
      {"goodput", Unit::bit_rate, Needs::bulk, delivered(goodput)},
      {"slowest_stream", Unit::bit_rate, Needs::streams, delivered(slowest_stream)},
      {"bytes", Unit::bytes, Needs::bulk, delivered(bytes_delivered)},
      {"time", Unit::time, Needs::nothing, each_direction(time_taken)},
      {"fairness", Unit::fraction, Needs::fairness, delivered(fairness)},
      {"retransmits", Unit::count, Needs::retransmits, retransmits},
      {"timeouts", Unit::count, Needs::ackclock_senders,
       counted(&Stats::timeouts, &Merged::timeouts)},
      {"fast_retransmits", Unit::count, Needs::ackclock_senders,
       counted(&Stats::fast_retransmits, &Merged::fast_retransmits)},
      {"verify_errors", Unit::count, Needs::verify, verify_errors},
      {"rtt", Unit::time, Needs::rtt, each_direction(mean_rtt)},
      {"baseline_rtt", Unit::time, Needs::rfc6349, metric(&Rfc6349::baseline_rtt)},
      {"buffer_delay", Unit::ratio, Needs::rfc6349, metric(&Rfc6349::buffer_delay)},
      {"tcp_efficiency", Unit::fraction, Needs::rfc6349, metric(&Rfc6349::tcp_efficiency)},
      {"transfer_time_ratio", Unit::ratio, Needs::line_rate, metric(&Rfc6349::transfer_time_ratio)},
      {"lost_probes", Unit::count, Needs::latency, lost_probes},
      {"probe_loss", Unit::fraction, Needs::latency, probe_loss},
      {"transactions", Unit::count, Needs::transactions, of_transactions(&Transactions::count)},
      {"failed", Unit::count, Needs::transactions, of_transactions(&Transactions::failed)},
      {"per_second", Unit::per_second, Needs::transactions,
       of_transactions(&Transactions::per_second)},
      {"slowest_pair", Unit::bit_rate, Needs::merged_bulk, delivered(slowest_stream)},
      {"tests", Unit::count, Needs::merged, of_merged(merged_tests)},
      {"failed_tests", Unit::count, Needs::merged, of_merged(failed_tests)},
      {"left_out", Unit::count, Needs::merged, of_merged(all_left_out)}};
  add_percentiles(list, "", Needs::latencies, main_times);
  add_percentiles(list, "idle_", Needs::latency, idle_times);
  add_percentiles(list, "loaded_", Needs::latency, loaded_times);
  return list;
}

}  // namespace

std::string_view Measure::obstacle(const Prospect& test) const {
  const bool of_rfc6349 =
      needs == Needs::rfc6349 || needs == Needs::rtt || needs == Needs::line_rate;
  if ((needs == Needs::merged || needs == Needs::merged_bulk) && !test.merged) {
    return "it is a figure of `ackclock merge`";
  }
  if (test.merged &&
      (needs == Needs::verify || (of_rfc6349 && !(needs == Needs::rtt && test.has_rtt)))) {
    return "a merged result does not have it; check each test's own";
  }
  if (needs == Needs::streams && !test.lists_streams) {
    return "a merged result adds up each test's streams; it has `slowest_pair`";
  }
  const bool of_bulk = needs == Needs::bulk || needs == Needs::streams ||
                       needs == Needs::merged_bulk || (needs == Needs::fairness && !test.merged);
  if ((of_bulk || of_rfc6349) && !test.bulk) {
    return "it is a figure of a bulk test; one of transactions has `per_second` and `p99`";
  }
  if (needs == Needs::retransmits && !test.senders_report) {
    return "only the sender knows it, and does not tell this end; check it at the other";
  }
  if (needs == Needs::rtt && test.has_rtt) return "";
  if ((needs == Needs::ackclock_senders || of_rfc6349) && !test.senders_are_ackclock) {
    return "only an ackclock that sends the data reports it; let this end send, or run ackclock "
           "at the other too, without --raw";
  }
  if (needs == Needs::line_rate && !test.knows_line_rate) {
    return "the line rate is not known; give it with --line-rate";
  }
  if (needs == Needs::verify && !test.verify) return "it needs --verify";
  if (needs == Needs::latency && !test.latency) return "it needs a client with --latency";
  if (needs == Needs::transactions && !test.transactions) return "it needs --rr or --crr";
  if (needs == Needs::latencies && !(test.client && (test.latency || test.transactions))) {
    return "it needs a client with --latency, --rr or --crr";
  }
  return "";
}

std::span<const Measure> measures() {
  static const std::vector<Measure> list = make_measures();
  return list;
}

Prospect prospect_of(const Result& result) {
  Prospect test{.bulk = !result.transactions,
                .transactions = result.transactions.has_value(),
                .client = result.info.client,
                .latency = result.latency.has_value(),
                .verify = result.endpoint && result.endpoint->verified_bytes != 0,
                .has_rtt = !each_direction(mean_rtt)(result).empty(),
                .knows_line_rate = std::ranges::any_of(result.rfc6349, [](const Rfc6349& metrics) {
                  return metrics.ideal_bits_per_second.has_value();
                })};
  if (result.merged) {
    test.merged = true;
    test.lists_streams = std::ranges::all_of(
        result.merged->pairs, [](const Merged::Pair& pair) { return pair.streams == 1; });
  }
  for (unsigned way = 0; way < result.directions.size(); ++way) {
    const run::TestResult::Side& sender = result.directions[way].sender;
    test.senders_report = test.senders_report && sender.known && sender.counts_retransmits;
    test.senders_are_ackclock = test.senders_are_ackclock && ackclock_sent(result, way);
  }
  return test;
}

}  // namespace ackclock::results
