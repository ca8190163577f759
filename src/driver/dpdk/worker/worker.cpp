#include "driver/dpdk/worker/worker.h"

#include "host/stack.h"

namespace ackclock::dpdk {
namespace {

constexpr Duration kCountInterval = 10ms;
constexpr Duration kLastFrames = 20ms;
constexpr Duration kDrainTimeout = 250ms;

}  // namespace

Worker::Worker(NodeContext& context, unsigned index, std::vector<const Pool*> rx_pools)
    : context_(context),
      index_(index),
      stack_(context.node().stack(index)),
      counters_(stack_.counters()),
      receiver_(context, index),
      transmitter_(context, index),
      rx_pools_(std::move(rx_pools)) {}

void Worker::start(Time now, const ApplicationFactory& application) {
  adopt_queue_map();
  count_buffers();
  started_ = true;
  stack_.start(now, application);
}

bool Worker::turn(Time now) {
  if (context_.queue_map.version() != map_version_ && adopt_map_by_ == kNever) {
    adopt_map_by_ = now + kLastFrames;
  }
  if (context_.node().done()) return drain_on_exit(now);

  transmitter_.begin_turn(now);

  std::size_t moved = 0;
  for (Queue* queue : queues_) moved += receiver_.poll(now, *queue);
  // A peer that has gone may have left its last frames in a queue.
  if (adopt_map_by_ != kNever && (moved == 0 || now >= adopt_map_by_)) adopt_queue_map();
  if (context_.workers() > 1) moved += receiver_.take_hand_overs(now);
  if (now >= next_count_) {
    count_buffers();
    next_count_ = now + kCountInterval;
  }
  stack_.advance(now);
  if (!stack_.trace().empty()) add_queue_delay(stack_.trace(), context_.link.queue_delay(now));
  moved += transmitter_.send(now);
  if (context_.setup.node.tracing) flush_trace();
  last_progress_ = now;
  return moved != 0;
}

bool Worker::drain_on_exit(Time now) {
  if (adopt_map_by_ != kNever) adopt_queue_map();
  for (Queue* queue : queues_) receiver_.discard(*queue);
  const bool moved = transmitter_.send(now) != 0;
  if (moved) last_progress_ = now;
  const Time departure = transmitter_.next_departure();
  const bool stuck =
      now > last_progress_ + kDrainTimeout && (departure == kNever || departure < now);
  if (transmitter_.drained() || stuck) finished_sending_.store(true, std::memory_order_release);
  return moved;
}

void Worker::adopt_queue_map() {
  const auto [map, version] = context_.queue_map.adopt(index_);
  map_version_ = version;
  longest_sleep_ = map.longest_sleep;
  adopt_map_by_ = kNever;
  queues_.clear();
  for (std::size_t i = index_; i < map.queues.size(); i += context_.workers()) {
    queues_.push_back(map.queues[i]);
  }
  transmitter_.set_queues(map);
}

Time Worker::prepare_to_sleep(Time now, std::vector<pollfd>& wakers) {
  for (const Queue* queue : queues_) {
    if (const int fd = queue->wake_descriptor(); fd >= 0) wakers.push_back({fd, POLLIN, 0});
  }
  Time until = transmitter_.before_sleep(now);
  if (stack_.stays_awake()) return now;
  if (!context_.node().done()) until = std::min(until, stack_.next_deadline());
  return now + std::min(until - now, longest_sleep_);
}

void Worker::disconnect() {
  queues_.clear();
  transmitter_.set_queues({});
  context_.queue_map.leave(index_);
}

void Worker::finish(Time now) {
  builder().forget_leases();
  count_buffers();
  if (!std::exchange(started_, false)) return;
  stack_.finish(now);
  if (context_.setup.node.tracing) flush_trace();
}

void Worker::count_buffers() {
  counters_.pool_size = builder().size();
  counters_.pool_in_use = builder().in_use();
  for (const Pool* pool : rx_pools_) {
    counters_.pool_size += pool->size();
    counters_.pool_in_use += pool->in_use();
  }
}

void Worker::flush_trace() {
  std::vector<TraceRecord>& records = stack_.trace();
  if (records.empty()) return;
  context_.setup.recorder->trace(context_.setup.first_worker + index_, records);
  records.clear();
}

}  // namespace ackclock::dpdk
