// "Modulating cwnd in Loss Recovery", and "Updating the Model Upon Detecting a Spurious Loss
// Recovery".
#include <utility>

#include "congestion/bbr/bbr.h"

namespace ackclock::congestion {

// OnEnterFastRecovery(), and the first half of OnEnterRTO().
void Bbr::enter_loss_recovery(const State& cc) {
  save_cwnd(cc);
  if (!in_loss_recovery()) recovery_delivered_ = sampler_.delivered();
}

// The second half.
void Bbr::on(State& cc, const TimeoutHandled& event) {
  inflight_ = event.inflight;
  cc.cwnd = std::min(inflight_ + cc.smss, kMaxWindow);
}

void Bbr::exit_loss_recovery(State& cc) {
  recovery_delivered_ = bbr::kInfinite;
  restore_cwnd(cc);
}

void Bbr::save_cwnd(const State& cc) {
  const bool is_reduced = in_loss_recovery() || bbr_.state == BbrState::probe_rtt;
  bbr_.prior_cwnd = is_reduced ? std::max(bbr_.prior_cwnd, cc.cwnd) : cc.cwnd;
}

// Once for each episode, before its first loss is handled. The draft also saves in NoteLoss(), but
// there a later loss of the same episode would overwrite what an undo has to restore.
void Bbr::save_state_upon_loss(const State& cc) {
  save_cwnd(cc);
  bbr_.undo_state.reset();
  bbr_.undo_bw_shortterm = bbr_.bw_shortterm;
  bbr_.undo_inflight_shortterm = bbr_.inflight_shortterm;
  bbr_.undo_inflight_longterm = bbr_.inflight_longterm;
}

void Bbr::handle_spurious_loss_detection(State& cc) {
  restore_cwnd(cc);
  bbr_.is_loss_in_round = false;
  reset_full_bw();
  bbr_.bw_shortterm = std::max(bbr_.bw_shortterm, bbr_.undo_bw_shortterm);
  bbr_.inflight_shortterm = std::max(bbr_.inflight_shortterm, bbr_.undo_inflight_shortterm);
  bbr_.inflight_longterm = std::max(bbr_.inflight_longterm, bbr_.undo_inflight_longterm);

  const std::optional<BbrState> undo_state = std::exchange(bbr_.undo_state, std::nullopt);
  if (!undo_state || undo_state == bbr_.state) return;
  if (undo_state == BbrState::startup) bbr_.full_bw_reached = false;
  if (bbr_.state == BbrState::probe_rtt) return;
  if (undo_state == BbrState::startup) {
    bbr_.state = BbrState::startup;
  } else {
    start_probe_bw_refill();
  }
}

}  // namespace ackclock::congestion
