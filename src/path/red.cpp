#include "path/red.h"

#include <algorithm>
#include <cmath>

namespace ackclock::path {

// The paper's simulations have thresholds of 5 and 15 packets. The default queue of at least 64
// gives about those.
void Red::configure(const Settings& settings) {
  w_q_ = settings.red_weight;
  max_p_ = settings.red_probability;
  const double automatic = settings.red_min ? 3.0 * *settings.red_min : queue_limit(settings) / 4.0;
  max_th_ = settings.red_max ? *settings.red_max : std::max(automatic, 3.0);
  min_th_ = settings.red_min ? *settings.red_min : max_th_ / 3;
}

bool Red::on_arrival(std::size_t q, double m, Random& random) {
  avg_ = m > 0 ? std::pow(1 - w_q_, m) * avg_ : (1 - w_q_) * avg_ + w_q_ * static_cast<double>(q);
  if (avg_ < max_th_) {
    if (avg_ < min_th_) {
      count_ = -1;
      return false;
    }
    // p_a spreads the marks evenly: the gap between two is uniform up to 1 / p_b.
    const double p_b = max_p_ * (avg_ - min_th_) / (max_th_ - min_th_);
    const double left = 1 - static_cast<double>(++count_) * p_b;
    if (left > p_b && !random.chance(p_b / left)) return false;
  }
  count_ = 0;
  return true;
}

}  // namespace ackclock::path
