// FQ-CoDel (RFC 8290). With one queue and a limit that its user keeps, it is plain CoDel.
#pragma once

#include <optional>
#include <vector>

#include "path/codel.h"
#include "path/slots.h"

namespace ackclock::path {

// Stands for a frame, which its sender holds meanwhile.
struct QueuedPacket {
  std::uint64_t ticket = 0;
  Time enqueued{};
  std::uint32_t size = 0;
  std::uint16_t port = 0;  // Its entry in `path.port_delay`, or 0.
  std::uint8_t l2_size = 0;
  bool markable = false;
  bool marked = false;
};

class FqCoDel {
 public:
  // §5.3: a flow takes any free queue of the kWays in its set, so that flows all but never share
  // one by chance.
  static constexpr std::size_t kQueues = 4096;
  static constexpr std::size_t kWays = 8;
  static constexpr std::int32_t kQuantum = 1500;  // §5.2.4, less the Ethernet header.

  // `queues` is 1 or kQueues.
  explicit FqCoDel(std::size_t queues) : queues_(queues) {}

  [[nodiscard]] std::size_t packets() const { return packets_.size(); }
  [[nodiscard]] std::uint64_t bytes() const { return bytes_; }

  void enqueue(std::uint64_t flow_hash, const QueuedPacket& packet);
  // §4.1: takes packets from the head of the longest queue, and appends them to `dropped`.
  void drop_from_longest(std::vector<QueuedPacket>& dropped);
  // §4.2: the next packet to send, if there is one. It appends to `dropped` those that CoDel drops.
  std::optional<QueuedPacket> dequeue(Time now, const CoDel::Parameters& parameters,
                                      std::vector<QueuedPacket>& dropped);

 private:
  using Index = std::uint32_t;
  static constexpr Index kNone = UINT32_MAX;

  // Linked through each item's `next`.
  struct List {
    Index head = kNone;
    Index tail = kNone;

    [[nodiscard]] bool empty() const { return head == kNone; }
    void push_back(auto& items, Index index) {
      items[index].next = kNone;
      (empty() ? head : items[tail].next) = index;
      tail = index;
    }
    Index pop_front(auto& items) { return std::exchange(head, items[head].next); }
  };
  struct Entry {
    QueuedPacket packet;
    Index next = kNone;
  };
  struct Queue {
    CoDel codel;
    std::uint64_t flow_hash = 0;
    Time last_used = Time::min();
    List entries;
    std::uint64_t bytes = 0;
    std::uint32_t packets = 0;
    std::int32_t credits = 0;
    Index next = kNone;
    bool active = false;  // It is on one of the two lists.
  };

  Index classify(std::uint64_t flow_hash);
  QueuedPacket take_head(Queue& queue);
  std::optional<QueuedPacket> run_codel(Queue& queue, Time now, const CoDel::Parameters& parameters,
                                        std::vector<QueuedPacket>& dropped);

  std::vector<Queue> queues_;
  Slots<Entry> packets_;
  List new_queues_;
  List old_queues_;
  std::uint64_t bytes_ = 0;
  std::uint32_t maxpacket_ = 0;
};

}  // namespace ackclock::path
