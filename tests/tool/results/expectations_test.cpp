#include "tool/results/expectations.h"

#include <gmock/gmock.h>

#include "tool/results/junit.h"

namespace ackclock::results {
namespace {

using testing::HasSubstr;
using testing::ThrowsMessage;

Direction carrying(double bits_per_second) {
  const run::StreamTotals totals{
      .bytes = static_cast<std::uint64_t>(bits_per_second / 8), .time = 1s, .retransmits = 3};
  return {{.known = true, .counts_retransmits = true}, {.known = true}, {totals, totals}};
}

Result nine_gigabits() {
  Histogram times;
  times.record(2ms);
  return {.directions = {carrying(9e9)},
          .endpoint = telemetry::EndpointStats{},
          .latency = run::PathLatency{"icmp", {}, {run::Latencies::of(times), 1}},
          .rfc6349 = {{.buffer_delay = 1.5, .tcp_efficiency = 0.99}}};
}

bool met(std::string_view text, const Result& result = nine_gigabits()) {
  return Expectation(text).judge(result).met;
}

TEST(Expect, EachOperatorAndUnitMeansWhatItSays) {
  for (const char* text :
       {"goodput>=9G", " Goodput >= 9 Gbit/s ", "goodput<=9000M", "goodput==9e9", "goodput>8.999G",
        "goodput!=1", "bytes>1GiB", "time=1s", "timeouts==0", "retransmits<4", "p99<=2ms",
        "loaded_p50>1999us", "buffer_delay==150%", "buffer_delay<1.6", "tcp_efficiency>=99%",
        "probe_loss==0.5", "lost_probes==1"}) {
    EXPECT_TRUE(met(text)) << text;
  }
  for (const char* text :
       {"goodput>9G", "goodput<9G", "goodput!=9G", "goodput>=9.001G", "bytes>1.1G", "timeouts>0",
        "retransmits==0", "p99<2ms", "buffer_delay<=25%", "tcp_efficiency>0.99", "probe_loss<1%"}) {
    EXPECT_FALSE(met(text)) << text;
  }
}

TEST(Expect, AMistakeIsNamed) {
  for (const auto& [text, fault] : Options{{"goodput", "in quotes"},
                                           {">=1", "write a name"},
                                           {"godput>1", "the nearest is `goodput`"},
                                           {"goodput>=", "missing"},
                                           {"goodput=>1G", "not a number"},
                                           {"goodput>=9ms", "not a bit rate"},
                                           {"goodput>=1GB/s", "bytes a second"},
                                           {"goodput>=unlimited", "not a number"},
                                           {"goodput>=1,5G", "write a name"},
                                           {"goodput>=1,,time>1s", "write a name"},
                                           {"p99<2", "needs a unit"},
                                           {"p99<2G", "not a duration"},
                                           {"timeouts<-1", "not a number"},
                                           {"timeouts<1%", "not a whole number"},
                                           {"tcp_efficiency>99", "more than 100%"},
                                           {"buffer_delay<5ms", "not a ratio"},
                                           {"buffer_delay<1e999", "not a ratio"},
                                           {"per_second>5ms", "not a whole number"}}) {
    EXPECT_THAT([&list = text] { parse_expectations(list); },
                ThrowsMessage<ConfigError>(HasSubstr(fault)))
        << text;
  }
}

TEST(Expect, WhatATestCannotMeasureIsRefused) {
  const auto refuses = [](const char* text, const Prospect& test, const char* why) {
    EXPECT_THAT([&] { Expectation(text).require_measurable(test); },
                ThrowsMessage<ConfigError>(HasSubstr(why)));
  };
  refuses("p99<1s", {.transactions = false}, "--latency, --rr or --crr");
  refuses("p99<1s", {.client = false}, "a client");
  refuses("idle_p50<1s", {}, "--latency");
  refuses("per_second>1", {.transactions = false}, "--rr");
  refuses("goodput>1", {.bulk = false}, "bulk test");
  refuses("verify_errors==0", {.verify = false}, "--verify");
  refuses("timeouts==0", {.senders_are_ackclock = false}, "only an ackclock");
  refuses("retransmits==0", {.senders_report = false}, "only the sender");
  refuses("transfer_time_ratio<2", {.knows_line_rate = false}, "--line-rate");
}

TEST(Expect, AFigureThatIsMissingIsNotZero) {
  EXPECT_FALSE(met("idle_p99<1s"));  // No idle probe was answered.
  Result from_iperf3_server = nine_gigabits();
  from_iperf3_server.info.spec.reverse = true;
  from_iperf3_server.rfc6349.clear();
  const Outcome outcome = Expectation("timeouts==0").judge(from_iperf3_server);
  EXPECT_FALSE(outcome.met);
  EXPECT_FALSE(outcome.value);
}

TEST(Expect, ATestThatFailedOrWasCutShortNeverPasses) {
  Result failed = nine_gigabits();
  failed.error = "interrupted";
  EXPECT_FALSE(met("goodput>1", failed));
  Result damaged = nine_gigabits();
  damaged.warnings = {"The result is cut short."};
  EXPECT_FALSE(met("goodput>1", damaged));
  for (const Measure& measure : measures()) EXPECT_FALSE(met(measure.name + ">=0", Result{}));
}

TEST(Expect, EachDirectionMustMeetIt) {
  Result both = nine_gigabits();
  both.info.spec.bidirectional = true;
  both.directions.push_back(carrying(2e9));
  const Outcome outcome = Expectation("goodput>=5G").judge(both);
  EXPECT_FALSE(outcome.met);
  EXPECT_EQ(outcome.value, 2e9);
  EXPECT_EQ(outcome.detail, "9 Gbit/s forward, 2 Gbit/s reverse");
  EXPECT_TRUE(met("goodput>=2G", both));
}

TEST(Expect, ANearMissShowsEnoughDigits) {
  Result result = nine_gigabits();
  result.directions = {carrying(8'999'990'000)};
  EXPECT_EQ(Expectation("goodput>=9G").judge(result).detail, "8.99999 Gbit/s");
}

TEST(Junit, HasACaseForEachExpectationAndKeepsTextAsText) {
  Result result = nine_gigabits();
  result.expectations = judge(parse_expectations("goodput>=9G,p99<1ms"), result);
  const std::string xml = print_junit(
      std::array{JunitSuite::of("<a&\"\x01\xff\xef\xbf\xbf", result), JunitSuite{.error = "]]>"}});
  EXPECT_THAT(xml, HasSubstr(R"(<testsuites name="ackclock" tests="3" failures="1" errors="1")"));
  EXPECT_THAT(xml, HasSubstr(R"(<testsuite name="&lt;a&amp;&quot;\x01\xff&#xfffd;" tests="2")"));
  EXPECT_THAT(xml, HasSubstr("name=\"p99&lt;1ms\">\n      <failure message=\"2 ms\">"));
  EXPECT_THAT(xml, HasSubstr(R"(<error message="]]&gt;">)"));
}

}  // namespace
}  // namespace ackclock::results
