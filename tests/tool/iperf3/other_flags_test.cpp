// iperf3's flags that shape what is sent, and those of a server.
#include "tool/iperf3/scripted_peers.h"

namespace ackclock::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

TEST(Burst, LeavesAtOnceAndThenPausesToKeepTheRate) {
  for (const char* reverse : {"false", "true"}) {
    // 100,000 bytes each half second.
    const Options asked{{"tcp.rate", "1600k"},        {"test.burst", "10"},
                        {"test.block_size", "10000"}, {"test.time", "1900ms"},
                        {"test.interval", "250ms"},   {"test.reverse", reverse}};
    Bench bench;
    // The stacks have no rate of their own, or the server would not send bursts.
    bench.run(reverse[0] == 't' ? Options{} : asked, client_of(asked, bench.client),
              server_of({}, bench.server));
    ASSERT_EQ(bench.client.intervals.size(), 8);
    for (std::size_t index = 0; index < 8; ++index) {
      EXPECT_NEAR(bench.client.intervals[index].sums[0].bytes, index % 2 == 0 ? 100'000 : 0, 1448)
          << reverse << index;
    }
    EXPECT_THAT(bench.client.notes, IsEmpty());
  }
}

TEST(Burst, CannotGetRoundAServersLimit) {
  const Options asked{
      {"tcp.rate", "800k"}, {"test.burst", "1000"}, {"test.time", "1s"}, {"test.reverse", "true"}};
  Bench bench;
  bench.run({}, client_of(asked, bench.client),
            server_of({{"server.max_rate", "1M"}}, bench.server));
  EXPECT_NEAR(bench.client.result().sum().receiver.bytes, 100'000, 3000);
  EXPECT_THAT(bench.client.notes, ElementsAre(HasSubstr("paces smoothly")));
}

TEST(RepeatingPayload, IsTheDigitsInOrderDespiteLoss) {
  Callers callers;
  callers.add(0s, cookie() + framed(R"({"reverse":true,"num":200000,"repeating_payload":1})"));
  Script& stream = callers.add(50ms, cookie());
  callers.run(2s, {}, {{"path.drop", "5,20-22"}, {"path.direction", "reverse"}});
  std::string digits;
  while (digits.size() < 200'000) digits += "0123456789";
  EXPECT_TRUE(text_of(stream.received) == digits);
}

TEST(RepeatingPayload, IsNotTakenForDamageByAServerThatVerifies) {
  const Options asked{{"tcp.repeating_payload", "true"}, {"test.bytes", "10K"}};
  Bench bench;
  EXPECT_THAT(bench.test(asked, {{"test.verify", "true"}}).error, IsEmpty());
  EXPECT_THAT(bench.server.notes, ElementsAre(HasSubstr("not verified")));
}

TEST(RepeatingPayload, IsRefusedOfAnAckclockThatWouldSendItsPattern) {
  const Options asked{{"tcp.repeating_payload", "true"}, {"test.reverse", "true"}};
  Script old;
  old.connected = [](Connection& connection) {
    connection.send(bytes_of("\x09\x41" + framed(R"({"verify":0,"ports":1,"error":""})")));
  };
  Bench bench;
  bench.run({}, client_of(asked, bench.client),
            old.application([&] { old.core->listen(5201, old); }));
  EXPECT_THAT(bench.client.result().error, HasSubstr("without --repeating-payload"));
}

TEST(StockServer, GetsTheFlagsThatAreItsToHonour) {
  Iperf3Server server({});
  server.serve({{"test.bytes", "1K"},
                {"test.burst", "7"},
                {"tcp.repeating_payload", "true"},
                {"test.peer_skip_rx_copy", "true"},
                {"test.peer_pacing_timer", "5ms"}});
  for (const char* member : {R"("burst":7)", R"("repeating_payload":1)", R"("skip_rx_copy":1)",
                             R"("pacing_timer":5000)"}) {
    EXPECT_THAT(server.parameters, HasSubstr(member));
  }
  EXPECT_THAT(server.parameters, testing::Not(HasSubstr("flowlabel")));
}

TEST(Unheeded, AServerLogsWhatItDoesOtherwise) {
  const std::vector<std::pair<const char*, const char*>> cases{
      {R"({"server_affinity":1})", "-A asked for CPU 1"},
      {R"({"reverse":true,"len":64})", "-l 64"},
      {R"({"reverse":true,"bandwidth":1000,"pacing_timer":50000})", "--pacing-timer 50000"},
      {R"({"reverse":true,"bandwidth":1000,"fqrate":2000,"burst":3})", "with --fq-rate"},
      // None of these can matter.
      {R"({"len":64,"bandwidth":1000,"pacing_timer":50000,"zerocopy":1,"skip_rx_copy":1})", ""},
      {R"({"reverse":true,"burst":1000,"pacing_timer":50000})", ""}};
  for (const auto& [parameters, logged] : cases) {
    Callers callers;
    callers.add(0s, cookie() + framed(parameters));
    callers.run(50ms);
    const std::vector<std::string>& notes = callers.bench.server.notes;
    ASSERT_EQ(notes.size(), *logged == '\0' ? 0 : 1) << parameters;
    EXPECT_THAT(notes, testing::Each(HasSubstr(logged)));
  }
}

TEST(Unheeded, AClientHearsOfAWindowLawThatTheServerLacks) {
  for (const auto& [law, warnings] : {std::pair{"htcp", 1}, {"reno", 0}, {"cubic", 0}}) {
    Bench bench;
    bench.test({{"test.bytes", "1K"}, {"test.reverse", "true"}, {"test.peer_congestion", law}});
    EXPECT_EQ(bench.client.notes.size(), warnings) << law;
    EXPECT_THAT(bench.client.notes, testing::Each(HasSubstr("lacks 'htcp'")));
  }
}

TEST(IdleTimeout, EndsOnlyAOneOffServerThatHasNoClient) {
  const auto serves = [](const char* raw, const char* one_off, Duration at) {
    Callers callers;
    Script& client = callers.add(at, cookie());
    bool open = false;
    client.connected = [&open](Connection&) { open = true; };
    callers.run(at + 1400ms,
                {{"server.idle_timeout", "1s"}, {"server.one_off", one_off}, {"test.raw", raw}});
    return open;
  };
  for (const char* raw : {"false", "true"}) {
    EXPECT_TRUE(serves(raw, "true", 900ms));
    EXPECT_FALSE(serves(raw, "true", 1100ms));
    EXPECT_TRUE(serves(raw, "false", 1100ms));
  }
  Bench bench;
  EXPECT_THAT(bench
                  .test({{"test.time", "2s"}, {"tcp.rate", "1M"}},
                        {{"server.idle_timeout", "1s"}, {"server.one_off", "true"}})
                  .error,
              IsEmpty());
}

TEST(RateLimit, IsAveragedOverItsPeriod) {
  const auto error_with = [](const char* period) {
    Bench bench;
    return bench
        .test({{"test.bytes", "3M"}},
              {{"server.max_rate", "8M"}, {"server.max_rate_period", period}})
        .error;
  };
  EXPECT_THAT(error_with("1s"), HasSubstr("server.max_rate"));
  EXPECT_THAT(error_with("5s"), IsEmpty());
}

}  // namespace
}  // namespace ackclock::test
