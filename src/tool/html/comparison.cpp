#include "tool/html/comparison.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "telemetry/formatting.h"
#include "tool/html/markup.h"

namespace ackclock::html {
namespace {

using Value = std::optional<double>;

struct Figure {
  std::string_view name;
  Value value;
  Show show;
};

Value time_of(const Distribution& times, Duration Distribution::*which) {
  return times.count == 0 ? Value() : to_seconds(times.*which);
}

Value time_of(std::optional<Duration> time) { return time ? to_seconds(*time) : Value(); }

// Every run has the same list.
std::vector<Figure> figures_of(const Run& run) {
  using D = Distribution;
  const results::Rfc6349 rfc = run.rfc6349.empty() ? results::Rfc6349{} : run.rfc6349.front();
  const run::Transactions done = run.transactions.value_or(run::Transactions{});
  const run::PathLatency path = run.latency.value_or(run::PathLatency{});
  const D& loaded = path.loaded.answered.summary;
  const auto given = [](bool known, auto value) {
    return known ? Value(static_cast<double>(value)) : Value();
  };
  return {
      {"Goodput", run.goodput(), telemetry::show_rate},
      {"Retransmitted", run.retransmits, show_whole},
      {"Recoveries", run.recoveries, show_whole},
      {"Timeouts", run.timeouts, show_whole},
      {"Fairness (Jain's index)", run.fairness, show_ratio},
      {"Transactions a second", given(run.transactions.has_value(), done.per_second), show_whole},
      {"Failed transactions", given(run.transactions.has_value(), done.failed), show_whole},
      {"Transaction, median", time_of(done.latency.summary, &D::p50), show_latency},
      {"Transaction, p99", time_of(done.latency.summary, &D::p99), show_latency},
      {"Transaction, p99.9", time_of(done.latency.summary, &D::p999), show_latency},
      {"Probe while idle, median", time_of(path.idle.answered.summary, &D::p50), show_latency},
      {"Probe under load, median", time_of(loaded, &D::p50), show_latency},
      {"Probe under load, p99", time_of(loaded, &D::p99), show_latency},
      {"Probes lost under load", given(run.latency.has_value(), path.loaded.lost), show_whole},
      {"Queue delay, mean over ACKs", run.mean_queue, show_latency},
      {"Baseline RTT", time_of(rfc.baseline_rtt), show_latency},
      {"Average RTT", time_of(rfc.average_rtt), show_latency},
      {"TCP efficiency", rfc.tcp_efficiency, show_efficiency},
      {"Transfer time ratio", rfc.transfer_time_ratio, show_ratio},
  };
}

std::string show_change(double from, double to) {
  if (from == to) return "same";
  const double ratio = to / from;
  if (!std::isfinite(ratio)) return "";
  if (ratio >= 3) return fmt::format("× {}", telemetry::show_count(ratio));
  const double percent = std::abs(ratio - 1) * 100;
  if (percent < 0.005) return "about the same";
  // Only a fall to 0 is one of 100%.
  const bool nearly_all = to != 0 && ratio < 0.001;
  return fmt::format("{}{:.{}f}%", to > from ? "+" : "−", nearly_all ? 99.9 : percent,
                     percent < 1 ? 2 : 1);
}

// Nothing, unless two runs have the figure.
std::string compared_row(std::span<const std::vector<Figure>> columns, std::size_t row) {
  const auto has_it = [row](const auto& column) { return column[row].value.has_value(); };
  if (std::ranges::count_if(columns, has_it) < 2) return "";
  const Figure& first = columns.front()[row];
  std::string html = fmt::format("<tr><td>{}</td>{}", first.name, cell(first.value, first.show));
  for (const std::vector<Figure>& column : columns.subspan(1)) {
    const Value value = column[row].value;
    html += fmt::format(R"(<td>{}<span class="change">{}</span></td>)",
                        value ? first.show(*value) : "–",
                        value && first.value ? show_change(*first.value, *value) : "");
  }
  return html + "</tr>\n";
}

}  // namespace

std::string comparison_table(std::span<const Run> runs) {
  constexpr std::size_t kMostRuns = 5;
  if (runs.size() < 2 || runs.size() > kMostRuns) return "";
  std::vector<std::vector<Figure>> columns;
  std::vector<std::string> names{""};
  std::size_t track = 0;
  for (const Run& run : runs) {
    columns.push_back(figures_of(run));
    names.push_back(named(run, track));
    track += run.tracks.size();
  }
  std::string rows;
  for (std::size_t row = 0; row < columns.front().size(); ++row) rows += compared_row(columns, row);
  return table("Compared with the first run", {names.begin(), names.end()}, rows);
}

}  // namespace ackclock::html
