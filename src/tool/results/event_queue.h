#pragma once

#include <condition_variable>
#include <cstdint>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>

#include "tool/run/events.h"

namespace ackclock::results {

// Hands events from the workers to a thread of its own, so that a slow reader of the output never
// blocks a worker. While that thread is behind, intervals and warnings are counted and dropped.
class EventQueue {
 public:
  // `dropped` is how many were dropped since it was last not 0.
  using Consumer = std::function<void(run::Event& event, std::uint64_t dropped)>;

  // Each of `tests` that run at once makes more room.
  explicit EventQueue(Consumer consumer, std::size_t tests = 0);
  EventQueue(const EventQueue&) = delete;
  EventQueue& operator=(const EventQueue&) = delete;
  // Returns when every event has been consumed.
  ~EventQueue();

  void push(run::Event event);

 private:
  void consume();

  Consumer consumer_;
  std::size_t most_waiting_;
  std::mutex mutex_;
  std::condition_variable wake_;
  std::deque<run::Event> waiting_;
  std::uint64_t dropped_ = 0;
  bool closing_ = false;
  std::thread thread_;
};

}  // namespace ackclock::results
