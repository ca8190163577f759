// What the sender does when the peer is silent. Deadlines are worked out on demand, so an ACK
// costs the timers one store.
#include "tcp/sender.h"

namespace ackclock::tcp {
namespace {

// However long this end itself was paused, the peer gets this many timeouts in which to answer.
constexpr int kLeastTimeouts = 3;
constexpr Duration kWorstDelayedAck = 200ms;  // RFC 8985's max_ack_delay.
constexpr Duration kLongestOverride = 1s;     // RFC 9293 §3.8.6.2.1.

// Floors on the probe timeout. On a path of microseconds, silence mostly means that the peer was
// descheduled. A probe of new data costs nothing then, but a spurious retransmission shows in
// results.
constexpr Duration kLeastPtoForNewData = 250us;
constexpr Duration kLeastPtoForOldData = 2ms;
constexpr Duration kLeastPtoBeforeAnyLoss = 25ms;

}  // namespace

Time Sender::deadline() const {
  if (s_.flight_size() == 0) {
    return std::min({pacer_.deadline(), persist_deadline(), give_up_deadline()});
  }
  return std::min({pacer_.deadline(), retransmission_deadline(), probe_deadline(),
                   give_up_deadline(), reordering_deadline()});
}

Time Sender::reordering_deadline() const { return recovery_ ? recovery_->deadline() : kNever; }

// RFC 8985 §8: only one timer runs at a time, and the reordering timer comes first.
Time Sender::retransmission_deadline() const {
  return reordering_deadline() != kNever ? kNever : s_.timer_from + s_.rtt.rto();
}

Time Sender::give_up_deadline() const {
  if (unanswered_timeouts_ < kLeastTimeouts || s_.settings->user_timeout == 0ns) return kNever;
  return progress_at_ + s_.settings->user_timeout;
}

// RFC 9293 §3.8.6.1.
Time Sender::persist_deadline() const {
  if (!persisting_ || queue_.end() <= s_.snd_max) return kNever;
  if (snd_wnd_ != 0) return s_.timer_from + std::min(s_.rtt.rto(), kLongestOverride);
  return s_.timer_from +
         std::min(s_.rtt.rto() * (1L << persist_backoffs_), RttEstimator::kLongestRto);
}

// RFC 8985 §7.2. It also runs in fast recovery, where a lost retransmission may be the tail.
Time Sender::probe_deadline() const {
  if (!LossRecovery::probes_tail(s_) || loss_probe_unanswered_ || s_.phase == Phase::loss ||
      s_.must_retransmit || snd_wnd_ == 0 || reordering_deadline() != kNever) {
    return kNever;
  }
  const bool new_data = std::min(queue_.end() - s_.snd_max, window_room()) >= s_.smss();
  const Duration repeat = s_.fast_retransmits != 0 ? kLeastPtoForOldData : kLeastPtoBeforeAnyLoss;
  Duration pto = s_.rtt.measured() ? 2 * s_.rtt.recent() : RttEstimator::kInitialRto;
  if (s_.flight_size() <= s_.smss()) pto += kWorstDelayedAck;
  pto = std::max(pto, new_data ? kLeastPtoForNewData : repeat);
  return std::min(std::max(s_.last_sent, progress_at_) + pto, retransmission_deadline());
}

Sender::Expiry Sender::on_deadline() {
  const Time now = s_.now();
  if (now >= give_up_deadline()) return Expiry::peer_is_dead;
  if (now >= pacer_.deadline()) {
    pacer_.on_deadline();
    s_.paused_by_ecn = false;
  }
  if (s_.flight_size() == 0) {
    if (now < persist_deadline()) return Expiry::ordinary;
    if (persist_deadline() - s_.timer_from < RttEstimator::kLongestRto) ++persist_backoffs_;
    if (unanswered_timeouts_ == 0) progress_at_ = now;
    count_unanswered_timeout();
    pending_probe_ = Probe::window;
    s_.restart_timer();
    return Expiry::ordinary;
  }
  if (samples_delivery_) check_if_application_limited();
  if (now >= reordering_deadline()) {
    const std::optional<congestion::BbrState> before = traced_state();
    detect_loss({});
    trace_change_from(before);
  }
  if (now >= probe_deadline()) {
    pending_probe_ = Probe::tail_loss;
    loss_probe_unanswered_ = true;
    s_.restart_timer();  // RFC 8985 §7.3.
  } else if (now >= retransmission_deadline()) {
    on_retransmission_timeout();
    if (head_timeouts_ > 1) return Expiry::repeated_timeout;
  }
  return Expiry::ordinary;
}

void Sender::count_unanswered_timeout() {
  if (unanswered_timeouts_ < kLeastTimeouts) ++unanswered_timeouts_;
}

// RFC 2581 §3.1, and RFC 6298 (5.4) to (5.6).
void Sender::on_retransmission_timeout() {
  const bool repeated = head_timeouts_ != 0;
  if (head_timeouts_ != std::numeric_limits<std::uint8_t>::max()) ++head_timeouts_;
  s_.cc.on(activate_recovery().on_timeout(s_, repeated));
  if (!repeated) recovery_->start_congestion_event(s_);

  const Bytes head = std::min<Bytes>(s_.flight_size(), s_.smss()) + options_size_;
  if (s_.settings->black_hole_detection && snd_wnd_ != 0 &&
      path_mss_.on_timeout(head_timeouts_, head)) {
    ++s_.context->counters.path_mtu_changes;
    adopt_mss();
  }
  recovery_->extend_congestion_event(s_);
  s_.rtt.back_off();
  count_unanswered_timeout();
  ++timeouts_;
  ++s_.context->counters.timeouts;
  const std::optional<congestion::BbrState> before = traced_state();
  go_back(SendReason::timeout, /*timed_out=*/true);
  if (samples_delivery_) s_.cc.sample(congestion::TimeoutHandled{inflight()});
  s_.trace(TraceEvent::timeout);
  trace_change_from(before);
}

void Sender::go_back(SendReason reason, bool timed_out) {
  s_.phase = Phase::loss;
  s_.dupacks = 0;
  cwnd_used_below_ = s_.snd_max;  // The window that slow start begins from is in use.
  s_.resend_reason = reason;
  s_.must_retransmit = true;
  pending_probe_ = Probe::none;
  s_.restart_timer();
  activate_recovery().go_back(s_, timed_out);
}

}  // namespace ackclock::tcp
