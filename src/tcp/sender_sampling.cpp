// What the sender tells a law that samples the delivery rate. Other laws' flows never come here.
#include "tcp/sender.h"

namespace ackclock::tcp {

void Sender::start_sampling() {
  s_.cc.sample(congestion::SamplingStarted{.now = s_.now(),
                                           .srtt = s_.rtt.recent(),
                                           .has_selective_acks = s_.sack_permitted,
                                           .phase = s_.phase,
                                           .seed = s_.id});
}

Bytes Sender::inflight() const { return recovery_active_ ? recovery_->pipe(s_) : s_.flight_size(); }

void Sender::sample_sent(Range range, SendReason reason) {
  const std::optional<congestion::BbrState> before = traced_state();
  s_.cc.sample(congestion::Transmitted{.at = s_.last_sent,
                                       .end = range.to,
                                       .size = range.size(),
                                       .inflight = inflight(),
                                       .retransmission = reason != SendReason::new_data});
  trace_change_from(before);
}

// The law sees the ACK last, when it is known what the ACK shows to be lost.
void Sender::sample_ack(const Ack& ack, const Delivery& delivery) {
  const std::optional<congestion::BbrState> before = traced_state();
  end_stall();
  s_.cc.sample(congestion::Delivered{
      .now = s_.now(), .bytes = delivery.bytes, .duplicate = ack.fields.dsack.size()});
  Time newest_sent = ack.acked.empty() ? congestion::AckHandled::kUnknown : ack.newest.sent;
  if (recovery_active_) newest_sent = recovery_->newest_delivered(s_, ack);
  check_if_application_limited();
  if (recovery_active_) detect_loss(delivery);
  s_.cc.sample(congestion::AckHandled{.newest_sent = newest_sent,
                                      .rtt = delivery.rtt,
                                      .min_rtt = s_.rtt.min(),
                                      .snd_una = s_.snd_una,
                                      .inflight = inflight(),
                                      .phase = s_.phase,
                                      .estimated = delivery.estimated,
                                      .ecn_echo = ack.fields.ecn_echo});
  if (ack.payload > 0) s_.trace(TraceEvent::ack, ack.acked);
  trace_change_from(before);
}

// Less than a segment counts as nothing, since Nagle's algorithm may be holding it.
void Sender::check_if_application_limited() {
  if (queue_.end() - s_.snd_nxt < s_.smss() && !is_urgent()) report_nothing_to_send();
}

void Sender::report_nothing_to_send() { s_.cc.sample(congestion::NothingToSend{inflight()}); }

// The pacer makes up for a late timer or turn, but not for a wait for a window or for data.
void Sender::end_stall() {
  if (limits_.held_by() != Hold::turn && pacer_.deadline() == kNever) pacer_.on_stall_end(s_);
}

std::optional<congestion::BbrState> Sender::traced_state() const {
  if (!s_.context->tracing) return std::nullopt;
  const congestion::Estimates estimates = s_.cc.estimates();
  return estimates.bbr ? std::optional(estimates.bbr->state) : std::nullopt;
}

void Sender::trace_change_from(std::optional<congestion::BbrState> before) const {
  if (before && traced_state() != before) s_.trace(TraceEvent::bbr);
}

}  // namespace ackclock::tcp
