#include "tool/results/stored/assembler.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <utility>

#include "base/text.h"
#include "record/trace_format.h"

namespace ackclock::results {
namespace {

using Kind = JsonPiece::Kind;

// The events of --json-stream that -J has as members of the same name.
constexpr std::array<std::string_view, 6> kMemberEvents{
    "start", "end", "error", "ackclock", "server_output_text", "server_output_json"};

bool is_document(JsonView json) {
  return json["start"].is_object() || json["intervals"].is_array() || json["end"].is_object();
}

// Throws Error with the key, for the caller to add the place.
double required_number(JsonView event, const char* key, double least, double most) {
  const std::optional<double> value = event[key].signed_number();
  if (!value) throw Error(fmt::format("`{}` is missing or not a number", key));
  if (*value < least || *value > most) throw Error(fmt::format("`{}` is out of range", key));
  return *value;
}

template <typename T>
T required_integer(JsonView event, const char* key) {
  constexpr double kLimit = 0x1p62;
  const double least = std::max(static_cast<double>(std::numeric_limits<T>::min()), -kLimit);
  const double most = std::min(static_cast<double>(std::numeric_limits<T>::max()), kLimit);
  return static_cast<T>(required_number(event, key, least, most));
}

// One that cannot be read counts as absent.
void read_optional_keys(JsonView json, TraceRecord& record) {
  record.queue_us =
      static_cast<std::uint32_t>(json["queue_us"].number(UINT32_MAX).value_or(record.queue_us));
  record.alpha = static_cast<float>(json["alpha"].number(1).value_or(record.alpha));
  record.syn_at = json["syn_at"].seconds().value_or(record.syn_at);
  if (!record::read_bbr_state(json["bbr_state"].text(), record.bbr_state)) return;
  const auto rate = [json](const char* key) {
    return static_cast<float>(json[key].number(record::kHighestTracedRate).value_or(0));
  };
  record.bw_bps = rate("bw_bps");
  record.pacing_bps = rate("pacing_bps");
  record.min_rtt_us = json["min_rtt_us"].count<std::uint32_t>();
}

TraceRecord to_record(JsonView json, TraceEvent event) {
  TraceRecord record{
      .since_syn = Duration(std::llround(required_number(json, "t", 0, UINT32_MAX) * 1e9)),
      .flow = required_integer<std::uint64_t>(json, "flow"),
      .seq = required_integer<std::int64_t>(json, "seq"),
      .len = required_integer<std::uint32_t>(json, "len"),
      .cwnd = required_integer<std::uint32_t>(json, "cwnd"),
      .ssthresh = required_integer<std::uint32_t>(json, "ssthresh"),
      .flight = required_integer<std::uint32_t>(json, "flight"),
      .srtt_us = json["srtt_us"].count<std::uint32_t>(),
      .event = event};
  read_optional_keys(json, record);
  return record;
}

std::string cut_short_at(std::uint64_t line) {
  return fmt::format("The result is cut short or damaged at line {}.", line);
}

// A test of `loop`, `sim` or --raw has no cookie of its own.
std::string identity_of(const Result& result) {
  if (result.from_iperf3()) return result.info.cookie;
  if (result.directions.empty()) return result.error;
  const run::StreamTotals& sum = result.directions.front().sum.receiver;
  return fmt::format("{} {} {} {} {}", result.info.cookie, result.info.title, result.origin.date,
                     sum.bytes, sum.time.count());
}

}  // namespace

void Assembler::add(const JsonPiece& piece, const TraceRecord& record) {
  require_trace(piece.line);
  visitor_.on_trace_event(record);
}

void Assembler::add(const JsonPiece& piece, nlohmann::json& json) {
  const JsonView view(&json);
  if (piece.kind == Kind::fragment) {
    incomplete_.add(piece.line);
  } else if (piece.kind == Kind::interval) {
    if (!document_.add_interval(view)) incomplete_.add(piece.line);
  } else if (piece.kind == Kind::stream || piece.kind == Kind::merged_pair) {
    if (json.is_discarded()) return document_.add_damage(cut_short_at(piece.line));
    piece.kind == Kind::stream ? document_.add_stream(view) : document_.add_merged_pair(view);
  } else {
    const bool cut = piece.kind == Kind::cut_object || json.is_discarded();
    cut ? add_cut_object(piece.line, view) : add_object(piece.line, json);
    // Its pieces must not go to the next document, if it was none itself.
    document_ = {};
  }
}

void Assembler::add_object(std::uint64_t line, nlohmann::json& json) {
  const JsonView view(&json);
  if (view["event"].is_string()) {
    const std::string event = view["event"].text();
    if (json.contains("data")) return add_stream_event(line, event, json);
    return add_trace_event(line, event, view);
  }
  if (is_document(view)) return add_document(view);
  if (view["limited_shares"].is_object()) {
    return deliver({.origin = {.version = ""}, .endpoint = read_endpoint_stats(view)});
  }
  if (view["format"].exists() && (view["settings"].exists() || view["version"].exists())) {
    return start_trace(line, view);
  }
  found_sweep_ = found_sweep_ || view["runs"].is_array();
  if (view["error"].is_string() && json.size() == 1) return add_document(view);
  foreign_.add(line);
}

void Assembler::add_cut_object(std::uint64_t line, JsonView json) {
  if (!is_document(json) && !document_.has_intervals()) return incomplete_.add(line);
  add_document(json, cut_short_at(line));
}

void Assembler::add_document(JsonView document, const std::string& warning) {
  Result result = std::exchange(document_, {}).finish(document);
  if (!warning.empty()) result.warnings.push_back(warning);
  // With --json-stream-full-output, a test is repeated as a document.
  const std::string streamed = std::exchange(last_streamed_, {});
  if (streamed.empty() || identity_of(result) != streamed) deliver(std::move(result));
}

void Assembler::add_stream_event(std::uint64_t line, const std::string& event,
                                 nlohmann::json& json) {
  if (event != "interval" && std::ranges::find(kMemberEvents, event) == kMemberEvents.end()) {
    return add_unknown_event(line, event);
  }
  const std::uint64_t number = JsonView(&json)["test"].count();
  if (event == "start" && streamed_.contains(number)) end_streamed_test(number);
  StreamedTest& test = streamed_[number];
  test.last_line = line;
  if (event != "interval") {
    test.members[event] = std::move(json["data"]);
  } else if (!test.reader.add_interval(JsonView(&json)["data"])) {
    incomplete_.add(line);
  }
  if (event == "end") end_streamed_test(number);
}

void Assembler::end_streamed_test(std::uint64_t number) {
  StreamedTest test = std::move(streamed_.extract(number).mapped());
  Result result = test.reader.finish(JsonView(&test.members));
  if (!test.members.contains("start") && (!result.intervals.empty() || result.error.empty())) {
    result.warnings.emplace_back("The beginning of the test is missing from the file.");
  }
  if (!test.members.contains("end") && result.error.empty()) {
    result.warnings.push_back(
        fmt::format("The result is cut short after line {}.", test.last_line));
  }
  last_streamed_ = identity_of(result);
  deliver(std::move(result));
}

void Assembler::deliver(Result result) {
  found_any_ = true;
  visitor_.on_result(std::move(result));
}

void Assembler::start_trace(std::uint64_t line, JsonView header) {
  if (header["format"].number() != record::kTraceFormat) {
    refuse(line, fmt::format("this version reads traces of format {}, not {}; use the ackclock "
                             "that wrote it",
                             record::kTraceFormat, quote(header["format"].get()->dump())));
  }
  Options settings;
  if (header["settings"].is_object()) {
    for (const auto& item : header["settings"].get()->items()) {
      const JsonView value(&item.value());
      settings.emplace_back(item.key(), value.is_string() ? value.text() : item.value().dump());
    }
  }
  in_trace_ = found_any_ = true;
  visitor_.on_trace_start(settings);
}

void Assembler::require_trace(std::uint64_t line) {
  if (in_trace_) return;
  in_trace_ = found_any_ = true;
  headless_trace_.add(line);
  visitor_.on_trace_start({});
}

void Assembler::add_trace_event(std::uint64_t line, const std::string& event, JsonView json) {
  TraceEvent known{};
  const bool omitted = event == record::kOmittedEvent;
  if (!omitted && !record::read_trace_event(event, known)) return add_unknown_event(line, event);
  require_trace(line);
  try {
    if (omitted) return visitor_.on_trace_omitted(required_integer<std::uint64_t>(json, "count"));
    visitor_.on_trace_event(to_record(json, known));
  } catch (const Error& error) {
    refuse(line, fmt::format("{}; give the trace with all its keys", error.what()));
  }
}

void Assembler::add_unknown_event(std::uint64_t line, const std::string& event) {
  constexpr std::size_t kMaxNames = 8;
  unknown_events_.add(line);
  if (unknown_names_.size() < kMaxNames) unknown_names_.insert(quote(event));
}

std::vector<std::string> Assembler::describe_omissions() const {
  std::vector<std::string> warnings;
  const auto warn = [&warnings](const Tally& tally, const std::string& what) {
    if (tally.count == 0) return;
    const std::string more = tally.count > 1 ? fmt::format(" and {} more", tally.count - 1) : "";
    warnings.push_back(fmt::format("Left out {}, at line {}{}.", what, tally.first_line, more));
  };
  warn(incomplete_, "JSON that is cut short or damaged");
  warn(foreign_, "JSON that is neither a result nor a trace");
  warn(unknown_events_, fmt::format("an unknown event ({})", fmt::join(unknown_names_, ", ")));
  if (headless_trace_.count != 0) {
    warnings.push_back(fmt::format("The trace that starts at line {} has lost its first line.",
                                   headless_trace_.first_line));
  }
  return warnings;
}

std::vector<std::string> Assembler::finish() {
  while (!streamed_.empty()) end_streamed_test(streamed_.begin()->first);
  if (found_any_) return describe_omissions();

  constexpr std::string_view kAdvice = "give the output of -J, --json-stream or --trace";
  if (found_sweep_) {
    throw Error(fmt::format("{} is a sweep's table, which has nothing over time to plot; {}", name_,
                            kAdvice));
  }
  if (incomplete_.count != 0) {
    refuse(incomplete_.first_line,
           "the JSON is cut short or damaged here, and the file holds no result or trace besides");
  }
  if (unknown_events_.count != 0) {
    refuse(unknown_events_.first_line,
           fmt::format("the event {} is unknown; {}", *unknown_names_.begin(), kAdvice));
  }
  if (foreign_.count != 0) {
    refuse(foreign_.first_line, fmt::format("this JSON is not a result or a trace; {}", kAdvice));
  }
  throw Error(fmt::format("{} is empty, or holds no JSON object; {}", name_, kAdvice));
}

void Assembler::refuse(std::uint64_t line, std::string_view why) const {
  throw Error(fmt::format("{}:{}: {}", name_, line, why));
}

}  // namespace ackclock::results
