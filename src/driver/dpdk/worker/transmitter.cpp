#include "driver/dpdk/worker/transmitter.h"

#include <rte_mbuf.h>

#include <numeric>

#include "host/stack.h"

namespace ackclock::dpdk {
namespace {

constexpr Duration kRetry = 100us;
constexpr Duration kFlushDelay = 1ms;

constexpr Duration kProbeInterval = 20ms;
constexpr Duration kStall = 5s;  // As Linux's transmit watchdog.
// What a worker with no queue may have on its way to the one that sends for it.
constexpr std::uint64_t kForwardedBytes = 128U << 10;

}  // namespace

Transmitter::Transmitter(NodeContext& context, unsigned index)
    : context_(context),
      index_(index),
      stack_(context.node().stack(index)),
      counters_(stack_.counters()),
      builder_(context.setup.plan.tx, context.setup.numa_node),
      impairment_(context.link),
      limit_(context.link_clock, context.setup.plan.tx_ring),
      frames_(context.setup.burst),
      held_(frames_.size()),
      due_(frames_.size()),
      pending_(frames_.size()),
      sizes_(frames_.size()),
      extra_segments_(context.setup.plan.tx.counts_segments ? frames_.size() : 0) {
  stack_.set_has_link(context.setup.has_link);
  stack_.transmit_path() = {.ring_wait = [this](Time now) { return limit_.wait(now); },
                            .line_rates =
                                [this] {
                                  return host::LineRates{limit_.link_speed(), context_.link.rate()};
                                }};
}

void Transmitter::set_queues(const QueueMap& map) {
  drop_waiting();
  const std::size_t queues = map.queues.size();
  queue_ = index_ < queues ? map.queues[index_] : nullptr;
  forward_ring_ = queue_ == nullptr && queues != 0
                      ? &context_.tx_hand_over.ring(index_, index_ % queues)
                      : nullptr;
  sends_for_others_ = context_.workers() > 1 && queues < context_.workers();
  offloads_ = map.offloads;
  const TxPlan& plan = context_.setup.plan.tx;
  limit_.reset(queues == 0 ? TxLimit::Device{}
                           : TxLimit::Device{map.bits_per_second, plan.counts_buffers,
                                             plan.unreported_buffers,
                                             context_.setup.node.settings.net.mtu});
  if (plan.by_kernel && !plan.counts_segments) {
    tso_sizer_.emplace(context_.setup.node.settings.net.mtu);
  }
  choose_offloads();
}

void Transmitter::drop_waiting() {
  counters_.drop_tx += pending_to_ - pending_from_ + std::exchange(held_count_, 0);
  builder_.recycle(std::span(pending_).subspan(pending_from_, pending_to_ - pending_from_));
  pending_from_ = pending_to_ = 0;
  refused_since_ = kNever;
}

// The path model needs each frame as it would be on the wire.
void Transmitter::choose_offloads() {
  impaired_ = impairment_.in_use();
  const bool captured = context_.setup.capturing && context_.setup.plan.tx.by_kernel;
  wire::TxOffloads offloads = impaired_ || captured ? wire::TxOffloads{} : offloads_;
  tso_limit_ = tso_payload();
  offloads.tso_max_payload = std::min(offloads.tso_max_payload, tso_limit_);
  stack_.set_offloads(offloads);
}

void Transmitter::end_wait_if_ring_ran_empty(Time now) {
  if (!full_ || blocked() || queue_ == nullptr) return;
  const Time empty_at = limit_.empty_by(last_send_);
  if (empty_at >= now) return;
  stack_.set_device_full(empty_at, false);
  full_ = false;
}

std::size_t Transmitter::send(Time now) {
  last_send_ = now;
  if (tso_sizer_) tso_sizer_->update(now, counters_.tx_bytes);
  if (impaired_ != impairment_.in_use() || tso_limit_ != tso_payload()) choose_offloads();
  const bool was_limited = std::exchange(limited_, false);
  std::size_t moved = blocked() ? resume(now) : 0;
  // Taking turns at going first shares a full queue evenly.
  const bool others_first = sends_for_others_ && ++first_sender_ % context_.workers() != 0;
  if (others_first && !blocked()) moved += send_for_others(now);
  if (!blocked()) moved += impaired_ ? send_impaired(now) : send_own(now);
  if (limited_ && !was_limited) ++counters_.tx_back_pressure;
  const bool full =
      context_.setup.has_link ? blocked() || limited_ : impaired_ && context_.link.busy(now);
  if (std::exchange(full_, full) != full) stack_.set_device_full(now, full);
  if (stack_.waits_for_device()) {
    release_sent_buffers(now);
  } else {
    next_flush_ = kNever;
  }
  return moved;
}

// How many bytes the ring should be given now.
std::uint64_t Transmitter::budget(Time now) {
  if (!limit_.active()) return UINT64_MAX;
  if (forward_ring_ != nullptr) {
    limited_ = !forward_ring_->drained();
    return limited_ ? 0 : kForwardedBytes;
  }
  const std::uint64_t bytes = limit_.budget(now, [this] {
    queue_->free_sent(builder_);
    return builder_.in_use_by_this_thread();
  });
  // The ring of a NIC that has hung never fills, if TCP runs out of window first.
  if (limit_.stalled_for() >= kStall) queue_->report_stall();
  limited_ = bytes == 0;
  return bytes;
}

std::size_t Transmitter::send_own(Time now) {
  if (!stack_.wants_transmit() && !limit_.count_is_overdue(now)) return 0;
  const Frames frames = pull_from_stack(now, frames_.size(), budget(now));
  if (!frames.empty()) emit(now, frames);
  return frames.size();
}

Transmitter::Frames Transmitter::pull_from_stack(Time now, std::size_t most, std::uint64_t budget) {
  if (budget == 0 || !stack_.wants_transmit()) return {};
  // Without TSO, one flow's turn is many frames, which on a slow link would overrun the budget.
  constexpr std::uint64_t kFlowsTurn = 64U << 10;
  if (budget < kFlowsTurn) most = frames_within(budget, most);
  const Frames frames(frames_.data(), stack_.transmit(now, {frames_.data(), most}, budget));
  if (context_.setup.capturing) {
    for (const wire::TxFrame& frame : frames) {
      context_.setup.recorder->capture(context_.setup.first_worker + index_, now, frame.headers(),
                                       {&frame.payload, frame.payload.empty() ? 0U : 1U});
    }
  }
  return frames;
}

std::size_t Transmitter::frames_within(std::uint64_t bytes, std::size_t most) const {
  return std::min<std::uint64_t>(most, bytes / context_.setup.node.settings.net.mtu + 1);
}

std::size_t Transmitter::send_impaired(Time now) {
  const std::uint64_t bytes = budget(now);
  if (bytes == 0) return 0;
  const std::size_t room = std::min(frames_.size(), impairment_.room());
  const Frames fresh = room == 0 ? Frames{} : pull_from_stack(now, room, bytes);
  counters_.drop_impairment += impairment_.admit(now, fresh);
  const std::size_t due =
      impairment_.take_due(now, std::span(due_).first(frames_within(bytes, due_.size())));
  for (std::size_t i = 0; i < due; ++i) frames_[i] = due_[i].frame;
  if (due != 0) emit(now, {frames_.data(), due});
  return fresh.size() + due;
}

// A record is the TxFrame, and then its payload unless that lasts.
std::size_t Transmitter::forward(Frames frames) {
  std::size_t taken = 0;
  for (const wire::TxFrame& frame : frames) {
    const ByteView copied = HeldFrame::payload_lasts(frame) ? ByteView{} : frame.payload;
    std::uint8_t* record = forward_ring_->append(sizeof frame + copied.size());
    if (record == nullptr) break;
    std::memcpy(record, &frame, sizeof frame);
    std::ranges::copy(copied, record + sizeof frame);
    ++taken;
  }
  forward_ring_->publish();
  return taken;
}

std::size_t Transmitter::send_for_others(Time now) {
  if (queue_ != nullptr && budget(now) == 0) return 0;
  wire::TxFrame* next = frames_.data();
  const std::size_t count = context_.tx_hand_over.collect(
      index_, first_sender_, frames_.size(), [&next](ByteView record) {
        wire::TxFrame& frame = *next++;
        std::memcpy(&frame, record.data(), sizeof frame);
        if (record.size() == sizeof frame) return;
        frame.payload = record.subspan(sizeof frame);
        frame.region = nullptr;
        frame.lease = nullptr;
      });
  if (count == 0) return 0;
  emit(now, {frames_.data(), count});
  context_.tx_hand_over.free(index_);
  return count;
}

// Takes all of `frames`, and keeps what cannot leave yet.
void Transmitter::emit(Time now, Frames frames) {
  const Frames left = frames.subspan(offer(now, frames));
  for (const wire::TxFrame& frame : left) held_[held_count_++].hold(frame);
  if (pending_from_ != pending_to_ || (!left.empty() && forward_ring_ != nullptr)) {
    ++counters_.tx_back_pressure;
  } else if (!left.empty()) {
    ++counters_.pool_empty;
  }
}

// Returns how many of `frames` it no longer needs.
std::size_t Transmitter::offer(Time now, Frames frames) {
  if (forward_ring_ != nullptr) return forward(frames);
  if (queue_ == nullptr) {
    counters_.drop_tx += frames.size();
    return frames.size();
  }
  const std::size_t count = builder_.build(frames, pending_.data());
  for (std::size_t i = 0; i < count; ++i) sizes_[i] = frames[i].size();
  if (!extra_segments_.empty()) count_kernel_segments(frames.first(count));
  if (limit_.active()) count_against_limit(now, frames.first(count));
  pending_from_ = 0;
  pending_to_ = count;
  flush();
  return count;
}

void Transmitter::count_against_limit(Time now, Frames frames) {
  std::uint64_t bytes = 0;
  std::uint32_t buffers = 0;
  for (std::size_t i = 0; i < frames.size(); ++i) {
    bytes += bytes_on_wire(frames[i]);
    buffers += pending_[i]->nb_segs;
  }
  limit_.on_queued(now, bytes, buffers);
  limited_ = limit_.full();
}

void Transmitter::count_kernel_segments(Frames frames) {
  for (std::size_t i = 0; i < frames.size(); ++i) {
    extra_segments_[i] =
        frames[i].tso_mss == 0 ? 0 : (frames[i].payload.size() - 1) / frames[i].tso_mss;
    sizes_[i] += extra_segments_[i] * frames[i].header_size;
  }
}

std::size_t Transmitter::flush() {
  const std::size_t first = pending_from_;
  while (pending_from_ != pending_to_) {
    const Queue::Sent sent =
        queue_->send({&pending_[pending_from_], pending_to_ - pending_from_}, builder_);
    const std::uint32_t* sizes = &sizes_[pending_from_];
    counters_.tx_bytes += std::accumulate(sizes, sizes + sent.taken, std::uint64_t{0});
    counters_.tx_packets += sent.taken;
    if (!extra_segments_.empty()) {
      const std::uint32_t* cuts = &extra_segments_[pending_from_];
      counters_.tx_packets += std::accumulate(cuts, cuts + sent.taken, std::uint64_t{0});
    }
    counters_.tx_bursts += sent.taken != 0 ? 1 : 0;
    pending_from_ += sent.taken;
    if (!sent.next_is_rejected) break;
    drop_rejected();
  }
  return pending_from_ - first;
}

// A driver can reject an offload that it has, for a limit that the table of quirks lacks. TCP will
// send the data again, and this time without it.
void Transmitter::drop_rejected() {
  const bool tso = (pending_[pending_from_]->ol_flags & RTE_MBUF_F_TX_TCP_SEG) != 0;
  const bool offloaded = pending_[pending_from_]->ol_flags != 0;
  builder_.recycle({&pending_[pending_from_++], 1});
  ++counters_.drop_tx;
  if (tso ? offloads_.tso_max_payload == 0 : !offloaded || !offloads_.tcp_checksum) return;
  offloads_ = tso ? wire::TxOffloads{offloads_.ipv4_checksum, offloads_.tcp_checksum, 0}
                  : wire::TxOffloads{};
  choose_offloads();
  context_.setup.notice(context_.name() + " rejected a frame, so a worker goes on without " +
                        (tso ? "TSO" : "transmit offloads"));
}

// Some drivers refuse a frame that breaks a limit just as they refuse one when the ring is full.
// What tells the two apart is whether they take short frames in its place. That must happen twice,
// since a full ring may have begun to drain at that very moment.
void Transmitter::on_refusal(Time now) {
  if (refused_since_ == kNever) {
    refused_since_ = now;
    next_probe_ = now + kProbeInterval;
    refused_with_room_ = false;
  }
  if (now < next_probe_) return;
  next_probe_ = now + kProbeInterval;
  const bool has_room = ring_has_room_for(*pending_[pending_from_]);
  if (std::exchange(refused_with_room_, has_room) && has_room) {
    drop_rejected();
    drop_waiting();  // The others are most likely of the same kind.
  } else if (now - refused_since_ >= kStall) {
    refused_since_ = kNever;
    queue_->report_stall();
  }
}

// Sends as many short frames as `packet` could need descriptors, at either end of a virtual link.
bool Transmitter::ring_has_room_for(const rte_mbuf& packet) {
  const wire::TxFrame frame = flush_frame();
  for (std::uint32_t left = packet.nb_segs + packet.pkt_len / 1024 + 2; left != 0; --left) {
    rte_mbuf* probe = nullptr;
    if (builder_.build({&frame, 1}, &probe) == 0) return false;
    if (queue_->send({&probe, 1}, builder_).taken == 0) {
      builder_.recycle({&probe, 1});
      return false;
    }
  }
  return true;
}

// An Ethernet loopback frame from the port to itself, which a switch discards.
wire::TxFrame Transmitter::flush_frame() const {
  const wire::Mac own = context_.setup.node.settings.net.mac.value_or(wire::Mac{});
  wire::TxFrame frame{.header_size = 60};
  wire::store(frame.header.data(), own);
  wire::store(&frame.header[6], own);
  wire::store_be16(&frame.header[12], 0x9000);
  return frame;
}

std::size_t Transmitter::resume(Time now) {
  const std::size_t moved = flush();
  if (moved == 0 && pending_from_ != pending_to_) {
    on_refusal(now);
  } else {
    refused_since_ = kNever;
  }
  if (pending_from_ != pending_to_ || held_count_ == 0) return moved;
  if (queue_ != nullptr) queue_->free_sent(builder_);
  for (std::size_t i = 0; i < held_count_; ++i) frames_[i] = held_[i].frame;
  const std::size_t taken = offer(now, {frames_.data(), held_count_});
  std::rotate(held_.data(), held_.data() + taken, held_.data() + held_count_);
  held_count_ -= taken;
  return moved + taken;
}

// Most drivers free the last frames in their ring only when later ones push them out. If the stack
// has none, the application would never get its memory back.
void Transmitter::release_sent_buffers(Time now) {
  if (queue_ == nullptr) return;
  queue_->free_sent(builder_);
  const TxPlan& plan = context_.setup.plan.tx;
  const bool frees_all = plan.counts_buffers && plan.unreported_buffers == 0;
  if (!plan.frees_late || frees_all || blocked()) return;

  if (next_flush_ == kNever) next_flush_ = now + kFlushDelay;
  if (now < next_flush_ || budget(now) == 0) return;
  next_flush_ = now + kRetry;
  std::ranges::fill(frames_, flush_frame());
  emit(now, frames_);
}

Time Transmitter::before_sleep(Time now) {
  const bool unsettled = queue_ != nullptr && queue_->before_sleep(builder_);
  if (unsettled || blocked() || limited_ || stack_.waits_for_device()) return now + kRetry;
  return stack_.wants_transmit() && impairment_.room() != 0 ? now : next_departure();
}

bool Transmitter::drained() const {
  return !blocked() && next_departure() == kNever &&
         (forward_ring_ == nullptr || forward_ring_->drained());
}

}  // namespace ackclock::dpdk
