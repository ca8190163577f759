#include "path/codel.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace ackclock::path {

// §5.5.
bool CoDel::should_signal(Time now, const Head& head, const Parameters& parameters) {
  const bool ok = ok_to_drop(now, head, parameters);
  const After after = std::exchange(after_, After::nothing);
  if (after == After::first_drop) return false;
  if (!ok) {
    dropping_ = false;
    return false;
  }
  if (!dropping_) {
    dropping_ = true;
    // The rate that controlled the queue a moment ago is a good one to start from.
    const std::uint32_t delta = count_ - lastcount_;
    count_ = delta > 1 && now - drop_next_ < 16 * parameters.interval ? delta : 1;
    drop_next_ = control_law(now, parameters);
    lastcount_ = count_;
    if (!head.markable) after_ = After::first_drop;
    return true;
  }
  if (after == After::later_drop) drop_next_ = control_law(drop_next_, parameters);
  if (now < drop_next_) return false;
  if (count_ != UINT32_MAX) ++count_;
  if (head.markable) {
    drop_next_ = control_law(drop_next_, parameters);
  } else {
    after_ = After::later_drop;
  }
  return true;
}

void CoDel::on_empty() {
  first_above_time_ = kNever;
  dropping_ = false;
  after_ = After::nothing;
}

// §5.6: dodequeue().
bool CoDel::ok_to_drop(Time now, const Head& head, const Parameters& parameters) {
  if (head.sojourn_time < parameters.target || !head.leaves_backlog) {
    first_above_time_ = kNever;
  } else if (first_above_time_ == kNever) {
    first_above_time_ = now + parameters.interval;
  }
  return now >= first_above_time_;
}

Time CoDel::control_law(Time t, const Parameters& parameters) const {
  return t + std::chrono::ceil<Duration>(parameters.interval / std::sqrt(count_));
}

}  // namespace ackclock::path
