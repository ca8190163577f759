#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <unordered_map>

#include "base/trace_record.h"

namespace ackclock::html {

// A connection that moves less than this only carries control messages.
inline constexpr double kControlBytes = 4096;

// Puts the flows of a trace, whose times each count from their own SYN, on one time axis. It starts
// at the earliest SYN of a flow with data. A trace of release 1.0.0 does not say when a SYN was.
class FlowClock {
 public:
  // Returns the event's time on the axis.
  double place(const TraceRecord& record);
  // Where a flow whose SYN was at `syn_at` begins.
  [[nodiscard]] double offset(std::optional<Time> syn_at) const;

  // How far apart flows began that could not be placed, at least.
  [[nodiscard]] double unplaced_by() const { return unplaced_by_; }
  // The longest time between the end of all data and the SYN of the next flow with data.
  [[nodiscard]] double longest_pause() const { return longest_pause_; }

 private:
  // Beyond this many, the oldest flows are forgotten.
  static constexpr std::size_t kMaxFlows = std::size_t{1} << 18;

  void remember(std::uint64_t flow, Time syn_at);
  void on_data_begins(std::optional<Time> syn_at, double since_syn);

  std::unordered_map<std::uint64_t, Time> syns_;
  std::deque<std::uint64_t> oldest_first_;
  std::optional<Time> origin_;
  bool has_data_ = false;
  double data_end_ = 0;
  double unplaced_by_ = 0;
  double longest_pause_ = 0;
};

}  // namespace ackclock::html
