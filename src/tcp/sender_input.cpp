// What an ACK does to the sender. The steps that every ACK takes are inlined in on_ack(), so that
// the values that they pass each other stay in registers.
#include "tcp/sender.h"

namespace ackclock::tcp {

void Sender::on_ack(const AckFields& fields, bool updates_window) {
  const bool advances = fields.ack > s_.snd_una;
  // RFC 5681 §2. The answer to a probe of a closed window is no sign of loss.
  const bool duplicate = !advances && fields.bare && s_.flight_size() > 0 &&
                         fields.window == snd_wnd_ && snd_wnd_ != 0;
  if (advances || updates_window) update_send_window(fields.window, advances);
  // RFC 9293 §3.8.6.1: a peer that answers may keep its window closed for as long as it likes.
  if (snd_wnd_ == 0 || persisting_) {
    unanswered_timeouts_ = 0;
    progress_at_ = s_.now();
  }

  if (duplicate || !fields.sack.empty() || !fields.dsack.empty()) {
    activate_recovery();
  } else if (!advances && !recovery_active_ && !fields.ecn_echo) {
    return;
  }
  Ack ack{.fields = fields, .acked = {s_.snd_una, fields.ack}, .duplicate = duplicate};
  if (advances) advance_snd_una(ack);

  const Phase phase = s_.phase;
  const Delivery delivery =
      recovery_active_ ? recovery_->on_ack(s_, ack) : Delivery::cumulative(s_, ack);
  if (delivery.rtt != 0ns) {
    s_.on_rtt_sample(delivery.rtt);
  } else if (advances) {
    sample_rtt_by_timestamp(fields);
  }
  meter_.on_ack(s_, ack, delivery, recovery_active_);
  inform_controller(ack, delivery, phase);

  if (advances) on_new_ack(ack, delivery, phase);
  if (delivery.duplicate) on_duplicate_ack(delivery, advances);
  if (recovery_active_ || samples_delivery_) [[unlikely]] {
    if (samples_delivery_) {
      sample_ack(ack, delivery);
    } else {
      detect_loss(delivery);
    }
  }
  if (advances && !has_work()) blocked_by(Hold::application);
}

[[gnu::always_inline]] inline void Sender::update_send_window(Bytes window, bool advances) {
  // RFC 9293 §3.8.6: data that a closed window refused need not wait for the timer once it opens.
  if (snd_wnd_ == 0 && window != 0 && !advances && head_timeouts_ != 0) [[unlikely]]
    go_back(SendReason::timeout, /*timed_out=*/false);
  snd_wnd_ = static_cast<std::uint32_t>(window);
  max_snd_wnd_ = std::max(max_snd_wnd_, snd_wnd_);
}

[[gnu::always_inline]] inline void Sender::advance_snd_una(Ack& ack) {
  const Position to = ack.acked.to;
  if (to > s_.snd_max) [[unlikely]] {  // The peer took the byte of a window probe.
    s_.log.record(to, s_.last_sent);
    s_.snd_max = s_.resent_to = to;
    probe_byte_sent_ = persisting_ = false;
  }
  ack.payload = ack.acked.within({0, s_.fin_at}).size();
  ack.oldest_sent = s_.log.oldest_sent();
  ack.newest = s_.log.acknowledge(to);
  s_.snd_una = to;
  s_.snd_nxt = std::max(s_.snd_nxt, to);
  s_.dupacks = 0;
}

// RFC 6298 §3: timestamps can time a retransmission. Their tick is too coarse for a short path,
// where they only end the back-off.
void Sender::sample_rtt_by_timestamp(const AckFields& fields) {
  if (fields.echoed == kNever) return;
  const Duration rtt = s_.now() - fields.echoed;
  // The ACK of a spurious retransmission echoes the original, so it would include our own wait.
  const bool stale = !fields.dsack.empty();
  if (s_.rtt.measured() && (stale || rtt < s_.rtt.recent() + 2 * kTimestampTick)) {
    s_.rtt.end_backoff();
    s_.rtt_sampled_since_probe |= !stale;
  } else {
    s_.on_rtt_sample(rtt);
  }
}

[[gnu::always_inline]] inline void Sender::inform_controller(const Ack& ack,
                                                             const Delivery& delivery,
                                                             Phase phase) {
  s_.cc.on(congestion::Acked{
      .now = s_.now(),
      .acked = ack.payload,
      .delivered = delivery.bytes,
      .rtt = delivery.rtt,
      .srtt = s_.rtt.recent(),
      .snd_una = s_.snd_una,
      .snd_nxt = s_.snd_nxt,
      .phase = phase,
      .estimated = delivery.estimated,
      .app_limited = s_.settings->validate_cwnd && ack.acked.from >= cwnd_used_below_,
      .ecn_echo = ack.fields.ecn_echo});
  if (ack.fields.ecn_echo) on_ecn_echo(ack.acked.size());
}

// RFC 3168 §6.1.2.
void Sender::on_ecn_echo(Bytes acked) {
  recovery().cancel_undo();  // RFC 4015 §3.4.
  if (!recovery_->echo_is_new_congestion(s_)) return;
  // A window of one segment cannot fall, so the rate falls by waiting for the timer.
  if (s_.cc.cwnd() <= s_.smss()) {
    s_.paused_by_ecn = true;
    pacer_.set_deadline(s_.now() + s_.rtt.rto());
  }
  s_.cc.on(congestion::EcnEcho{.flight_size = s_.flight_size() + acked});
  ++ecn_reductions_;
  if (s_.history != nullptr) s_.history->on_ecn_reduction();
  recovery_->start_congestion_event(s_, /*by_ecn=*/true);
  ++s_.context->counters.ecn_reductions;
  s_.trace(TraceEvent::ecn_reduce);
}

// `phase` is the one in which the ACK arrived.
[[gnu::always_inline]] inline void Sender::on_new_ack(const Ack& ack, const Delivery& delivery,
                                                      Phase phase) {
  s_.context->counters.tx_payload_bytes += static_cast<std::uint64_t>(ack.payload);
  queue_.acknowledge(ack.acked, *s_.context);
  if (delivery.restarts_timer) s_.restart_timer();
  head_timeouts_ = 0;
  on_progress();
  if (path_mss_.needs_review(s_.now())) [[unlikely]]
    review_path_mss();
  if (!s_.context->tracing) return;
  // A law that samples has yet to see this ACK, so sample_ack() traces it.
  if (ack.payload > 0 && !samples_delivery_) s_.trace(TraceEvent::ack, ack.acked);
  if (phase == Phase::fast_recovery && s_.phase != phase) s_.trace(TraceEvent::recovery_exit);
}

void Sender::on_duplicate_ack(const Delivery& delivery, bool advances) {
  if (s_.dupacks != std::numeric_limits<decltype(s_.dupacks)>::max()) ++s_.dupacks;
  if (advances) return;  // It has been counted and traced as an ACK of new data.
  if (delivery.bytes > 0 && !delivery.estimated) on_progress();
  ++s_.context->counters.duplicate_acks;
  if (s_.settings->limited_transmit) initial_segments_left_ = kUncounted;
  s_.trace(TraceEvent::dupack);
}

void Sender::on_progress() {
  progress_at_ = s_.now();
  unanswered_timeouts_ = 0;
  loss_probe_unanswered_ = false;
  if (pending_probe_ == Probe::tail_loss) pending_probe_ = Probe::none;
  initial_segments_left_ = kUncounted;
}

void Sender::detect_loss(const Delivery& delivery) {
  const Phase phase = s_.phase;
  recovery_->detect_loss(s_, delivery);
  if (s_.phase == Phase::fast_recovery && phase != s_.phase) initial_segments_left_ = kUncounted;
  recovery_active_ = recovery_->is_active(s_);
}

void Sender::review_path_mss() {
  const Bytes largest = s_.history == nullptr ? 0 : s_.history->largest_mss() + options_size_;
  if (path_mss_.review(s_.snd_una, s_.now(), largest)) adopt_mss();
}

// RFC 1191 §6.4: what is outstanding is sent again in smaller segments.
void Sender::on_too_big(std::uint16_t mss) {
  if (!path_mss_.on_too_big(mss, s_.now())) return;
  ++s_.context->counters.path_mtu_changes;
  adopt_mss();
  s_.cc.on(congestion::PathMtuFell{});
  recovery().extend_congestion_event(s_);
  go_back(SendReason::mtu, /*timed_out=*/false);
}

}  // namespace ackclock::tcp
