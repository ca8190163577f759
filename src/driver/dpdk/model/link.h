#pragma once

#include "driver/dpdk/model/wire.h"
#include "driver/dpdk/model/zero_copy_receiver.h"

namespace ackclock::dpdk::model {

using Clock = Time (*)();  // It never returns 0.

// Two NICs and the link between them. It decides which worker does the hardware's work, and when.
// The client's NIC is end 0.
class Link {
 public:
  // Keeps the workers out of both directions' hardware for as long as it lives. A worker never
  // waits for this, nor for another worker: it finds the hardware in use, and goes on.
  class Pause {
   public:
    explicit Pause(Link& link);
    Pause(const Pause&) = delete;
    Pause& operator=(const Pause&) = delete;
    ~Pause();

   private:
    Link& link_;
  };

  Link(const Options& options, std::uint32_t mtu, const std::array<wire::Mac, 2>& macs,
       Clock clock);

  Nic& nic(unsigned end) { return nics_[end]; }
  [[nodiscard]] std::uint64_t rate() const { return rate_; }
  [[nodiscard]] bool up() const;

  // These two pause the link. start() returns 0 or a negated errno.
  int start(unsigned end);
  void stop(unsigned end);

  // For the worker that owns the queue.
  std::uint16_t receive(unsigned end, std::uint16_t queue, std::span<rte_mbuf*> packets);
  std::uint16_t send(unsigned end, std::uint16_t queue, std::span<rte_mbuf* const> packets);
  // Brings the queue's completions up to date, if the receiver has not been doing so.
  void catch_up(unsigned end, TxQueue& queue);

 private:
  struct alignas(64) InUse {
    bool try_lock() { return !flag.test() && !flag.test_and_set(std::memory_order_acquire); }
    void unlock() { flag.clear(std::memory_order_release); }

    std::atomic_flag flag;
  };

  // What leads to one end.
  struct Direction {
    Direction(Nic& from, Nic& to, std::uint64_t rate, std::size_t flags)
        : wire(from, to, rate), in_use(flags) {}

    Wire wire;
    std::vector<std::unique_ptr<ZeroCopyReceiver>> receivers;
    std::vector<InUse> in_use;  // The Wire's, or one for each receiver.
  };

  [[nodiscard]] Time now() const { return needs_clock_ ? clock_() : Time{}; }
  void run_wire(Direction& direction, Duration overdue_by);
  void stop_queues(unsigned end);

  const std::uint64_t rate_;
  const Clock clock_;
  const bool needs_clock_;
  const bool zero_copy_;
  const Dma dma_;
  std::array<Nic, 2> nics_;
  std::array<Direction, 2> towards_;
};

}  // namespace ackclock::dpdk::model
