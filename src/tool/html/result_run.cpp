#include "tool/html/result_run.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "telemetry/formatting.h"
#include "tool/html/latency_curves.h"
#include "tool/html/markup.h"

namespace ackclock::html {
namespace {

// The series of one stream, or of a direction's sum.
class Curves {
 public:
  void add(const run::StreamSample& sample, double start, double end) {
    const double rate = 8 * static_cast<double>(sample.bytes) / (end - start);
    goodput_.add(start, end, rate);
    if (sample.retransmits > 0) losses_.add({(start + end) / 2, 0});
    if (sample.cwnd > 0) cwnd_.add({end, static_cast<double>(sample.cwnd)});
    if (sample.rtt > 0s) rtt_.add({end, to_seconds(sample.rtt)});
  }

  Track finish(std::string name) {
    return {.name = std::move(name),
            .goodput = goodput_.finish(),
            .losses = losses_.points(),
            .cwnd = cwnd_.points(),
            .rtt = rtt_.points()};
  }

 private:
  StepSeries goodput_;
  Downsampler losses_, cwnd_, rtt_;
};

// All that the report takes from a test's intervals.
struct Timeline {
  void add(const run::Interval& interval) {
    // Times start again from 0 after -O.
    const double shift = interval.omitted ? 0 : warm_up;
    const double from = to_seconds(interval.start) + shift;
    const double to = to_seconds(interval.end) + shift;
    // iperf3 repeats its last interval when the peer breaks off.
    if (to <= std::max(from, end)) return;
    if (from - end > (to - from) / 100) missing += from - end;
    end = to;
    if (interval.omitted) {
      warm_up = to;
    } else {
      seconds += to - from;
      bytes += static_cast<double>(interval.sums[0].bytes);
      retransmits += static_cast<double>(interval.sums[0].retransmits);
    }
    latencies.add(interval, from, to);
    for (unsigned way = 0; way < sums.size(); ++way)
      sums.at(way).add(interval.sums.at(way), from, to);
    if (!has_streams) return;
    for (const run::StreamSample& sample : interval.streams) {
      too_many_streams = too_many_streams || sample.stream >= Run::kMaxFlows;
      if (sample.stream >= Run::kMaxFlows) continue;
      streams.resize(std::max<std::size_t>(streams.size(), sample.stream + 1));
      streams[sample.stream].add(sample, from, to);
    }
  }

