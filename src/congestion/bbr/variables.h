// The constants and the BBR.* variables of draft-ietf-ccwg-bbr, "Terminology", in its order. The
// initial values are those of its OnInit().
#pragma once

#include <limits>
#include <optional>

#include "congestion/bbr/windowed_max_filter.h"
#include "congestion/estimates.h"
#include "congestion/rate_sampler.h"

namespace ackclock::congestion::bbr {

inline constexpr double kStartupPacingGain = 2.77;
inline constexpr double kDrainPacingGain = 0.5;
inline constexpr double kProbeDownPacingGain = 0.9;
inline constexpr double kProbeUpPacingGain = 1.25;
inline constexpr double kPacingMarginPercent = 1;
inline constexpr double kDefaultCwndGain = 2;
inline constexpr double kProbeUpCwndGain = 2.25;
inline constexpr double kLossThresh = 0.02;
inline constexpr double kBeta = 0.7;
inline constexpr double kHeadroom = 0.15;
inline constexpr int kMinPipeCwnd = 4;  // In segments.
inline constexpr int kMaxBwFilterLen = 2;
inline constexpr int kExtraAckedFilterLen = 10;
inline constexpr int kStartupFullLossCnt = 6;
inline constexpr Duration kMinRttFilterLen = 10s;
inline constexpr double kProbeRttCwndGain = 0.5;
inline constexpr Duration kProbeRttDuration = 200ms;
inline constexpr Duration kProbeRttInterval = 5s;

inline constexpr Bytes kInfinite = std::numeric_limits<Bytes>::max();
inline constexpr Rate kInfiniteRate = std::numeric_limits<Rate>::infinity();

// No volume need exceed the largest window, so a product cannot overflow.
inline Bytes scaled(double gain, Bytes volume) {
  return static_cast<Bytes>(std::min(gain * static_cast<double>(volume), 2.0 * kMaxWindow));
}
inline Bytes volume_in(Duration time, Rate rate) { return scaled(rate, time.count()); }

enum class AckPhase : std::uint8_t {
  init,
  refilling,
  probe_starting,
  probe_feedback,
  probe_stopping,
};

struct Variables {
  // Output control parameters. cwnd is in the controller's State.
  Rate pacing_rate = 0;
  Bytes send_quantum = 0;

  BbrState state = BbrState::startup;
  bool round_start = false;
  bool idle_restart = false;
  std::int64_t round_count = 0;
  Bytes next_round_delivered = 0;
  std::int64_t drain_start_round = 0;

  // The network path model.
  Rate max_bw = 0;
  Rate bw_shortterm = kInfiniteRate;
  Rate bw = 0;
  Duration min_rtt = kNever;
  Bytes extra_acked = 0;
  Bytes inflight_longterm = kInfinite;
  Bytes inflight_shortterm = kInfinite;

  // Responding to congestion.
  Rate bw_latest = 0;
  Bytes inflight_latest = 0;
  Bytes loss_round_delivered = 0;
  bool loss_round_start = false;
  bool is_loss_in_round = false;
  Bytes prior_cwnd = 0;

  WindowedMaxFilter<Rate, kMaxBwFilterLen> max_bw_filter;
  std::int64_t cycle_count = 0;

  Time extra_acked_interval_start{};
  Bytes extra_acked_delivered = 0;
  WindowedMaxFilter<Bytes, kExtraAckedFilterLen> extra_acked_filter;

  // Startup.
  bool full_bw_reached = false;
  bool full_bw_now = false;
  int full_bw_count = 0;
  Rate full_bw = 0;

  // ProbeBW.
  AckPhase ack_phase = AckPhase::init;
  bool is_bw_probe_sample = false;
  bool prev_probe_too_high = false;
  bool prev_probe_precautionary = false;
  int bw_probe_up_rounds = 0;
  Bytes bw_probe_up_acked = 0;
  Bytes probe_up_acked_per_inc = kInfinite;
  std::int64_t rounds_since_probe_up = 0;
  Duration bw_probe_wait{};
  Time cycle_stamp{};

  // Undo.
  std::optional<BbrState> undo_state;
  Rate undo_bw_shortterm = 0;
  Bytes undo_inflight_shortterm = 0;
  Bytes undo_inflight_longterm = 0;

  // ProbeRTT.
  Time min_rtt_stamp{};
  Duration probe_rtt_min_delay = kNever;
  Time probe_rtt_min_stamp{};
  Time probe_rtt_done_stamp = kNever;  // The draft's 0.
  bool probe_rtt_expired = false;
  bool probe_rtt_round_done = false;

  // "Summary of Control Behavior in the State Machine".
  [[nodiscard]] double pacing_gain() const {
    if (state == BbrState::startup) return kStartupPacingGain;
    if (state == BbrState::drain) return kDrainPacingGain;
    if (state == BbrState::probe_bw_down) return kProbeDownPacingGain;
    return state == BbrState::probe_bw_up ? kProbeUpPacingGain : 1;
  }
  [[nodiscard]] double cwnd_gain() const {
    if (state == BbrState::probe_rtt) return kProbeRttCwndGain;
    return state == BbrState::probe_bw_up ? kProbeUpCwndGain : kDefaultCwndGain;
  }
};

}  // namespace ackclock::congestion::bbr
