#include "tool/cli/top_screen.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <map>
#include <nlohmann/json.hpp>

#include "base/counters.h"
#include "base/histogram.h"
#include "base/text.h"
#include "congestion/state.h"
#include "telemetry/control_client.h"
#include "telemetry/diagnosis.h"
#include "telemetry/formatting.h"

namespace ackclock::cli {
namespace {

using Json = nlohmann::ordered_json;
using Lines = std::vector<std::string>;
using telemetry::Row;
using telemetry::show_count;
using telemetry::show_rate;
using telemetry::show_size;

constexpr std::size_t kFlowsAsked = 200;
constexpr std::size_t kHistory = 400;

// One core, flow or endpoint at two moments.
struct Change {
  const Json& before;
  const Json& now;
  double seconds;

  [[nodiscard]] double value(std::string_view key) const { return read(now, key); }
  [[nodiscard]] double rate(std::string_view key) const {
    return std::max(0.0, read(now, key) - read(before, key)) / seconds;
  }
  [[nodiscard]] std::string text(const char* key) const { return printable(now.value(key, "")); }

  static double read(const Json& object, std::string_view key) {
    return object.is_object() ? object.value(std::string(key), 0.0) : 0;
  }
};

double seconds_between(const Json& before, const Json& now) {
  return std::max(
      1e-3, now.at("endpoint").value("uptime", 0.0) - before.at("endpoint").value("uptime", 0.0));
}

std::vector<Change> core_changes(const Json& before, const Json& now) {
  std::vector<Change> cores;
  for (std::size_t i = 0; i < std::min(before.at("cores").size(), now.at("cores").size()); ++i) {
    cores.push_back({before["cores"][i], now["cores"][i], seconds_between(before, now)});
  }
  return cores;
}

// A flow that was not listed before is averaged over its life.
std::vector<Change> flow_changes(const Json& before, const Json& now) {
  static const Json kNothing;
  std::map<double, const Json*> earlier;
  for (const Json& flow : before.at("flows")) earlier[Change::read(flow, "id")] = &flow;
  std::vector<Change> flows;
  for (const Json& flow : now.at("flows")) {
    const auto found = earlier.find(Change::read(flow, "id"));
    const Json& then = found == earlier.end() ? kNothing : *found->second;
    flows.push_back(
        {then, flow, std::max(1e-3, Change::read(flow, "age") - Change::read(then, "age"))});
  }
  return flows;
}

double total_rate(const std::vector<Change>& cores, std::string_view key) {
  double sum = 0;
  for (const Change& core : cores) sum += core.rate(key);
  return sum;
}

double prefix_rate(const Change& core, std::string_view prefix) {
  double sum = 0;
  for (const CounterInfo& counter : kCounters) {
    if (counter.name.starts_with(prefix)) sum += core.rate(counter.name);
  }
  return sum;
}

bool sends(const Change& flow) { return flow.rate("bytes_sent") > 0 || flow.value("flight") > 0; }

// What held a flow since the last answer; nothing for one that sent no data.
telemetry::Senders held_lately(const Change& flow) {
  telemetry::Senders senders;
  if (!sends(flow) || flow.now.contains("transactions")) return senders;
  // An endpoint of release 1.0.0 gives only `limited`, and does not judge the link.
  const char* const key = flow.now.contains("waited") ? "waited" : "limited";
  const Json earlier = flow.before.is_object() ? flow.before.at(key) : Json();
  const Change limited{earlier, flow.now.at(key), 1};
  for (const telemetry::Limit& limit : telemetry::kLimits) {
    senders.limited.*limit.field = Duration(std::llround(limited.rate(limit.name) * 1e9));
  }
  const Json link = flow.now.value("link", Json::object());
  senders.limited = telemetry::charge_to_link(
      senders.limited, {.state = telemetry::link_state_named(link.value("state", "")),
                        .rate = link.value("bits_per_second", 0.0),
                        .capacity = link.value("capacity", 0.0)});
  return senders;
}

std::string sparkline(const std::deque<double>& history, std::size_t width) {
  constexpr std::array kBlocks{"▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
  const auto first = history.end() - static_cast<std::ptrdiff_t>(std::min(width, history.size()));
  std::string line;
  if (first == history.end()) return line;
  const double peak = std::max(1.0, *std::max_element(first, history.end()));
  for (auto rate = first; rate != history.end(); ++rate) {
    line += kBlocks.at(static_cast<std::size_t>(std::lround(*rate / peak * (kBlocks.size() - 1))));
  }
  return line;
}

std::string load_bar(const Change& core) {
  if (!core.now.value("responding", true)) return "not responding";
  constexpr int kCells = 10;
  const double busy = core.rate("busy_cycles");
  const double load = busy / std::max(1.0, busy + core.rate("idle_cycles"));
  std::string bar;
  for (int cell = 0; cell < kCells; ++cell) bar += cell + 0.5 < load * kCells ? "█" : "·";
  return fmt::format("{} {:3.0f}%", bar, load * 100);
}

std::vector<Row> core_table(const std::vector<Change>& cores) {
  std::vector<Row> rows{{"CORE", "BUSY", "SENT", "RECEIVED", "TX/s", "RX/s", "RETR/s", "DROP/s",
                         "FLOWS", "POOL", "CPU"}};
  for (const Change& core : cores) {
    const double pool = core.value("pool_in_use") / std::max(1.0, core.value("pool_size"));
    rows.push_back(
        {show_count(core.value("core")), load_bar(core),
         show_rate(8 * core.rate("tx_payload_bytes")), show_rate(8 * core.rate("rx_payload_bytes")),
         show_count(core.rate("tx_packets")), show_count(core.rate("rx_packets")),
         show_count(prefix_rate(core, "retransmits_")), show_count(prefix_rate(core, "drop_")),
         show_count(core.value("flows")), fmt::format("{:.0f}%", pool * 100),
         core.now.contains("cpu") ? show_count(core.value("cpu")) : "-"});
  }
  return rows;
}

double flow_rate(const Change& flow) {
  return 8 * (flow.rate("bytes_acked") + flow.rate("bytes_received"));
}

std::string activity(const Change& flow) {
  if (flow.now.contains("transactions")) return "(transactions)";
  const telemetry::Diagnosis held = telemetry::diagnose(held_lately(flow));
  if (!held.describe_shares().empty()) return held.limited_by;
  return flow.rate("bytes_received") > 0 ? "(receiving)" : "(idle)";
}

Row flow_row(const Change& flow) {
  const std::string state = flow.text("state");
  const double ssthresh = flow.value("ssthresh");
  return {flow.text("remote"),
          state == "ESTABLISHED" ? "ESTAB" : state,
          activity(flow),
          show_rate(flow_rate(flow)),
          flow.value("bytes_sent") == 0 ? "-" : show_size(flow.value("cwnd")),
          telemetry::show_time(flow.value("rtt")),
          show_count(flow.value("retransmits")),
          ssthresh >= congestion::kMaxWindow ? "-" : show_size(ssthresh),
          show_size(flow.value("send_window")),
          show_size(flow.value("receive_window")),
          show_count(flow.value("core")),
          flow.text("local")};
}

// Senders come first, since only they know what holds them; then the fastest.
std::vector<Row> flow_table(const std::vector<Change>& flows) {
  std::multimap<std::pair<bool, double>, Row, std::greater<>> by_rate;
  for (const Change& flow : flows) {
    by_rate.emplace(std::pair{sends(flow), flow_rate(flow)}, flow_row(flow));
  }
  std::vector<Row> rows{{"PEER", "STATE", "LIMITED BY", "RATE", "CWND", "RTT", "RETR", "SSTHRESH",
                         "SND_WND", "RCV_WND", "CORE", "LOCAL"}};
  for (auto& entry : by_rate) rows.push_back(std::move(entry.second));
  return rows;
}

telemetry::Diagnosis limits(const std::vector<Change>& flows) {
  telemetry::Senders senders;
  for (const Change& flow : flows) senders.add(held_lately(flow));
  return telemetry::diagnose(senders);
}

// The endpoint's verdict is for the flows' whole lives, so its advice and its doubt are left out
// once the limit has moved.
bool still_holds(const Json& stats, const telemetry::Diagnosis& lately) {
  return !lately.describe_shares().empty() && stats.value("limited_by", "") == lately.limited_by;
}

// Cuts at the last space that leaves no more than `width` before it.
std::pair<std::string, std::string> wrap(const std::string& text, std::size_t width) {
  const std::size_t space = text.size() <= width ? std::string::npos : text.rfind(' ', width);
  if (space == std::string::npos) return {text, ""};
  return {text.substr(0, space), text.substr(space + 1)};
}

// Of --latency. Empty without it.
std::string probe_summary(const std::vector<Change>& cores) {
  const auto prober = std::ranges::find_if(
      cores, [](const Change& core) { return core.value("probes_sent") != 0; });
  if (prober == cores.end()) return "";
  const auto time = [](double ns) { return ns == 0 ? "-" : telemetry::show_time(ns / 1e9); };
  const double answered = prober->rate("probes_answered");
  return fmt::format("{} lately, {} idle; {} of {} probes lost",
                     time(answered == 0 ? 0 : prober->rate("probe_rtt_total_ns") / answered),
                     time(prober->value("probe_idle_rtt_ns")),
                     show_count(prober->value("probes_lost")),
                     show_count(prober->value("probes_sent")));
}

// The counters that stay still on a healthy path.
std::string trouble(const std::vector<Change>& cores) {
  std::string line;
  for (const CounterInfo& counter : kCounters) {
    const bool bad = counter.name.starts_with("drop_") || counter.unit == "events" ||
                     counter.name == "verify_errors";
    if (const double rate = total_rate(cores, counter.name); bad && rate > 0) {
      line += fmt::format("{}{} {}/s", line.empty() ? "" : ", ", counter.name, show_count(rate));
    }
  }
  return line.empty() ? "none" : line;
}

// Of the transactions that completed between two answers.
Histogram latencies_between(const Json& before, const Json& now) {
  const auto counts = [](const Json& stats) {
    std::map<Duration, std::uint64_t> by_bucket;
    const Json histogram =
        stats.value("transactions", Json::object()).value("histogram_ns", Json::object());
    for (const auto& bucket : histogram.items()) {
      by_bucket[Duration(std::strtoll(bucket.key().c_str(), nullptr, 10))] = bucket.value();
    }
    return by_bucket;
  };
  std::map<Duration, std::uint64_t> earlier = counts(before);
  Histogram lately;
  for (const auto& [lowest, count] : counts(now)) {
    lately.record(lowest, count - std::min(count, earlier[lowest]));
  }
  return lately;
}

// Empty unless the endpoint has had transactions.
std::string transactions(const std::vector<Change>& cores, const Histogram& lately) {
  const auto has = [&cores](const char* key) {
    return std::ranges::any_of(cores, [key](const Change& core) { return core.value(key) > 0; });
  };
  const auto rate = [&cores](const char* key) { return show_count(total_rate(cores, key)); };
  const auto quantile = [&lately](double fraction) {
    return lately.empty() ? "-" : telemetry::show_time(to_seconds(lately.quantile(fraction)));
  };
  if (has("transactions") || has("transactions_failed")) {
    return fmt::format("{}/s, failed {}/s, p50 {}, p99 {}, max {}", rate("transactions"),
                       rate("transactions_failed"), quantile(0.5), quantile(0.99), quantile(1));
  }
  return has("transactions_answered") ? rate("transactions_answered") + "/s answered" : "";
}

// For ASCII.
std::string fit(std::string line, std::size_t width) {
  line.resize(width, ' ');
  return line;
}

std::string emphasise(const std::string& line, std::string_view style,
                      const TopScreen::Layout& layout) {
  return layout.styled ? fmt::format("\033[{}m{}\033[m", style, fit(line, layout.columns))
                       : line.substr(0, layout.columns);
}

void append_table(Lines& lines, const std::vector<Row>& rows, std::size_t left,
                  const TopScreen::Layout& layout) {
  Lines table = telemetry::align_columns(rows, left, layout.columns);
  table.front() = emphasise(table.front(), "7", layout);
  lines.emplace_back();
  lines.insert(lines.end(), table.begin(), table.end());
}

std::string heading(const Json& endpoint) {
  const auto up = static_cast<std::int64_t>(endpoint.value("uptime", 0.0));
  return fmt::format("ackclock on {}   process {}   up {}:{:02}:{:02}   q quits",
                     printable(endpoint.value("device", "")), endpoint.value("pid", 0), up / 3600,
                     up / 60 % 60, up % 60);
}

}  // namespace

TopScreen::TopScreen(std::string socket)
    : socket_(std::move(socket)),
      before_(std::make_unique<Json>(telemetry::request_stats(socket_, kFlowsAsked))),
      now_(std::make_unique<Json>(*before_)) {}

TopScreen::~TopScreen() = default;

void TopScreen::refresh() {
  *before_ = std::exchange(*now_, telemetry::request_stats(socket_, kFlowsAsked));
  const std::vector<Change> cores = core_changes(*before_, *now_);
  sent_.push_back(8 * total_rate(cores, "tx_payload_bytes"));
  received_.push_back(8 * total_rate(cores, "rx_payload_bytes"));
  if (sent_.size() > kHistory) {
    sent_.pop_front();
    received_.pop_front();
  }
}

Lines TopScreen::render(const Layout& layout) const {
  const std::vector<Change> cores = core_changes(*before_, *now_);
  const std::vector<Change> flows = flow_changes(*before_, *now_);
  const auto field = [&](std::string_view label, const std::string& text) {
    return fmt::format("{:<12}{}", label, text).substr(0, layout.columns);
  };
  const auto chart = [&](std::string_view label, const std::deque<double>& history) {
    const std::string line =
        field(label, fmt::format("{:<13}", show_rate(history.empty() ? 0 : history.back())));
    return line + sparkline(history, layout.columns - line.size());
  };
  const telemetry::Diagnosis lately = limits(flows);
  const bool holds = still_holds(*now_, lately);
  std::string shares = lately.describe_shares();
  if (holds && !now_->value("decided", true)) shares += ", or perhaps the link";
  Lines lines{emphasise(heading(now_->at("endpoint")), "1", layout),
              "",
              chart("Sent", sent_),
              chart("Received", received_),
              field("Trouble", trouble(cores)),
              field("Limited by", shares.empty() ? "-" : shares)};
  if (const std::string line = transactions(cores, latencies_between(*before_, *now_));
      !line.empty()) {
    lines.push_back(field("Requests", line));
  }
  if (const std::string probes = probe_summary(cores); !probes.empty()) {
    lines.push_back(field("Round trip", probes));
  }
  // Each takes two lines, so that the tables below stay in place.
  const auto add_sentence = [&](std::string_view label, const std::string& text) {
    const auto [start, end] = wrap(printable(text), layout.columns - field("", "").size());
    lines.insert(lines.end(), {field(label, start), field("", end)});
  };
  add_sentence("Advice", holds ? now_->value("advice", "") : "-");
  for (const std::string& note : now_->value("notes", Lines{})) add_sentence("Note", note);
  append_table(lines, core_table(cores), 2, layout);
  append_table(lines, flow_table(flows), 3, layout);
  if (lines.size() <= layout.rows) return lines;
  const bool flows_cut = layout.rows + flows.size() > lines.size() + 1;
  lines.resize(layout.rows);
  if (flows_cut) {
    lines.back() = fit("... and more flows; `ackclock stats` lists them", layout.columns);
  }
  return lines;
}

}  // namespace ackclock::cli
