#include "path/fq_codel.h"

#include <algorithm>

namespace ackclock::path {

FqCoDel::Index FqCoDel::classify(std::uint64_t flow_hash) {
  if (queues_.size() == 1) return 0;
  const auto home = static_cast<Index>(flow_hash % queues_.size());
  const auto first = static_cast<Index>(home - home % kWays);
  Index oldest = kNone;
  for (Index way = first; way < first + kWays; ++way) {
    const Queue& queue = queues_[way];
    if (queue.flow_hash == flow_hash) return way;
    if (!queue.active && (oldest == kNone || queue.last_used < queues_[oldest].last_used)) {
      oldest = way;
    }
  }
  if (oldest == kNone) return home;
  queues_[oldest] = {.flow_hash = flow_hash};
  return oldest;
}

void FqCoDel::enqueue(std::uint64_t flow_hash, const QueuedPacket& packet) {
  const Index index = classify(flow_hash);
  Queue& queue = queues_[index];
  queue.entries.push_back(packets_, packets_.put({packet}));
  queue.last_used = packet.enqueued;
  queue.bytes += packet.size;
  ++queue.packets;
  bytes_ += packet.size;
  maxpacket_ = std::max(maxpacket_, packet.size);
  if (std::exchange(queue.active, true)) return;
  queue.credits = kQuantum;
  new_queues_.push_back(queues_, index);
}

QueuedPacket FqCoDel::take_head(Queue& queue) {
  const QueuedPacket packet = packets_.take(queue.entries.pop_front(packets_)).packet;
  queue.bytes -= packet.size;
  --queue.packets;
  bytes_ -= packet.size;
  return packet;
}

void FqCoDel::drop_from_longest(std::vector<QueuedPacket>& dropped) {
  constexpr std::uint32_t kMostAtOnce = 64;
  Queue* longest = nullptr;
  for (const List& list : {new_queues_, old_queues_}) {
    for (Index index = list.head; index != kNone; index = queues_[index].next) {
      if (longest == nullptr || queues_[index].bytes > longest->bytes) longest = &queues_[index];
    }
  }
  if (longest == nullptr || longest->packets == 0) return;
  for (std::uint32_t left = std::clamp(longest->packets / 2, 1U, kMostAtOnce); left != 0; --left) {
    dropped.push_back(take_head(*longest));
  }
}

std::optional<QueuedPacket> FqCoDel::dequeue(Time now, const CoDel::Parameters& parameters,
                                             std::vector<QueuedPacket>& dropped) {
  while (!new_queues_.empty() || !old_queues_.empty()) {
    const bool is_new = !new_queues_.empty();
    List& list = is_new ? new_queues_ : old_queues_;
    Queue& queue = queues_[list.head];
    if (queue.credits <= 0) {
      queue.credits += kQuantum;
      old_queues_.push_back(queues_, list.pop_front(queues_));
    } else if (const std::optional<QueuedPacket> packet =
                   run_codel(queue, now, parameters, dropped)) {
      queue.credits -= static_cast<std::int32_t>(packet->size);
      return packet;
    } else if (is_new) {  // Otherwise a flow could stay new for ever, and starve the old ones.
      old_queues_.push_back(queues_, list.pop_front(queues_));
    } else {
      list.pop_front(queues_);
      queue.active = false;
    }
  }
  return std::nullopt;
}

std::optional<QueuedPacket> FqCoDel::run_codel(Queue& queue, Time now,
                                               const CoDel::Parameters& parameters,
                                               std::vector<QueuedPacket>& dropped) {
  while (!queue.entries.empty()) {
    QueuedPacket packet = take_head(queue);
    // RFC 8289 §4.4: the backlog is that of all the queues.
    const CoDel::Head head{now - packet.enqueued, bytes_ > maxpacket_, packet.markable};
    const bool signal = queue.codel.should_signal(now, head, parameters);
    packet.marked |= signal && packet.markable;
    if (!signal || packet.markable) return packet;
    dropped.push_back(packet);
  }
  queue.codel.on_empty();
  return std::nullopt;
}

}  // namespace ackclock::path
