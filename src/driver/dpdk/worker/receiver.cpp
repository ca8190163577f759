#include "driver/dpdk/worker/receiver.h"

#include <rte_mbuf.h>

#include <utility>

#include "driver/dpdk/eal/cache.h"
#include "host/stack.h"
#include "wire/checksum.h"

namespace ackclock::dpdk {
namespace {

// A 64 KB frame in buffers of 1 KiB.
constexpr std::size_t kMaxRxBuffers = 66;

ByteView bytes_of(const rte_mbuf& buffer) {
  return {rte_pktmbuf_mtod(&buffer, const std::uint8_t*), buffer.data_len};
}

// With timestamps they end just past the first cache line.
void fetch_headers(const rte_mbuf& packet) {
  const ByteView head = bytes_of(packet);
  if (!head.empty()) fetch(head.data());
  if (head.size() > RTE_CACHE_LINE_SIZE) fetch(&head[RTE_CACHE_LINE_SIZE]);
}

std::size_t burst_for(std::uint64_t bytes, std::uint64_t frame_size) {
  constexpr std::size_t kStep = 8;  // Of the widest vector paths.
  return std::max(bytes / (frame_size + 1) / kStep, std::size_t{1}) * kStep;
}

// True also if the frame has no IPv4 header to be wrong.
[[gnu::noinline]] bool ipv4_checksum_holds(ByteView frame) {
  constexpr std::size_t kLongestStart = 18 + 20;
  if (frame.size() < kLongestStart) return false;
  const std::size_t at = wire::load_be16(&frame[12]) == 0x8100 ? 18 : 14;
  if (wire::load_be16(&frame[at - 2]) != 0x0800) return true;
  const std::size_t size = (frame[at] & 0x0fU) * 4;
  return at + size <= frame.size() &&
         wire::fold(wire::sum_words(&frame[at], size)) == wire::kGoodSum;
}

}  // namespace

Receiver::Receiver(NodeContext& context, unsigned index)
    : context_(context),
      index_(index),
      stack_(context.node().stack(index)),
      counters_(stack_.counters()),
      trusts_device_(context.setup.plan.rx.tcp_checksum),
      unchecked_(context.setup.plan.rx.unfinished_checksums ? wire::RxChecksum::maybe_unfinished
                                                            : wire::RxChecksum::unchecked),
      // The vector paths of Intel's drivers work in eights, and return nothing if asked for less.
      packets_(std::max(context.setup.burst / 8 * 8, 8U)),
      burst_size_(packets_.size()),
      frames_(packets_.size()),
      pieces_(packets_.size() * kMaxRxBuffers) {}

// A frame that the device calls bad is checked again, so that the stack counts it.
inline wire::RxChecksum Receiver::checksum_of(const rte_mbuf& packet) const {
  const std::uint64_t transport = packet.ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK;
  // NONE is virtio's flag for a frame that never left this machine's memory.
  if (transport != RTE_MBUF_F_RX_L4_CKSUM_GOOD && transport != RTE_MBUF_F_RX_L4_CKSUM_NONE) {
    return unchecked_;
  }
  const bool ip_good = (packet.ol_flags & RTE_MBUF_F_RX_IP_CKSUM_GOOD) != 0;  // Or NONE.
  return ip_good || ipv4_checksum_holds(bytes_of(packet)) ? wire::RxChecksum::good : unchecked_;
}

// Fills frames_, and returns their size.
std::uint64_t Receiver::view(Buffers packets) {
  for (const rte_mbuf* packet : packets) {
    fetch(packet);
    fetch(&packet->next);
  }
  for (const rte_mbuf* packet : packets) {
    if (packet->nb_segs > 1) fetch(packet->next);
    // A stack that sums each frame has time to prefetch the next headers meanwhile.
    if (trusts_device_) fetch_headers(*packet);
  }
  std::uint64_t bytes = 0;
  ByteView* piece = pieces_.data();
  wire::RxFrame* frame = frames_.data();
  for (const rte_mbuf* packet : packets) {
    // The stack finds a frame with more pieces than that cut short.
    const std::size_t more = std::min<std::size_t>(packet->nb_segs - 1, kMaxRxBuffers);
    *frame++ = {
        bytes_of(*packet), {piece, more}, trusts_device_ ? checksum_of(*packet) : unchecked_};
    bytes += packet->pkt_len;
    for (const ByteView* end = piece + more; piece != end;) {
      packet = packet->next;
      *piece++ = bytes_of(*packet);
    }
  }
  return bytes;
}

// Large frames come in short bursts. Several of those share the cost of one turn's answer.
std::size_t Receiver::poll(Time& now, Queue& queue) {
  if (now < short_bursts_until_) return receive_burst(now, queue);
  constexpr std::uint64_t kTurnBytes = 2U << 20;
  const std::uint64_t burst_bytes = context_.setup.plan.rx.burst_bytes;
  std::size_t count = 0;
  for (std::uint64_t bytes = 0; bytes < kTurnBytes && count < packets_.size();
       bytes += burst_bytes) {
    const std::size_t asked = burst_size_;
    const std::size_t got = receive_burst(now, queue);
    count += got;
    if (got < asked) break;
  }
  return count;
}

std::size_t Receiver::receive_burst(Time& now, Queue& queue) {
  const std::size_t count = queue.receive(Buffers(packets_).first(burst_size_));
  if (count == 0) return 0;
  // If the thread lost its CPU since the turn began, these frames are newer than `now`. A round
  // trip would come out shorter than the path's, and several workers would disagree on the frames'
  // order.
  now = context_.now();
  const Buffers packets(packets_.data(), count);
  const std::span frames(frames_.data(), count);
  const std::uint64_t bytes = view(packets);
  burst_size_ =
      std::min(packets_.size(), burst_for(context_.setup.plan.rx.burst_bytes, bytes / count));
  counters_.rx_bytes += bytes;
  counters_.rx_packets += count;
  ++counters_.rx_bursts;
  if (context_.setup.capturing) {
    for (const wire::RxFrame& frame : frames) {
      context_.setup.recorder->capture(context_.setup.first_worker + index_, now, frame.head,
                                       frame.rest);
    }
  }
  stack_.receive(now, frames);
  if (context_.workers() > 1) hand_over(frames);
  queue.release(packets);
  shorten_bursts_for_transactions(now, bytes / count);
  return count;
}

// If all of a test's transactions came in one burst and left in one, each end would be idle while
// the other works. Short bursts keep both busy.
void Receiver::shorten_bursts_for_transactions(Time now, std::uint64_t frame_size) {
  constexpr std::uint64_t kLargestMeanFrame = 512;
  constexpr std::size_t kShortBurst = 16;
  const std::uint64_t transactions = counters_.transactions + counters_.transactions_answered;
  if (std::exchange(transactions_, transactions) != transactions) short_bursts_until_ = now + 1ms;
  if (frame_size > kLargestMeanFrame) short_bursts_until_ = {};
  if (now < short_bursts_until_) burst_size_ = std::min(burst_size_, kShortBurst);
}

// A record is the frame, and then one byte for what is known of its checksums.
void Receiver::hand_over(std::span<const wire::RxFrame> frames) {
  bool any = false;
  for (const wire::RxFrame& frame : frames) {
    if (frame.hand_over_to == wire::RxFrame::kConsumed) continue;
    std::size_t size = frame.head.size();
    for (const ByteView piece : frame.rest) size += piece.size();
    std::uint8_t* at = context_.rx_hand_over.ring(index_, frame.hand_over_to).append(size + 1);
    if (at == nullptr) {
      ++counters_.drop_handover;
      continue;
    }
    at = std::ranges::copy(frame.head, at).out;
    for (const ByteView piece : frame.rest) at = std::ranges::copy(piece, at).out;
    *at = static_cast<std::uint8_t>(frame.checksum);
    ++counters_.handovers_out;
    any = true;
  }
  if (any) context_.rx_hand_over.publish(index_);
}

std::size_t Receiver::take_hand_overs(Time& now) {
  wire::RxFrame* frame = frames_.data();
  const std::size_t count = context_.rx_hand_over.collect(
      index_, first_sender_++, frames_.size(), [&frame](ByteView record) {
        *frame++ = {record.first(record.size() - 1), {}, wire::RxChecksum{record.back()}};
      });
  if (count == 0) return 0;
  now = context_.now();
  counters_.handovers_in += count;
  stack_.receive(now, {frames_.data(), count});
  context_.rx_hand_over.free(index_);
  return count;
}

std::size_t Receiver::discard(Queue& queue) {
  const std::size_t count = queue.receive(packets_);
  if (count != 0) queue.release({packets_.data(), count});
  return count;
}

}  // namespace ackclock::dpdk
