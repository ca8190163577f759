// The steps of RFC 2582 §3 in their order, and then §4 and §5. Steps 1 to 4 are also those of
// RFC 2581 §3.2. The controller makes each change to the window that a comment here names.
#include "tcp/recovery/reno_recovery.h"

namespace ackclock::tcp {
namespace {

// Segments for each ACK, after a full ACK that leaves cwnd at ssthresh.
constexpr Bytes kMaxBurst = 4;

// RFC 3042 §2: a new segment for each of the first two duplicates.
Bytes limited_transmit(const SendState& s) {
  if (s.dupacks == 0 || !s.settings->limited_transmit) return 0;
  if (s.phase == Phase::fast_recovery || s.snd_nxt != s.snd_max) return 0;
  return s.segments(std::min<int>(s.dupacks, kDupThresh - 1));
}

// For a law that samples the delivery rate. `range` begins at snd_una.
void report_loss(SendState& s, Range range) {
  if (!s.cc.samples_delivery() || range.empty()) return;
  s.cc.sample(congestion::MarkedLost{
      .now = s.now(), .sent = s.log.oldest_sent(), .from = range.from, .size = range.size()});
}

}  // namespace

// Steps 1 and 2: the third duplicate ACK, outside fast recovery.
void RenoRecovery::detect_loss(SendState& s, const Delivery& delivery) {
  if (!delivery.duplicate || s.dupacks != kDupThresh || s.phase == Phase::fast_recovery) return;
  if (!duplicates_mean_loss(s)) return;

  // ssthresh = max(FlightSize / 2, 2 MSS), and cwnd = ssthresh + 3 MSS. RFC 3168 §6.1.2: ssthresh
  // falls only once for a window, so not if an ECN echo has lowered it.
  const bool new_congestion = !ecn_has_reported(s.snd_una);
  s.cc.on(congestion::FastRetransmit{.flight_size = s.flight_size(),
                                     .limited_transmit = beyond_cwnd_,
                                     .new_congestion = new_congestion});
  if (new_congestion) start_congestion_event(s);
  report_loss(s, s.head());
  recover_ = s.snd_max - 1;
  had_partial_ack_ = false;
  burst_left_ = kNoBurstLimit;
  s.enter_fast_recovery();  // The lost segment is retransmitted, whatever cwnd is.
  s.restart_timer();  // RFC 6298 §5: no segment goes again sooner than an RTO after its last copy.
  s.trace(TraceEvent::recovery_enter);
}

Range RenoRecovery::next_retransmission(const SendState& s) const {
  return {s.must_retransmit ? s.snd_una : s.snd_nxt, s.snd_max};
}

// Steps 3 and 5.
Delivery RenoRecovery::on_ack(SendState& s, const Ack& ack) {
  if (ack.acked.empty() && !ack.duplicate) return {};
  Delivery delivery = Delivery::cumulative(s, ack);
  delivery.bytes = estimate_delivered(s, ack);
  delivery.estimated = true;

  if (ack.duplicate) {
    // Step 3: cwnd += MSS.
    if (s.phase == Phase::fast_recovery) s.cc.on(congestion::DuplicateInRecovery{});
    return delivery;
  }
  beyond_cwnd_ = 0;
  if (s.phase != Phase::fast_recovery) {
    on_ack_outside_fast_recovery(s);
  } else if (s.settings->recovery == Recovery::reno) {
    // RFC 2581 §3.2 step 5: any ACK of new data ends recovery, with cwnd = ssthresh.
    s.cc.on(congestion::RecoveryEnded{});
    s.leave_recovery();
  } else if (s.snd_una > recover_) {
    on_full_ack(s);
  } else {
    delivery.restarts_timer = on_partial_ack(s, ack.acked.size());
  }
  return delivery;
}

// Step 4: new data leaves if cwnd allows it.
Bytes RenoRecovery::cwnd_room(const SendState& s) const {
  if (s.cc.samples_delivery()) return s.cc.cwnd() - pipe(s);  // Such a law does not inflate cwnd.
  return std::min(s.snd_una + s.cc.cwnd() + limited_transmit(s) - s.snd_nxt, burst_left_);
}

// Step 5, for an ACK that covers `recover`: cwnd = min(ssthresh, FlightSize + MSS), or else
// cwnd = ssthresh with a limit on the burst.
void RenoRecovery::on_full_ack(SendState& s) {
  s.cc.on(congestion::FullAck{.flight_size = s.flight_size()});
  if (s.settings->full_ack == FullAck::ssthresh) renew_burst_limit(s);
  s.leave_recovery();
}

// Step 5, for one that does not: retransmit the first hole, take what was acknowledged off cwnd,
// and add one MSS. Returns whether the retransmission timer starts again.
bool RenoRecovery::on_partial_ack(SendState& s, Bytes acked) {
  // An ACK of part of what was just retransmitted draws no further copy of the rest.
  const bool retransmits = acked >= s.smss() || s.snd_una >= s.resent_to;
  s.cc.on(congestion::PartialAck{
      .acked = acked, .flight_size = s.flight_size(), .retransmits = retransmits});
  if (retransmits) {
    s.must_retransmit = true;
    report_loss(s, s.head());
  }

  // §4: Impatient restarts the timer for the first partial ACK, and Slow-but-Steady for each.
  const bool first = !std::exchange(had_partial_ack_, true);
  return first || s.settings->partial_ack_timer == PartialAckTimer::slow_but_steady;
}

// §5 step 1A. After a timeout, duplicates may only be the answers to needless retransmissions.
bool RenoRecovery::duplicates_mean_loss(const SendState& s) const {
  const Position highest_covered = s.snd_una - 1;
  switch (s.settings->recover_check) {
    case RecoverCheck::careful:
      return highest_covered > send_high_;
    case RecoverCheck::less_careful:
      return highest_covered >= send_high_;
    case RecoverCheck::off:
      break;
  }
  return true;
}

// RFC 2581 §3.1: ssthresh = max(FlightSize / 2, 2 MSS), and cwnd = MSS.
congestion::Timeout RenoRecovery::on_timeout(SendState& s, bool repeated) {
  return {.flight_size = s.flight_size(),
          .repeated = repeated,
          .retransmission_lost = retransmission_was_lost(s)};
}

// §5 step 6.
void RenoRecovery::go_back(SendState& s, bool timed_out) {
  if (timed_out) report_loss(s, {s.snd_una, s.snd_nxt});
  send_high_ = s.snd_max - 1;
  s.snd_nxt = s.snd_una;
  beyond_cwnd_ = 0;
  burst_left_ = kNoBurstLimit;
}

// RFC 2581 §4.3.
bool RenoRecovery::retransmission_was_lost(const SendState& s) const {
  if (s.phase != Phase::fast_recovery) return s.snd_una < s.resent_to;
  // Impatient's timer also runs out while the last retransmission is still on its way.
  const Duration rtt = s.rtt.recent();
  return s.now() - head_resent_at_ > std::min(2 * rtt, (rtt + s.rtt.rto()) / 2);
}

void RenoRecovery::on_ack_outside_fast_recovery(SendState& s) {
  s.must_retransmit = false;
  if (burst_left_ != kNoBurstLimit) renew_burst_limit(s);
  if (s.snd_una > send_high_) s.phase = Phase::open;
}

// The limit holds until what is in flight has caught up with cwnd.
void RenoRecovery::renew_burst_limit(const SendState& s) {
  const Bytes burst = s.segments(kMaxBurst);
  burst_left_ = s.cc.cwnd() - s.flight_size() <= burst ? kNoBurstLimit : burst;
}

void RenoRecovery::on_sent(SendState& s, Range range, SendReason reason) {
  if (reason != SendReason::new_data && range.from == s.snd_una) head_resent_at_ = s.last_sent;
  const Bytes size = range.within({0, s.fin_at}).size();
  if (burst_left_ != kNoBurstLimit) burst_left_ -= size;
  if (limited_transmit(s) != 0) {
    beyond_cwnd_ += std::clamp<Bytes>(s.flight_size() - s.cc.cwnd(), 0, size);
  }
}

// RFC 9937 §6.2's DeliveredData without SACK: a duplicate stands for one segment, which the ACK
// that later passes it does not count again.
Bytes RenoRecovery::estimate_delivered(SendState& s, const Ack& ack) {
  if (ack.duplicate) {
    const bool may_answer_a_copy = send_high_ >= 0 && s.snd_una <= send_high_ + 1;
    if (!may_answer_a_copy) above_hole_ += s.smss();
  } else if (s.phase == Phase::open) {
    above_hole_ = 0;
  } else {
    above_hole_ -= std::max<Bytes>(ack.payload - s.smss(), 0);
  }
  // The hole itself is at least a segment.
  const Range outstanding = Range{s.snd_una, s.snd_max}.within({0, s.fin_at});
  above_hole_ = std::max<Bytes>(std::min(above_hole_, outstanding.size() - s.smss()), 0);

  const Bytes before = std::max(s.most_delivered, std::min(ack.acked.from, s.fin_at));
  s.most_delivered = std::max(before, std::min(s.snd_una, s.fin_at) + above_hole_);
  return s.most_delivered - before;
}

// After a timeout, all that has not been sent again is taken as lost.
Bytes RenoRecovery::pipe(const SendState& s) const {
  return s.snd_nxt - s.snd_una - (s.phase == Phase::loss ? 0 : above_hole_);
}

// A duplicate names no run. An ACK that fills a hole answers the retransmission.
Time RenoRecovery::newest_delivered(const SendState& s, const Ack& ack) const {
  if (ack.acked.empty()) return Time::min();
  return ack.acked.from < s.resent_to ? std::max(head_resent_at_, ack.newest.sent)
                                      : ack.newest.sent;
}

bool RenoRecovery::is_active(const SendState& s) const {
  return s.phase != Phase::open || s.dupacks != 0 || s.snd_nxt != s.snd_max ||
         burst_left_ != kNoBurstLimit || s.most_delivered > s.snd_una;
}

}  // namespace ackclock::tcp
