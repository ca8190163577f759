// BBR version 3: draft-ietf-ccwg-bbr, as of August 2026. Each function has the draft's name, and
// comments name its sections. docs/bbr.md lists where the two differ.
#pragma once

#include <array>
#include <random>
#include <string_view>

#include "congestion/bbr/variables.h"

namespace ackclock::congestion {

class Bbr {
 public:
  static constexpr std::array<std::string_view, 1> kNames{"bbr"};
  static constexpr bool kSamplesDelivery = true;

  explicit Bbr(const Parameters& /*parameters*/) {}

  // bbr.cpp
  static void on(State& cc, const Opened& event);
  void on(State& cc, const SamplingStarted& event);
  void on(State& cc, const Transmitted& run);
  void on(State& cc, const NothingToSend& event);
  void on(State& cc, const Delivered& ack);
  void on(State& cc, const AckHandled& ack);
  // loss.cpp
  void on(State& cc, const MarkedLost& loss);
  void on(State& cc, const ProbeRepairedLoss& event);
  void on(State& /*cc*/, const EcnEcho& /*event*/) { new_ecn_echo_ = true; }
  // recovery.cpp
  void on(State& cc, const FastRetransmit& /*event*/) { enter_loss_recovery(cc); }
  void on(State& cc, const SackRecoveryStarted& /*event*/) { enter_loss_recovery(cc); }
  void on(State& cc, const Timeout& /*event*/) { enter_loss_recovery(cc); }
  void on(State& cc, const TimeoutHandled& event);
  void on(State& cc, const UndoPoint& /*event*/) { save_state_upon_loss(cc); }
  void on(State& cc, const Undo& /*event*/) { handle_spurious_loss_detection(cc); }
  // The other events are steps of the loss-based rules.
  void on(State& /*cc*/, const auto& /*event*/) {}

  [[nodiscard]] Rate pacing_rate(const State& /*cc*/, Duration /*srtt*/, Phase /*phase*/) const {
    return bbr_.pacing_rate;
  }
  [[nodiscard]] Bytes send_quantum() const { return bbr_.send_quantum; }
  [[nodiscard]] Estimates estimates() const;

  [[nodiscard]] const bbr::Variables& variables() const { return bbr_; }
  [[nodiscard]] const RateSampler& sampler() const { return sampler_; }
  [[nodiscard]] const RateSample& last_sample() const { return rs_; }

 private:
  // bbr.cpp
  void handle_restart_from_idle(State& cc);
  void update_model_and_state(State& cc, Duration rtt);
  [[nodiscard]] bool is_cwnd_limited() const { return cwnd_limited_at_ >= rs_.prior_delivered; }

  // startup.cpp
  void reset_full_bw();
  void check_full_bw_reached();
  void check_startup_done(const State& cc);
  void check_startup_high_loss(const State& cc);

  // drain.cpp
  void enter_drain();
  void check_drain_done(const State& cc);

  // probe_bw.cpp
  void start_probe_bw_down();
  void start_probe_bw_refill();
  void start_probe_bw_up(const State& cc);
  void update_probe_bw_cycle_phase(const State& cc);
  void pick_probe_wait();
  [[nodiscard]] bool is_in_a_probe_bw_state() const;
  [[nodiscard]] bool is_probing_bw() const;
  [[nodiscard]] bool is_time_to_probe_bw(const State& cc) const;
  [[nodiscard]] bool is_time_to_cruise(const State& cc) const;
  bool is_time_to_go_down(const State& cc);
  [[nodiscard]] Bytes target_inflight(const State& cc) const;
  [[nodiscard]] Bytes inflight_with_headroom(const State& cc) const;
  void raise_inflight_longterm_slope(const State& cc);
  void probe_inflight_longterm_upward(const State& cc);
  bool adapt_long_term_model(const State& cc);

  // probe_rtt.cpp
  void update_min_rtt(Duration rtt);
  void check_probe_rtt(State& cc);
  void handle_probe_rtt(State& cc);
  void check_probe_rtt_done(State& cc);
  void exit_probe_rtt();
  [[nodiscard]] Bytes probe_rtt_cwnd(const State& cc) const;

  // model.cpp
  void start_round() { bbr_.next_round_delivered = sampler_.delivered(); }
  void update_round();
  void update_max_bw();
  void update_ack_aggregation(const State& cc);
  void bound_bw_for_model() { bbr_.bw = std::min(bbr_.max_bw, bbr_.bw_shortterm); }

  // loss.cpp
  void note_loss();
  [[nodiscard]] bool is_inflight_too_high(const RateSample& rs) const;
  void handle_inflight_too_high(const State& cc, const RateSample& rs);
  void handle_ecn_echo(const State& cc);
  void update_latest_delivery_signals();
  void advance_latest_delivery_signals();
  void reset_congestion_signals();
  void update_congestion_signals(const State& cc);
  void adapt_lower_bounds_from_congestion(const State& cc);
  void reset_short_term_model();

  // recovery.cpp
  void enter_loss_recovery(const State& cc);
  void exit_loss_recovery(State& cc);
  [[nodiscard]] bool in_loss_recovery() const { return recovery_delivered_ != bbr::kInfinite; }
  void save_cwnd(const State& cc);
  void restore_cwnd(State& cc) const { cc.cwnd = std::max(cc.cwnd, bbr_.prior_cwnd); }
  void save_state_upon_loss(const State& cc);
  void handle_spurious_loss_detection(State& cc);

  // control.cpp
  void init_pacing_rate(const State& cc, Duration srtt);
  void set_pacing_rate_with_gain(const State& cc, double pacing_gain);
  void set_send_quantum(const State& cc);
  [[nodiscard]] Bytes bdp_multiple(const State& cc, Rate bw, double gain) const;
  [[nodiscard]] Bytes quantization_budget(const State& cc, Bytes inflight_cap) const;
  [[nodiscard]] Bytes inflight(const State& cc, Rate bw, double gain) const;
  void set_cwnd(State& cc) const;
  void bound_cwnd_for_model(State& cc) const;

  bbr::Variables bbr_;
  RateSampler sampler_;
  RateSample rs_;

  // The rest of the draft's C.
  Time now_{};
  Bytes inflight_ = 0;
  Bytes cwnd_limited_at_ = -1;                 // C.delivered when cwnd was last full,
  Bytes recovery_delivered_ = bbr::kInfinite;  // and when loss recovery began.
  Bytes probe_rtt_delivered_ = -1;  // C.delivered once all that ProbeRTT sent has arrived.
  Position last_loss_end_ = -1;
  int ranges_lost_in_round_ = 0;
  bool has_selective_acks_ = false;
  bool ecn_echo_ = false;      // This ACK has ECE,
  bool new_ecn_echo_ = false;  // and is the first to have it for a window of data.
  std::minstd_rand random_;
};

}  // namespace ackclock::congestion
