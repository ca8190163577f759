// "ProbeBW": the cycle of DOWN, CRUISE, REFILL and UP.
#include "congestion/bbr/bbr.h"

namespace ackclock::congestion {

void Bbr::start_probe_bw_down() {
  reset_congestion_signals();
  bbr_.probe_up_acked_per_inc = bbr::kInfinite;
  pick_probe_wait();
  bbr_.cycle_stamp = now_;
  bbr_.ack_phase = bbr::AckPhase::probe_stopping;
  start_round();
  bbr_.state = BbrState::probe_bw_down;
}

void Bbr::start_probe_bw_refill() {
  reset_short_term_model();
  bbr_.bw_probe_up_rounds = 0;
  bbr_.bw_probe_up_acked = 0;
  bbr_.prev_probe_precautionary = false;
  bbr_.ack_phase = bbr::AckPhase::refilling;
  start_round();
  bbr_.state = BbrState::probe_bw_refill;
}

void Bbr::start_probe_bw_up(const State& cc) {
  bbr_.ack_phase = bbr::AckPhase::probe_starting;
  start_round();
  reset_full_bw();
  bbr_.full_bw = rs_.delivery_rate;
  bbr_.state = BbrState::probe_bw_up;
  raise_inflight_longterm_slope(cc);
}

void Bbr::update_probe_bw_cycle_phase(const State& cc) {
  if (!bbr_.full_bw_reached || rs_.newly_acked == 0 || adapt_long_term_model(cc)) return;
  switch (bbr_.state) {
    case BbrState::probe_bw_down:
    case BbrState::probe_bw_cruise:
      if (is_time_to_probe_bw(cc)) {
        start_probe_bw_refill();
      } else if (bbr_.state == BbrState::probe_bw_down && is_time_to_cruise(cc)) {
        bbr_.state = BbrState::probe_bw_cruise;
      }
      break;
    case BbrState::probe_bw_refill:
      if (bbr_.round_start) {
        bbr_.is_bw_probe_sample = true;
        start_probe_bw_up(cc);
      }
      break;
    case BbrState::probe_bw_up:
      if (is_time_to_go_down(cc)) {
        bbr_.prev_probe_too_high = false;
        start_probe_bw_down();
      }
      break;
    default:
      break;
  }
}

bool Bbr::is_in_a_probe_bw_state() const {
  return bbr_.state >= BbrState::probe_bw_down && bbr_.state <= BbrState::probe_bw_up;
}

bool Bbr::is_probing_bw() const {
  return bbr_.state == BbrState::startup || bbr_.state == BbrState::probe_bw_refill ||
         bbr_.state == BbrState::probe_bw_up;
}

// "Time Scale for Bandwidth Probing".
void Bbr::pick_probe_wait() {
  bbr_.rounds_since_probe_up = static_cast<std::int64_t>(random_() % 2);
  bbr_.bw_probe_wait = 2s + std::chrono::microseconds(random_() % 1'000'000);
}

// Reno would take a round for each segment of the window to probe as far.
bool Bbr::is_time_to_probe_bw(const State& cc) const {
  constexpr Bytes kMostRenoRounds = 63;
  const Bytes reno_rounds = (target_inflight(cc) + cc.smss - 1) / cc.smss;
  return now_ > bbr_.cycle_stamp + bbr_.bw_probe_wait ||
         bbr_.rounds_since_probe_up >= std::min(reno_rounds, kMostRenoRounds);
}

Bytes Bbr::target_inflight(const State& cc) const {
  return std::min(bdp_multiple(cc, bbr_.bw, 1), cc.cwnd);
}

bool Bbr::is_time_to_cruise(const State& cc) const {
  return inflight_ <= inflight_with_headroom(cc) && inflight_ <= inflight(cc, bbr_.max_bw, 1);
}

bool Bbr::is_time_to_go_down(const State& cc) {
  // "Precautionary Bandwidth Probing": deceleration. cwnd stops whole segments at
  // inflight_longterm, so that is reached if no more would have fitted before this ACK.
  const Bytes prior_inflight = inflight_ + rs_.newly_acked;
  if (bbr_.prev_probe_too_high && prior_inflight + cc.smss > bbr_.inflight_longterm) {
    bbr_.prev_probe_precautionary = true;
    return true;
  }
  if (!is_cwnd_limited() || cc.cwnd < bbr_.inflight_longterm) return bbr_.full_bw_now;
  reset_full_bw();  // It is inflight_longterm that keeps the bandwidth from growing.
  bbr_.full_bw = rs_.delivery_rate;
  return false;
}

Bytes Bbr::inflight_with_headroom(const State& cc) const {
  if (bbr_.inflight_longterm == bbr::kInfinite) return bbr::kInfinite;
  const Bytes headroom =
      std::max<Bytes>(cc.smss, bbr::scaled(bbr::kHeadroom, bbr_.inflight_longterm));
  return std::max(bbr_.inflight_longterm - headroom, cc.segments(bbr::kMinPipeCwnd));
}

// inflight_longterm grows by 1, 2, 4 and so on segments in each round.
void Bbr::raise_inflight_longterm_slope(const State& cc) {
  constexpr int kMostRounds = 30;
  bbr_.probe_up_acked_per_inc = std::max<Bytes>(cc.cwnd >> bbr_.bw_probe_up_rounds, cc.smss);
  bbr_.bw_probe_up_rounds = std::min(bbr_.bw_probe_up_rounds + 1, kMostRounds);
}

void Bbr::probe_inflight_longterm_upward(const State& cc) {
  if (!is_cwnd_limited() || cc.cwnd < bbr_.inflight_longterm) return;
  bbr_.bw_probe_up_acked += rs_.newly_acked;
  bbr_.inflight_longterm += cc.segments(bbr_.bw_probe_up_acked / bbr_.probe_up_acked_per_inc);
  bbr_.bw_probe_up_acked %= bbr_.probe_up_acked_per_inc;
  if (bbr_.round_start) raise_inflight_longterm_slope(cc);
}

// Returns whether it has changed the state.
bool Bbr::adapt_long_term_model(const State& cc) {
  if (bbr_.ack_phase == bbr::AckPhase::probe_starting && bbr_.round_start) {
    bbr_.ack_phase = bbr::AckPhase::probe_feedback;
  }
  if (bbr_.ack_phase == bbr::AckPhase::probe_stopping && bbr_.round_start) {
    bbr_.is_bw_probe_sample = false;
    bbr_.ack_phase = bbr::AckPhase::init;
    if (is_in_a_probe_bw_state() && !rs_.is_app_limited) ++bbr_.cycle_count;  // AdvanceMaxBwFilter
    // "Precautionary Bandwidth Probing": acceleration.
    if (is_in_a_probe_bw_state() && bbr_.prev_probe_precautionary && !bbr_.prev_probe_too_high) {
      start_probe_bw_refill();
      return true;
    }
  }
  if (is_inflight_too_high(rs_) || ecn_echo_ || bbr_.inflight_longterm == bbr::kInfinite) {
    return false;
  }
  bbr_.inflight_longterm = std::max(bbr_.inflight_longterm, rs_.tx_in_flight);
  if (bbr_.state == BbrState::probe_bw_up) probe_inflight_longterm_upward(cc);
  return false;
}

}  // namespace ackclock::congestion
