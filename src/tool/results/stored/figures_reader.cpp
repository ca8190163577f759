#include "tool/results/stored/figures_reader.h"

#include <algorithm>
#include <charconv>
#include <cmath>

#include "telemetry/latency_json.h"
#include "tool/results/json.h"

namespace ackclock::results {
namespace {

// A time that is missing must not read as 0, which would meet any expectation.
Distribution read_distribution(JsonView json) {
  Distribution times{.count = json["count"].count()};
  for (const auto& [key, field] : telemetry::kDistributionKeys) {
    const std::optional<Duration> time = read_microseconds(json[key]);
    if (!time && field != &Distribution::mean) return {};
    times.*field = time.value_or(times.p50);
  }
  return times;
}

run::Latencies read_latencies(JsonView distribution, JsonView histogram = JsonView()) {
  run::Latencies times{.summary = read_distribution(distribution)};
  if (!histogram.is_object()) return times;
  for (const auto& item : histogram.get()->items()) {
    const std::string& key = item.key();
    Duration::rep lowest = -1;
    std::from_chars(key.data(), key.data() + key.size(), lowest);
    times.buckets.push_back({Duration(lowest), JsonView(&item.value()).count()});
  }
  std::ranges::sort(times.buckets, {}, &Histogram::Bucket::lowest);
  if (!times.histogram()) times.buckets.clear();
  return times;
}

std::optional<run::Transactions> read_transactions(JsonView json) {
  if (!json["count"].number() || !json["failed"].number()) return std::nullopt;
  workload::Failures failures{.longest = read_microseconds(json["longest_failed_us"]).value_or(0s)};
  for (std::size_t cause = 0; cause < workload::kFailureNames.size(); ++cause) {
    failures.by_cause.at(cause) = json["failures"][workload::kFailureNames.at(cause)].count();
  }
  return run::Transactions{.count = json["count"].count(),
                           .failed = json["failed"].count(),
                           .per_second = json["per_second"].number().value_or(0),
                           .latency = read_latencies(json["latency_us"], json["histogram_ns"]),
                           .failures = failures,
                           .retransmits = json["retransmits"].count()};
}

run::Probes read_probes(JsonView latency, const std::string& phase) {
  return {read_latencies(latency[phase + "_us"], latency[phase + "_histogram_ns"]),
          latency[phase + "_lost"].count()};
}

Rfc6349 read_rfc6349(JsonView json) {
  return {.reverse = json["reverse"].is_true(),
          .baseline_rtt = read_microseconds(json["baseline_rtt_us"]),
          .average_rtt = read_microseconds(json["average_rtt_us"]),
          .buffer_delay = json["buffer_delay"].number(),
          .tcp_efficiency = json["tcp_efficiency"].number(1),
          .transmitted_bytes = json["transmitted_bytes"].count(),
          .retransmitted_bytes = json["retransmitted_bytes"].count(),
          .ideal_bits_per_second = json["ideal_bits_per_second"].number(),
          .transfer_time_ratio = json["transfer_time_ratio"].number()};
}

}  // namespace

std::optional<Duration> read_microseconds(JsonView json) {
  const std::optional<double> value = json.number(1e15);
  return value ? std::optional(Duration(std::llround(*value * 1e3))) : std::nullopt;
}

void read_figures(JsonView extension, Result& result) {
  result.transactions = read_transactions(extension["transactions"]);
  if (const JsonView latency = extension["latency"]; latency.is_object()) {
    result.latency = run::PathLatency{latency["probe"].text(), read_probes(latency, "idle"),
                                      read_probes(latency, "loaded")};
  }
  for (unsigned index = 0; index < 2; ++index) {
    const JsonView metrics = extension[json::key_for("rfc6349", index)];
    if (metrics.is_object()) result.rfc6349.push_back(read_rfc6349(metrics));
  }
  for (const JsonView outcome : extension["expectations"].items()) {
    result.expectations.push_back({.expect = outcome["expect"].text(),
                                   .value = outcome["value"].signed_number(),
                                   .unit = outcome["unit"].text(),
                                   .met = outcome["met"].is_true(),
                                   .detail = outcome["detail"].text()});
  }
}

void read_figures(JsonView extension, run::Interval& interval) {
  interval.transactions = read_transactions(extension["transactions"]);
  const JsonView latency = extension["latency"];
  if (latency.is_object()) interval.probes = read_probes(latency, "loaded");
}

}  // namespace ackclock::results
