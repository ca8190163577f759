// RFC 6349 §4: its worked examples, and simulated paths whose figures are known.
#include "tool/results/printed.h"

namespace ackclock::results {
namespace {

using test::operator+;

// §4.1.1: an MTU of 1500, with no TCP options.
constexpr workload::SentData kOnEthernet{
    .payload_size = 1460, .packet_size = 1500, .wire_size = 1538};

TEST(Rfc6349, TheMaximumAchievableThroughputIsThatOfTable412) {
  const auto ideal = [](const workload::SentData& sent, std::uint64_t line_rate) {
    return Rfc6349::of(sent, 0, line_rate).ideal_bits_per_second.value() / 1e6;
  };
  EXPECT_NEAR(ideal(kOnEthernet, 100'000'000), 94.9, 0.1);
  EXPECT_NEAR(ideal(kOnEthernet, 1'000'000'000), 949.2, 0.1);
  EXPECT_NEAR(ideal(kOnEthernet, 10'000'000'000), 9492, 1);
  EXPECT_NEAR(ideal({.payload_size = 1460, .wire_size = 1508}, 44'210'000), 42.8, 0.1);  // T3.
}

// §4.1.2: 500 MB in 12 s at 500 Mbit/s. The RFC's "~8 seconds", and so its 1.5, leave out headers.
TEST(Rfc6349, TheTransferTimeRatioIsThatOfSection412) {
  const double goodput = 500e6 * 8 / 12;
  const workload::SentData bare{.payload_size = 1, .wire_size = 1};
  EXPECT_DOUBLE_EQ(Rfc6349::of(bare, goodput, 500'000'000).transfer_time_ratio.value(), 1.5);
  EXPECT_NEAR(Rfc6349::of(kOnEthernet, goodput, 500'000'000).transfer_time_ratio.value(),
              12 / 8.427, 0.001);
  EXPECT_FALSE(Rfc6349::of(kOnEthernet, goodput, 0).transfer_time_ratio);
}

TEST(Rfc6349, TheEfficiencyIsThatOfSection421) {
  const Rfc6349 metrics =
      Rfc6349::of({.original_bytes = 100'000, .retransmitted_bytes = 2000}, 0, 0);
  EXPECT_EQ(metrics.transmitted_bytes, 102'000);
  EXPECT_NEAR(metrics.tcp_efficiency.value(), 0.9803, 0.0001);
}

TEST(Rfc6349, TheBufferDelayIsThatOfSection431) {
  const Rfc6349 metrics = Rfc6349::of({.baseline_rtt = 25ms, .average_rtt = 32ms}, 0, 0);
  EXPECT_NEAR(metrics.buffer_delay.value(), 0.28, 1e-12);
}

nlohmann::json metrics_on(const Options& options) {
  return test::json_of(Options{{"path.link_rate", "10M"}} + options)["ackclock"]["rfc6349"];
}

TEST(Rfc6349, EveryRetransmittedByteCounts) {
  const nlohmann::json metrics = metrics_on({{"test.bytes", "100000"},
                                             {"tcp.mss", "1000"},
                                             {"tcp.timestamps", "false"},
                                             {"path.drop", "20,50"}});
  EXPECT_EQ(metrics["transmitted_bytes"], 102'000);
  EXPECT_NEAR(metrics["tcp_efficiency"], 0.9803, 0.0001);
  EXPECT_NEAR(metrics["ideal_bits_per_second"], 10e6 * 1000 / 1040, 1);
}

// 40 segments of 1.2 ms each are in flight, so every round trip takes 48 ms.
TEST(Rfc6349, AStandingQueueIsTheBufferDelay) {
  const nlohmann::json metrics = metrics_on({{"path.delay", "12500us"},
                                             {"tcp.window", "57920"},
                                             {"path.queue", "100"},
                                             {"test.omit", "1s"},
                                             {"test.time", "1s"}});
  EXPECT_NEAR(metrics["baseline_rtt_us"], 25'000, 100);
  EXPECT_NEAR(metrics["buffer_delay"], (48 - 25) / 25.0, 0.06);
  EXPECT_NEAR(metrics["transfer_time_ratio"], 1, 0.01);
  EXPECT_EQ(metrics["tcp_efficiency"], 1);
}

TEST(Rfc6349, AGivenLineRateCarriesEthernetsFraming) {
  const nlohmann::json metrics = metrics_on(
      {{"test.line_rate", "20M"}, {"net.vlan", "7"}, {"test.omit", "1s"}, {"test.time", "1s"}});
  EXPECT_NEAR(metrics["transfer_time_ratio"], 2 * 1500 / 1542.0, 0.02);
}

TEST(Rfc6349, BothEndsHaveEachDirectionThatAnAckclockSent) {
  test::Bench bench;
  const Options options{
      {"test.bidirectional", "true"}, {"test.bytes", "200000"}, {"path.drop", "30"}};
  for (const run::TestResult& measured : {bench.test(options), bench.server.result()}) {
    Result result;
    result.set_measurements(measured);
    ASSERT_EQ(result.rfc6349.size(), 2);
    EXPECT_EQ(result.rfc6349[0].transmitted_bytes - result.rfc6349[0].retransmitted_bytes, 200'000);
    EXPECT_GT(result.rfc6349[0].retransmitted_bytes, 0);
    EXPECT_TRUE(result.rfc6349[0].transfer_time_ratio);
    // That way the path has only a delay.
    EXPECT_TRUE(result.rfc6349[1].reverse);
    EXPECT_EQ(result.rfc6349[1].tcp_efficiency, 1);
    EXPECT_FALSE(result.rfc6349[1].transfer_time_ratio);
  }
}

TEST(Rfc6349, ALinkThatChangesItsRateHasNoIdealTime) {
  test::Bench bench;
  bench.path_changes = {{500ms, {{"path.link_rate", "2M"}}}};
  Result result;
  result.set_measurements(bench.pair({{"path.link_rate", "1M"}, {"test.time", "1s"}}));
  EXPECT_FALSE(result.rfc6349.at(0).transfer_time_ratio);
}

}  // namespace
}  // namespace ackclock::results
