// "Updating the Model Upon Packet Loss".
#include "congestion/bbr/bbr.h"

namespace ackclock::congestion {
namespace {

// What was in flight when the losses crossed LossThresh, which may be inside a run.
Bytes inflight_at_loss(const RateSample& rs, Bytes size) {
  const Bytes inflight_prev = std::max<Bytes>(rs.tx_in_flight - size, 0);
  const Bytes lost_prev = rs.lost - size;
  const Bytes lost_prefix = bbr::scaled(1 / (1 - bbr::kLossThresh),
                                        bbr::scaled(bbr::kLossThresh, inflight_prev) - lost_prev);
  return inflight_prev + std::clamp<Bytes>(lost_prefix, 0, size);
}

}  // namespace

// HandleLostPacket().
void Bbr::on(State& cc, const MarkedLost& loss) {
  now_ = loss.now;
  note_loss();
  if (loss.from != last_loss_end_) ++ranges_lost_in_round_;
  last_loss_end_ = loss.from + loss.size;
  RateSample rs = sampler_.on_lost(loss);
  if (!bbr_.is_bw_probe_sample || !is_inflight_too_high(rs)) return;
  rs.tx_in_flight = inflight_at_loss(rs, loss.size);
  handle_inflight_too_high(cc, rs);
}

void Bbr::on(State& /*cc*/, const ProbeRepairedLoss& /*event*/) { note_loss(); }

// "ECN" asks only that a mark count as congestion. The echo of RFC 3168 does not say how many
// there were, so it counts as a round whose losses exceed LossThresh.
void Bbr::handle_ecn_echo(const State& cc) {
  note_loss();
  if (!bbr_.is_bw_probe_sample) return;
  RateSample rs = rs_;
  if (!rs.has_data) rs.tx_in_flight = inflight_;
  handle_inflight_too_high(cc, rs);
}

void Bbr::note_loss() {
  if (!bbr_.is_loss_in_round) bbr_.loss_round_delivered = sampler_.delivered();
  bbr_.is_loss_in_round = true;
}

bool Bbr::is_inflight_too_high(const RateSample& rs) const {
  return rs.lost > (has_selective_acks_ ? bbr::scaled(bbr::kLossThresh, rs.tx_in_flight) : 0);
}

void Bbr::handle_inflight_too_high(const State& cc, const RateSample& rs) {
  bbr_.prev_probe_too_high = true;
  bbr_.is_bw_probe_sample = false;  // Once for each probe.
  if (!rs.is_app_limited) {
    bbr_.inflight_longterm =
        std::max(rs.tx_in_flight, bbr::scaled(bbr::kBeta, target_inflight(cc)));
  }
  if (bbr_.state == BbrState::probe_bw_up) {
    bbr_.undo_state = BbrState::probe_bw_up;
    start_probe_bw_down();
  }
}

// "When not Probing for Bandwidth".
void Bbr::update_latest_delivery_signals() {
  bbr_.bw_latest = std::max(bbr_.bw_latest, rs_.delivery_rate);
  bbr_.inflight_latest = std::max(bbr_.inflight_latest, rs_.delivered);
  bbr_.loss_round_start = rs_.has_data && rs_.prior_delivered >= bbr_.loss_round_delivered;
  if (bbr_.loss_round_start) bbr_.loss_round_delivered = sampler_.delivered();
}

void Bbr::advance_latest_delivery_signals() {
  if (!bbr_.loss_round_start) return;
  bbr_.bw_latest = rs_.delivery_rate;
  bbr_.inflight_latest = rs_.delivered;
  ranges_lost_in_round_ = 0;
}

void Bbr::reset_congestion_signals() {
  bbr_.is_loss_in_round = false;
  bbr_.bw_latest = 0;
  bbr_.inflight_latest = 0;
}

void Bbr::update_congestion_signals(const State& cc) {
  update_max_bw();
  if (!bbr_.loss_round_start) return;
  // ExitProbeRTT() forgets what ProbeRTT's own low rate did to the short-term model. Its samples go
  // on arriving after that, so the answer to a loss waits for a round that is free of them.
  if (rs_.prior_delivered <= probe_rtt_delivered_) return;
  adapt_lower_bounds_from_congestion(cc);
  bbr_.is_loss_in_round = false;
}

void Bbr::adapt_lower_bounds_from_congestion(const State& cc) {
  if (is_probing_bw() || !bbr_.is_loss_in_round) return;
  // InitLowerBounds().
  if (bbr_.bw_shortterm == bbr::kInfiniteRate) bbr_.bw_shortterm = bbr_.max_bw;
  if (bbr_.inflight_shortterm == bbr::kInfinite) bbr_.inflight_shortterm = cc.cwnd;
  // LossLowerBounds().
  bbr_.bw_shortterm = std::max(bbr_.bw_latest, bbr::kBeta * bbr_.bw_shortterm);
  bbr_.inflight_shortterm =
      std::max(bbr_.inflight_latest, bbr::scaled(bbr::kBeta, bbr_.inflight_shortterm));
}

void Bbr::reset_short_term_model() {
  bbr_.bw_shortterm = bbr::kInfiniteRate;
  bbr_.inflight_shortterm = bbr::kInfinite;
}

}  // namespace ackclock::congestion
