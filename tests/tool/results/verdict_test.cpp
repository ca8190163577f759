// What results say held the sender, and what they advise. tests/tool/properties tries random paths.
#include "tool/results/printed.h"

namespace ackclock::test {
namespace {

using testing::ContainsRegex;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;

// Checks that `limit` has most of the time, and returns the advice.
std::string advice_for(const char* limit, const Options& options) {
  const nlohmann::json found = json_of(Options{{"test.time", "3s"}} + options).at("ackclock");
  EXPECT_EQ(found["limited_by"], limit) << found["advice"];
  EXPECT_EQ(found["decided"], true) << found["advice"];
  EXPECT_GT(found["limited_shares"][limit], 0.7) << found["limited_shares"];
  double whole = 0;
  for (const nlohmann::json& share : found["limited_shares"]) whole += share.get<double>();
  EXPECT_NEAR(whole, 1, 1e-6);
  return found["advice"];
}

telemetry::Diagnosis diagnosis_of(const run::TestResult& measured) {
  results::Result result;
  result.set_measurements(measured);
  return result.endpoint.value_or(telemetry::EndpointStats{}).diagnosis;
}

TEST(LimitedBy, CongestionWindowOnALossyPathOrInSlowStart) {
  EXPECT_THAT(advice_for("congestion-window", {{"path.loss", "2%"}, {"path.delay", "20ms"}}),
              ContainsRegex(R"(^[12](\.[0-9])?% of segments were sent again.* -P 4$)"));
  EXPECT_THAT(advice_for("congestion-window", {{"path.delay", "300ms"}}), HasSubstr("-O 3"));
}

TEST(LimitedBy, AdviceNamesBbrOnlyForLightRandomLoss) {
  const Options path{{"path.link_rate", "50M"},
                     {"path.delay", "20ms"},
                     {"path.loss", "0.7%"},
                     {"path.queue", "1000"}};
  EXPECT_THAT(advice_for("congestion-window", path), HasSubstr("-C bbr"));
  for (const Options& other : {Options{{"path.loss", "5%"}}, Options{{"tcp.recovery", "newreno"}},
                               Options{{"tcp.congestion", "dctcp"}}}) {
    EXPECT_THAT(advice_for("congestion-window", path + other), Not(HasSubstr("-C")));
  }
}

TEST(LimitedBy, ReceiveWindowWithAdviceThatFillsTheLink) {
  const Options path{{"path.link_rate", "100M"}, {"path.delay", "25ms"}};
  const std::string advice = advice_for("receive-window", path + Options{{"tcp.window", "32KiB"}});
  ASSERT_THAT(advice, ContainsRegex(R"(for 96\.. Mbit/s use -w )"));
  advice_for("link", path + Options{{"tcp.window", advice.substr(advice.rfind(' ') + 1)},
                                    {"test.omit", "1s"},
                                    {"test.time", "1s"}});
}

TEST(LimitedBy, RateLimitInEitherDirection) {
  for (const char* reverse : {"false", "true"}) {
    EXPECT_THAT(
        advice_for("rate-limit",
                   {{"tcp.rate", "5M"}, {"test.reverse", reverse}, {"path.direction", "both"}}),
        HasSubstr("-b 10M"));
  }
}

TEST(LimitedBy, LinkWhileAQueueStandsWhicheverWindowIsFull) {
  for (const char* window : {"0", "64KiB"}) {
    EXPECT_THAT(advice_for("link", {{"path.queue", "100"}, {"tcp.window", window}}),
                HasSubstr("ms of queue"));
  }
}

TEST(LimitedBy, LinkWhoseQueueIsShortInTime) {
  const Options lan{{"path.link_rate", "1G"}, {"path.delay", "100us"}, {"test.time", "100ms"}};
  advice_for("link", lan + Options{{"path.queue", "20"}});
  advice_for("link", lan + Options{{"tcp.window", "64KiB"}});
  advice_for(
      "link",
      lan + Options{{"path.queue", "20"}, {"test.parallel", "8"}, {"device.cores", "0,0,0,0"}});
}

TEST(LimitedBy, JitterIsNoFullLink) {
  const Options path{{"path.link_rate", "1G"},
                     {"path.delay", "10ms"},
                     {"path.jitter", "2ms"},
                     {"test.time", "2s"}};
  advice_for("receive-window", path + Options{{"tcp.window", "256KiB"}});
  advice_for("congestion-window", path + Options{{"path.loss", "0.2%"}});
  advice_for("rate-limit", path + Options{{"tcp.rate", "50M"}});
  advice_for("link", path + Options{{"path.link_rate", "20M"}, {"test.omit", "1s"}});
}

TEST(LimitedBy, LinkThatManyFlowsFillButNotALossyOneThatTheyLeaveEmpty) {
  const Options many{{"test.parallel", "64"},
                     {"test.omit", "1s"},
                     {"path.link_rate", "100M"},
                     {"path.delay", "10ms"}};
  advice_for("link", many);
  advice_for("congestion-window", many + Options{{"path.loss", "15%"}});
}

TEST(LimitedBy, EcnMarksAreNamed) {
  const Options marks{{"path.link_rate", "5M"},
                      {"path.delay", "50ms"},
                      {"tcp.ecn", "true"},
                      {"path.ecn_threshold", "2"},
                      {"test.time", "20s"}};
  EXPECT_THAT(advice_for("congestion-window", marks), HasSubstr("ECN marks"));
  EXPECT_THAT(Printed(marks).text,
              ContainsRegex("\nNote: ECN marks lowered the window [0-9]+ times\n"));
}

TEST(LimitedBy, NoLargerWindowIsAdvisedWithoutWindowScaling) {
  const Options path{
      {"path.link_rate", "1G"}, {"path.delay", "25ms"}, {"tcp.window_scaling", "false"}};
  const std::string advice = advice_for("receive-window", path);
  EXPECT_THAT(advice, HasSubstr("window scaling is off"));
  EXPECT_THAT(advice, Not(HasSubstr(" -w")));
  EXPECT_THAT(advice_for("receive-window", path + Options{{"tcp.window", "16KiB"}}),
              HasSubstr("use -w 64K"));
}

TEST(LimitedBy, BothEndsOfATestGiveTheSendersVerdict) {
  for (const char* reverse : {"false", "true"}) {
    Bench bench;
    const telemetry::Diagnosis client = diagnosis_of(bench.test({{"test.time", "2s"},
                                                                 {"test.reverse", reverse},
                                                                 {"path.direction", "both"},
                                                                 {"tcp.ecn", "true"},
                                                                 {"path.ecn_threshold", "20"}}));
    const telemetry::Diagnosis server = diagnosis_of(bench.server.result());
    for (const telemetry::Diagnosis& end : {client, server}) {
      EXPECT_EQ(end.limited_by, "link");
      EXPECT_NEAR(end.link.capacity, 19.3e6, 0.3e6);
      EXPECT_THAT(end.notes, ElementsAre(HasSubstr("ECN marks")));
    }
    EXPECT_EQ(client.advice, server.advice);
  }
}

TEST(LimitedBy, APathWithNoBottleneckHasNoKnownCapacity) {
  Bench bench;
  const telemetry::Diagnosis diagnosis = diagnosis_of(bench.test({{"test.time", "1s"},
                                                                  {"test.reverse", "true"},
                                                                  {"path.direction", "forward"},
                                                                  {"tcp.rate", "4M"}}));
  EXPECT_EQ(diagnosis.limited_by, "rate-limit");
  EXPECT_NEAR(diagnosis.link.rate, 4e6, 0.1e6);
  EXPECT_FALSE(diagnosis.link.capacity_is_known);
}

TEST(LimitedBy, UnknownWithoutASender) {
  const telemetry::Diagnosis diagnosis = diagnosis_of({});
  EXPECT_EQ(diagnosis.limited_by, "unknown");
  EXPECT_FALSE(diagnosis.decided);
  EXPECT_THAT(diagnosis.describe_shares(), IsEmpty());
}

TEST(LimitedBy, ASenderOfTheFirstReleaseIsTakenAtItsWord) {
  const run::TestResult result{.stats = {.senders = 1, .seconds_limited = {1, 0, 0, 9, 0, 0}}};
  EXPECT_EQ(diagnosis_of(result).describe_shares(), "link 90%, congestion-window 10%");
}

TEST(LimitedBy, ApplicationThatSendsNowAndThen) {
  Script sender;
  Script receiver;
  sender.connected = [&](Connection& connection) {
    for (Duration at = 0s; at < 1s; at += 100ms) {
      sender.after(at, [&connection] { connection.send_pattern(5000); });
    }
    sender.after(1s, [&] { sender.core->stop(); });
  };
  Bench().run({}, sender.application([&] {
    sender.core->connect({server_ip(), 5201}, sender);
  }),
              receiver.application([&] { receiver.core->listen(5201, receiver); }));
  telemetry::Senders senders;
  senders.add(sender.last);
  const telemetry::Diagnosis diagnosis = telemetry::diagnose(senders);
  EXPECT_EQ(diagnosis.limited_by, "application");
  EXPECT_THAT(diagnosis.describe_shares(), ContainsRegex("^application (9.|100)%"));
}

}  // namespace
}  // namespace ackclock::test
