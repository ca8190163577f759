#include "driver/dpdk/port/port_queue.h"

#include <rte_ethdev.h>
#include <sys/socket.h>

#include <cerrno>

namespace ackclock::dpdk {

namespace {

// It claims more descriptors than the largest virtio ring has. The driver frees all that the device
// has sent in search of them, and then refuses it without reading it.
void offer_oversized_frame(std::uint16_t port, std::uint16_t queue) {
  rte_mbuf frame{};
  frame.nb_segs = 32768;
  rte_mbuf* burst = &frame;
  // Not rte_eth_tx_burst(), whose callbacks would take it for a real frame.
  const auto& driver = rte_eth_fp_ops[port];
  driver.tx_pkt_burst(driver.txq.data[queue], &burst, 1);
}

// As rte_eth_tx_burst() does, so that `qualify` sees the frames that go round the driver.
void run_tx_callbacks(std::uint16_t port, std::uint16_t queue, Buffers packets) {
  void* callbacks = rte_eth_fp_ops[port].txq.clbk[queue];
  if (callbacks == nullptr) return;
  rte_eth_call_tx_callbacks(port, queue, packets.data(), packets.size(), callbacks);
}

}  // namespace

PortQueue::PortQueue(Port& port, std::uint16_t queue, const PortPlan& plan, int socket,
                     PacketSender* sender)
    : owner_(port),
      port_(port.id()),
      queue_(queue),
      step_(plan.rx.step),
      reclaim_(plan.tx.reclaim),
      resets_on_stall_(plan.tx.resets_on_stall),
      socket_(socket),
      sender_(sender),
      uses_sender_(sender != nullptr && plan.tx.offloads.tcp_checksum) {}

std::size_t PortQueue::receive(Buffers packets) {
  std::size_t count = 0;
  while (count < packets.size()) {
    const std::size_t asked = std::min(packets.size() - count, step_);
    const std::size_t got = rte_eth_rx_burst(port_, queue_, &packets[count], asked);
    count += got;
    if (got < asked) break;
  }
  return count;
}

void PortQueue::release(Buffers packets) { rte_pktmbuf_free_bulk(packets.data(), packets.size()); }

Queue::Sent PortQueue::send(Buffers packets, MbufBuilder& builder) {
  if (uses_sender_) {
    const std::size_t taken = sender_->send(packets);
    run_tx_callbacks(port_, queue_, packets.first(taken));
    builder.recycle(packets.first(taken));
    return {taken};
  }
  const std::size_t fit = rte_eth_tx_prepare(port_, queue_, packets.data(), packets.size());
  errno = 0;  // The only sign that af_packet's driver gives of a drop.
  const std::size_t taken = fit == 0 ? 0 : rte_eth_tx_burst(port_, queue_, packets.data(), fit);
  may_hold_frames_ = socket_ >= 0;
  leave_ring_if_dropped();
  return {taken, taken == fit && fit < packets.size()};
}

void PortQueue::free_sent(MbufBuilder& /*builder*/) {
  switch (reclaim_) {
    case Reclaim::unknown:
    case Reclaim::done_cleanup:
      rte_eth_tx_done_cleanup(port_, queue_, 0);
      break;
    case Reclaim::descriptor_status:
      rte_eth_tx_descriptor_status(port_, queue_, 0);
      break;
    case Reclaim::empty_burst:
      rte_eth_tx_burst(port_, queue_, nullptr, 0);
      break;
    case Reclaim::oversized_frame:
      offer_oversized_frame(port_, queue_);
      break;
  }
}

void PortQueue::report_stall() {
  if (resets_on_stall_) owner_.request_reset();
}

// What the kernel had no room for stays in af_packet's ring, and the driver asks the kernel again
// only when it is given more.
bool PortQueue::before_sleep(MbufBuilder& /*builder*/) {
  if (!may_hold_frames_) return false;
  errno = 0;
  may_hold_frames_ = !flush_ring();
  leave_ring_if_dropped();
  return may_hold_frames_;
}

// Returns whether the ring was empty.
bool PortQueue::flush_ring() const { return ::send(socket_, nullptr, 0, MSG_DONTWAIT) == 0; }

// What is still in the ring after a few more tries is lost.
void PortQueue::leave_ring_if_dropped() {
  if (sender_ == nullptr || errno != ENOBUFS) return;
  for (int tries = 0; tries < 16; ++tries) {
    if (flush_ring()) break;
  }
  may_hold_frames_ = false;
  uses_sender_ = true;
}

}  // namespace ackclock::dpdk
