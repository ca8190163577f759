// What a report draws of one test, from its result, its trace, or both.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "base/counters.h"
#include "telemetry/diagnosis.h"
#include "tool/html/event_blocks.h"
#include "tool/html/matrix.h"
#include "tool/html/series.h"
#include "tool/results/result.h"

namespace ackclock::html {

// A flow's single events, for a view that is zoomed in.
struct Detail {
  double offset = 0;  // Of the flow's SYN, on its run's time axis.
  double end = 0;     // Of its last event, since its SYN.
  std::uint64_t events = 0;
  std::vector<EventBlock> blocks;  // Those that there is room for, in order.

  [[nodiscard]] std::uint64_t kept_events() const {
    std::uint64_t kept = 0;
    for (const EventBlock& block : blocks) kept += block.events;
    return kept;
  }
};

// What is drawn in one colour: a flow, or the sum of a run's flows. Rates are in bits a second,
// sizes in bytes and times in seconds.
struct Track {
  std::string name;  // Within its run; empty for the run as a whole.
  std::vector<Point> goodput;
  std::vector<Point> losses;  // Times at which something was retransmitted.
  std::vector<Point> cwnd;
  std::vector<Point> ssthresh;
  std::vector<Point> rtt;
  std::vector<Point> sent;  // The value of these four is an offset in the stream.
  std::vector<Point> acked;
  std::vector<Point> retransmits;
  std::vector<Point> timeouts;
  std::vector<Point> recoveries;  // The value is the time at which it ended.
  std::vector<Point> queue;
  std::vector<Point> bbr_state;  // The value is a congestion::BbrState.
  std::vector<Point> bw;
  std::vector<Point> pacing;
  std::vector<Point> min_rtt;
  std::vector<Point> alpha;
  std::vector<Point> all_running;  // Of a merged result. The value is the time at which that ended.
  Detail detail;
};

// Of a test's transactions, or else its probes.
struct LatencyCurves {
  std::vector<Point> per_second;  // Only of transactions.
  std::vector<Point> failures;    // Times at which some failed, or were lost.
  std::vector<Point> median;
  std::vector<Point> p99;
  std::vector<Point> max;
  std::vector<Point> idle;  // The median before the test.
  // In these two, the `time` of 99.9% is 3: it counts the percentile's nines.
  std::vector<Point> tail;
  std::vector<Point> idle_tail;
  std::vector<Point> all_running;  // As a track's.
};

struct Run {
  static constexpr std::size_t kMaxFlows = 8;  // That are drawn one by one.
  static constexpr std::string_view kTooManyFlows =
      "Only some of the flows are drawn one by one; the sums hold them all.";

  std::string name;
  std::string description;
  std::string error;
  std::vector<std::string> notes;     // How to read the figures.
  std::vector<std::string> warnings;  // What is missing from the file, or wrong with it.
  bool traced = false;

  std::optional<double> seconds;
  std::optional<double> bytes;
  std::optional<double> retransmits;
  std::optional<double> recoveries;
  std::optional<double> timeouts;
  std::optional<double> fairness;    // If there are several streams.
  std::optional<double> mean_queue;  // Over the ACKs of its trace.
  std::optional<run::Transactions> transactions;
  std::optional<run::PathLatency> latency;
  std::vector<results::Rfc6349> rfc6349;
  std::vector<results::Outcome> expectations;
  telemetry::Diagnosis diagnosis;
  std::vector<CoreCounters> cores;
  std::vector<std::string> congestion;  // Of the first streams, if they differ.
  std::vector<Track> tracks;            // The first is of the whole run.
  LatencyCurves curves;                 // They have the first track's colour.
  std::optional<Matrix> matrix;         // Of a merged result.

  [[nodiscard]] std::optional<double> goodput() const {
    if (!bytes || !seconds || *seconds <= 1e-9) return std::nullopt;
    return 8 * *bytes / *seconds;
  }
};

}  // namespace ackclock::html
