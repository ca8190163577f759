// "Algorithm Organization", and "Restarting From Idle".
#include "congestion/bbr/bbr.h"

namespace ackclock::congestion {

void Bbr::on(State& cc, const Opened& event) {
  cc.cwnd = event.syn_was_lost ? cc.smss : cc.initial_window();
}

// OnInit().
void Bbr::on(State& cc, const SamplingStarted& event) {
  now_ = event.now;
  has_selective_acks_ = event.has_selective_acks;
  // Flows that start together must not probe together, so their seeds are spread out.
  const std::uint64_t seed = event.seed + static_cast<std::uint64_t>(now_.count());
  random_.seed(static_cast<std::uint32_t>(seed * 0x9e3779b97f4a7c15 >> 33));
  sampler_.start(now_);
  if (event.srtt != 0ns) bbr_.min_rtt = bbr_.probe_rtt_min_delay = event.srtt;
  bbr_.min_rtt_stamp = bbr_.probe_rtt_min_stamp = bbr_.extra_acked_interval_start = now_;
  if (event.phase != Phase::open) enter_loss_recovery(cc);
  init_pacing_rate(cc, event.srtt);
  set_send_quantum(cc);
}

// OnTransmit().
void Bbr::on(State& cc, const Transmitted& run) {
  now_ = run.at;
  if (run.inflight <= run.size && sampler_.app_limited()) handle_restart_from_idle(cc);
  sampler_.on_packet_sent(run);
  if (run.inflight + cc.smss > cc.cwnd) cwnd_limited_at_ = sampler_.delivered();
}

void Bbr::handle_restart_from_idle(State& cc) {
  bbr_.idle_restart = true;
  bbr_.extra_acked_interval_start = now_;
  bbr_.extra_acked_delivered = 0;
  if (is_in_a_probe_bw_state()) {
    set_pacing_rate_with_gain(cc, 1);
  } else if (bbr_.state == BbrState::probe_rtt) {
    check_probe_rtt_done(cc);
  }
}

// CheckIfApplicationLimited(). TCP has checked the other conditions.
void Bbr::on(State& cc, const NothingToSend& event) {
  if (event.inflight < cc.cwnd) sampler_.mark_connection_app_limited(event.inflight);
}

void Bbr::on(State& /*cc*/, const Delivered& ack) {
  now_ = ack.now;
  sampler_.on_delivered(ack);
}

// UpdateOnACK().
void Bbr::on(State& cc, const AckHandled& ack) {
  inflight_ = ack.inflight;
  ecn_echo_ = ack.ecn_echo;
  rs_ = sampler_.generate_rate_sample(ack);
  update_model_and_state(cc, ack.rtt);
  if (ack.phase == Phase::open && in_loss_recovery()) exit_loss_recovery(cc);
  set_pacing_rate_with_gain(cc, bbr_.pacing_gain());
  set_send_quantum(cc);
  set_cwnd(cc);
  new_ecn_echo_ = false;
}

void Bbr::update_model_and_state(State& cc, Duration rtt) {
  if (new_ecn_echo_) handle_ecn_echo(cc);
  update_latest_delivery_signals();
  update_congestion_signals(cc);
  update_ack_aggregation(cc);
  check_full_bw_reached();
  check_startup_done(cc);
  check_drain_done(cc);
  update_probe_bw_cycle_phase(cc);
  update_min_rtt(rtt);
  check_probe_rtt(cc);
  advance_latest_delivery_signals();
  bound_bw_for_model();
}

Estimates Bbr::estimates() const {
  return {.bbr = BbrEstimates{.state = bbr_.state,
                              .bw = bbr_.bw,
                              .pacing_rate = bbr_.pacing_rate,
                              .min_rtt = bbr_.min_rtt == kNever ? 0ns : bbr_.min_rtt}};
}

}  // namespace ackclock::congestion
