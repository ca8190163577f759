#include "tool/run/countdown.h"

#include <algorithm>
#include <utility>

namespace ackclock::run {

void Countdown::at(Duration before, std::function<void()> task) {
  tasks_.emplace(before, std::move(task));
  schedule();
}

void Countdown::cancel() {
  tasks_.clear();
  timer_.cancel();
}

void Countdown::tick() {
  const Duration time_left = left();
  on_tick_(time_left);
  while (!tasks_.empty() && tasks_.begin()->first >= time_left) {
    tasks_.extract(tasks_.begin()).mapped()();
  }
  schedule();
}

void Countdown::schedule() {
  if (tasks_.empty()) return timer_.cancel();
  timer_.start(std::clamp<Duration>(left() - tasks_.begin()->first, 0s, kTick));
}

}  // namespace ackclock::run
