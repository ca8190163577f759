// One test's result. The text, the JSON, a sweep's row and the report are all made from it, whether
// the test has just run or was read from a file.
#pragma once

#include <chrono>
#include <cstdint>
#include <ctime>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "telemetry/endpoint_stats.h"
#include "tool/results/interval_log.h"
#include "tool/results/merged.h"
#include "tool/results/rfc6349.h"
#include "tool/run/result.h"

namespace ackclock::results {

// Which program ran the test, where and when. The simulator has no machine and no date.
struct Origin {
  std::string version = "ackclock " ACKCLOCK_VERSION;
  std::string system;
  std::time_t date = 0;
  std::string simd;  // The vector instructions in use.
  // When the first interval began, a warm-up's too, less --clock-offset. `date` is then its whole
  // seconds. Empty if only `date` is known.
  std::optional<std::chrono::sys_time<std::chrono::milliseconds>> began{};

  void set_began(std::chrono::sys_time<Duration> time) {
    began = std::chrono::floor<std::chrono::milliseconds>(time);
    date = std::chrono::floor<std::chrono::seconds>(time).time_since_epoch().count();
  }
};

// The totals of the streams that run one way.
struct Direction {
  // If one end is not `known`, as over plain TCP, its totals are copies of the other end's: what
  // was acknowledged was received, and what arrived was sent.
  run::TestResult::Side sender;
  run::TestResult::Side receiver;
  run::StreamResult sum;
  double fairness = 1;  // Jain's index of the bytes that the streams delivered.
};

// What became of one --expect.
struct Outcome {
  std::string expect;           // As the user gave it.
  std::optional<double> value;  // Empty if the test did not measure it.
  std::string unit;             // Of `value`: "bit/s", "us", "bytes", "1/s", or empty.
  bool met = false;
  std::string detail;  // For people: the value with its unit, or why there is none.
};

struct Result {
  Origin origin;
  run::TestInfo info;
  std::string protocol = "TCP";  // A stored result of iperf3's can have another.
  bool started = false;
  IntervalLog intervals;
  // Both are empty if the test has no totals. A bidirectional test has a second direction, from
  // the server to the client, which has the second half of the streams.
  std::vector<Direction> directions;
  std::vector<run::StreamResult> streams;
  std::set<std::string> stored_names;  // What the streams of a stored result point into.
  // The verdict and the counters, which iperf3 does not have.
  std::optional<telemetry::EndpointStats> endpoint;
  run::ServerOutput server_output;
  std::string error;                  // Empty if the test completed.
  std::vector<std::string> warnings;  // What was missing from the file that it was read from.
  std::optional<run::Transactions> transactions;
  std::optional<run::PathLatency> latency;
  std::vector<Rfc6349> rfc6349;  // For each direction that an ackclock sent.
  std::vector<Outcome> expectations;
  std::optional<Merged> merged{};  // Only in a result of `ackclock merge`.

  // Takes what a run measured, works out the totals and gives the verdict. The origin and the
  // intervals stay, and a later call replaces the rest.
  void set_measurements(run::TestResult measured);
  // Takes the cores' counters and the device's statistics. The test's own totals stay.
  void set_counters(telemetry::EndpointStats stats);

  // Gives each end that is not known the totals of the other.
  void fill_unknown_ends();

  [[nodiscard]] std::span<const run::StreamResult> streams_of(unsigned direction) const;
  // The congestion control of a stream's sender, or nothing if that is not known.
  [[nodiscard]] std::string_view congestion_of(std::uint32_t stream) const;
  [[nodiscard]] bool mixes_congestion() const;
  [[nodiscard]] bool from_iperf3() const { return origin.version.starts_with("iperf"); }
};

// Jain's index of `amount` over the streams: 1 if all are equal, and 1/n if one has it all.
double jain_index(std::span<const run::StreamResult> streams,
                  double (*amount)(const run::StreamResult&));

// The number that a stream goes by, where iperf3 shows its socket's.
inline std::uint32_t socket_of(std::uint32_t stream) { return 5 + stream; }

// As iperf3 prints it: "Thu, 01 Jan 1970 00:00:00 GMT".
std::string show_date(std::time_t date);
// Without the NUL that ends it on the wire.
std::string_view show_cookie(const run::TestInfo& info);

}  // namespace ackclock::results
