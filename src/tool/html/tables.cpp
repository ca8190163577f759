#include "tool/html/tables.h"

#include <fmt/core.h>

#include "telemetry/formatting.h"
#include "tool/html/markup.h"
#include "tool/html/plot.h"

namespace ackclock::html {
namespace {

std::string bar_part(std::size_t track, double share) {
  return fmt::format(R"(<i class="{}" style="width:{:.1f}%"></i>)", track_classes(track),
                     share * 100);
}

std::string result_row(const Run& run, std::size_t track) {
  std::string about =
      fmt::format("{}<small>{}</small>", named(run, track), escape(run.description));
  if (!run.error.empty()) {
    about += fmt::format(R"(<small class="error">Failed: {}</small>)", escape(run.error));
  }
  for (const std::string& note : run.notes) about += fmt::format("<small>{}</small>", escape(note));
  for (const std::string& warning : run.warnings) {
    about += fmt::format(R"(<small class="warning">{}</small>)", escape(warning));
  }
  return fmt::format(
      "<tr><td>{}</td>{}{}{}{}{}{}</tr>\n", about, cell(run.goodput(), telemetry::show_rate),
      cell(run.bytes, telemetry::show_size), cell(run.seconds, telemetry::show_time),
      cell(run.retransmits, telemetry::show_count), cell(run.recoveries, telemetry::show_count),
      cell(run.timeouts, telemetry::show_count));
}

// Nothing, if the result has no evidence of it.
std::string describe_link(const telemetry::LinkUse& link) {
  using State = telemetry::LinkUse::State;
  const std::string rate = telemetry::show_rate(link.rate);
  switch (link.state) {
    case State::full:
      return fmt::format("The link was full, at {}.", rate);
    case State::cpu:
      return fmt::format("There is no link. The receiver's core was full, at {}.", rate);
    case State::spare:
      return fmt::format("The link had room: it carried {}, and can carry {}{}.", rate,
                         link.capacity_is_known ? "" : "at least ",
                         telemetry::show_rate(link.capacity));
    case State::undecided:
      return fmt::format("The link carried {}, and nothing shows whether it was full.", rate);
    case State::unknown:
      break;
  }
  return "";
}

std::string limit_row(const Run& run, std::size_t track) {
  std::string bar;
  std::string key;
  for (std::size_t index = 0; index < telemetry::kLimits.size(); ++index) {
    const double share = run.diagnosis.shares.at(index);
    if (share < 0.005) continue;
    const std::size_t colour = 4 + index;  // Not those of the first runs.
    bar += bar_part(colour, share);
    key += fmt::format(R"(<span class="share">{}{} {:.0f}%</span> )", swatch(colour),
                       telemetry::kLimits.at(index).name, share * 100);
  }
  const telemetry::Diagnosis& diagnosis = run.diagnosis;
  if (bar.empty() && diagnosis.advice.empty()) return "";  // It is iperf3's, or a trace.
  if (bar.empty()) {
    key = R"(<span class="share">unknown</span>)";
  } else if (!diagnosis.decided) {
    key += R"(<span class="share warning">or perhaps the link</span>)";
  }
  std::string about = fmt::format("<small>Advice: {}</small>", escape(diagnosis.advice));
  for (const std::string& note : diagnosis.notes) {
    about += fmt::format("<small>Note: {}</small>", escape(note));
  }
  return fmt::format(R"(<tr><td>{}{}</td><td class="wide"><div class="bar">{}</div>)"
                     "{}<small>{}</small></td></tr>\n",
                     named(run, track), about, bar, key, describe_link(diagnosis.link));
}

std::string core_rows(const Run& run, std::size_t track) {
  std::string rows;
  for (std::size_t index = 0; index < run.cores.size(); ++index) {
    const CoreCounters& core = run.cores[index];
    const auto busy = static_cast<double>(core.busy_cycles);
    const double cycles = busy + static_cast<double>(core.idle_cycles);
    if (cycles == 0) continue;  // It was simulated.
    rows += fmt::format(R"(<tr><td>{} core {}</td><td class="wide"><div class="bar">{}</div></td>)"
                        "<td>{:.0f}%</td>{}{}{}</tr>\n",
                        named(run, track), index, bar_part(track, busy / cycles),
                        busy / cycles * 100, cell(core.tx_payload_bytes, telemetry::show_size),
                        cell(core.rx_payload_bytes, telemetry::show_size),
                        cell(core.rx_packets + core.tx_packets, telemetry::show_count));
  }
  return rows;
}

std::string expectation_rows(const Run& run, std::size_t track) {
  std::string rows;
  for (const results::Outcome& outcome : run.expectations) {
    std::string measured = outcome.detail;
    if (measured.empty()) {
      measured = outcome.value ? fmt::format("{:g} {}", *outcome.value, outcome.unit) : "–";
    }
    rows += fmt::format(
        R"(<tr><td>{}</td><td class="text"><code>{}</code></td><td class="text">{}</td>)"
        R"(<td><span class="outcome {}</span></td></tr>)"
        "\n",
        named(run, track), escape(outcome.expect), escape(measured),
        outcome.met ? R"(met">✓ met)" : R"(missed">✗ missed)");
  }
  return rows;
}

std::string distribution_cells(const Distribution& times) {
  std::string cells;
  for (const Duration time : {times.min, times.p50, times.p90, times.p99, times.p999, times.max}) {
    cells += times.count == 0 ? cell(std::nullopt, show_latency) : time_cell(time);
  }
  return cells;
}

std::string transaction_row(const Run& run, std::size_t track) {
  if (!run.transactions) return "";
  const run::Transactions& done = *run.transactions;
  return fmt::format("<tr><td>{}</td>{}{}{}{}</tr>\n", named(run, track),
                     cell(done.per_second, telemetry::show_count), cell(done.count, show_whole),
                     cell(done.failed, show_whole), distribution_cells(done.latency.summary));
}

std::string probe_rows(const Run& run, std::size_t track) {
  if (!run.latency) return "";
  const auto row = [&](std::string_view when, const run::Probes& probes) {
    return fmt::format("<tr><td>{} {}</td>{}{}{}</tr>\n", named(run, track), when,
                       cell(probes.answered.summary.count, show_whole),
                       cell(probes.lost, show_whole), distribution_cells(probes.answered.summary));
  };
  return row("idle", run.latency->idle) + row("under load", run.latency->loaded);
}

std::string rfc6349_rows(const Run& run, std::size_t track) {
  std::string rows;
  for (const results::Rfc6349& figures : run.rfc6349) {
    rows += fmt::format("<tr><td>{}{}</td>{}{}{}{}{}{}</tr>\n", named(run, track),
                        figures.reverse ? " from the server" : "", time_cell(figures.baseline_rtt),
                        time_cell(figures.average_rtt), cell(figures.buffer_delay, show_percent),
                        cell(figures.tcp_efficiency, show_efficiency),
                        cell(figures.ideal_bits_per_second, telemetry::show_rate),
                        cell(figures.transfer_time_ratio, show_ratio));
  }
  return rows;
}

std::string table_of(std::string_view title, std::initializer_list<std::string_view> headings,
                     std::span<const Run> runs, std::string (*rows_of)(const Run&, std::size_t),
                     std::string_view footnote = "") {
  std::string rows;
  std::size_t track = 0;
  for (const Run& run : runs) {
    rows += rows_of(run, track);
    track += run.tracks.size();
  }
  return table(title, {headings.begin(), headings.end()}, rows, footnote);
}

}  // namespace

