// Keeps slow work, such as RSA, off the workers.
#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>

namespace ackclock::iperf3 {

// Safe from any thread.
class JobThread {
 public:
  // Without `threaded`, a job is done before submit() returns.
  explicit JobThread(bool threaded, std::size_t most_waiting = 256)
      : threaded_(threaded), most_waiting_(most_waiting) {
    if (threaded) thread_ = std::thread([this] { work(); });
  }
  JobThread(const JobThread&) = delete;
  JobThread& operator=(const JobThread&) = delete;
  ~JobThread() { stop(); }

  // False if too many are waiting, or the thread has stopped.
  [[nodiscard]] bool submit(std::function<void()> job) {
    if (!threaded_) {
      job();
      return true;
    }
    const std::lock_guard lock(mutex_);
    if (stopped_ || jobs_.size() >= most_waiting_) return false;
    jobs_.push_back(std::move(job));
    changed_.notify_one();
    return true;
  }

  // Waits for the job that is running, and drops the others.
  void stop() {
    std::call_once(joined_, [this] {
      std::unique_lock lock(mutex_);
      stopped_ = true;
      changed_.notify_one();
      lock.unlock();
      if (threaded_) thread_.join();
    });
  }

 private:
  void work() {
    for (std::unique_lock lock(mutex_);; lock.lock()) {
      changed_.wait(lock, [this] { return stopped_ || !jobs_.empty(); });
      if (stopped_) return;
      const std::function<void()> job = std::move(jobs_.front());
      jobs_.pop_front();
      lock.unlock();
      job();
    }
  }

  bool threaded_;
  std::size_t most_waiting_;
  bool stopped_ = false;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<std::function<void()>> jobs_;
  std::once_flag joined_;
  std::thread thread_;
};

}  // namespace ackclock::iperf3
