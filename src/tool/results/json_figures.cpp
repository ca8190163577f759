#include "tool/results/json_figures.h"

#include <nlohmann/json.hpp>

#include "tool/results/json.h"

namespace ackclock::results::json {
namespace {

Json or_null(const std::optional<double>& value) { return value ? Json(*value) : Json(); }

Json exact_microseconds(const std::optional<Duration>& time) {
  return time ? Json(static_cast<double>(time->count()) / 1e3) : Json();
}

Json distribution(const Distribution& times) {
  Json json{{"count", times.count}};
  for (const auto& [key, field] : kDistributionKeys) {
    json[key] = times.count == 0 ? Json() : exact_microseconds(times.*field);
  }
  return json;
}

// An object takes one line for each bucket, where a list of pairs would take four.
Json histogram(const run::Latencies& times) {
  Json json = Json::object();
  for (const Histogram::Bucket& bucket : times.buckets) {
    json[std::to_string(bucket.lowest.count())] = bucket.count;
  }
  return json;
}

Json transactions(const run::Transactions& done, double per_second) {
  return {{"count", done.count},
          {"failed", done.failed},
          {"per_second", per_second},
          {"latency_us", distribution(done.latency.summary)}};
}

Json latency(const run::PathLatency& path) {
  return {{"probe", path.probe.empty() ? Json() : Json(path.probe)},
          {"idle_us", distribution(path.idle.answered.summary)},
          {"idle_lost", path.idle.lost},
          {"loaded_us", distribution(path.loaded.answered.summary)},
          {"loaded_lost", path.loaded.lost},
          {"idle_histogram_ns", histogram(path.idle.answered)},
          {"loaded_histogram_ns", histogram(path.loaded.answered)}};
}

Json rfc6349(const Rfc6349& metrics) {
  return {{"baseline_rtt_us", exact_microseconds(metrics.baseline_rtt)},
          {"average_rtt_us", exact_microseconds(metrics.average_rtt)},
          {"buffer_delay", or_null(metrics.buffer_delay)},
          {"tcp_efficiency", or_null(metrics.tcp_efficiency)},
          {"transfer_time_ratio", or_null(metrics.transfer_time_ratio)},
          {"ideal_bits_per_second", or_null(metrics.ideal_bits_per_second)},
          {"transmitted_bytes", metrics.transmitted_bytes},
          {"retransmitted_bytes", metrics.retransmitted_bytes},
          {"reverse", metrics.reverse}};
}

}  // namespace

void add_figures(const Result& result, Json& extension) {
  if (const std::optional<run::Transactions>& done = result.transactions) {
    extension["transactions"] = transactions(*done, done->per_second);
    extension["transactions"]["histogram_ns"] = histogram(done->latency);
  }
  if (result.latency) extension["latency"] = latency(*result.latency);
  for (unsigned index = 0; index < result.rfc6349.size(); ++index) {
    extension[key_for("rfc6349", index)] = rfc6349(result.rfc6349[index]);
  }
  if (!result.expectations.empty()) extension["expectations"] = expectations(result.expectations);
}

void add_figures(const run::Interval& interval, Json& extension) {
  if (const std::optional<run::Transactions>& done = interval.transactions) {
    const double length = to_seconds(interval.end - interval.start);
    extension["transactions"] =
        transactions(*done, length > 0 ? static_cast<double>(done->count) / length : 0);
  }
  if (interval.probes) {
    extension["latency"] = {{"loaded_us", distribution(interval.probes->answered.summary)},
                            {"loaded_lost", interval.probes->lost}};
  }
}

Json expectations(std::span<const Outcome> outcomes) {
  Json list = Json::array();
  for (const Outcome& outcome : outcomes) {
    list.push_back({{"expect", outcome.expect},
                    {"value", or_null(outcome.value)},
                    {"unit", outcome.unit},
                    {"met", outcome.met},
                    {"detail", outcome.detail}});
  }
  return list;
}

}  // namespace ackclock::results::json
