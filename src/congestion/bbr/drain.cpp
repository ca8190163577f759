// "Drain".
#include "congestion/bbr/bbr.h"

namespace ackclock::congestion {

void Bbr::enter_drain() {
  bbr_.state = BbrState::drain;
  bbr_.drain_start_round = bbr_.round_count;
}

// The queue does not drain if Startup overestimated the bandwidth, so the rounds are limited.
void Bbr::check_drain_done(const State& cc) {
  constexpr int kMostRounds = 3;
  if (bbr_.state != BbrState::drain) return;
  if (inflight_ <= inflight(cc, bbr_.bw, 1) ||
      bbr_.round_count > bbr_.drain_start_round + kMostRounds) {
    start_probe_bw_down();  // EnterProbeBW().
  }
}

}  // namespace ackclock::congestion
