#pragma once

#include "tool/html/run.h"

namespace ackclock::html {

// Makes a run's LatencyCurves from its intervals and its totals.
class LatencyTimeline {
 public:
  // `from` and `to` are the interval's times on the plot.
  void add(const run::Interval& interval, double from, double to);
  LatencyCurves finish(const results::Result& result);

 private:
  StepSeries per_second_, median_, p99_;
  Downsampler max_, failures_;
  double end_ = 0;
};

}  // namespace ackclock::html
