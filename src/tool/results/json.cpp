#include "tool/results/json.h"

#include <nlohmann/json.hpp>

#include "tool/results/json_figures.h"
#include "tool/results/json_merged.h"

namespace ackclock::results::json {
namespace {

using run::StreamTotals;
using run::TestInfo;

std::int64_t microseconds(Duration time) {
  return std::chrono::ceil<std::chrono::microseconds>(time).count();
}

Json sent(const Result& result, unsigned direction, std::optional<std::uint32_t> stream,
          const StreamTotals& totals) {
  Json json = span(stream, totals.start, totals.time, totals.bytes);
  if (result.directions[direction].sender.counts_retransmits) {
    json["retransmits"] = totals.retransmits;
    if (stream) {
      json["max_snd_cwnd"] = totals.max_cwnd;
      json["max_snd_wnd"] = totals.max_send_window;
      json["max_rtt"] = totals.max_rtt_us;
      json["min_rtt"] = totals.min_rtt_us;
      json["mean_rtt"] = totals.mean_rtt_us;
    }
  }
  if (stream && !result.congestion_of(*stream).empty()) {
    json["congestion"] = result.congestion_of(*stream);
  }
  json["sender"] = result.info.sends(direction);
  return json;
}

Json received(const Result& result, unsigned direction, std::optional<std::uint32_t> stream,
              const StreamTotals& totals) {
  Json json = span(stream, totals.start, totals.time, totals.bytes);
  json["sender"] = result.info.sends(direction);
  return json;
}

Json cpu_use(const Result& result) {
  const Direction& first = result.directions.front();
  const bool sends = result.info.sends(0);
  Json json;
  for (const auto& [name, cpu] : {std::pair{"host", (sends ? first.sender : first.receiver).cpu},
                                  {"remote", (sends ? first.receiver : first.sender).cpu}}) {
    json[std::string(name) + "_total"] = cpu.user + cpu.system;
    json[std::string(name) + "_user"] = cpu.user;
    json[std::string(name) + "_system"] = cpu.system;
  }
  return json;
}

void member_unless_empty(JsonWriter& out, std::string_view key, const std::string& text) {
  if (!text.empty()) out.member(key, text);
}

Json test_start(const Result& result) {
  const TestInfo& test = result.info;
  const run::TestSpec& spec = test.spec;
  return {{"protocol", result.protocol},
          {"num_streams", spec.streams},
          {"blksize", spec.block_size},
          {"omit", seconds(spec.omit)},
          {"duration", seconds(spec.time)},
          {"bytes", spec.in_blocks ? 0 : spec.bytes},
          {"blocks", spec.in_blocks ? spec.bytes / spec.block_size : 0},
          {"reverse", spec.reverse ? 1 : 0},
          {"tos", test.tos},
          {"target_bitrate", test.rate},
          {"bidir", spec.bidirectional ? 1 : 0},
          {"fqrate", test.fq_rate},
          {"interval", seconds(test.interval)},
          {"gso", 0},  // These two are UDP's.
          {"gro", 0}};
}

}  // namespace

Json seconds(Duration time) { return time % 1s == 0s ? Json(time / 1s) : Json(to_seconds(time)); }

Json span(std::optional<std::uint32_t> stream, Duration start, Duration end, std::uint64_t bytes) {
  Json json = Json::object();
  if (stream) json["socket"] = socket_of(*stream);
  const double length = to_seconds(end - start);
  json["start"] = seconds(start);
  json["end"] = to_seconds(end);
  json["seconds"] = length;
  json["bytes"] = bytes;
  json["bits_per_second"] = length > 0 ? 8 * static_cast<double>(bytes) / length : 0.0;
  return json;
}

Json timestamp(const Origin& origin) {
  const std::int64_t milliseconds =
      origin.began ? origin.began->time_since_epoch().count() : origin.date * 1000;
  return {
      {"time", show_date(origin.date)}, {"timesecs", origin.date}, {"timemillisecs", milliseconds}};
}

Json start(const Result& result) {
  const TestInfo& test = result.info;
  const Origin& origin = result.origin;
  Json json{
      {"connected", Json::array()}, {"version", origin.version}, {"system_info", origin.system}};
  if (!test.local_host.empty()) json["local_host"] = test.local_host;
  const char* const peer_key = test.client ? "connecting_to" : "accepted_connection";
  const Json peer{{"host", test.peer_name}, {"port", test.peer.port}};
  // Among several tests, one that failed must still say whose it is.
  if (!result.started && test.shares_endpoint) {
    json[peer_key] = peer;
    json["cookie"] = show_cookie(test);
  }
  if (!result.started) return json;
  for (std::uint32_t stream = 0; stream < test.addresses.size(); ++stream) {
    const auto& [local, remote] = test.addresses[stream];
    if (local.port == 0) continue;
    json["connected"].push_back({{"socket", socket_of(stream)},
                                 {"local_host", local.ip.to_string()},
                                 {"local_port", local.port},
                                 {"remote_host", remote.ip.to_string()},
                                 {"remote_port", remote.port}});
  }
  json["timestamp"] = timestamp(origin);
  json[peer_key] = peer;
  json["cookie"] = show_cookie(test);
  json[test.mss_requested ? "tcp_mss" : "tcp_mss_default"] = test.mss;
  json["target_bitrate"] = test.rate;
  json["fq_rate"] = test.fq_rate;
  for (const char* key : {"sock_bufsize", "sndbuf_actual", "rcvbuf_actual"})
    json[key] = test.window;
  json["test_start"] = test_start(result);
  if (const std::optional<workload::TransactionSpec>& spec = test.spec.transactions) {
    json["test_start"]["transactions"] = {{"workload", spec->name()},
                                          {"request_size", spec->request_size},
                                          {"response_size", spec->response_size},
                                          {"rate", spec->rate},
                                          {"count", spec->count}};
    if (spec->in_rounds) json["test_start"]["transactions"]["rounds"] = true;
  }
  return json;
}

Json interval(const TestInfo& test, const run::Interval& interval) {
  const auto entry = [&](unsigned direction, const run::StreamSample& sample, bool of_stream) {
    Json json = span(of_stream ? std::optional(sample.stream) : std::nullopt, interval.start,
                     interval.end, sample.bytes);
    if (test.sends(direction)) json["retransmits"] = sample.retransmits;
    if (test.sends(direction) && of_stream) {
      json["snd_cwnd"] = sample.cwnd;
      json["snd_wnd"] = sample.send_window;
      json["rtt"] = microseconds(sample.rtt);
      json["rttvar"] = microseconds(sample.rtt_variation);
      json["pmtu"] = sample.path_mtu;
    }
    json["omitted"] = interval.omitted;
    json["sender"] = test.sends(direction);
    return json;
  };
  Json json{{"streams", Json::array()}};
  for (const run::StreamSample& sample : interval.streams) {
    json["streams"].push_back(entry(test.spec.direction_of(sample.stream), sample, true));
  }
  for (unsigned direction = 0; direction < test.spec.directions(); ++direction) {
    json[key_for("sum", direction)] = entry(direction, interval.sums[direction], false);
  }
  if (interval.transactions || interval.probes) add_figures(interval, json["ackclock"]);
  return json;
}

void write_end(const Result& result, JsonWriter& out) {
  out.begin_object();
  if (result.directions.empty()) return out.end();
  out.key("streams");
  out.begin_array();
  for (std::uint32_t stream = 0; stream < result.streams.size(); ++stream) {
    const unsigned direction = result.info.spec.direction_of(stream);
    out.value({{"sender", sent(result, direction, stream, result.streams[stream].sender)},
               {"receiver", received(result, direction, stream, result.streams[stream].receiver)}});
  }
  out.end();
  for (unsigned direction = 0; direction < result.directions.size(); ++direction) {
    const run::StreamResult& sum = result.directions[direction].sum;
    out.member(key_for("sum_sent", direction), sent(result, direction, {}, sum.sender));
    out.member(key_for("sum_received", direction), received(result, direction, {}, sum.receiver));
  }
  out.member("cpu_utilization_percent", cpu_use(result));
  member_unless_empty(out, "sender_tcp_congestion", result.directions[0].sender.congestion);
  member_unless_empty(out, "receiver_tcp_congestion", result.directions[0].receiver.congestion);
  out.end();
}

Json extension(const Result& result) {
  Json json = result.endpoint ? telemetry::to_json(*result.endpoint) : Json::object();
  for (unsigned direction = 0; direction < result.directions.size(); ++direction) {
    json[key_for("fairness", direction)] = result.directions[direction].fairness;
  }
  if (!result.origin.simd.empty()) json["simd"] = result.origin.simd;
  add_figures(result, json);
  return json;
}

void write_document(const Result& result, JsonWriter& out) {
  if (result.merged) return write_merged_document(result, *result.merged, out);
  out.begin_object();
  out.member("start", start(result));
  out.key("intervals");
  out.begin_array();
  result.intervals.for_each(
      [&](const run::Interval& one) { out.value(interval(result.info, one)); });
  out.end();
  out.key("end");
  write_end(result, out);
  member_unless_empty(out, "title", result.info.title);
  member_unless_empty(out, "extra_data", result.info.extra_data);
  member_unless_empty(out, "server_output_text", result.server_output.text);
  if (result.server_output.json) out.member("server_output_json", *result.server_output.json);
  if (result.endpoint) out.member("ackclock", extension(result));
  member_unless_empty(out, "error", result.error);
  out.end();
}

}  // namespace ackclock::results::json
