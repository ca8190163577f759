#include "tool/results/text_figures.h"

#include <fmt/format.h>

#include "base/text.h"
#include "telemetry/formatting.h"

namespace ackclock::results::text {
namespace {

std::string rounded_time(Duration time) { return telemetry::show_time(to_seconds(time)); }

// Says so if the streams met a queue that the probes did not.
std::string separate_queue_note(const Result& result, const run::PathLatency& path) {
  const Distribution& idle = path.idle.answered.summary;
  const Distribution& loaded = path.loaded.answered.summary;
  if (idle.count == 0 || loaded.count == 0) return "";
  for (const Rfc6349& metrics : result.rfc6349) {
    const Duration queue = metrics.average_rtt.value_or(0s) - metrics.baseline_rtt.value_or(0s);
    if (queue < 5ms || loaded.mean - idle.min > queue / 4) continue;
    return fmt::format(
        "Note: The streams waited {} longer than their baseline, and the probes hardly at all: "
        "that wait is at the ends, or the path queues flows apart{}.\n",
        rounded_time(queue),
        path.probe == "icmp" ? ", or it favours ICMP (try --set test.latency_probe=syn)" : "");
  }
  return "";
}

}  // namespace

std::string describe_probes(const run::Probes& probes) {
  const Distribution& times = probes.answered.summary;
  if (times.count + probes.lost == 0) return "no probe came back in this time";
  if (times.count == 0) return fmt::format("no answer, {} lost", probes.lost);
  return fmt::format("median {}, p99 {}, max {}; {} answered, {} lost", rounded_time(times.p50),
                     rounded_time(times.p99), rounded_time(times.max), times.count, probes.lost);
}

std::string probe_line(const run::Interval& interval) {
  if (!interval.probes) return "";
  return fmt::format("[RTT] {:6.2f}-{:<6.2f} sec  {}{}\n", to_seconds(interval.start),
                     to_seconds(interval.end), describe_probes(*interval.probes),
                     interval.omitted ? "  (omitted)" : "");
}

std::string latency_lines(const Result& result) {
  if (!result.latency) return "";
  const run::PathLatency& path = *result.latency;
  std::string lines = fmt::format("Idle latency:   {}\nLoaded latency: {}\n",
                                  describe_probes(path.idle), describe_probes(path.loaded));
  if (path.probe.empty()) {
    lines +=
        "Note: No probe was answered. Let ICMP echo through, or use --set "
        "test.latency_probe=syn.\n";
  }
  if (path.probe == "syn") lines += "Note: The probes were SYNs to the server's port.\n";
  return lines + separate_queue_note(result, path);
}

std::string rfc6349_lines(const Result& result) {
  std::string lines;
  for (const Rfc6349& metrics : result.rfc6349) {
    std::vector<std::string> parts;
    if (metrics.baseline_rtt && metrics.buffer_delay) {
      parts.push_back(fmt::format("baseline RTT {}, buffer delay {:.1f}%",
                                  rounded_time(*metrics.baseline_rtt),
                                  *metrics.buffer_delay * 100));
    }
    if (metrics.tcp_efficiency) {
      // Rounded down, as the RFC does, so that 100% means that nothing was sent twice.
      const auto hundredths = static_cast<int>(*metrics.tcp_efficiency * 10'000 + 1e-9);
      parts.push_back(fmt::format("TCP efficiency {:.2f}%", hundredths / 100.0));
    }
    if (metrics.transfer_time_ratio && metrics.ideal_bits_per_second) {
      parts.push_back(fmt::format("transfer time ratio {:.3f} (1 is {})",
                                  *metrics.transfer_time_ratio,
                                  telemetry::show_rate(*metrics.ideal_bits_per_second)));
    }
    if (parts.empty()) continue;
    const char* const way = metrics.reverse ? ", reverse" : ", forward";
    lines += fmt::format("RFC 6349{}: {}\n", result.info.spec.bidirectional ? way : "",
                         fmt::join(parts, ", "));
  }
  return lines;
}

std::string outcome_lines(std::span<const Outcome> outcomes, std::string_view test) {
  const std::string place = test.empty() ? "" : fmt::format(" ({})", printable(test));
  std::string lines;
  for (const Outcome& outcome : outcomes) {
    lines += fmt::format("{} {}: {}{}\n", outcome.met ? "PASS" : "FAIL", printable(outcome.expect),
                         printable(outcome.detail), place);
  }
  return lines;
}

}  // namespace ackclock::results::text
