#include "tcp/recovery/sack_recovery.h"

namespace ackclock::tcp {

Delivery SackRecovery::on_ack(SendState& s, const Ack& ack) {
  const AckFields& fields = ack.fields;
  Delivery delivery = update_scoreboard(s, ack);
  // RFC 6675 §2: an ACK that SACKs something new is a duplicate, even if it advances. One of RFC
  // 5681's duplicates counts only if it has no blocks, which a middlebox may have removed.
  delivery.duplicate |= ack.duplicate && fields.sack.empty() && fields.dsack.empty();
  // An ACK that had to wait for a retransmission does not time the bytes above it.
  if (fields.sack.empty() && ack.acked.from < s.resent_to) delivery.rtt = 0ns;
  if (!fields.dsack.empty()) on_dsack(s, fields.dsack);
  check_probe_outcome(s, ack);
  if (s.phase == Phase::loss && !ack.acked.empty()) check_timeout_outcome(fields);

  if (s.phase != Phase::open && s.snd_una >= recovery_point_) {  // RFC 6675 §5 step A.
    if (s.phase == Phase::fast_recovery) s.cc.on(congestion::RecoveryEnded{});
    rack_.on_recovery_end();
    s.leave_recovery();
  }
  if (s.phase == Phase::fast_recovery) {
    s.cc.on(congestion::AckInSackRecovery{
        .delivered = delivery.bytes, .pipe = pipe(s), .advanced = !ack.acked.empty()});
  }
  return delivery;
}

// RFC 6675's Update(), and RFC 8985 §6.2 steps 2 and 3 for each range that is newly delivered.
Delivery SackRecovery::update_scoreboard(SendState& s, const Ack& ack) {
  Delivery delivery;
  const Time now = s.now();
  // A little less, since a retransmission may be slightly faster than any segment before it.
  const Duration least_rtt = s.rtt.windowed_min() - s.rtt.windowed_min() / 64;
  const auto on_delivered = [&](Range part, Time resent) {
    delivery.bytes += part.size();
    const bool cumulative = part.to <= ack.acked.to;
    if (resent != Scoreboard::kNotResent) {
      // Which copy arrived? The timestamp tells only for bytes that are cumulatively acknowledged.
      const bool original = cumulative && ack.fields.echoed <= resent - kTimestampTick;
      if (original) {
        undo_.on_spurious(part);
        if (s.phase == Phase::fast_recovery) rack_.on_late_original();
        timeout_was_spurious_ |= s.phase == Phase::loss && undo_.all_spurious();
      }
      if (!original && now - resent >= least_rtt) rack_.on_delivered(part, resent, now);
    } else if (!rack_.detect_reordering(part)) {
      const SendLog::Entry run = cumulative ? ack.newest : s.log.find(part.to - 1, sack_cursor_);
      if (cumulative && part.to != ack.acked.to) return;
      rack_.on_delivered(part, run.sent, now);
      if (run.exact) delivery.time(run.sent, now);
    }
  };

  board_.acknowledge(ack.acked, on_delivered);
  const Bytes cumulative_bytes = delivery.bytes;
  for (const Range block : ack.fields.sack) {
    if (!board_.sack(block, on_delivered)) ++s.context->counters.state_shed;
  }
  delivery.duplicate = delivery.bytes > cumulative_bytes;
  const bool has_fin = !board_.sacked().empty() && board_.sacked().back().to > s.fin_at;
  s.most_delivered =
      std::max(s.most_delivered, s.snd_una + board_.sacked().bytes() - (has_fin ? 1 : 0));
  return delivery;
}

void SackRecovery::on_dsack(const SendState& s, Range dsack) {
  if (dsack.to == tlp_end_seq_ && tlp_is_retrans_) {
    tlp_end_seq_ = kNowhere;  // RFC 8985 §7.4.2: the probe was spurious, and nothing was lost.
  } else if (dsack.from < s.resent_to) {
    rack_.on_dsack(s);
  }
  undo_.on_spurious(dsack);
}

// RFC 3522 §3.2, for the first ACK after one or more timeouts. If it answers the original, the rest
// are only late too and are not retransmitted, even where the reduction cannot be undone.
void SackRecovery::check_timeout_outcome(const AckFields& fields) {
  const Time timed_out_at = std::exchange(timed_out_at_, kNever);
  if (timed_out_at == kNever || !fields.dsack.empty()) return;
  timeout_was_spurious_ |= fields.echoed <= timed_out_at - kTimestampTick;
}

// RFC 8985 §7.4.2.
void SackRecovery::check_probe_outcome(SendState& s, const Ack& ack) {
  if (ack.fields.ack < tlp_end_seq_) return;
  const bool duplicate = ack.acked.empty() && ack.fields.bare && ack.fields.sack.empty();
  if (tlp_is_retrans_ && ack.fields.ack == tlp_end_seq_ && !duplicate) return;
  const Position end_seq = std::exchange(tlp_end_seq_, kNowhere);
  if (!tlp_is_retrans_ || ack.fields.ack == end_seq) return;

  // Neither a D-SACK nor a duplicate came, so the probe repaired a loss.
  undo_.cancel();
  if (ecn_has_reported(end_seq - 1)) return;  // RFC 3168 §6.1.2: once a window.
  s.cc.on(congestion::ProbeRepairedLoss{.flight_size = s.flight_size() + ack.acked.size()});
  start_congestion_event(s);
}

void SackRecovery::detect_loss(SendState& s, const Delivery& delivery) {
  if (std::exchange(timeout_was_spurious_, false)) {
    board_.forget_losses();
    rack_.restart_from(s.snd_una);
    is_lost_below_ = high_rxt_ = s.snd_una;
  }
  undo_if_spurious(s);
  board_.list_losses(s.cc.samples_delivery());
  Time newest = s.settings->rack ? rack_.detect_loss(s, board_) : mark_by_dupthresh(s);
  deadline_ = s.settings->rack ? rack_.deadline() : kNever;
  // RFC 6675 §5 step 1. With RACK, only for a peer whose duplicates come without their blocks.
  const bool counts_duplicates = !s.settings->rack || board_.sacked().empty();
  if (counts_duplicates && s.dupacks >= kDupThresh && s.phase == Phase::open &&
      board_.mark_originals_lost(s.head())) {
    newest = std::max(newest, s.log.find(s.snd_una, loss_cursor_).sent);
    is_lost_below_ = std::max(is_lost_below_, s.head().to);
  }
  if (newest != Time::min()) on_loss(s, newest, delivery.bytes);
  report_losses(s);
}

// For a law that samples the delivery rate: each run that has just been marked lost. This follows
// the start of recovery, so that an undo goes back to before the law's answer.
void SackRecovery::report_losses(SendState& s) {
  const auto report = [&s](Range range, Time sent) {
    s.cc.sample(congestion::MarkedLost{
        .now = s.now(), .sent = sent, .from = range.from, .size = range.size()});
  };
  board_.take_losses([&](Range lost) {
    board_.resent().for_each_gap(lost, [&](Range originals) {
      while (!originals.empty()) {
        const SendLog::Entry run = s.log.find(originals.from, loss_cursor_);
        report(originals.within({0, run.end}), run.sent);
        originals.from = run.end;
      }
    });
    board_.resent().for_each_part(
        lost, [&](const RangeMap::Entry& part) { report(part.range, part.stamp); });
  });
}

// RFC 6675's IsLost(): DupThresh ranges lie above, or more than DupThresh - 1 segments. Returns
// when the newest of what it marks was sent, or Time::min().
Time SackRecovery::mark_by_dupthresh(const SendState& s) {
  if (s.phase == Phase::loss) return Time::min();  // §5.1: no new recovery until this one ends.
  Bytes above = 0;
  int ranges = 0;
  for (auto [entry, end] = board_.sacked().highest_first(); entry != end; ++entry) {
    above += entry->range.size();
    if (++ranges < kDupThresh && above <= s.segments(kDupThresh - 1)) continue;
    const Range unchecked{std::max(is_lost_below_, s.snd_una), entry->range.from};
    is_lost_below_ = std::max(is_lost_below_, unchecked.to);
    if (!board_.mark_originals_lost(unchecked)) break;
    return s.log.find(unchecked.to - 1, loss_cursor_).sent;
  }
  return Time::min();
}

// RFC 2581 §4.3: the loss of anything that was sent since the last reduction is new congestion. So
// a second window with losses, or a lost retransmission, lowers the window again.
void SackRecovery::on_loss(SendState& s, Time newest_sent, Bytes delivered) {
  const bool new_congestion = newest_sent > last_event_.last_sent;
  if (!new_congestion && s.phase != Phase::open) {
    if (s.phase == Phase::fast_recovery) {
      s.cc.on(congestion::Lost{.delivered = delivered, .pipe = pipe(s)});
    }
    return;
  }
  if (s.phase == Phase::fast_recovery) {
    s.cc.on(congestion::RecoveryEnded{});
    s.trace(TraceEvent::recovery_exit);
  }
  if (new_congestion) {
    undo_.before_reduction(s);
    start_congestion_event(s);
  }
  recovery_point_ = s.snd_max;  // RFC 6675 §5 step 4.
  rescue_rxt_ = tlp_end_seq_ = kNowhere;
  s.cc.on(congestion::SackRecoveryStarted{.flight_size = s.flight_size(),
                                          .sacked = board_.sacked().bytes(),
                                          .pipe = pipe(s),
                                          .delivered = delivered,
                                          .new_congestion = new_congestion});
  s.enter_fast_recovery();
  s.trace(TraceEvent::recovery_enter);
}

void SackRecovery::undo_if_spurious(SendState& s) {
  if (!undo_.all_spurious() || !board_.lost().empty()) return;
  const bool was_recovering = s.phase == Phase::fast_recovery;
  undo_.apply(s, pipe(s));
  last_event_ = {};
  s.leave_recovery();
  s.trace(TraceEvent::undo);
  if (was_recovering) s.trace(TraceEvent::recovery_exit);
}

congestion::Timeout SackRecovery::on_timeout(SendState& s, bool repeated) {
  undo_.before_reduction(s);
  if (!repeated) timed_out_at_ = s.phase == Phase::open && s.settings->undo ? s.now() : kNever;
  // RFC 2018 §8: the peer may have discarded what it SACKed. An ACK that stops short proves it.
  if (repeated || !board_.sacked().around(s.snd_una).empty()) board_.forget_sacks();
  return {.flight_size = s.flight_size(),
          .repeated = repeated,
          .retransmission_lost = s.phase != Phase::open,
          .may_be_sacked = s.phase == Phase::open};
}

// RFC 6675 §5.1, and RFC 8985 §6.3.
void SackRecovery::go_back(SendState& s, bool timed_out) {
  if (!timed_out) timed_out_at_ = kNever;
  board_.list_losses(timed_out && s.cc.samples_delivery());
  if (timed_out && s.settings->rack) {
    rack_.mark_losses_on_rto(s, board_);
  } else {
    board_.mark_lost({s.snd_una, s.snd_max});
    rack_.restart_from(s.snd_max);
  }
  report_losses(s);
  recovery_point_ = is_lost_below_ = s.snd_max;
  deadline_ = kNever;
  tlp_end_seq_ = kNowhere;
}

// RFC 8985 §7.3.
Range SackRecovery::tail_loss_probe(SendState& s, Range unsent) {
  if (s.phase == Phase::open) {
    if (tlp_end_seq_ != kNowhere || !std::exchange(s.rtt_sampled_since_probe, false)) return {};
    s.trace(TraceEvent::probe);
    tlp_is_retrans_ = unsent.empty();
    const Position last_segment = std::max(std::min(s.snd_max, s.fin_at) - s.smss(), s.snd_una);
    const Range probe = tlp_is_retrans_ ? Range{last_segment, s.snd_max} : unsent;
    tlp_end_seq_ = probe.to;
    return probe;
  }
  s.trace(TraceEvent::probe);
  if (!unsent.empty()) return unsent;
  // In recovery, silence means that a retransmission was lost, and that nothing was sent after it
  // whose ACK could show that.
  board_.list_losses(s.cc.samples_delivery());
  if (board_.lost().empty() && board_.mark_lost(s.head())) on_loss(s, s.last_sent, 0);
  report_losses(s);
  s.must_retransmit = !board_.lost().empty();
  return {};
}

// NextSeg() rules 3 and 4. RACK finds these losses by time, and must not be used with the two
// (RFC 8985 §9.2).
Range SackRecovery::last_resort(const SendState& s) const {
  if (s.phase != Phase::fast_recovery || s.settings->rack) return {};
  const Range hole = next_hole(s);
  return hole.empty() ? rescue(s) : hole;
}

// Rule 3: the first segment above HighRxt that is missing below a SACK block.
Range SackRecovery::next_hole(const SendState& s) const {
  if (board_.sacked().empty()) return {};
  const Range hole =
      board_.sacked().first_gap({std::max(high_rxt_, s.snd_una), board_.sacked().back().from});
  return hole.within({hole.from, hole.from + s.smss()});
}

// Rule 4: the highest segment that is not SACKed, once in a recovery, and not before the ACK has
// passed the first retransmission.
Range SackRecovery::rescue(const SendState& s) const {
  if (s.snd_una <= rescue_rxt_) return {};
  Range gap{s.snd_una, s.snd_max};
  for (auto [entry, end] = board_.sacked().highest_first(); entry != end; ++entry) {
    if (entry->range.to != gap.to) {
      gap.from = entry->range.to;
      break;
    }
    gap.to = entry->range.from;
  }
  return gap.within({std::min(gap.to, s.fin_at) - s.smss(), gap.to});
}

// RFC 6675's SetPipe(), and with RACK RFC 9937's `inflight`. Bytes that rule 3 or 4 retransmitted
// were not known to be lost, so both copies count.
Bytes SackRecovery::pipe(const SendState& s) const {
  Bytes pipe = board_.pipe(s.flight_size());
  if (s.settings->rack || s.phase != Phase::fast_recovery) return pipe;
  board_.resent().for_each_part({is_lost_below_, high_rxt_},
                                [&](const RangeMap::Entry& part) { pipe += part.range.size(); });
  return pipe;
}

// RFC 6675 §5 step C, and before recovery step 3.3, which is Limited Transmit.
Bytes SackRecovery::cwnd_room(const SendState& s) const {
  const bool by_pipe =
      s.phase != Phase::open || s.settings->limited_transmit || s.cc.samples_delivery();
  return s.cc.cwnd() - (by_pipe ? pipe(s) : s.flight_size());
}

void SackRecovery::on_sent(SendState& s, Range range, SendReason reason) {
  if (reason == SendReason::new_data) return;
  if (!s.settings->rack) {  // RFC 6675 §5 steps 4.3 and C.2.
    if (board_.lost().empty() && next_hole(s).empty()) {
      rescue_rxt_ = recovery_point_;
    } else {
      high_rxt_ = std::max(high_rxt_, range.to);
      if (rescue_rxt_ == kNowhere) rescue_rxt_ = range.to;
    }
  }
  if (board_.on_resent(range, s.last_sent) && s.settings->rack) rack_.on_resent(range, s.last_sent);
  undo_.on_resent(range, s.now());
  if (range.from == s.snd_una) s.restart_timer();  // RFC 6298 §5.
}

}  // namespace ackclock::tcp
