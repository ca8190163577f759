// What the sender sends next, or why it cannot.
#include "tcp/sender.h"

namespace ackclock::tcp {
namespace {

// All of `wanted` if it fits, and otherwise whole segments.
Bytes fit(Bytes wanted, Bytes room, Bytes smss) {
  return wanted <= room ? wanted : std::max<Bytes>(room - room % smss, 0);
}

std::uint64_t& counter_for(SendReason reason, CoreCounters& counters) {
  if (reason == SendReason::timeout) return counters.retransmits_timeout;
  if (reason == SendReason::probe) return counters.retransmits_probe;
  return reason == SendReason::mtu ? counters.retransmits_mtu : counters.retransmits_fast;
}

}  // namespace

std::optional<Run> Sender::next(Bytes most) {
  if (pending_probe_ != Probe::none) [[unlikely]] {
    if (auto probe = send_probe()) return probe;
  }
  if (!recovery_active_) return send_new(most);

  // RFC 6675's NextSeg(): what is lost, or else new data, or else what may be lost.
  Range again = recovery_->next_retransmission(s_);
  if (again.empty()) {
    s_.must_retransmit = false;
    if (next_new_segment().empty()) again = recovery_->last_resort(s_);
    if (again.empty()) return send_new(most);
  }
  return retransmit(again, s_.must_retransmit ? s_.smss() : std::min(cwnd_room(), most),
                    s_.resend_reason);
}

// Empty if there is no new data, or the peer's window has no room for a segment of it.
Range Sender::next_new_segment() const {
  const Bytes size = std::min(queue_.end() - s_.snd_max, s_.smss());
  return size <= window_room() ? Range{s_.snd_max, s_.snd_max + size} : Range{};
}

std::optional<Run> Sender::blocked_by(Hold hold) {
  limits_.hold(fin_acked() ? Hold::nothing : hold, s_);
  return std::nullopt;
}

Bytes Sender::cwnd_room() const {
  return recovery_active_ ? recovery_->cwnd_room(s_) : s_.cc.cwnd() - s_.flight_size();
}

// `tcp.window` also limits what this end has in flight, as a socket's send buffer would.
Bytes Sender::window_room() const {
  const auto own = static_cast<Bytes>(s_.settings->window);
  const Bytes window = own == 0 ? snd_wnd_ : std::min<Bytes>(snd_wnd_, own);
  return window - s_.flight_size();
}

std::optional<Run> Sender::retransmit(Range range, Bytes room, SendReason reason) {
  const Bytes payload = range.within({0, s_.fin_at}).size();
  if (payload == 0) return make_run(range, reason);  // A FIN takes no room.
  Bytes size = fit(payload, room, s_.smss());
  if (size == 0) return blocked_by(Hold::congestion_window);
  // The window may have shrunk. The oldest byte then probes it (RFC 9293 §3.8.6).
  size = std::min(size, std::max(window_edge(), s_.snd_una + 1) - range.from);
  if (size <= 0) return blocked_by(Hold::receive_window);
  if (reason != SendReason::probe && !s_.must_retransmit) {
    size = pacer_.grant_retransmission(s_, size);
    if (size == 0) return blocked_by(Hold::congestion_window);
  }
  return make_run({range.from, size == payload ? range.to : range.from + size}, reason);
}

std::optional<Run> Sender::send_new(Bytes most) {
  const Bytes unsent = queue_.end() - s_.snd_max;
  if (unsent <= 0) {
    if (s_.snd_max == stream_end()) return blocked_by(Hold::application);
    return make_run({s_.snd_max, stream_end()}, SendReason::new_data);
  }
  if (s_.paused_by_ecn) return blocked_by(Hold::congestion_window);
  if (s_.phase == Phase::open) restart_if_idle();

  const Bytes by_cwnd = std::min(cwnd_room(), s_.segments(initial_segments_left_));
  const Bytes by_window = window_room();
  if (uses_ecn_ && s_.cwr_pending) most = s_.smss();
  // RFC 9293 §3.8.6.2.1: a full segment, the last of the data, or half the largest window.
  Bytes size = fit(unsent, std::min({by_cwnd, by_window, most}), s_.smss());
  if (size == 0 && by_window <= by_cwnd && s_.flight_size() == 0) {
    const bool own_limit = by_window < snd_wnd_;
    if (own_limit || 2 * by_window >= max_snd_wnd_) size = by_window;
    if (size == 0 && !persisting_) {
      persisting_ = true;
      s_.restart_timer();
    }
  }
  if (size == 0) {
    const bool by_peer = by_window < std::min<Bytes>(unsent, s_.smss());
    return blocked_by(by_peer ? Hold::receive_window : Hold::congestion_window);
  }
  if (size < s_.smss() && nagle_holds()) return blocked_by(Hold::application);

  const Pacer::Grant grant = pacer_.grant(s_, size);
  if (grant.size == 0) {
    if (samples_delivery_ && grant.hold == Hold::rate_limit) report_nothing_to_send();
    return blocked_by(grant.hold);
  }
  return make_run({s_.snd_max, grant.size == unsent ? stream_end() : s_.snd_max + grant.size},
                  SendReason::new_data);
}

// RFC 9293 §3.7.4, with Minshall's change (Appendix A.3): a small segment waits only for the ACK
// of another small one.
bool Sender::nagle_holds() const {
  return !s_.settings->no_delay && !finished() && small_segment_end_ > s_.snd_una;
}

// RFC 2581 §4.1.
void Sender::restart_if_idle() {
  if (s_.now() - s_.last_sent <= s_.rtt.rto()) return;
  const Bytes before = s_.cc.cwnd();
  s_.cc.on(congestion::Idle{});
  const Bytes restart_segments = std::min<Bytes>(s_.cc.cwnd() / s_.smss(), kUncounted);
  initial_segments_left_ = static_cast<std::uint16_t>(restart_segments);
  if (s_.cc.cwnd() != before) s_.trace(TraceEvent::idle_restart);
}

std::optional<Run> Sender::send_probe() {
  if (std::exchange(pending_probe_, Probe::none) == Probe::tail_loss) {
    const Range probe = activate_recovery().tail_loss_probe(s_, next_new_segment());
    if (probe.empty()) return std::nullopt;
    return probe.from == s_.snd_max ? make_run(probe, SendReason::new_data)
                                    : retransmit(probe, s_.smss(), SendReason::probe);
  }
  const Bytes unsent = std::min<Bytes>(queue_.end() - s_.snd_max, s_.smss());
  if (!persisting_ || unsent <= 0) return std::nullopt;
  // RFC 9293 §3.8.6.2.1: the override timeout. §3.8.6.1: one new byte, beyond the window.
  const Bytes size = std::min(unsent, window_room());
  if (size > 0) return make_run({s_.snd_max, s_.snd_max + size}, SendReason::new_data);
  ++s_.context->counters.window_probes;
  probe_byte_sent_ = true;
  return Run{s_.snd_max, queue_.slice({s_.snd_max, s_.snd_max + 1}, s_.smss(), *s_.context)};
}

// Makes the first run of `range`, which may end with the FIN.
Run Sender::make_run(Range range, SendReason reason) {
  const Bytes smss = s_.smss();
  Range payload = range.within({0, queue_.end()});
  if (payload.size() > smss) {
    // The last segment of the stream is a run of its own, since its flags differ.
    const Bytes but_last = payload.to == queue_.end() ? 1 : 0;
    payload.to = payload.from + (payload.size() - but_last) / smss * smss;
  }
  Run run{.from = range.from, .new_data = reason == SendReason::new_data};
  if (!payload.empty()) run.payload = queue_.slice(payload, smss, *s_.context);
  Position end = range.from + std::ssize(run.payload.bytes);
  if (end == queue_.end()) {
    if (!payload.empty()) run.flags |= wire::kPsh;
    if (range.to > end) run.flags |= wire::kFin;
    end = range.to;
  }
  if (run.new_data && !payload.empty() && std::exchange(s_.cwr_pending, false) && uses_ecn_) {
    run.flags |= wire::kCwr;
  }
  on_sent({range.from, end}, reason);
  if (!has_work()) blocked_by(Hold::application);
  return run;
}

void Sender::on_sent(Range range, SendReason reason) {
  const Range payload = range.within({0, s_.fin_at});
  const auto segments = [&] { return std::max<Bytes>(payload.size() / s_.smss(), 1); };
  s_.last_sent = std::max(s_.now(), s_.last_sent + 1ns);
  if (reason == SendReason::new_data) {
    if (s_.flight_size() == 0) {
      s_.restart_timer();  // RFC 6298 (5.1).
      progress_at_ = s_.now();
      persisting_ = probe_byte_sent_ = false;
      persist_backoffs_ = 0;
    }
    s_.snd_max = range.to;
    s_.log.record(range.to, s_.last_sent);
    if (2 * s_.flight_size() >= s_.cc.cwnd()) cwnd_used_below_ = s_.snd_max;  // RFC 7661 §4.3.
    if (payload.size() < s_.smss()) small_segment_end_ = range.to;
    if (initial_segments_left_ != kUncounted && !payload.empty()) {
      initial_segments_left_ -= std::min<Bytes>(segments(), initial_segments_left_);
    }
    pacer_.on_sent(s_, payload.size());
  } else {
    pacer_.on_retransmitted(payload.size());
    s_.must_retransmit = false;
    s_.resent_to = std::max(s_.resent_to, range.to);
    retransmits_ += static_cast<std::uint64_t>(segments());
    retransmitted_bytes_ += static_cast<std::uint64_t>(payload.size());
    counter_for(reason, s_.context->counters) += static_cast<std::uint64_t>(segments());
  }
  s_.snd_nxt = std::max(s_.snd_nxt, range.to);
  s_.cc.on(congestion::Sent{.size = range.size(), .phase = s_.phase});
  DeliveryMeter::on_sent(s_, range, reason);
  if (recovery_active_ || samples_delivery_) [[unlikely]] {
    if (recovery_active_) recovery_->on_sent(s_, range, reason);
    if (samples_delivery_) sample_sent(range, reason);
  }
  if (!s_.context->tracing) return;
  const TraceEvent event =
      reason == SendReason::new_data ? TraceEvent::send : TraceEvent::retransmit;
  for (Position at = payload.from; at < payload.to; at += s_.smss()) {
    s_.trace(event, {at, std::min(at + s_.smss(), payload.to)});
  }
}

}  // namespace ackclock::tcp
