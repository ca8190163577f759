#include "tool/results/json_merged.h"

#include <nlohmann/json.hpp>

#include "tool/results/json.h"
#include "tool/results/json_figures.h"

namespace ackclock::results::json {
namespace {

// A million pairs are never in memory as JSON. `make` takes an index.
template <typename Make>
void write_list(JsonWriter& out, std::string_view key, std::size_t size, Make make) {
  out.key(key);
  out.begin_array();
  for (std::uint32_t index = 0; index < size; ++index) out.value(make(index));
  out.end();
}

Json merged_start(const Result& result, const Merged& merged) {
  Json connected = Json::array();
  for (std::uint32_t index = 0; result.info.spec.listed() && index < merged.pairs.size(); ++index) {
    connected.push_back({{"socket", socket_of(index)},
                         {"local_host", merged.name(merged.pairs[index].sender)},
                         {"remote_host", merged.name(merged.pairs[index].receiver)}});
  }
  Json test{{"protocol", result.protocol},
            {"num_streams", merged.pairs.size()},
            {"omit", 0},
            {"duration", seconds(merged.common_time)},
            {"reverse", 0},
            {"bidir", 0},
            {"interval", seconds(result.info.interval)}};
  if (const std::optional<workload::TransactionSpec>& spec = result.info.spec.transactions) {
    test["transactions"] = {{"workload", spec->name()},
                            {"request_size", spec->request_size},
                            {"response_size", spec->response_size},
                            {"rate", spec->rate}};
    if (spec->in_rounds) test["transactions"]["rounds"] = true;
  }
  return {{"connected", std::move(connected)},
          {"version", result.origin.version},
          {"system_info", result.origin.system},
          {"timestamp", timestamp(result.origin)},
          {"test_start", std::move(test)}};
}

Json merged_interval(const Result& result, const Merged& merged, const run::Interval& interval) {
  const auto entry = [&](std::optional<std::uint32_t> stream, const run::StreamSample& sample) {
    Json json = span(stream, interval.start, interval.end, sample.bytes);
    const bool counted = stream && *stream < merged.pairs.size()
                             ? merged.pairs[*stream].retransmits.has_value()
                             : result.directions.front().sender.counts_retransmits;
    if (counted) json["retransmits"] = sample.retransmits;
    json["omitted"] = false;
    json["sender"] = true;
    return json;
  };
  Json json{{"streams", Json::array()}};
  for (const run::StreamSample& sample : interval.streams) {
    json["streams"].push_back(entry(sample.stream, sample));
  }
  json["sum"] = entry(std::nullopt, interval.sums[0]);
  if (interval.transactions) add_figures(interval, json["ackclock"]);
  return json;
}

Json merged_totals(std::optional<std::uint32_t> stream, const run::StreamTotals& totals,
                   bool with_retransmits) {
  Json json = span(stream, totals.start, totals.time, totals.bytes);
  if (with_retransmits) json["retransmits"] = totals.retransmits;
  if (totals.mean_rtt_us != 0) json["mean_rtt"] = totals.mean_rtt_us;
  json["sender"] = true;
  return json;
}

void write_merged_end(const Result& result, const Merged& merged, JsonWriter& out) {
  out.begin_object();
  write_list(out, "streams", merged.pairs.size(), [&](std::uint32_t index) {
    const run::StreamResult& stream = result.streams[index];
    Json json;
    json["sender"] =
        merged_totals(index, stream.sender, merged.pairs[index].retransmits.has_value());
    json["receiver"] = merged_totals(index, stream.receiver, false);
    return json;
  });
  const Direction& all = result.directions.front();
  out.member("sum_sent", merged_totals({}, all.sum.sender, all.sender.counts_retransmits));
  out.member("sum_received", merged_totals({}, all.sum.receiver, false));
  out.end();
}

Json merged_pair(const Merged& merged, std::uint32_t index) {
  const Merged::Pair& pair = merged.pairs[index];
  Json json;
  json["socket"] = socket_of(index);
  json["sender"] = merged.name(pair.sender);
  json["receiver"] = merged.name(pair.receiver);
  json["bytes"] = pair.bytes;
  json["bits_per_second"] = pair.bits_per_second;
  if (pair.retransmits) json["retransmits"] = *pair.retransmits;
  if (pair.per_second) {
    json["per_second"] = *pair.per_second;
    json["failed"] = pair.failed;
  }
  if (pair.p50) json["p50_us"] = exact_microseconds(pair.p50);
  if (pair.p99) json["p99_us"] = exact_microseconds(pair.p99);
  json["streams"] = pair.streams;
  json["start"] = to_seconds(pair.start);
  json["seconds"] = to_seconds(pair.time);
  json["whole_bytes"] = pair.whole_bytes;
  if (pair.written_only) json["written_only"] = true;
  if (pair.limited_by != 0) json["limited_by"] = merged.name(pair.limited_by);
  if (pair.title != 0) json["title"] = merged.name(pair.title);
  json["file"] = merged.name(pair.file);
  return json;
}

void write_hosts(JsonWriter& out, std::string_view key, const Merged& merged,
                 const std::vector<Merged::Host>& hosts) {
  write_list(out, key, hosts.size(), [&](std::uint32_t index) {
    const Merged::Host& host = hosts[index];
    return Json{{"host", merged.name(host.name)},
                {"pairs", host.pairs},
                {"bytes", host.bytes},
                {"bits_per_second", host.bits_per_second}};
  });
}

void write_merged(const Merged& merged, JsonWriter& out) {
  out.begin_object();
  out.member("tests", merged.tests);
  out.member("duplicates", merged.duplicates);
  out.member("common_seconds", to_seconds(merged.common_time));
  out.member("uncertainty_seconds", to_seconds(merged.uncertainty));
  out.member("fairness", merged.fairness);
  out.member("slowest_pair", merged_pair(merged, static_cast<std::uint32_t>(merged.slowest)));
  out.member("notes", merged.notes);
  write_list(out, "left_out", merged.left_out.size(), [&](std::uint32_t index) {
    const Merged::LeftOut& one = merged.left_out[index];
    return Json{{"file", one.file},
                {"reason", one.reason},
                {"detail", one.detail},
                {"sender", one.sender},
                {"receiver", one.receiver}};
  });
  write_hosts(out, "senders", merged, merged.senders);
  write_hosts(out, "receivers", merged, merged.receivers);
  write_list(out, "pairs", merged.pairs.size(),
             [&](std::uint32_t index) { return merged_pair(merged, index); });
  write_list(out, "timeline", merged.timeline.size(), [&](std::uint32_t index) {
    const Merged::Step& step = merged.timeline[index];
    Json json = span({}, step.start, step.end, step.bytes);
    if (merged.pairs.front().per_second) json["transactions"] = step.transactions;
    json["running"] = step.running;
    return json;
  });
  out.end();
}

}  // namespace

void write_merged_document(const Result& result, const Merged& merged, JsonWriter& out) {
  out.begin_object();
  out.member("start", merged_start(result, merged));
  out.key("intervals");
  out.begin_array();
  result.intervals.for_each(
      [&](const run::Interval& one) { out.value(merged_interval(result, merged, one)); });
  out.end();
  out.key("end");
  write_merged_end(result, merged, out);
  if (!result.info.title.empty()) out.member("title", result.info.title);

  Json figures{{"format", 1}, {"fairness", merged.fairness}};
  if (merged.timeouts) figures["timeouts"] = *merged.timeouts;
  if (merged.fast_retransmits) figures["fast_retransmits"] = *merged.fast_retransmits;
  add_figures(result, figures);
  out.key("ackclock");
  out.begin_object();
  for (const auto& item : figures.items()) out.member(item.key(), item.value());
  out.key("merged");
  write_merged(merged, out);
  out.end();
  out.end();
}

}  // namespace ackclock::results::json
