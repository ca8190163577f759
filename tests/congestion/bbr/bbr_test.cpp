// What the draft's own cases leave out.
#include "congestion/bbr/flow.h"

namespace ackclock::congestion {
namespace {

using enum BbrState;
using BbrFlow = Flow;

TEST(WindowedMaxFilter, ForgetsWhatIsOlderThanItsWindow) {
  WindowedMaxFilter<int, 3> filter;
  EXPECT_EQ(filter.update(9, 0), 9);
  EXPECT_EQ(filter.update(5, 1), 9);
  EXPECT_EQ(filter.update(1, 2), 9);
  EXPECT_EQ(filter.update(2, 3), 5);
  EXPECT_EQ(filter.update(1, 100), 1);
  EXPECT_EQ(filter.update(0, 101, 1), 0);
}

TEST_F(BbrFlow, ProbeAfterOneThatWentTooHighIsPrecautionary) {
  path.queue = 10;
  open();
  ASSERT_TRUE(run_until([&] { return bbr().prev_probe_too_high; }));
  path.queue = 1000;
  ASSERT_TRUE(run_until(probe_bw_up));
  const Bytes longterm = bbr().inflight_longterm;
  EXPECT_EQ(run_to_next_state(), probe_bw_down);
  EXPECT_TRUE(bbr().prev_probe_precautionary);
  EXPECT_LE(flight(), longterm + 2 * kSmss);
  // Nothing was lost, so the next probe follows at once, and goes on.
  ASSERT_TRUE(run_until(probe_bw_up, 4 * path.rtt));
  run_to_next_state();
  EXPECT_GT(bbr().inflight_longterm, longterm + 20 * kSmss);
}

TEST_F(BbrFlow, ProbesAsOftenAsRenoWouldOnASmallBdp) {
  path.rtt = 16ms;  // 20 segments.
  open();
  ASSERT_TRUE(run_until(probe_bw_up));
  ASSERT_TRUE(run_until(probe_bw_down));
  const std::int64_t round = bbr().round_count;
  ASSERT_TRUE(run_until(probe_bw_refill));
  EXPECT_NEAR(bbr().round_count - round, 20, 1);
}

TEST_F(BbrFlow, LossAtTheEndOfProbeRttDoesNotCostACycle) {
  open();
  ASSERT_TRUE(run_until(probe_rtt));
  ASSERT_TRUE(run_until([&] { return bbr().probe_rtt_done_stamp < now() + path.rtt; }));
  path.loses = [first = true]() mutable { return std::exchange(first, false); };
  ASSERT_TRUE(run_until(probe_bw_cruise));
  ASSERT_TRUE(run_until([&] { return bbr().bw_shortterm != bbr::kInfiniteRate; }, 500ms));
  EXPECT_GT(goodput_over(500ms), 0.95 * path.rate);
}

TEST_F(BbrFlow, FollowsARouteThatGrowsLonger) {
  open();
  ASSERT_TRUE(run_until(probe_bw_cruise));
  path.rtt *= 4;
  run_for(20s);
  EXPECT_GE(bbr().min_rtt, path.rtt);
  EXPECT_GT(goodput_over(5s), 0.85 * path.rate);
}

TEST_F(BbrFlow, TimeoutLeavesOneSegmentAndRecoveryRestoresTheWindow) {
  open({{"tcp.black_hole_detection", "false"}});
  ASSERT_TRUE(run_until(probe_bw_cruise));
  path.loses = one_in(1);
  ASSERT_TRUE(run_until([&] { return counters().timeouts == 2; }));
  EXPECT_EQ(cwnd(), kSmss);
  path.loses = nullptr;
  ASSERT_TRUE(run_until([&] { return sender().state().phase == Phase::open; }, 2s));
  EXPECT_GE(cwnd(), 2 * path_bdp());
  EXPECT_GT(goodput_over(1s), 0.95 * path.rate);
}

TEST_F(BbrFlow, WithoutSackOneLossEndsStartup) {
  path.sack = false;
  path.loses = [seen = 0]() mutable { return ++seen == 30; };
  open();
  ASSERT_TRUE(run_until([&] { return counters().fast_retransmits == 1; }));
  EXPECT_TRUE(bbr().full_bw_reached);
  run_for(2s);
  EXPECT_GT(goodput_over(2s), 0.95 * path.rate);
}

TEST_F(BbrFlow, MarksKeepTheQueueShort) {
  path.marks_above = 10;
  open();
  ASSERT_TRUE(run_until([&] { return counters().ecn_reductions == 1; }));
  EXPECT_TRUE(bbr().full_bw_reached);
  run_for(3s);
  // Without marks, a probe goes to twice the BDP.
  run_for(5s, [&] { EXPECT_LT(flight(), 3 * path_bdp() / 2); });
  EXPECT_GT(counters().ecn_reductions, 2);
  EXPECT_GT(goodput_over(5s), 0.85 * path.rate);
}

TEST_F(BbrFlow, IsPacedWhateverTheSettingSays) {
  open({{"profile", "rfc2581"}, {"tcp.congestion", "bbr"}, {"tcp.pacing", "false"}});
  ASSERT_TRUE(run_until(probe_bw_cruise));
  run_for(1s, [&] { EXPECT_LE(flight(), path_bdp() + 3 * kSmss); });
}

struct ChangeOfLaw : Flow, testing::WithParamInterface<bool> {};

TEST_P(ChangeOfLaw, WorksInEitherDirectionEvenInRecovery) {
  path.sack = GetParam();
  path.queue = 50;
  open({{"tcp.congestion", "newreno"}});
  for (const char* law : {"bbr", "cubic", "bbr", "newreno"}) {
    path.loses = one_in(20);
    ASSERT_TRUE(run_until([&] { return sender().state().phase == Phase::fast_recovery; }));
    path.loses = nullptr;
    configure({{"tcp.congestion", law}});
    run_for(3s, [&] { EXPECT_LT(cwnd(), 8 * path_bdp()); });
    // Without SACK, each overflow of the queue ends in a timeout.
    EXPECT_GT(goodput_over(1s), (path.sack ? 0.9 : 0.6) * path.rate) << law;
  }
}

INSTANTIATE_TEST_SUITE_P(WithAndWithoutSack, ChangeOfLaw, testing::Bool());

}  // namespace
}  // namespace ackclock::congestion
