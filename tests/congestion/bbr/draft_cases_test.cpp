// The 22 "BBR Example Test Cases" of draft-ietf-ccwg-bbr, in its order and under its titles.
#include <gmock/gmock.h>

#include <set>

#include "congestion/bbr/flow.h"

namespace ackclock::congestion {
namespace {

using enum BbrState;
using bbr::kInfinite;
using bbr::kInfiniteRate;

class BbrDraft : public Flow {
 protected:
  // Until a probe has overflowed a queue of a fifth of the BDP, and the next one begins.
  void open_with_inflight_longterm() {
    path.queue = 10;
    open();
    ASSERT_TRUE(run_until([&] { return bbr().prev_probe_too_high; }));
    ASSERT_TRUE(run_until(probe_bw_refill));
    ASSERT_LT(bbr().inflight_longterm, 2 * path_bdp());
  }

  // Holds back the next `segments` by `delay`, which is taken for their loss.
  void hold_back(int segments, Duration delay) {
    path.holds_back = [=]() mutable { return segments-- > 0 ? delay : 0ns; };
  }

  // The flow is in ProbeBW_UP, and a spurious recovery is about to end the probe.
  void expect_spurious_recovery_to_be_undone() {
    ASSERT_TRUE(run_until(probe_bw_down));
    EXPECT_EQ(bbr().undo_state, probe_bw_up);
    EXPECT_EQ(bbr().undo_bw_shortterm, kInfiniteRate);
    EXPECT_EQ(bbr().undo_inflight_shortterm, kInfinite);
    EXPECT_EQ(bbr().undo_inflight_longterm, kInfinite);
    EXPECT_LT(bbr().inflight_longterm, 2 * path_bdp());

    ASSERT_TRUE(run_until([&] { return counters().undone_recoveries == 1; }, 1s));
    EXPECT_EQ(bbr().state, probe_bw_refill);
    EXPECT_EQ(bbr().bw_shortterm, kInfiniteRate);
    EXPECT_EQ(bbr().inflight_shortterm, kInfinite);
    EXPECT_EQ(bbr().inflight_longterm, kInfinite);
    EXPECT_GE(cwnd(), 2 * path_bdp());
    EXPECT_EQ(run_to_next_state(), probe_bw_up);
    EXPECT_EQ(dropped, 0);
  }
};

TEST_F(BbrDraft, ExitingStartupOnBandwidthPlateau) {
  open();
  std::set<int> counts;
  EXPECT_EQ(run_to_next_state([&] { counts.insert(bbr().full_bw_count); }), drain);
  EXPECT_THAT(counts, testing::ElementsAre(0, 1, 2));
  EXPECT_EQ(bbr().full_bw_count, 3);
  EXPECT_TRUE(bbr().full_bw_now && bbr().full_bw_reached);
  EXPECT_NEAR(bbr().max_bw / path.rate, 1, 0.02);
  EXPECT_EQ(dropped, 0);
}

TEST_F(BbrDraft, ExitingStartupOnLossWhenApplicationLimited) {
  path.rate = megabits(100);
  write_at(megabits(20));
  open();
  run_for(500ms);
  path.loses = one_in(25);  // Four ranges in a round are too few.
  run_for(500ms);
  ASSERT_EQ(bbr().state, startup);
  path.loses = one_in(8);
  ASSERT_TRUE(run_until([&] { return bbr().state != startup; }, 300ms));
  EXPECT_TRUE(rs().is_app_limited);
  EXPECT_TRUE(bbr().full_bw_now && bbr().full_bw_reached);
  EXPECT_EQ(bbr().drain_start_round, bbr().round_count);
  EXPECT_EQ(bbr().undo_state, startup);
  EXPECT_GE(bbr().inflight_longterm, estimated_bdp());
  EXPECT_LT(bbr().inflight_longterm, path_bdp());
}

TEST_F(BbrDraft, ExitingDrainBasedOnInflight) {
  open();
  ASSERT_TRUE(run_until(drain));
  EXPECT_DOUBLE_EQ(bbr().pacing_rate, 0.5 * 0.99 * bbr().bw);
  run_to_next_state([&] { EXPECT_GT(flight(), estimated_bdp()); });
  EXPECT_LE(flight(), estimated_bdp());
  EXPECT_LE(bbr().round_count, bbr().drain_start_round + 3);
  EXPECT_EQ(bbr().state, probe_bw_cruise);  // Through DOWN, which has nothing left to drain.
}

// At half the estimate, a path that is a tenth slower still drains. This one is slower yet.
TEST_F(BbrDraft, ExitingDrainBasedOnTime) {
  open();
  ASSERT_TRUE(run_until(drain));
  path.rate /= 4;
  EXPECT_EQ(run_to_next_state(), probe_bw_down);
  EXPECT_EQ(bbr().round_count, bbr().drain_start_round + 4);
  EXPECT_GT(flight(), estimated_bdp());
}

TEST_F(BbrDraft, ExitingProbeUpOnBandwidthPlateau) {
  open();
  ASSERT_TRUE(run_until(probe_bw_up));
  EXPECT_DOUBLE_EQ(bbr().pacing_rate, 1.25 * 0.99 * bbr().bw);
  const std::int64_t round = bbr().round_count;
  EXPECT_EQ(run_to_next_state(), probe_bw_down);
  EXPECT_TRUE(bbr().full_bw_now);
  EXPECT_EQ(bbr().full_bw_count, 3);
  EXPECT_EQ(bbr().round_count, round + 3);
  EXPECT_EQ(dropped, 0);
}

// HandleInflightTooHigh() does not lower inflight_longterm for a sample that is limited.
TEST_F(BbrDraft, ExitingProbeUpOnLossWhenApplicationLimited) {
  open();
  ASSERT_TRUE(run_until(probe_bw_up));
  write_at(path.rate / 2);
  run_rounds(5);
  ASSERT_EQ(bbr().state, probe_bw_up);
  path.loses = one_in(10);
  EXPECT_TRUE(run_until([&] { return bbr().state != probe_bw_up; }, 200ms));
  EXPECT_TRUE(rs().is_app_limited);
  EXPECT_TRUE(bbr().prev_probe_too_high);
  EXPECT_EQ(bbr().ack_phase, bbr::AckPhase::probe_stopping);
  EXPECT_EQ(bbr().inflight_longterm, kInfinite);
}

// ProbeRTT interrupts either state, so "indefinitely" is up to five seconds.
TEST_F(BbrDraft, NeverExitingProbeUpOrStartupWhenApplicationLimitedWithNoLoss) {
  write_at(path.rate / 4);
  open();
  EXPECT_FALSE(run_until([&] { return bbr().full_bw_reached; }, 12s));
  write_at(kUnlimited);
  ASSERT_TRUE(run_until(probe_rtt));
  ASSERT_TRUE(run_until(probe_bw_up));
  write_at(path.rate / 4);
  const std::int64_t round = bbr().round_count;
  EXPECT_EQ(run_to_next_state(), probe_rtt);
  EXPECT_GT(bbr().round_count, round + 30);
}

TEST_F(BbrDraft, ExitingProbeDownOnInflight) {
  open();
  ASSERT_TRUE(run_until(probe_bw_up));
  ASSERT_TRUE(run_until(probe_bw_down));
  EXPECT_DOUBLE_EQ(bbr().pacing_rate, 0.9 * 0.99 * bbr().bw);
  EXPECT_EQ(run_to_next_state([&] { EXPECT_GT(flight(), estimated_bdp()); }), probe_bw_cruise);
  EXPECT_LE(flight(), estimated_bdp());
}

TEST_F(BbrDraft, ExitingProbeDownOnInflightLeavesHeadroom) {
  open_with_inflight_longterm();
  ASSERT_TRUE(run_until(probe_bw_cruise));
  run_rounds(2);
  EXPECT_LE(cwnd(), bbr::scaled(0.851, bbr().inflight_longterm));
}

TEST_F(BbrDraft, ExitingProbeDownAfterMaxTime) {
  open();
  ASSERT_TRUE(run_until(drain));
  path.rate /= 4;
  ASSERT_TRUE(run_until(probe_bw_down));
  const Time start = now();
  const Duration wait = bbr().bw_probe_wait;
  EXPECT_TRUE(wait >= 2s && wait < 3s);
  EXPECT_EQ(run_to_next_state(), probe_bw_refill);
  EXPECT_TRUE(now() > start + wait && now() < start + wait + 5ms);
}

TEST_F(BbrDraft, EnteringAndExitingProbeRtt) {
  open();
  const Time start = now();
  ASSERT_TRUE(run_until(probe_rtt));
  EXPECT_TRUE(now() > start + 5s && now() < start + 5s + 5ms);
  EXPECT_EQ(cwnd(), estimated_bdp() / 2);
  ASSERT_TRUE(run_until([&] { return flight() <= cwnd(); }));
  const Time drained = now();
  EXPECT_EQ(run_to_next_state([&] { EXPECT_LE(flight(), cwnd()); }), probe_bw_cruise);
  EXPECT_TRUE(now() > drained + 200ms && now() < drained + 200ms + path.rtt);
  EXPECT_GE(cwnd(), 2 * path_bdp());
  run_rounds(1);
  EXPECT_GT(goodput_over(500ms), 0.98 * path.rate);
}

TEST_F(BbrDraft, SkippingProbeRttDueToApplicationLimitedSending) {
  open();
  ASSERT_TRUE(run_until(probe_bw_up));
  write_at(0);
  run_for(6s);
  ASSERT_EQ(flight(), 0);
  write_at(kUnlimited);
  ASSERT_TRUE(run_until([&] { return flight() > 0; }));
  EXPECT_TRUE(bbr().idle_restart);
  EXPECT_DOUBLE_EQ(bbr().pacing_rate, 0.99 * bbr().bw);
  EXPECT_FALSE(run_until(probe_rtt, 4900ms));
}

TEST_F(BbrDraft, AchievingExpectedStartupBandwidthOnALinkWithAggregation) {
  path.rate = megabits(50);
  path.ack_batches = 25ms;
  open();
  ASSERT_TRUE(run_until([&] { return bbr().max_bw > 0.98 * path.rate; }));
  EXPECT_LE(bbr().round_count, 10);  // From 10 segments to 300, though batches stretch each round.
  Bytes extra_acked = 0;
  EXPECT_EQ(run_to_next_state([&] { extra_acked = std::max(extra_acked, bbr().extra_acked); }),
            drain);
  EXPECT_LT(bbr().max_bw, 1.3 * path.rate);
  EXPECT_NEAR(extra_acked, bbr::volume_in(path.ack_batches, path.rate), 20 * kSmss);
  EXPECT_GT(cwnd(), 2 * path_bdp() + extra_acked / 2);
}

TEST_F(BbrDraft, AchievingExpectedCruiseBandwidthOnALinkWithAggregation) {
  path.rtt = 10ms;
  open();
  ASSERT_TRUE(run_until(probe_bw_cruise));
  path.ack_batches = 50ms;  // Five BDPs arrive at once.
  run_for(1s);
  EXPECT_GT(bbr().extra_acked, bbr::volume_in(path.ack_batches, 0.9 * path.rate));
  EXPECT_GT(goodput_over(1s), 0.95 * path.rate);

  path.ack_batches = 0ns;
  run_rounds(8);
  EXPECT_GT(bbr().extra_acked, 4 * path_bdp());
  EXPECT_TRUE(run_until([&] { return bbr().extra_acked <= path_bdp(); }, 1s));
}

TEST_F(BbrDraft, CorrectlyManagingSubPacketBdps) {
  path = {.rate = megabits(0.1), .rtt = 2ms, .ack_every = 2, .ack_delay = 200ms};
  open();
  ASSERT_TRUE(run_until([&] { return bbr().cycle_count > 0; }));
  Bytes least_cwnd = cwnd();
  run_for(20s, [&] {
    least_cwnd = std::min(least_cwnd, cwnd());
    EXPECT_NEAR(bbr().pacing_rate / bbr().pacing_gain() / path.rate, 0.99, 0.02);
  });
  EXPECT_EQ(least_cwnd, 4 * kSmss);
  EXPECT_GT(goodput_over(30s), 0.95 * path.rate);
  EXPECT_EQ(counters().timeouts, 0);
}

TEST_F(BbrDraft, IncreasingBandwidth10xAndEnsuringFullBandwidthIsReached) {
  open_with_inflight_longterm();
  ASSERT_TRUE(run_until(probe_rtt));  // So that it does not cut the probe short.
  path.rate *= 10;
  path.queue = 1000;
  ASSERT_TRUE(run_until([&] { return bbr().state == probe_bw_up && !bbr().prev_probe_too_high; }));
  const std::int64_t round = bbr().round_count;
  ASSERT_TRUE(run_until([&] { return bbr().bw_probe_up_rounds == 3; }));
  Bytes last_step = 0;
  for (int i = 0; i < 3; ++i) {
    const Bytes before = bbr().inflight_longterm;
    run_rounds(1);
    const Bytes step = bbr().inflight_longterm - before;
    EXPECT_GE(step, 2 * last_step - 2 * kSmss);
    EXPECT_GE(step, kSmss << (i + 1));
    last_step = step;
  }
  ASSERT_TRUE(run_until([&] { return bbr().max_bw > 0.98 * path.rate; }));
  EXPECT_LE(bbr().round_count, round + 30);
}

TEST_F(BbrDraft, DecreasingBandwidth10xAndEnsuringMaxBandwidthAdaptsDown) {
  path = {.rate = megabits(100), .queue = 50};
  open();
  ASSERT_TRUE(run_until(probe_bw_cruise));
  run_rounds(3);
  path.rate /= 10;
  const std::int64_t round = bbr().round_count;
  const std::int64_t cycle = bbr().cycle_count;
  ASSERT_TRUE(run_until([&] { return bbr().bw_shortterm < 1.2 * path.rate; }));
  EXPECT_LE(bbr().round_count, round + 14);  // 0.7 to the power of 7 is below a tenth.
  EXPECT_GT(bbr().max_bw, 9 * path.rate);
  ASSERT_TRUE(run_until([&] { return bbr().max_bw < 1.02 * path.rate; }));
  EXPECT_EQ(bbr().cycle_count, cycle + 2);
}

TEST_F(BbrDraft, HandlingTokenBucketPolicers) {
  path.bucket = 200 * kSmss;
  open();
  ASSERT_TRUE(run_until([&] { return bbr().bw_shortterm != kInfiniteRate; }));
  EXPECT_NE(bbr().inflight_shortterm, kInfinite);
  EXPECT_GT(dropped, 0);
  run_for(10s);
  sent = dropped = 0;
  EXPECT_GT(goodput_over(10s), 0.9 * path.rate);
  EXPECT_LT(dropped, sent / 20);
}

TEST_F(BbrDraft, HandlingSpuriousFastRecovery) {
  open();
  ASSERT_TRUE(run_until(probe_bw_up));
  hold_back(3, 30ms);
  expect_spurious_recovery_to_be_undone();
  EXPECT_EQ(counters().fast_retransmits, 1);
  EXPECT_EQ(counters().timeouts, 0);
}

TEST_F(BbrDraft, HandlingSpuriousRtoRecovery) {
  open();
  ASSERT_TRUE(run_until(probe_bw_up));
  path.holds_back = [until = now() + 450ms, this] { return std::max(until - now(), 0ns); };
  ASSERT_TRUE(run_until([&] { return counters().timeouts == 1; }));
  EXPECT_LE(cwnd(), 2 * kSmss);
  expect_spurious_recovery_to_be_undone();
}

TEST_F(BbrDraft, EnteringAndExitingProbeRttDuringStartup) {
  path.rtt = 1s;
  open();
  EXPECT_EQ(run_to_next_state(), probe_rtt);
  EXPECT_FALSE(bbr().full_bw_reached);
  EXPECT_EQ(run_to_next_state(), startup);
  EXPECT_TRUE(run_until([&] { return bbr().max_bw > 0.98 * path.rate; }));
}

TEST_F(BbrDraft, HandlingLossDuringProbeUpAfterInflightLongtermIsSet) {
  open_with_inflight_longterm();
  ASSERT_TRUE(run_until([&] { return bbr().state == probe_bw_up && !bbr().prev_probe_too_high; }));
  const Bytes before = bbr().inflight_longterm;
  path.loses = one_in(5);
  ASSERT_TRUE(run_until([&] { return bbr().prev_probe_too_high; }, 100ms));
  EXPECT_FALSE(bbr().full_bw_now);
  EXPECT_EQ(bbr().state, probe_bw_down);
  EXPECT_LT(bbr().inflight_longterm, before);
  EXPECT_GE(bbr().inflight_longterm, bbr::scaled(bbr::kBeta, estimated_bdp()));
}

TEST_F(BbrDraft, HandlingApplicationLimitedSendingDuringProbeRefill) {
  open();
  ASSERT_TRUE(run_until(probe_bw_refill));
  const Rate max_bw = bbr().max_bw;
  write_at(path.rate / 10);
  EXPECT_EQ(run_to_next_state(), probe_bw_up);
  run_rounds(3);
  EXPECT_TRUE(rs().is_app_limited);
  EXPECT_LT(rs().delivery_rate, max_bw / 2);
  EXPECT_EQ(bbr().max_bw, max_bw);
  write_at(kUnlimited);
  EXPECT_EQ(run_to_next_state(), probe_bw_down);
  EXPECT_TRUE(bbr().full_bw_now);
}

}  // namespace
}  // namespace ackclock::congestion
