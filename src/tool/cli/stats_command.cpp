#include "tool/cli/stats_command.h"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "base/counters.h"
#include "base/text.h"
#include "congestion/state.h"
#include "telemetry/control_client.h"
#include "telemetry/formatting.h"
#include "telemetry/socket_file.h"

namespace ackclock::cli {
namespace {

using Json = nlohmann::ordered_json;
using telemetry::Row;

std::string text(const Json& object, const char* key) { return printable(object.value(key, "")); }

void print_table(const std::vector<Row>& rows) {
  fmt::print("\n");
  for (const std::string& line : telemetry::align_columns(rows, 1)) fmt::print("{}\n", line);
}

void print_heading(const Json& stats) {
  const Json& endpoint = stats.at("endpoint");
  fmt::print("ackclock {} on {}, process {}, up {:.1f} s\n", text(endpoint, "version"),
             text(endpoint, "device"), endpoint.value("pid", 0), endpoint.value("uptime", 0.0));
  const double share = stats.at("limited_shares").value(stats.value("limited_by", ""), 0.0);
  if (share > 0) {
    fmt::print("Limited by: {} {:.0f}%{}\nAdvice: {}\n", text(stats, "limited_by"), share * 100,
               stats.value("decided", true) ? "" : ", or perhaps the link", text(stats, "advice"));
  }
  if (stats.contains("transactions")) {
    const auto show = [&times = stats["transactions"].at("latency_us")](const char* key) {
      return telemetry::show_time(times.value(key, 0.0) / 1e6);
    };
    fmt::print("Latency of transactions: p50 {}, p99 {}, max {}\n", show("p50"), show("p99"),
               show("max"));
  }
  for (const std::string& note : stats.value("notes", std::vector<std::string>{})) {
    fmt::print("Note: {}\n", printable(note));
  }
}

// Counters that are 0 on every core are left out.
void print_counters(const Json& cores) {
  std::vector<Row> rows{{"counter", "total"}, {"busy", ""}};
  for (const Json& core : cores) {
    rows[0].push_back(fmt::format("core {}", core.value("core", 0)));
    const double busy = core.value("busy_cycles", 0.0);
    const double all = std::max(1.0, busy + core.value("idle_cycles", 0.0));
    rows[1].push_back(core.value("responding", true) ? fmt::format("{:.0f}%", 100 * busy / all)
                                                     : "not responding");
  }
  for (const CounterInfo& counter : kCounters) {
    Row row{std::string(counter.name), ""};
    std::uint64_t total = 0;
    for (const Json& core : cores) {
      const auto value = core.value(row[0], std::uint64_t{0});
      total += value;
      row.push_back(std::to_string(value));
    }
    row[1] = std::to_string(total);
    if (total > 0) rows.push_back(std::move(row));
  }
  print_table(rows);
}

void print_device(const Json& device) {
  std::vector<Row> rows{{"device statistic", "value"}};
  for (const auto& entry : device.items()) {
    if (entry.value() != 0) rows.push_back({printable(entry.key()), entry.value().dump()});
  }
  if (rows.size() > 1) print_table(rows);
}

// Laid out as `ss -i` does.
void print_flow(const Json& flow) {
  const auto fields = [&](std::initializer_list<const char*> keys) {
    std::string line;
    for (const char* key : keys) line += fmt::format(" {}:{}", key, flow.at(key).dump());
    return line;
  };
  const auto ms = [&](const char* key) { return flow.value(key, 0.0) * 1e3; };
  fmt::print("{:<12} {}  {}  core {}\n", text(flow, "state"), text(flow, "local"),
             text(flow, "remote"), flow.value("core", 0));
  fmt::print("    {}/{} rto:{:.0f} rtt:{:.3f}/{:.3f} minrtt:{:.3f}{}\n", text(flow, "congestion"),
             text(flow, "recovery"), ms("rto"), ms("rtt"), ms("rtt_variation"), ms("min_rtt"),
             fields({"mss", "path_mtu"}));
  const auto ssthresh = flow.value("ssthresh", std::uint64_t{0});
  fmt::print("   {} ssthresh:{}{}\n", fields({"cwnd"}),
             ssthresh >= congestion::kMaxWindow ? "none" : std::to_string(ssthresh),
             fields({"flight", "send_window", "receive_window"}));
  fmt::print("   {}\n", fields({"bytes_acked", "bytes_received", "retransmits", "timeouts"}));
}

void print_flows(const Json& stats) {
  const Json& flows = stats.at("flows");
  if (!flows.empty()) fmt::print("\n");
  for (const Json& flow : flows) print_flow(flow);
  std::uint64_t all = 0;
  for (const Json& core : stats.at("cores")) all += core.value("flows", std::uint64_t{0});
  if (all > flows.size()) fmt::print("({} of {} flows are listed)\n", flows.size(), all);
}

}  // namespace

void run_stats(const StatsOptions& options) {
  // Text has room for every endpoint that runs; JSON is one object.
  std::vector<std::string> sockets;
  if (options.control.empty() && !options.json) sockets = telemetry::find_default_sockets();
  if (sockets.empty()) sockets = {telemetry::choose_socket(options.control)};

  std::string failures;  // One endpoint that is paused does not hide the others.
  for (const std::string& socket : sockets) {
    Json stats;
    try {
      stats = telemetry::request_stats(socket, options.flows);
    } catch (const Error& error) {
      if (sockets.size() == 1) throw;
      failures += fmt::format("{}{}", failures.empty() ? "" : "; ", error.what());
      continue;
    }
    if (options.json) return fmt::print("{}\n", stats.dump(1, '\t'));
    if (sockets.size() > 1) fmt::print("\n==> {} <==\n", printable(socket));
    print_heading(stats);
    print_counters(stats.at("cores"));
    print_device(stats.at("device"));
    print_flows(stats);
  }
  if (!failures.empty()) throw Error(failures);
}

}  // namespace ackclock::cli