  bool has_streams = true;  // The pairs of a merged result are in its matrix instead.
  std::array<Curves, 2> sums;
  std::vector<Curves> streams;
  LatencyTimeline latencies;
  bool too_many_streams = false;
  double warm_up = 0;
  double end = 0;
  double missing = 0;  // Seconds that no interval covers.
  double seconds = 0;  // This and the next two leave out the warm-up.
  double bytes = 0;
  double retransmits = 0;
};

void add_tracks(const results::Result& result, Timeline& timeline, Run& run) {
  if (result.mixes_congestion()) {
    for (std::uint32_t stream = 0; stream < std::min(result.streams.size(), Run::kMaxFlows);
         ++stream) {
      run.congestion.push_back(fmt::format("({})", result.congestion_of(stream)));
    }
  }
  if (timeline.too_many_streams) run.notes.emplace_back(Run::kTooManyFlows);
  if (timeline.streams.size() == 1) return run.tracks.push_back(timeline.streams[0].finish(""));
  run.tracks.push_back(timeline.sums[0].finish(""));
  if (result.info.spec.bidirectional) run.tracks.push_back(timeline.sums[1].finish("reverse"));
  for (std::size_t index = 0; index < timeline.streams.size(); ++index) {
    const std::string law = index < run.congestion.size() ? ' ' + run.congestion[index] : "";
    run.tracks.push_back(
        timeline.streams[index].finish(fmt::format("stream {}{}", index + 1, law)));
  }
}

// A merged result's intervals begin when the last of its tests did.
double lead_in(const results::Result& result) {
  if (!result.merged || result.merged->timeline.empty()) return 0;
  return std::max(-to_seconds(result.merged->timeline.front().start), 0.0);
}

// Draws the total of all the tests from the first start to the last end, if the result has that.
void add_merged(const results::Result& result, const results::Merged& merged, Run& run) {
  const bool transactions = result.transactions.has_value();
  const double from = lead_in(result);
  StepSeries total;
  double end = 0;
  for (const results::Merged::Step& step : merged.timeline) {
    const double start = to_seconds(step.start) + from;
    const double length = to_seconds(step.end) - to_seconds(step.start);
    if (length <= 0 || start < end - 1e-6) continue;
    const double amount =
        transactions ? static_cast<double>(step.transactions) : 8 * static_cast<double>(step.bytes);
    end = start + length;
    total.add(std::max(start, 0.0), end, amount / length);
  }
  if (end > 0) (transactions ? run.curves.per_second : run.tracks[0].goodput) = total.finish();
  auto& all_running = transactions ? run.curves.all_running : run.tracks[0].all_running;
  all_running.assign(1, Point{from, from + to_seconds(merged.common_time)});

  run.notes.push_back(fmt::format("The figures are of the {} in which all were running.",
                                  telemetry::show_time(to_seconds(merged.common_time))));
  run.notes.insert(run.notes.end(), merged.notes.begin(), merged.notes.end());
  if (merged.timeouts) run.timeouts = static_cast<double>(*merged.timeouts);
  if (merged.fast_retransmits) run.recoveries = static_cast<double>(*merged.fast_retransmits);
  if (run.timeouts || run.recoveries) {
    run.notes.emplace_back("Recoveries and timeouts are of the whole of each test.");
  }
  if (merged.pairs.empty()) return;
  const Matrix& matrix = run.matrix.emplace(Matrix::of(merged, transactions));
  run.fairness = merged.fairness;
  const auto hosts = [&matrix](std::size_t side, std::string_view noun) {
    const auto count = std::ranges::count_if(
        matrix.hosts.at(side), [](const Matrix::Host& host) { return !host.pairs.empty(); });
    return show_counted(static_cast<std::size_t>(count), noun);
  };
  run.description =
      fmt::format("Merged from {}, of {} and {}; fairness {}", show_counted(merged.tests, "test"),
                  hosts(Matrix::kSenders, "sender"), hosts(Matrix::kReceivers, "receiver"),
                  show_ratio(merged.fairness));
}

void add_totals(const results::Result& result, const Timeline& timeline, Run& run) {
  bool counts_writes = false;
  // When its client breaks off, iperf3 divides all the bytes by the time of its last interval.
  const bool broken_off =
      result.from_iperf3() && !result.info.client && !result.error.empty() && timeline.seconds > 0;
  if (!result.directions.empty() && !broken_off) {
    const results::Direction& direction = result.directions.front();
    run.seconds = to_seconds(direction.sum.receiver.time);
    run.bytes = static_cast<double>(direction.sum.receiver.bytes);
    if (direction.sender.counts_retransmits) {
      run.retransmits = static_cast<double>(direction.sum.sender.retransmits);
    }
    if (result.streams_of(0).size() > 1) run.fairness = direction.fairness;
    counts_writes = !direction.receiver.known;
  } else if (timeline.seconds > 0) {
    run.seconds = timeline.seconds;
    run.bytes = timeline.bytes;
    counts_writes = result.started && result.info.sends(0);
    if (counts_writes || timeline.retransmits > 0) run.retransmits = timeline.retransmits;
    run.notes.emplace_back(
        "The test did not end in this file, so these figures add up its intervals.");
  }
  if (counts_writes && result.from_iperf3()) {
    run.notes.emplace_back(
        "The file lacks the receiver's count. These figures are of what iperf3 wrote to its "
        "socket, which can be more than what arrived.");
  }
  if (result.info.spec.bidirectional) {
    run.notes.emplace_back("Data went both ways; these figures are from client to server.");
  }
}

void add_endpoint(const telemetry::EndpointStats& stats, Run& run) {
  run.recoveries = static_cast<double>(stats.fast_retransmits);
  run.timeouts = static_cast<double>(stats.timeouts);
  run.diagnosis = stats.diagnosis;
  run.cores = stats.cores;
  if (stats.verify_errors > 0) {
    run.notes.push_back(fmt::format("{} bytes failed --verify.", stats.verify_errors));
  }
}

std::string describe(const results::Result& result) {
  const run::TestInfo& info = result.info;
  std::string text = result.origin.version;
  const auto add = [&text](const std::string& part) { text += (text.empty() ? "" : ", ") + part; };
  if (result.protocol != "TCP") add(result.protocol);
  if (!result.directions.empty() && !result.directions[0].sender.congestion.empty()) {
    add(result.directions[0].sender.congestion);
  }
  if (info.spec.streams > 1) add(fmt::format("{} streams", info.spec.streams));
  if (info.spec.reverse) add("reverse");
  if (!info.peer_name.empty()) add((info.client ? "to " : "for ") + info.peer_name);
  return text;
}

}  // namespace

Run to_run(const results::Result& result) {
  Run run{.name = result.info.title,
          .description = describe(result),
          .error = result.error,
          .warnings = result.warnings,
          .transactions = result.transactions,
          .latency = result.latency,
          .rfc6349 = result.rfc6349,
          .expectations = result.expectations};
  Timeline timeline{.has_streams = !result.merged};
  timeline.warm_up = timeline.end = lead_in(result);
  result.intervals.for_each([&timeline](const auto& interval) { timeline.add(interval); });
  if (timeline.missing > 0) {
    run.warnings.push_back(
        fmt::format("The intervals for {:.3g} s of the test are missing.", timeline.missing));
  }
  add_totals(result, timeline, run);
  add_tracks(result, timeline, run);
  run.curves = timeline.latencies.finish(result);
  if (result.transactions) {
    // Their rate says more than that of their bytes, and their connections are all alike.
    run.tracks.assign(1, {});
    std::erase(run.notes, Run::kTooManyFlows);
    run.notes.emplace_back("These figures are of the requests alone.");
  }
  if (result.endpoint) add_endpoint(*result.endpoint, run);
  if (result.merged) add_merged(result, *result.merged, run);
  return run;
}

}  // namespace ackclock::html
