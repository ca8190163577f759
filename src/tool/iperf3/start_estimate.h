// When a client's test starts by the server's clock, from the time that the client says is left.
#pragma once

#include <algorithm>
#include <deque>
#include <vector>

#include "base/time.h"

namespace ackclock::iperf3 {

// A message that was queued or retransmitted gives too late a time, and one that came while the
// worker was paused can give too early a time. So it takes the lower quartile, and of only the last
// few, since the two clocks drift and the client's can be stepped.
class StartEstimate {
 public:
  void add(Time start) {
    recent_.push_back(start);
    if (recent_.size() > kKept) recent_.pop_front();
  }

  // After add().
  [[nodiscard]] Time get() const {
    std::vector<Time> sorted(recent_.begin(), recent_.end());
    std::sort(sorted.begin(), sorted.end());
    return sorted[(sorted.size() - 1) / 4];
  }

 private:
  static constexpr std::size_t kKept = 8;

  std::deque<Time> recent_;
};

}  // namespace ackclock::iperf3
