#include "tool/results/stored/document_reader.h"

#include <algorithm>
#include <span>

#include "tool/results/json.h"
#include "tool/results/stored/figures_reader.h"
#include "tool/results/transaction_verdict.h"

namespace ackclock::results {
namespace {

run::StreamSample read_sample(JsonView json, Duration length) {
  const double from_rate = json["bits_per_second"].number().value_or(0) / 8 * to_seconds(length);
  return {.bytes = json["bytes"].number() ? json["bytes"].count()
                                          : static_cast<std::uint64_t>(std::min(from_rate, 1e19)),
          .retransmits = json["retransmits"].count(),
          .cwnd = json["snd_cwnd"].count<std::uint32_t>(),
          .send_window = json["snd_wnd"].count<std::uint32_t>(),
          .path_mtu = json["pmtu"].count<std::uint32_t>(),
          .rtt = std::chrono::microseconds(json["rtt"].count<std::uint32_t>()),
          .rtt_variation = std::chrono::microseconds(json["rttvar"].count<std::uint32_t>())};
}

// iperf3 gives a receiving stream the sender's `seconds`, so `end` comes first.
std::optional<Duration> length_of(JsonView json) {
  const std::optional<Duration> end = json["end"].seconds();
  if (!end) return json["seconds"].seconds();
  return std::max(*end - json["start"].seconds().value_or(0s), Duration{});
}

run::StreamTotals read_totals(JsonView json) {
  const Duration start = json["start"].seconds().value_or(0s);
  return {.bytes = json["bytes"].count(),
          .time = start + length_of(json).value_or(0s),
          .retransmits = json["retransmits"].count(),
          .max_cwnd = json["max_snd_cwnd"].count<std::uint32_t>(),
          .max_send_window = json["max_snd_wnd"].count<std::uint32_t>(),
          .min_rtt_us = json["min_rtt"].count<std::uint32_t>(),
          .max_rtt_us = json["max_rtt"].count<std::uint32_t>(),
          .mean_rtt_us = json["mean_rtt"].count<std::uint32_t>(),
          .start = start};
}

bool has_totals(JsonView json) { return json["bytes"].number() && length_of(json); }

SocketAddress read_address(JsonView host, JsonView port) {
  SocketAddress address{.port = port.count<std::uint16_t>()};
  try {
    address.ip = Address::parse(host.text());
  } catch (const ConfigError&) {
    return address;  // It is a name.
  }
  return address;
}

run::TestSpec read_spec(JsonView test) {
  run::TestSpec spec{.streams = std::max(test["num_streams"].count<std::uint32_t>(), 1U),
                     .reverse = test["reverse"].is_true(),
                     .bidirectional = test["bidir"].is_true(),
                     .time = test["duration"].seconds().value_or(0s),
                     .omit = test["omit"].seconds().value_or(0s),
                     .bytes = test["bytes"].count(),
                     .block_size = std::max(test["blksize"].count<std::uint32_t>(), 1U),
                     .in_blocks = test["blocks"].count() != 0};
  if (spec.in_blocks) spec.bytes = test["blocks"].count() * spec.block_size;
  if (const JsonView transactions = test["transactions"]; transactions.is_object()) {
    spec.transactions =
        workload::TransactionSpec{.reconnects = transactions["workload"].text() == "crr",
                                  .request_size = transactions["request_size"].count(),
                                  .response_size = transactions["response_size"].count(),
                                  .rate = transactions["rate"].count(),
                                  .count = transactions["count"].count(),
                                  .in_rounds = transactions["rounds"].is_true()};
  }
  return spec;
}

void read_start(JsonView start, Result& result) {
  const JsonView test = start["test_start"];
  result.origin = {.version = start["version"].text(),
                   .system = start["system_info"].text(),
                   .date = start["timestamp"]["timesecs"].count<std::uint32_t>()};
  // ackclock 1.0 wrote the whole seconds times 1000, and the simulator writes 0.
  const std::optional<double> milliseconds =
      start["timestamp"]["timemillisecs"].number(1e3 * UINT32_MAX);
  if (milliseconds > 0 && !result.origin.version.starts_with("ackclock 1.0.")) {
    result.origin.set_began(WallTime(static_cast<std::int64_t>(*milliseconds) * 1ms));
  }
  result.started = test.is_object();
  if (test["protocol"].is_string()) result.protocol = test["protocol"].text();

  run::TestInfo& info = result.info;
  info.client = !start["accepted_connection"].exists();
  info.spec = read_spec(test);
  const JsonView peer = start[info.client ? "connecting_to" : "accepted_connection"];
  info.peer_name = peer["host"].text();
  info.peer = read_address(peer["host"], peer["port"]);
  info.cookie = start["cookie"].text();
  info.local_host = start["local_host"].text();
  info.shares_endpoint = !info.local_host.empty() || (!result.started && peer.exists());
  info.rate = test["target_bitrate"].count();
  info.fq_rate = test["fqrate"].count();
  info.window = start["sock_bufsize"].count();
  info.tos = test["tos"].count<std::uint32_t>();
  info.mss_requested = start["tcp_mss"].exists();
  info.mss = start[info.mss_requested ? "tcp_mss" : "tcp_mss_default"].count<std::uint32_t>();
  info.interval = test["interval"].seconds().value_or(0s);
  for (const JsonView stream : start["connected"].items()) {
    info.addresses.push_back({read_address(stream["local_host"], stream["local_port"]),
                              read_address(stream["remote_host"], stream["remote_port"])});
    const bool named = info.addresses.back().local.ip == Address{};
    if (named && info.local_host.empty()) info.local_host = stream["local_host"].text();
  }
}

run::StreamResult add_up(std::span<const run::StreamResult> streams) {
  run::StreamResult sum;
  for (const run::StreamResult& stream : streams) {
    for (const auto end : {&run::StreamResult::sender, &run::StreamResult::receiver}) {
      (sum.*end).bytes += (stream.*end).bytes;
      (sum.*end).retransmits += (stream.*end).retransmits;
      (sum.*end).time = std::max((sum.*end).time, (stream.*end).time);
    }
  }
  return sum;
}

Direction read_direction(JsonView end, unsigned way, const Result& result) {
  JsonView sent = end[json::key_for("sum_sent", way)];
  const JsonView received = end[json::key_for("sum_received", way)];
  if (!sent.exists()) sent = end["sum"];  // UDP, before iperf3 3.11.
  Direction direction{.sender = {.known = has_totals(sent),
                                 .counts_retransmits = sent["retransmits"].number().has_value()},
                      .receiver = {.known = has_totals(received)},
                      .sum = {read_totals(sent), read_totals(received)}};
  // Before 3.11, iperf3 gives both directions' sums the same keys.
  if (result.info.spec.bidirectional && !end["sum_sent_bidir_reverse"].exists()) {
    direction.sender.known = direction.receiver.known = !result.streams.empty();
    direction.sum = add_up(result.streams_of(way));
  }

  const bool sends = result.info.sends(way);
  run::TestResult::Side& local = sends ? direction.sender : direction.receiver;
  run::TestResult::Side& remote = sends ? direction.receiver : direction.sender;
  const auto cpu = [percent = end["cpu_utilization_percent"]](const std::string& side) {
    return run::CpuUse{percent[side + "_user"].number().value_or(0),
                       percent[side + "_system"].number().value_or(0)};
  };
  local.cpu = cpu("host");
  remote.cpu = cpu("remote");
  direction.sender.congestion =
      end[way == 0 ? "sender_tcp_congestion" : "receiver_tcp_congestion"].text();
  direction.receiver.congestion =
      end[way == 0 ? "receiver_tcp_congestion" : "sender_tcp_congestion"].text();

  // iperf3 writes 0 for what it has not heard from its peer, and only a client whose test completed
  // has heard. That client's 0 is real.
  const bool heard = result.started && result.info.client && result.error.empty();
  const run::StreamTotals& theirs = sends ? direction.sum.receiver : direction.sum.sender;
  if (!heard && theirs.bytes == 0) remote.known = false;
  return direction;
}

void read_end(JsonView end, Result& result) {
  run::TestSpec& spec = result.info.spec;
  spec.bidirectional |= end["sum_sent_bidir_reverse"].is_object();
  if (result.streams.size() % spec.directions() != 0) result.streams.clear();
  if (!result.streams.empty()) {
    spec.streams = static_cast<std::uint32_t>(result.streams.size() / spec.directions());
  }
  for (unsigned way = 0; way < spec.directions(); ++way) {
    result.directions.push_back(read_direction(end, way, result));
  }
  if (!result.directions[0].sender.known && !result.directions[0].receiver.known) {
    result.directions.clear();
    result.streams.clear();
  }
  result.fill_unknown_ends();
}

}  // namespace

std::uint32_t DocumentReader::stream_number(JsonView socket, std::size_t position) {
  constexpr std::size_t kMaxSockets = 4096;
  if (!socket.number() || stream_by_socket_.size() == kMaxSockets) {
    return static_cast<std::uint32_t>(position);
  }
  return stream_by_socket_.try_emplace(socket.count(), stream_by_socket_.size()).first->second;
}

bool DocumentReader::add_interval(JsonView interval) {
  const JsonView sum = interval["sum"];
  const std::optional<Duration> end = sum["end"].seconds();
  if (!end || !(sum["bytes"].number() || sum["bits_per_second"].number())) return false;
  run::Interval read{.end = *end, .omitted = sum["omitted"].is_true()};
  read.start = sum["start"].seconds().value_or(read.omitted == last_omitted_ ? last_end_ : 0s);
  // An interval of iperf3's can begin before the warm-up ends. It then has the negative `start`
  // without its sign, and only the bytes since time 0.
  if (sum["seconds"].seconds().value_or(0s) > read.end) read.start = 0s;
  const Duration length = read.end - read.start;
  if (length < 0s) return false;

  const std::vector<JsonView> streams = interval["streams"].items();
  std::array<run::StreamSample, 2> added_up{};
  bool two_ways = false;
  for (const JsonView stream : streams) {
    run::StreamSample& sample = read.streams.emplace_back(read_sample(stream, length));
    sample.stream = stream_number(stream["socket"], read.streams.size() - 1);
    const bool second_way = stream["sender"].is_true() != streams[0]["sender"].is_true();
    two_ways = two_ways || second_way;
    added_up.at(second_way ? 1 : 0).bytes += sample.bytes;
    added_up.at(second_way ? 1 : 0).retransmits += sample.retransmits;
  }
  const JsonView reverse = interval["sum_bidir_reverse"];
  read.sums = {read_sample(sum, length), read_sample(reverse, length)};
  // Before 3.11, iperf3 gives both directions' sums the same key.
  if (two_ways && !reverse.exists()) read.sums = added_up;
  bidirectional_ = bidirectional_ || two_ways || reverse.is_object();
  read_figures(interval["ackclock"], read);

  last_end_ = read.end;
  last_omitted_ = read.omitted;
  result_.intervals.add(read);
  return true;
}

void DocumentReader::add_stream(JsonView stream) {
  const bool udp = stream["udp"].exists();
  const JsonView sender = stream[udp ? "udp" : "sender"];
  if (result_.streams.empty()) first_stream_sends_ = sender["sender"].is_true();
  bidirectional_ = bidirectional_ || (!udp && sender["sender"].is_true() != first_stream_sends_);
  result_.streams.push_back({read_totals(sender), read_totals(stream["receiver"])});
  result_.streams.back().sender.congestion =
      *result_.stored_names.insert(sender["congestion"].text()).first;
}

void DocumentReader::add_damage(std::string warning) {
  if (result_.warnings.empty()) result_.warnings.push_back(std::move(warning));
}

Result DocumentReader::finish(JsonView document) {
  // A document that was cut in its `end` has lost that, and has only some of its streams.
  if (!document["end"].exists()) result_.streams.clear();
  for (const JsonView stream : document["end"]["streams"].items()) add_stream(stream);
  read_start(document["start"], result_);
  result_.info.spec.bidirectional |= bidirectional_;
  result_.info.title = document["title"].text();
  result_.info.extra_data = document["extra_data"].text();
  result_.error = document["error"].text();
  result_.server_output.text = document["server_output_text"].text();
  if (const JsonView server = document["server_output_json"]; server.exists()) {
    result_.server_output.json = std::make_shared<const Json>(*server.get());
  }
  read_end(document["end"], result_);

  const JsonView extension = document["ackclock"];
  if (extension["merged"].exists()) {
    read_figures(extension, result_);
    result_.merged =
        merged_.finish(extension, result_.directions.size() == 1 ? result_.streams.size() : 0);
    if (!result_.merged) result_.warnings.emplace_back("The list of the merged pairs is damaged.");
  } else if (extension.is_object()) {
    result_.endpoint = read_endpoint_stats(extension);
    result_.origin.simd = extension["simd"].text();
    read_figures(extension, result_);
    if (!extension["timeouts"].number() || !extension["fast_retransmits"].number()) {
      result_.warnings.emplace_back(kMissingCounts);
    }
  }
  for (unsigned way = 0; way < result_.directions.size(); ++way) {
    // With late starters it covers only a part of the test, so the totals do not give it.
    const std::optional<double> stored = extension[json::key_for("fairness", way)].number();
    const double of_totals = jain_index(result_.streams_of(way), [](const run::StreamResult& one) {
      return static_cast<double>(one.receiver.bytes);
    });
    result_.directions[way].fairness = std::clamp(stored.value_or(of_totals), 0.0, 1.0);
  }
  return std::move(result_);
}

telemetry::EndpointStats read_endpoint_stats(JsonView json) {
  telemetry::EndpointStats stats{.timeouts = json["timeouts"].count(),
                                 .fast_retransmits = json["fast_retransmits"].count(),
                                 .verified_bytes = json["verify"]["bytes"].count(),
                                 .verify_errors = json["verify"]["errors"].count()};
  telemetry::Diagnosis& diagnosis = stats.diagnosis;
  diagnosis.advice = json["advice"].text();
  for (std::size_t index = 0; index < telemetry::kLimits.size(); ++index) {
    const std::string_view name = telemetry::kLimits.at(index).name;
    diagnosis.shares.at(index) = std::min(json["limited_shares"][name].number().value_or(0), 1.0);
    if (json["limited_by"].text() == name) diagnosis.limited_by = name;
  }
  for (const std::string_view name : kTransactionLimits) {
    if (json["limited_by"].text() == name) diagnosis.limited_by = name;
  }
  // Release 1.0.0 had no such key, and decided wherever it had shares.
  const JsonView decided = json["decided"];
  diagnosis.decided = decided.exists() ? decided.is_true() : !diagnosis.describe_shares().empty();
  const JsonView link = json["link"];
  diagnosis.link = {.state = telemetry::link_state_named(link["state"].text()),
                    .rate = link["bits_per_second"].number().value_or(0),
                    .capacity = link["capacity"].number().value_or(0),
                    .capacity_is_known = link["capacity_is_known"].is_true()};
  for (const JsonView note : json["notes"].items()) diagnosis.notes.emplace_back(note.text());
  for (const JsonView core : json["cores"].items()) {
    CoreCounters& counters = stats.cores.emplace_back();
    for (const CounterInfo& counter : kCounters)
      counters.*counter.field = core[counter.name].count();
    if (core["cpu"].number()) stats.cpus.push_back(core["cpu"].count<unsigned>());
  }
  if (const JsonView device = json["device"]; device.is_object()) {
    for (const auto& item : device.get()->items()) {
      stats.device.push_back({item.key(), JsonView(&item.value()).count()});
    }
  }
  return stats;
}

}  // namespace ackclock::results
