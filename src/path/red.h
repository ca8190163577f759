// Random Early Detection: Floyd and Jacobson, 1993, figure 2, under its names.
#pragma once

#include "path/random.h"
#include "path/settings.h"

namespace ackclock::path {

class Red {
 public:
  // The average and the count stay as they are.
  void configure(const Settings& settings);

  // A packet arrives and finds `q` waiting, or finds the link idle for the time in which it could
  // have sent `m` packets. Returns whether it is to be marked or dropped.
  bool on_arrival(std::size_t q, double m, Random& random);

  [[nodiscard]] double avg() const { return avg_; }

 private:
  double w_q_ = 0;
  double min_th_ = 0;
  double max_th_ = 0;
  double max_p_ = 0;

  double avg_ = 0;
  std::int64_t count_ = -1;  // Packets since the last one that was marked.
};

}  // namespace ackclock::path
