// "Startup".
#include "congestion/bbr/bbr.h"

namespace ackclock::congestion {

void Bbr::check_startup_done(const State& cc) {
  check_startup_high_loss(cc);
  if (bbr_.state == BbrState::startup && bbr_.full_bw_reached) enter_drain();
}

void Bbr::reset_full_bw() {
  bbr_.full_bw = 0;
  bbr_.full_bw_count = 0;
  bbr_.full_bw_now = false;
}

// "Exiting Acceleration Based on Bandwidth Plateau". It serves ProbeBW_UP too.
void Bbr::check_full_bw_reached() {
  constexpr double kGrowth = 1.25;
  constexpr int kRoundsWithoutGrowth = 3;
  if (bbr_.full_bw_now || !bbr_.round_start || rs_.is_app_limited) return;
  if (rs_.delivery_rate >= bbr_.full_bw * kGrowth) {
    reset_full_bw();
    bbr_.full_bw = rs_.delivery_rate;
    return;
  }
  bbr_.full_bw_now = ++bbr_.full_bw_count >= kRoundsWithoutGrowth;
  if (bbr_.full_bw_now) bbr_.full_bw_reached = true;
}

// "Exiting Startup Based on Packet Loss".
void Bbr::check_startup_high_loss(const State& cc) {
  if (bbr_.state != BbrState::startup) return;
  const bool recovered_for_a_round =
      bbr_.loss_round_start && rs_.prior_delivered >= recovery_delivered_;
  const bool high_loss = has_selective_acks_ ? recovered_for_a_round && is_inflight_too_high(rs_) &&
                                                   ranges_lost_in_round_ >= bbr::kStartupFullLossCnt
                                             : in_loss_recovery() && ranges_lost_in_round_ > 0;
  if (!high_loss && !new_ecn_echo_) return;
  bbr_.undo_state = BbrState::startup;
  bbr_.full_bw_now = bbr_.full_bw_reached = true;
  bbr_.inflight_longterm = std::max(bdp_multiple(cc, bbr_.bw, 1), bbr_.inflight_latest);
}

}  // namespace ackclock::congestion
