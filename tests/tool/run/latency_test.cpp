// --latency on simulated paths, whose round trips and queues are known.
#include "tool/run/bench.h"

namespace ackclock::test {
namespace {

// A window of 100 segments keeps a standing queue at 10 Mbit/s: each round trip takes 120 ms.
const Options kStandingQueue{{"test.latency", "true"}, {"path.link_rate", "10M"},
                             {"path.delay", "10ms"},   {"path.queue", "500"},
                             {"tcp.window", "144800"}, {"test.time", "2s"}};

double ms(Duration time) { return to_seconds(time) * 1e3; }
const Distribution& idle(const run::TestResult& result) {
  return result.latency.value().idle.answered.summary;
}
const Distribution& loaded(const run::TestResult& result) {
  return result.latency.value().loaded.answered.summary;
}

class LatencyOn : public testing::TestWithParam<Options> {};

TEST_P(LatencyOn, TheIdleAndTheLoadedRoundTripAreThePaths) {
  for (const bool in_process : {true, false}) {
    Bench bench;
    const Options options = kStandingQueue + GetParam();
    const run::TestResult& result = in_process ? bench.pair(options) : bench.test(options);
    ASSERT_EQ(result.error, "");
    EXPECT_EQ(idle(result).count, 20);
    EXPECT_NEAR(ms(idle(result).p50), 20, 0.2);
    EXPECT_NEAR(ms(loaded(result).p50), 120, 3);
    EXPECT_GT(loaded(result).count, 50);
    EXPECT_EQ(result.latency.value().loaded.lost, 0);
    EXPECT_GT(result.sum().receiver.bits_per_second(), 0.92 * payload_rate(10e6));
  }
}

INSTANTIATE_TEST_SUITE_P(
    Latency, LatencyOn,
    testing::Values(Options{}, Options{{"test.reverse", "true"}, {"path.direction", "reverse"}},
                    Options{{"test.latency_probe", "syn"}}));

TEST(Latency, CrossesBothQueuesOfABidirectionalTestOverIpv6) {
  Bench bench;
  const run::TestResult& result =
      bench.pair(kStandingQueue + Options{{"test.bidirectional", "true"},
                                          {"path.direction", "both"},
                                          {"net.address", "2001:2::1/64"},
                                          {"device.cores", "0,0,0,0"},
                                          {"test.omit", "1s"}});
  const double streams = ms(result.local.sent.average_rtt);
  EXPECT_GT(streams, 110);
  EXPECT_NEAR(ms(loaded(result).mean), streams, 0.05 * streams);
}

TEST(Latency, FlowQueueingKeepsTheProbesOutOfTheStreamsQueue) {
  Bench bench;
  const run::TestResult& result = bench.pair(kStandingQueue + Options{{"path.aqm", "fq_codel"}});
  EXPECT_LT(ms(loaded(result).p99), 20 + 2 * 1.2);  // At most two segments' time.
  EXPECT_GT(ms(result.local.sent.average_rtt), 24);
}

TEST(Latency, IntervalsAddUpToTheTotalWithoutTheWarmUp) {
  Bench bench;
  const run::TestResult& result =
      bench.pair(kStandingQueue + Options{{"test.omit", "1s"}, {"test.interval", "500ms"}});
  std::uint64_t answered = 0;
  for (const run::Interval& interval : bench.client.intervals) {
    EXPECT_GT(interval.probes.value().answered.summary.count, 0);
    if (!interval.omitted) answered += interval.probes.value().answered.summary.count;
  }
  EXPECT_EQ(answered, loaded(result).count);
  EXPECT_GT(ms(loaded(result).min), 115);  // Slow start was in the warm-up.
}

TEST(Latency, LostProbesAreCountedAndGiveNoTime) {
  for (const char* probe : {"icmp", "syn"}) {
    Bench bench;
    const run::TestResult& result = bench.pair({{"test.latency", "true"},
                                                {"test.latency_probe", probe},
                                                {"path.loss", "10%"},
                                                {"path.duplicate", "10%"},
                                                {"path.direction", "both"},
                                                {"test.time", "15s"},
                                                {"tcp.rate", "4M"}});
    const auto lost = static_cast<double>(result.latency.value().loaded.lost);
    EXPECT_NEAR(lost / (lost + static_cast<double>(loaded(result).count)), 0.19, 0.08) << probe;
    EXPECT_LT(ms(loaded(result).max), 20) << probe;
    EXPECT_EQ(idle(result).count + result.latency.value().idle.lost, 20) << probe;
  }
}

TEST(Latency, APathThatAnswersNoneGivesNoFigure) {
  Bench bench;
  const run::TestResult& result = bench.pair({{"test.latency", "true"},
                                              {"test.time", "1s"},
                                              {"host.replies_per_second", "0"},
                                              {"test.latency_probe", "icmp"},
                                              {"path.link_rate", "2M"}});
  EXPECT_EQ(result.error, "");
  EXPECT_EQ(result.latency.value().probe, "");
  EXPECT_EQ(idle(result).count + loaded(result).count, 0);
  EXPECT_GT(result.latency.value().idle.lost, 0);
  EXPECT_GT(result.latency.value().loaded.lost, 0);
}

TEST(Latency, WithoutIcmpSynsServeAndTheServerSeesNoClientInThem) {
  Bench bench;
  const run::TestResult& result = bench.test(
      kStandingQueue + Options{{"host.replies_per_second", "0"}}, {{"server.one_off", "true"}});
  EXPECT_EQ(result.latency.value().probe, "syn");
  EXPECT_NEAR(ms(loaded(result).p50), 120, 3);
  EXPECT_EQ(bench.server.result().error, "");
  EXPECT_EQ(bench.counters.at(1).at("flows_opened"), 2);
}

TEST(Latency, ProbesTakeLittleOfASlowLink) {
  const Options slow{{"path.link_rate", "500k"}, {"path.queue", "100"}, {"tcp.window", "16K"}};
  const double alone = Bench().pair(slow).sum().receiver.bits_per_second();
  const double probed =
      Bench().pair(slow + Options{{"test.latency", "true"}}).sum().receiver.bits_per_second();
  EXPECT_GT(probed, 0.99 * alone);
}

TEST(Latency, AnInterruptWhileIdleEndsTheTest) {
  for (const bool in_process : {true, false}) {
    Bench bench;
    bench.interrupt_at = 100ms;
    EXPECT_TRUE((in_process ? bench.pair(kStandingQueue) : bench.test(kStandingQueue)).interrupted);
    EXPECT_LT(bench.client.finished_at, 200ms);
  }
}

}  // namespace
}  // namespace ackclock::test
