// The wait for the time of --start-at.
#pragma once

#include <functional>
#include <map>

#include "tool/run/test_context.h"

namespace ackclock::run {

// The worker's clock drifts against the wall clock, and does not follow its steps. So the wall
// clock is read again at every tick, and nothing is called before it says so.
class Countdown {
 public:
  static constexpr Duration kTick = 250ms;

  // `on_tick` gets the time that is left, at least every kTick, before the tasks that are due.
  Countdown(Core& core, const TestContext& context, std::function<void(Duration)> on_tick)
      : context_(context), on_tick_(std::move(on_tick)), timer_(core, [this] { tick(); }) {}

  // Calls `task` once no more than `before` is left, but not before this returns. The ticks end
  // with the last task.
  void at(Duration before, std::function<void()> task);
  void cancel();

 private:
  void tick();
  void schedule();
  [[nodiscard]] Duration left() const { return context_.time_to_start().value_or(0s); }

  const TestContext& context_;
  std::function<void(Duration)> on_tick_;
  std::multimap<Duration, std::function<void()>, std::greater<>> tasks_;
  Timer timer_;
};

}  // namespace ackclock::run
