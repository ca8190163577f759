#include "tool/results/stored/merged_reader.h"

#include <algorithm>
#include <cmath>

#include "tool/results/result.h"
#include "tool/results/stored/figures_reader.h"

namespace ackclock::results {
namespace {

Duration signed_seconds(JsonView json) {
  return Duration(std::llround(std::clamp(json.signed_number().value_or(0), -2e9, 2e9) * 1e9));
}

std::optional<std::uint64_t> optional_count(JsonView json) {
  return json.number() ? std::optional(json.count()) : std::nullopt;
}

}  // namespace

void MergedReader::add_pair(JsonView json) {
  pairs_.push_back({.sender = names_.add(json["sender"].text()),
                    .receiver = names_.add(json["receiver"].text()),
                    .file = names_.add(json["file"].text()),
                    .title = names_.add(json["title"].text()),
                    .limited_by = names_.add(json["limited_by"].text()),
                    .streams = json["streams"].count<std::uint32_t>(),
                    .written_only = json["written_only"].is_true(),
                    .bytes = json["bytes"].count(),
                    .bits_per_second = json["bits_per_second"].number(1e30).value_or(0),
                    .retransmits = optional_count(json["retransmits"]),
                    .per_second = json["per_second"].number(1e30),
                    .start = signed_seconds(json["start"]),
                    .time = json["seconds"].seconds().value_or(0s),
                    .whole_bytes = json["whole_bytes"].count(),
                    .failed = json["failed"].count(),
                    .p50 = read_microseconds(json["p50_us"]),
                    .p99 = read_microseconds(json["p99_us"])});
}

std::vector<Merged::Host> MergedReader::read_hosts(JsonView list) {
  std::vector<Merged::Host> hosts;
  for (const JsonView host : list.items()) {
    hosts.push_back({names_.add(host["host"].text()), host["pairs"].count(), host["bytes"].count(),
                     host["bits_per_second"].number(1e30).value_or(0)});
  }
  return hosts;
}

std::optional<Merged> MergedReader::finish(JsonView extension, std::size_t streams) {
  const JsonView json = extension["merged"];
  for (const JsonView pair : json["pairs"].items()) add_pair(pair);
  if (pairs_.empty() || pairs_.size() != streams) return std::nullopt;
  const std::size_t slowest = json["slowest_pair"]["socket"].count() - socket_of(0);
  Merged merged{.pairs = std::move(pairs_),
                .senders = read_hosts(json["senders"]),
                .receivers = read_hosts(json["receivers"]),
                .slowest = slowest,
                .fairness = json["fairness"].number(1).value_or(0),
                .common_time = json["common_seconds"].seconds().value_or(0s),
                .uncertainty = json["uncertainty_seconds"].seconds().value_or(0s),
                .tests = json["tests"].count(),
                .duplicates = json["duplicates"].count(),
                .timeouts = optional_count(extension["timeouts"]),
                .fast_retransmits = optional_count(extension["fast_retransmits"])};
  if (slowest >= streams || !json["left_out"].is_array()) return std::nullopt;
  merged.names = names_.names();
  for (const JsonView step : json["timeline"].items()) {
    merged.timeline.push_back({signed_seconds(step["start"]), signed_seconds(step["end"]),
                               step["bytes"].count(), step["transactions"].count(),
                               step["running"].count()});
  }
  for (const JsonView one : json["left_out"].items()) {
    merged.left_out.push_back({one["file"].text(), one["reason"].text(), one["detail"].text(),
                               one["sender"].text(), one["receiver"].text()});
  }
  for (const JsonView note : json["notes"].items()) merged.notes.push_back(note.text());
  return merged;
}

}  // namespace ackclock::results
