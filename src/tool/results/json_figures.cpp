#include "tool/results/json_figures.h"

#include <nlohmann/json.hpp>

#include "telemetry/latency_json.h"
#include "tool/results/json.h"

namespace ackclock::results::json {
namespace {

Json or_null(const std::optional<double>& value) { return value ? Json(*value) : Json(); }

Json transactions(const run::Transactions& done, double per_second) {
  return {{"count", done.count},
          {"failed", done.failed},
          {"per_second", per_second},
          {"latency_us", telemetry::to_json(done.latency.summary)}};
}

void add_whole_test(const run::Transactions& done, Json& json) {
  for (std::size_t cause = 0; cause < workload::kFailureNames.size(); ++cause) {
    json["failures"][std::string(workload::kFailureNames.at(cause))] =
        done.failures.by_cause.at(cause);
  }
  json["longest_failed_us"] = exact_microseconds(done.failures.longest);
  json["retransmits"] = done.retransmits;
}

Json latency(const run::PathLatency& path) {
  Json json{{"probe", path.probe.empty() ? Json() : Json(path.probe)},
            {"idle_us", telemetry::to_json(path.idle.answered.summary)},
            {"idle_lost", path.idle.lost},
            {"loaded_us", telemetry::to_json(path.loaded.answered.summary)},
            {"loaded_lost", path.loaded.lost}};
  for (const auto& [key, probes] :
       {std::pair{"idle_histogram_ns", &path.idle}, {"loaded_histogram_ns", &path.loaded}}) {
    if (!probes->answered.buckets.empty()) json[key] = telemetry::to_json(probes->answered.buckets);
  }
  return json;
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

Json exact_microseconds(const std::optional<Duration>& time) {
  return time ? Json(static_cast<double>(time->count()) / 1e3) : Json();
}

void add_figures(const Result& result, Json& extension) {
  if (const std::optional<run::Transactions>& done = result.transactions) {
    extension["transactions"] = transactions(*done, done->per_second);
    add_whole_test(*done, extension["transactions"]);
    extension["transactions"]["histogram_ns"] = telemetry::to_json(done->latency.buckets);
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
    extension["latency"] = {{"loaded_us", telemetry::to_json(interval.probes->answered.summary)},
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
