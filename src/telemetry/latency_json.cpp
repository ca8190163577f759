#include "telemetry/latency_json.h"

#include <nlohmann/json.hpp>
#include <string>

namespace ackclock::telemetry {

nlohmann::ordered_json to_json(const Distribution& times) {
  nlohmann::ordered_json json{{"count", times.count}};
  for (const auto& [key, field] : kDistributionKeys) {
    json[key] = nullptr;
    if (times.count != 0) json[key] = static_cast<double>((times.*field).count()) / 1e3;
  }
  return json;
}

// An object takes one line for each bucket, where a list of pairs would take four.
nlohmann::ordered_json to_json(std::span<const Histogram::Bucket> buckets) {
  nlohmann::ordered_json::object_t members;
  members.reserve(buckets.size());
  for (const Histogram::Bucket& bucket : buckets) {
    members.emplace_back(std::to_string(bucket.lowest.count()), bucket.count);
  }
  return members;
}

}  // namespace ackclock::telemetry
