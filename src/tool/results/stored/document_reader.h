// From the JSON of ackclock, or of iperf3 3.1 or later, back to a Result.
#pragma once

#include <cstdint>
#include <map>

#include "tool/results/result.h"
#include "tool/results/stored/json_view.h"
#include "tool/results/stored/merged_reader.h"

namespace ackclock::results {

// The one of Result::warnings that leaves the test's bytes and times whole.
inline constexpr std::string_view kMissingCounts =
    "A count of timeouts or recoveries is missing, and reads as 0.";

// Reads one test. Its intervals are given one by one, and need nothing from the rest, so the order
// of a document's keys does not matter.
class DocumentReader {
 public:
  // Returns false, and adds nothing, if it has no span of time or no amount.
  bool add_interval(JsonView interval);
  // The elements of two more arrays may come so too.
  void add_stream(JsonView stream);
  void add_merged_pair(JsonView pair) { merged_.add_pair(pair); }
  // Only the first is kept.
  void add_damage(std::string warning);
  [[nodiscard]] bool has_intervals() const { return !result_.intervals.empty(); }
  // Takes the other members of a -J document. Call it once.
  Result finish(JsonView document);

 private:
  std::uint32_t stream_number(JsonView socket, std::size_t position);

  Result result_;
  MergedReader merged_;
  std::map<std::uint64_t, std::uint32_t> stream_by_socket_;
  Duration last_end_{};
  bool last_omitted_ = false;
  bool bidirectional_ = false;
  bool first_stream_sends_ = false;
};

// Reads a result's `ackclock` object, or what `stats -J` prints.
telemetry::EndpointStats read_endpoint_stats(JsonView json);

}  // namespace ackclock::results
