// "ProbeRTT".
#include "congestion/bbr/bbr.h"

namespace ackclock::congestion {

void Bbr::update_min_rtt(Duration rtt) {
  bbr_.probe_rtt_expired = now_ > bbr_.probe_rtt_min_stamp + bbr::kProbeRttInterval;
  if (rtt != 0ns && (rtt < bbr_.probe_rtt_min_delay || bbr_.probe_rtt_expired)) {
    bbr_.probe_rtt_min_delay = rtt;
    bbr_.probe_rtt_min_stamp = now_;
  }
  const bool min_rtt_expired = now_ > bbr_.min_rtt_stamp + bbr::kMinRttFilterLen;
  if (bbr_.probe_rtt_min_delay < bbr_.min_rtt || min_rtt_expired) {
    bbr_.min_rtt = bbr_.probe_rtt_min_delay;
    bbr_.min_rtt_stamp = bbr_.probe_rtt_min_stamp;
  }
}

void Bbr::check_probe_rtt(State& cc) {
  if (bbr_.state != BbrState::probe_rtt && bbr_.probe_rtt_expired && !bbr_.idle_restart) {
    save_cwnd(cc);
    bbr_.state = BbrState::probe_rtt;
    bbr_.probe_rtt_done_stamp = kNever;
    bbr_.ack_phase = bbr::AckPhase::probe_stopping;
    start_round();
  }
  if (bbr_.state == BbrState::probe_rtt) handle_probe_rtt(cc);
  if (rs_.delivered > 0) bbr_.idle_restart = false;
}

void Bbr::handle_probe_rtt(State& cc) {
  sampler_.mark_connection_app_limited(inflight_);  // Its low rates say nothing of the path.
  if (bbr_.probe_rtt_done_stamp != kNever) {
    bbr_.probe_rtt_round_done |= bbr_.round_start;
    if (bbr_.probe_rtt_round_done) check_probe_rtt_done(cc);
  } else if (inflight_ <= probe_rtt_cwnd(cc)) {
    bbr_.probe_rtt_done_stamp = now_ + bbr::kProbeRttDuration;
    bbr_.probe_rtt_round_done = false;
    start_round();
  }
}

void Bbr::check_probe_rtt_done(State& cc) {
  if (now_ <= bbr_.probe_rtt_done_stamp) return;
  bbr_.probe_rtt_min_stamp = now_;
  restore_cwnd(cc);
  exit_probe_rtt();
}

void Bbr::exit_probe_rtt() {
  reset_short_term_model();
  probe_rtt_delivered_ = sampler_.delivered() + inflight_;
  if (bbr_.full_bw_reached) start_probe_bw_down();
  bbr_.state = bbr_.full_bw_reached ? BbrState::probe_bw_cruise : BbrState::startup;
}

Bytes Bbr::probe_rtt_cwnd(const State& cc) const {
  return std::max(bdp_multiple(cc, bbr_.bw, bbr::kProbeRttCwndGain),
                  cc.segments(bbr::kMinPipeCwnd));
}

}  // namespace ackclock::congestion
