// Delivery rate samples, as TCP feeds them. The truth is the rate of the model's bottleneck.
#include "congestion/bbr/flow.h"

namespace ackclock::congestion {
namespace {

struct Case {
  const char* name;
  Path path;
  double most_above = 0.02;  // What the highest sample may exceed the truth by.
};

std::function<Duration()> one_late_in(int count, Duration delay) {
  return [is_late = one_in(count), delay] { return is_late() ? delay : 0ns; };
}

struct Samples : Flow, testing::WithParamInterface<Case> {};

TEST_P(Samples, FindTheBottleneckAndDoNotExceedIt) {
  path = GetParam().path;
  open();
  Rate highest = 0;
  run_for(path.rtt * 40, [&] { highest = std::max(highest, rs().delivery_rate); });
  EXPECT_GT(highest / path.rate, 0.97);
  EXPECT_LT(highest / path.rate, 1 + GetParam().most_above);
  EXPECT_GE(law().sampler().delivered(), sender().snd_una());
  EXPECT_LE(law().sampler().delivered(), sent - dropped);
}

// A stretched ACK, or one that a late segment frees, can add its own size to a round's sample.
INSTANTIATE_TEST_SUITE_P(
    , Samples,
    testing::Values(
        Case{"Plain", {}},
        Case{"Tso", {.rate = megabits(4000), .rtt = 1ms, .ack_every = 2, .tso = 64 * kSmss}},
        Case{"Lro", {.rate = megabits(1000), .rtt = 4ms, .ack_every = 40}, 0.08},
        Case{"Loss", {.loses = one_in(70)}},
        Case{"LossWithTso",
             {.rate = megabits(4000), .rtt = 1ms, .tso = 64 * kSmss, .loses = one_in(70)}},
        Case{"ShortQueue", {.queue = 10}},
        Case{"Reordering", {.holds_back = one_late_in(20, 15ms)}, 0.04},
        Case{"SpuriousRetransmissions", {.holds_back = one_late_in(100, 90ms)}, 0.04},
        Case{"NoTimestamps", {.timestamps = false, .loses = one_in(70)}},
        Case{"NoSack", {.sack = false, .timestamps = false, .loses = one_in(300)}, 0.04},
        Case{"NoSackAndShortQueue", {.queue = 10, .sack = false, .timestamps = false}, 0.04}),
    [](const auto& each) { return each.param.name; });

using Sampling = Flow;

TEST_F(Sampling, MarksTheRoundAfterTheApplicationRanDry) {
  open();
  ASSERT_TRUE(run_until(BbrState::probe_bw_cruise));
  run_for(200ms, [&] { EXPECT_FALSE(rs().is_app_limited); });
  write_at(0);
  run_for(10ms);
  write_at(kUnlimited);
  const Time resumed = now();
  ASSERT_TRUE(run_until([&] { return rs().is_app_limited; }));
  EXPECT_TRUE(now() > resumed + path.rtt && now() < resumed + path.rtt + 10ms);
  ASSERT_TRUE(run_until([&] { return !rs().is_app_limited; }));
  EXPECT_LT(now(), resumed + 2 * path.rtt + 10ms);
}

TEST_F(Sampling, TakesARateLimitForTheApplications) {
  open({{"tcp.rate", "3M"}});
  run_for(500ms);
  EXPECT_NEAR(goodput_over(4s) / megabits(3), 1, 0.002);
  EXPECT_TRUE(rs().is_app_limited);
  EXPECT_FALSE(bbr().full_bw_reached);
  configure({{"tcp.rate", "0"}});
  run_for(1500ms);
  EXPECT_NEAR(bbr().max_bw / path.rate, 1, 0.02);
}

// 200,000 runs are in flight at a steady rate, and one is acknowledged for each that leaves.
TEST(RateSampler, StaysTrueInBoundedMemory) {
  constexpr std::int64_t kRuns = 200'000;
  constexpr Duration kGap = 1us;
  RateSampler sampler;
  RateSample rs;
  std::uint32_t most = 0;
  for (std::int64_t run = 0; run < 2 * kRuns + 1000; ++run) {
    if (run >= kRuns) {
      sampler.on_delivered({.now = run * kGap, .bytes = kSmss});
      rs = sampler.generate_rate_sample({.newest_sent = (run - kRuns) * kGap,
                                         .min_rtt = kRuns * kGap,
                                         .snd_una = (run - kRuns + 1) * kSmss});
    }
    sampler.on_packet_sent({.at = run * kGap,
                            .end = (run + 1) * kSmss,
                            .size = kSmss,
                            .inflight = std::min(run + 1, kRuns) * kSmss});
    most = std::max(most, sampler.packets());
  }
  EXPECT_LE(most, RateSampler::kMostPackets);
  EXPECT_LT(sampler.packets(), 1000);
  EXPECT_NEAR(rs.delivery_rate, 1, 0.005);
}

TEST(RateSampler, CountsNoMoreDuplicatesThanWereRetransmitted) {
  RateSampler sampler;
  sampler.on_packet_sent({.at = 1ms, .end = 5000, .size = 5000, .inflight = 5000});
  sampler.on_packet_sent(
      {.at = 2ms, .end = 1000, .size = 1000, .inflight = 5000, .retransmission = true});
  sampler.on_delivered({.now = 3ms, .bytes = 5000});
  sampler.on_delivered({.now = 4ms, .duplicate = 5000});
  EXPECT_EQ(sampler.delivered(), 6000);
}

}  // namespace
}  // namespace ackclock::congestion
