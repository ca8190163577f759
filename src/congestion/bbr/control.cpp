// "Updating Control Parameters": the pacing rate, the send quantum and cwnd.
#include "congestion/bbr/bbr.h"

namespace ackclock::congestion {

void Bbr::init_pacing_rate(const State& cc, Duration srtt) {
  // A law that takes over a connection starts from the window as it is.
  const Bytes initial_cwnd = std::max(cc.initial_window(), cc.cwnd);
  const Duration rtt = srtt != 0ns ? srtt : 1ms;
  bbr_.pacing_rate =
      bbr::kStartupPacingGain * static_cast<Rate>(initial_cwnd) / static_cast<Rate>(rtt.count());
}

void Bbr::set_pacing_rate_with_gain(const State& cc, double pacing_gain) {
  const Rate rate = pacing_gain * bbr_.bw * (100 - bbr::kPacingMarginPercent) / 100;
  if (!bbr_.full_bw_reached && rate <= bbr_.pacing_rate) return;
  // Samples that span timeouts can be near 0, and only sending can correct them.
  constexpr Duration kLongestGap = 1s;
  bbr_.pacing_rate = std::max(rate, cc.smss / static_cast<Rate>(kLongestGap.count()));
}

// The draft suggests 1 ms, but asks for the least that is feasible. This is what the pacer sends.
void Bbr::set_send_quantum(const State& cc) {
  constexpr Duration kTime = 125us;
  constexpr Bytes kMost = 64 << 10;
  bbr_.send_quantum =
      std::max(std::min(bbr::volume_in(kTime, bbr_.pacing_rate), kMost), cc.segments(2));
}

Bytes Bbr::bdp_multiple(const State& cc, Rate bw, double gain) const {
  return bbr_.min_rtt == kNever ? cc.initial_window() : bbr::volume_in(bbr_.min_rtt, gain * bw);
}

Bytes Bbr::quantization_budget(const State& cc, Bytes inflight_cap) const {
  const Bytes offload_budget = 3 * bbr_.send_quantum;
  inflight_cap = std::max({inflight_cap, offload_budget, cc.segments(bbr::kMinPipeCwnd)});
  return bbr_.state == BbrState::probe_bw_up ? inflight_cap + cc.segments(2) : inflight_cap;
}

Bytes Bbr::inflight(const State& cc, Rate bw, double gain) const {
  return quantization_budget(cc, bdp_multiple(cc, bw, gain));
}

// "cwnd Adjustment Mechanism".
void Bbr::set_cwnd(State& cc) const {
  const Bytes max_inflight =
      quantization_budget(cc, bdp_multiple(cc, bbr_.bw, bbr_.cwnd_gain()) + bbr_.extra_acked);
  if (bbr_.full_bw_reached) {
    cc.cwnd = std::min(cc.cwnd + rs_.newly_acked, max_inflight);
  } else if (cc.cwnd < max_inflight || sampler_.delivered() < cc.initial_window()) {
    cc.cwnd += rs_.newly_acked;
  }
  cc.cwnd = std::clamp(cc.cwnd, cc.segments(bbr::kMinPipeCwnd), kMaxWindow);
  if (bbr_.state == BbrState::probe_rtt) cc.cwnd = std::min(cc.cwnd, probe_rtt_cwnd(cc));
  bound_cwnd_for_model(cc);
}

void Bbr::bound_cwnd_for_model(State& cc) const {
  Bytes cap = bbr::kInfinite;
  if (bbr_.state == BbrState::probe_rtt || bbr_.state == BbrState::probe_bw_cruise) {
    cap = inflight_with_headroom(cc);
  } else if (is_in_a_probe_bw_state()) {
    cap = bbr_.inflight_longterm;
  }
  cap = std::min(cap, bbr_.inflight_shortterm);
  cc.cwnd = std::min(cc.cwnd, std::max(cap, cc.segments(bbr::kMinPipeCwnd)));
}

}  // namespace ackclock::congestion
