#include "driver/dpdk/model/link.h"

#include <mutex>
#include <thread>

namespace ackclock::dpdk::model {
namespace {

// The receiver runs the wire, so that frames are copied into its own cache. The sender takes over
// when the receiver is this late: busy, asleep or off its CPU.
constexpr Duration kReceiverLate = 20us;

Nic make_nic(const Options& options, std::uint32_t mtu, unsigned end, const wire::Mac& mac) {
  return {profile_of(options, mtu), options.faulty[end] ? options.faults : Faults{}, mac};
}

}  // namespace

Link::Pause::Pause(Link& link) : link_(link) {
  for (Direction& direction : link_.towards_) {
    for (InUse& hardware : direction.in_use) {
      while (!hardware.try_lock()) std::this_thread::yield();
    }
  }
}

Link::Pause::~Pause() {
  for (Direction& direction : link_.towards_) {
    for (InUse& hardware : direction.in_use) hardware.unlock();
  }
}

Link::Link(const Options& options, std::uint32_t mtu, const std::array<wire::Mac, 2>& macs,
           Clock clock)
    : rate_(options.rate),
      clock_(clock),
      needs_clock_(rate_ != 0 || options.faults.link_down_after),
      zero_copy_(options.zero_copy()),
      dma_(options.dma),
      nics_{make_nic(options, mtu, 0, macs[0]), make_nic(options, mtu, 1, macs[1])},
      towards_{Direction(nics_[1], nics_[0], rate_, zero_copy_ ? TxQueue::kMostReaders : 1),
               Direction(nics_[0], nics_[1], rate_, zero_copy_ ? TxQueue::kMostReaders : 1)} {}

bool Link::up() const { return nics_[0].has_signal(now()) && nics_[1].has_signal(now()); }

int Link::start(unsigned end) {
  const Pause pause(*this);
  Nic& own = nics_[end];
  Nic& peer = nics_[1 - end];
  const auto is_missing = [](const auto& queue) { return queue == nullptr; };
  if (std::ranges::any_of(own.rx_queues, is_missing) ||
      std::ranges::any_of(own.tx_queues, is_missing) || own.rx_queues.empty()) {
    return -EINVAL;
  }
  for (const auto& queue : own.rx_queues) {
    const bool stays_in_cache = zero_copy_ && dma_ == Dma::none;
    const int status = queue->start(stays_in_cache ? ZeroCopyReceiver::kBuffers : UINT32_MAX);
    if (status == 0) continue;
    stop_queues(end);
    return status;
  }
  for (const auto& queue : own.tx_queues) queue->start(zero_copy_ ? &peer.rss : nullptr);
  for (std::size_t index = 0; zero_copy_ && index < own.rx_queues.size(); ++index) {
    towards_[end].receivers.push_back(std::make_unique<ZeroCopyReceiver>(peer, own, index, dma_));
  }
  own.set_started(true);
  return 0;
}

void Link::stop(unsigned end) {
  const Pause pause(*this);
  nics_[end].set_started(false);
  Direction& outward = towards_[1 - end];
  outward.wire.cancel();
  // The other end's worker may be in the middle of a turn, reading buffers that are about to go.
  const auto deadline = std::chrono::steady_clock::now() + 1s;
  for (const auto& receiver : outward.receivers) {
    receiver->cancel();
    while (receiver->has_loans() && std::chrono::steady_clock::now() < deadline) {
      std::this_thread::yield();
    }
  }
  stop_queues(end);
}

void Link::stop_queues(unsigned end) {
  towards_[end].receivers.clear();
  for (const auto& queue : nics_[end].tx_queues) queue->stop();
  for (const auto& queue : nics_[end].rx_queues) queue->stop();
}

void Link::run_wire(Direction& direction, Duration overdue_by) {
  const Time time = now();
  if (time - overdue_by < direction.wire.next_event()) return;
  const std::unique_lock lock(direction.in_use.front(), std::try_to_lock);
  if (lock) direction.wire.run(time);
}

std::uint16_t Link::receive(unsigned end, std::uint16_t queue, std::span<rte_mbuf*> packets) {
  Direction& inward = towards_[end];
  if (zero_copy_) {
    const std::unique_lock lock(inward.in_use[queue], std::try_to_lock);
    return lock ? inward.receivers[queue]->receive(packets) : 0;
  }
  Nic& own = nics_[end];
  if (queue < own.tx_queues.size()) {
    TxQueue& sender = *own.tx_queues[queue];
    catch_up(end, sender);
    if (own.port.profile.tx.frees == Frees::each_poll) sender.free_reported();
  }
  // Copying is the model's cost and not the worker's. A worker that is behind does none, or a ring
  // would overflow that the same worker would have kept up with on real hardware.
  RxQueue& receiver = *own.rx_queues[queue];
  if (receiver.ready() == 0) run_wire(inward, 0ns);
  return receiver.take(packets);
}

std::uint16_t Link::send(unsigned end, std::uint16_t queue, std::span<rte_mbuf* const> packets) {
  Nic& own = nics_[end];
  TxQueue& sender = *own.tx_queues[queue];
  catch_up(end, sender);
  const std::uint16_t taken = sender.post(packets, rate_ != 0 ? now() : Time{});
  if (own.port.profile.tx.fate == Fate::watchdog && sender.took_bad_frame()) own.fail();
  return taken;
}

// Without a rate, frames wait for the receiver, unless there is none and they are to be lost.
void Link::catch_up(unsigned end, TxQueue& queue) {
  if (zero_copy_ || (rate_ == 0 && nics_[1 - end].receiving()) || !queue.has_unsent()) return;
  run_wire(towards_[1 - end], kReceiverLate);
}

}  // namespace ackclock::dpdk::model
