#include "tool/results/event_queue.h"

#include <utility>

namespace ackclock::results {

EventQueue::EventQueue(Consumer consumer, std::size_t tests)
    : consumer_(std::move(consumer)),
      most_waiting_(4096 + 32 * tests),
      thread_([this] { consume(); }) {}

EventQueue::~EventQueue() {
  {
    const std::lock_guard lock(mutex_);
    closing_ = true;
  }
  wake_.notify_one();
  thread_.join();
}

void EventQueue::push(run::Event event) {
  const bool droppable = std::holds_alternative<run::Warning>(event.what) ||
                         std::holds_alternative<run::Interval>(event.what);
  const std::lock_guard lock(mutex_);
  if (droppable && waiting_.size() >= most_waiting_) {
    ++dropped_;
    return;
  }
  waiting_.push_back(std::move(event));
  wake_.notify_one();
}

void EventQueue::consume() {
  std::unique_lock lock(mutex_);
  for (;;) {
    wake_.wait(lock, [this] { return closing_ || !waiting_.empty(); });
    if (waiting_.empty()) return;
    run::Event event = std::move(waiting_.front());
    waiting_.pop_front();
    const std::uint64_t dropped = waiting_.empty() ? std::exchange(dropped_, 0) : 0;
    lock.unlock();
    consumer_(event, dropped);
    lock.lock();
  }
}

}  // namespace ackclock::results
