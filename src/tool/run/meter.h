// A test's clock, and the intervals that it makes from readings of the streams.
#pragma once

#include "tool/run/events.h"
#include "tool/workload/workload.h"

namespace ackclock::run {

// It has no timer: the time is an argument. The spec is one too, since streams may join.
class Meter {
 public:
  // The end of an interval, whose reading is yet to be taken.
  struct Tick {
    Interval interval;
    bool ends_warm_up = false;
  };

  Meter(const TestSpec& spec, Duration interval, Time start);

  [[nodiscard]] Time start() const { return start_; }
  // Where the reported times count from: the start, and then the end of the warm-up.
  [[nodiscard]] Time zero() const { return zero_; }
  [[nodiscard]] bool time_up(Time now) const;
  // When the next interval, the warm-up or the test ends. kNever if none does.
  [[nodiscard]] Time next_tick(Time now) const;

  // All that the readings since zero() have had.
  [[nodiscard]] const workload::TransactionCounts& transactions() const { return transactions_; }

  // A last interval shorter than this is made part of the one before it. It holds too few packets
  // for its rate to mean anything.
  [[nodiscard]] Duration shortest_interval() const;

  // Moves the start back, unless an interval has ended already.
  void start_earlier(Time start);
  Tick tick(Time now);
  // Fills in what has moved since the previous tick's reading.
  Interval measure(Tick tick, const TestSpec& spec, workload::Reading& reading);
  // The interval from the last tick to `end`, unless it has neither time nor bytes.
  std::optional<Interval> measure_last(Time end, Time now, const TestSpec& spec,
                                       workload::Reading& reading);

 private:
  Duration omit_;
  Duration time_;
  Duration interval_;
  Time start_;
  Time zero_;
  Time last_tick_;
  bool warming_up_;
  workload::Reading previous_;  // Of the last tick, with `listed` by stream.
  workload::TransactionCounts transactions_;
};

// Adds the counts and the latencies of `later` to `interval`, and takes its end and its state.
void extend(Interval& interval, const Interval& later);

}  // namespace ackclock::run
