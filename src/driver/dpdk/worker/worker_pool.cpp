#include "driver/dpdk/worker/worker_pool.h"

#include <rte_cycles.h>
#include <rte_lcore.h>
#include <sys/prctl.h>

#include <map>
#include <thread>

namespace ackclock::dpdk {
namespace {

// Longer than the gaps in a busy flow, and short beside a scheduler's time slice.
constexpr Duration kSpin = 200us;
constexpr Duration kLongestSleep = 1ms;
constexpr Duration kHousekeeping = 1ms;

// A sleep is an eighth of the silence so far, so it adds little to the delay that is there anyway.
void back_off(std::span<Worker* const> workers, Time now, Duration silence, Polling polling,
              std::vector<pollfd>& wakers) {
  wakers.clear();
  Time until = now + std::min(silence / 8, kLongestSleep);
  for (Worker* worker : workers) until = std::min(until, worker->prepare_to_sleep(now, wakers));
  if (polling == Polling::pure || until < now + 5us) return;
  const timespec span{0, (until - now).count()};
  ppoll(wakers.data(), wakers.size(), &span, nullptr);
}

}  // namespace

WorkerPool::WorkerPool(Placement placement, Polling polling)
    : placement_(std::move(placement)), polling_(polling), cpus_(placement_.cpus.size()) {
  std::ranges::copy(placement_.cpus, cpus_.begin());
}

std::vector<unsigned> WorkerPool::cpus() const { return {cpus_.begin(), cpus_.end()}; }

template <typename Action>
void WorkerPool::guarded(Action action) {
  try {
    action();
  } catch (...) {
    const std::lock_guard lock(mutex_);
    if (!failure_) failure_ = std::current_exception();
    ended_ = true;
  }
}

void WorkerPool::run(std::span<const Assignment> assignments, const Hooks& hooks) {
  assignments_ = assignments;
  std::map<unsigned, std::vector<std::size_t>> by_cpu;
  for (std::size_t i = 0; i < assignments.size(); ++i) by_cpu[placement_.cpus[i]].push_back(i);

  start_ = std::chrono::steady_clock::now();
  for (const Assignment& assignment : assignments) {
    assignment.worker->context().now = [this] { return now(); };
  }
  std::vector<std::jthread> threads;
  guarded([&] {
    for (const auto& entry : by_cpu) {
      const std::lock_guard lock(mutex_);
      threads.emplace_back([this, &entry] { work(entry.second); });
      ++polling_threads_;
    }
  });

  const auto all_stopped = [this] { return polling_threads_ == 0; };
  for (bool stopped = false; !stopped;) {
    Duration pause = 10ms;
    if (!ended_) guarded([&] { pause = hooks.watch(); });
    std::unique_lock lock(mutex_);
    stopped = changed_.wait_for(lock, pause, all_stopped);
  }
  guarded(hooks.stopped);
  {
    const std::lock_guard lock(mutex_);
    may_finish_ = true;
  }
  changed_.notify_all();
  threads.clear();
  if (failure_) std::rethrow_exception(failure_);
}

void WorkerPool::work(const std::vector<std::size_t>& mine) {
  std::vector<Worker*> workers;
  guarded([&] {
    pthread_setname_np(pthread_self(), "ackclock-worker");
    prctl(PR_SET_TIMERSLACK, 1000);
    placement_.move_to(placement_.cpus[mine.front()]);
    rte_thread_register();  // This gives it a cache in each pool. It works without, more slowly.
    for (const std::size_t i : mine) {
      workers.push_back(assignments_[i].worker);
      workers.back()->start(now(), *assignments_[i].application);
    }
    poll(workers, mine);
  });
  for (Worker* worker : workers) guarded([worker] { worker->disconnect(); });
  {
    std::unique_lock lock(mutex_);
    --polling_threads_;
    changed_.notify_all();
    changed_.wait(lock, [this] { return may_finish_; });
  }
  for (Worker* worker : workers) guarded([&] { worker->finish(now()); });
  rte_thread_unregister();
}

void WorkerPool::poll(std::span<Worker* const> workers, const std::vector<std::size_t>& mine) {
  const double cycles_per_ns = static_cast<double>(rte_get_tsc_hz()) / std::nano::den;
  std::vector<pollfd> wakers;
  wakers.reserve(kMaxWorkers);
  Time time = now();
  Time last_busy = time;
  Time next_housekeeping = time;
  while (!ended_.load(std::memory_order_relaxed)) {
    for (Worker* worker : workers) {
      const bool busy = worker->turn(time);
      if (!busy && time - last_busy > kSpin && worker == workers.back()) {
        back_off(workers, time, time - last_busy, polling_, wakers);
      }
      const Time before = std::exchange(time, now());
      worker->count_cycles(static_cast<double>((time - before).count()) * cycles_per_ns, busy);
      if (busy) last_busy = time;
    }
    if (time < next_housekeeping) continue;
    next_housekeeping = time + kHousekeeping;
    for (const std::size_t i : mine) cpus_[i].store(sched_getcpu(), std::memory_order_relaxed);
    if (std::ranges::all_of(assignments_,
                            [](const Assignment& one) { return one.worker->finished_sending(); })) {
      ended_ = true;
    }
  }
}

}  // namespace ackclock::dpdk