std::string expectations_banner(std::span<const Run> runs) {
  std::size_t all = 0;
  std::size_t missed = 0;
  for (const Run& run : runs) {
    all += run.expectations.size();
    for (const results::Outcome& outcome : run.expectations) missed += outcome.met ? 0 : 1;
  }
  if (all == 0) return "";
  return fmt::format(R"(<p class="outcome {} {} of {} expectation{} {}</p>)",
                     missed == 0 ? R"(met">✓)" : R"(missed">✗)", missed == 0 ? all : missed, all,
                     all == 1 ? "" : "s", missed == 0 ? "met" : "missed");
}

std::string totals_tables(std::span<const Run> runs) {
  return table_of(
             "Results",
             {"Run", "Goodput", "Delivered", "Time", "Retransmitted", "Recoveries", "Timeouts"},
             runs, result_row) +
         table_of("Expectations", {"Run", "Expected", "Measured", "Outcome"}, runs,
                  expectation_rows);
}

std::string measurement_tables(std::span<const Run> runs) {
  return table_of("Transactions and their latency",
                  {"Run", "A second", "Completed", "Failed", "Least", "Median", "p90", "p99",
                   "p99.9", "Highest"},
                  runs, transaction_row) +
         table_of("Round trip of the probes",
                  {"Run", "Answered", "Lost", "Least", "Median", "p90", "p99", "p99.9", "Highest"},
                  runs, probe_rows) +
         table_of("RFC 6349",
                  {"Run", "Baseline RTT", "Average RTT", "Buffer delay", "TCP efficiency",
                   "Ideal rate", "Transfer time ratio"},
                  runs, rfc6349_rows,
                  "Buffer delay is how much longer the round trip was than its baseline. TCP "
                  "efficiency is the share of the bytes sent that were not retransmissions. A "
                  "transfer time ratio of 1 is the best that the line rate allows.") +
         table_of("What limited the senders", {}, runs, limit_row);
}

std::string cores_table(std::span<const Run> runs) {
  return table_of("Load on each core", {"Core", "", "Busy", "Sent", "Received", "Frames"}, runs,
                  core_rows);
}

}  // namespace ackclock::html
