#include "tool/cli/sweep_table.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/text.h"
#include "telemetry/latency_json.h"
#include "tool/results/expectations.h"
#include "tool/results/json_figures.h"
#include "tool/results/text_figures.h"

namespace ackclock::cli {
namespace {

using Json = nlohmann::ordered_json;
using Cells = std::vector<std::string>;
using Totals = SweepRow::Totals;

constexpr int kSweepFormat = 1;

Json to_json(const Totals& totals) {
  return {{"bits_per_second", totals.bits_per_second},
          {"bytes", totals.bytes},
          {"seconds", totals.seconds},
          {"retransmits", totals.retransmits},
          {"fast_retransmits", totals.fast_retransmits},
          {"timeouts", totals.timeouts},
          {"mean_rtt_us", totals.mean_rtt_us},
          {"fairness", totals.fairness},
          {"limited_by", totals.limited_by}};
}

// Nulls for a run that has none.
Json transaction_columns(const SweepRow& row) {
  const bool has = row.totals && row.totals->transactions;
  const run::Transactions done = has ? *row.totals->transactions : run::Transactions{};
  const Json latency = telemetry::to_json(done.latency.summary);
  Json json{{"transactions", done.count},    {"failed", done.failed},
            {"per_second", done.per_second}, {"p50_us", latency["p50"]},
            {"p99_us", latency["p99"]},      {"max_us", latency["max"]}};
  for (Json& value : json) {
    if (!has) value = nullptr;
  }
  return json;
}

bool has_transactions(std::span<const SweepRow> rows) {
  return std::ranges::any_of(
      rows, [](const SweepRow& row) { return row.totals && row.totals->transactions; });
}

results::Result figures_of(const SweepRow& row) {
  return {.latency = row.latency, .rfc6349 = row.rfc6349, .expectations = row.outcomes};
}

// The columns of --latency and --expect, which only such sweeps have.
Json optional_columns(const SweepRow& row) {
  Json figures;
  results::json::add_figures(figures_of(row), figures);
  Json columns = Json::object();
  if (row.latency) {
    const Json& latency = figures["latency"];
    columns = {{"idle_p50_us", latency["idle_us"]["p50"]},
               {"loaded_p50_us", latency["loaded_us"]["p50"]},
               {"loaded_p99_us", latency["loaded_us"]["p99"]},
               {"loaded_lost", latency["loaded_lost"]}};
  }
  for (const Json& outcome : figures["expectations"]) {
    columns[printable(outcome["expect"].get<std::string>())] = outcome["value"];
  }
  if (!row.outcomes.empty()) columns["met"] = results::all_met(row.outcomes);
  return columns;
}

// What does not fit in the table, with a line for each run.
std::string lines_below(std::span<const SweepRow> rows) {
  std::string latencies;
  std::string outcomes;
  for (const SweepRow& row : rows) {
    if (row.latency) {
      latencies += fmt::format("Loaded latency: {} ({})\n",
                               results::text::describe_probes(row.latency->loaded), name_of(row));
    }
    outcomes += results::text::outcome_lines(row.outcomes, name_of(row));
  }
  return (latencies.empty() ? "" : '\n' + latencies) + (outcomes.empty() ? "" : '\n' + outcomes);
}

std::string print_json(std::span<const SweepRow> rows) {
  Json document{{"format", kSweepFormat}, {"runs", Json::array()}};
  for (const SweepRow& row : rows) {
    Json run{{"settings", Json::object()}};
    for (const auto& [key, value] : row.point) run["settings"][key] = value;
    if (row.totals) {
      run.update(to_json(*row.totals));
      run["decided"] = row.totals->decided;
      if (row.totals->transactions) run.update(transaction_columns(row));
    }
    results::json::add_figures(figures_of(row), run);
    if (!row.error.empty()) run["error"] = row.error;
    document["runs"].push_back(std::move(run));
  }
  if (const std::size_t failures = count_failures(rows); failures != 0) {
    document["error"] = fmt::format("{} of {} runs failed", failures, rows.size());
  }
  return document.dump(2, ' ', false, Json::error_handler_t::replace) + '\n';
}

Cells keys(const SweepRow& row) {
  Cells cells;
  for (const auto& setting : row.point) cells.push_back(setting.first);
  return cells;
}

Cells values(const SweepRow& row) {
  Cells cells;
  for (const auto& setting : row.point) cells.push_back(printable(setting.second));
  return cells;
}

// RFC 4180's quoting.
std::string csv_line(const Cells& cells) {
  std::string line;
  for (const std::string& cell : cells) {
    const char* const mark = cell.find_first_of(",\"") == std::string::npos ? "" : "\"";
    line += mark;
    for (const char letter : cell) line.append(letter == '"' ? 2 : 1, letter);
    line += mark;
    line += &cell == &cells.back() ? '\n' : ',';
  }
  return line;
}

std::string print_csv(std::span<const SweepRow> rows) {
  const Json columns = to_json({});
  Cells cells = keys(rows.front());
  for (const auto& column : columns.items()) cells.push_back(column.key());
  // New columns go last, so that the others keep their numbers.
  cells.insert(cells.end(), {"error", "decided"});
  const bool transactions = has_transactions(rows);
  const Json more_columns = transactions ? transaction_columns({}) : Json::object();
  for (const auto& column : more_columns.items()) cells.push_back(column.key());
  Json optional = Json::object();
  for (const SweepRow& row : rows) optional.update(optional_columns(row));
  for (const auto& column : optional.items()) cells.push_back(column.key());
  std::string text = csv_line(cells);
  for (const SweepRow& row : rows) {
    cells = values(row);
    for (const Json& value : row.totals ? to_json(*row.totals) : Json::object()) {
      cells.push_back(value.is_string() ? value.get<std::string>() : value.dump());
    }
    cells.resize(row.point.size() + columns.size());
    cells.push_back(printable(row.error));
    cells.push_back(row.totals ? fmt::to_string(row.totals->decided) : "");
    for (const Json& value : transactions ? transaction_columns(row) : Json::object()) {
      cells.push_back(value.is_null() ? "" : value.dump());
    }
    Json own = optional_columns(row);
    for (const auto& column : optional.items()) {
      cells.push_back(own[column.key()].is_null() ? "" : own[column.key()].dump());
    }
    text += csv_line(cells);
  }
  return text;
}

Cells transaction_cells(const run::Transactions& done) {
  const Distribution& times = done.latency.summary;
  const auto ms = [&times](Duration time) {
    return times.count == 0 ? "-" : fmt::format("{:.3f}", to_seconds(time) * 1e3);
  };
  return {fmt::format("{:.2f}", done.per_second), std::to_string(done.failed), ms(times.p50),
          ms(times.p99), ms(times.max)};
}

Cells table_cells(const SweepRow& row, bool transactions) {
  Cells cells = values(row);
  if (!row.totals) return cells;
  const Totals& totals = *row.totals;
  if (transactions) {
    const Cells more =
        totals.transactions ? transaction_cells(*totals.transactions) : Cells(5, "-");
    cells.insert(cells.end(), more.begin(), more.end());
  }
  cells.insert(
      cells.end(),
      {fmt::format("{:.3f}", totals.bits_per_second / 1e6), std::to_string(totals.retransmits),
       std::to_string(totals.fast_retransmits), std::to_string(totals.timeouts),
       fmt::format("{:.2f}", totals.mean_rtt_us / 1e3), fmt::format("{:.3f}", totals.fairness),
       totals.limited_by + (totals.decided ? "" : "?")});
  return cells;
}

std::string print_table(std::span<const SweepRow> rows) {
  const std::size_t first_total = rows.front().point.size();
  std::vector<Cells> lines{keys(rows.front())};
  const bool transactions = has_transactions(rows);
  if (transactions) {
    lines[0].insert(lines[0].end(), {"Per second", "Failed", "p50 ms", "p99 ms", "Max ms"});
  }
  lines[0].insert(lines[0].end(), {"Mbits/sec", "Retr", "Recoveries", "Timeouts", "RTT ms",
                                   "Fairness", "Limited by"});
  for (const SweepRow& row : rows) lines.push_back(table_cells(row, transactions));

  std::vector<std::size_t> widths(lines[0].size());
  for (const Cells& line : lines) {
    for (std::size_t i = 0; i < line.size(); ++i) widths[i] = std::max(widths[i], line[i].size());
  }
  std::string text;
  for (std::size_t n = 0; n < lines.size(); ++n) {
    std::string line;
    for (std::size_t i = 0; i < lines[n].size(); ++i) {
      const bool is_number = i >= first_total && i + 1 < widths.size();
      line += is_number ? fmt::format("{:>{}}  ", lines[n][i], widths[i])
                        : fmt::format("{:<{}}  ", lines[n][i], widths[i]);
    }
    if (n != 0 && !rows[n - 1].error.empty()) line += "error: " + printable(rows[n - 1].error);
    text.append(trim(line)) += '\n';
  }
  return text;
}

}  // namespace

SweepRow to_row(const Options& point, const results::Result& result) {
  SweepRow row{.point = point,
               .error = result.error,
               .latency = result.latency,
               .rfc6349 = result.rfc6349,
               .outcomes = result.expectations};
  if (row.latency) {
    row.latency->idle.answered = {row.latency->idle.answered.summary};
    row.latency->loaded.answered = {row.latency->loaded.answered.summary};
  }
  if (result.directions.empty()) return row;
  Totals& totals = row.totals.emplace(Totals{});
  // With --bidir the totals are those of both directions together.
  for (const results::Direction& direction : result.directions) {
    totals.bits_per_second += direction.sum.receiver.bits_per_second();
    totals.bytes += direction.sum.receiver.bytes;
    totals.retransmits += direction.sum.sender.retransmits;
  }
  const run::StreamTotals& received = result.directions.front().sum.receiver;
  totals.seconds = to_seconds(received.time - received.start);
  totals.transactions = result.transactions;
  if (result.endpoint) {
    totals.fast_retransmits = result.endpoint->fast_retransmits;
    totals.timeouts = result.endpoint->timeouts;
    totals.limited_by = result.endpoint->diagnosis.limited_by;
    totals.decided = result.endpoint->diagnosis.decided;
  }
  for (const run::StreamResult& stream : result.streams) {
    totals.mean_rtt_us += stream.sender.mean_rtt_us / static_cast<double>(result.streams.size());
  }
  totals.fairness = results::jain_index(result.streams, [](const run::StreamResult& one) {
    return run::StreamTotals{one.receiver.shared_bytes(), one.receiver.time}.bits_per_second();
  });
  return row;
}

std::string name_of(const SweepRow& row) {
  Cells settings;
  for (const auto& [key, value] : row.point) settings.push_back(key + '=' + printable(value));
  return fmt::format("{}", fmt::join(settings, " "));
}

std::size_t count_failures(std::span<const SweepRow> rows) {
  return static_cast<std::size_t>(std::count_if(
      rows.begin(), rows.end(), [](const SweepRow& row) { return !row.error.empty(); }));
}

std::string print_rows(std::span<const SweepRow> rows, Sweep::Format format) {
  if (format == Sweep::Format::json) return print_json(rows);
  return format == Sweep::Format::csv ? print_csv(rows) : print_table(rows) + lines_below(rows);
}

}  // namespace ackclock::cli
