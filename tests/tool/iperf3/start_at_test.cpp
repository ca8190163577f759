// --start-at, in virtual time with a wall clock that the test moves.
#include "base/units.h"
#include "host/prober.h"
#include "tool/iperf3/scripted_peers.h"

namespace ackclock::test {
namespace {

using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::ThrowsMessage;

constexpr WallTime kEpoch{1'800'000'000s};  // At the simulator's time 0.
// More than the control connection and the cookies carry, and less than a first flight of data.
constexpr std::uint64_t kTalk = 1400;

const Options kShort{{"test.time", "200ms"}, {"path.link_rate", "5M"}, {"path.direction", "both"}};

Options starting(Duration at) {
  return kShort + Options{{"test.start_at", print_wall_time(kEpoch + at)}};
}

// `ahead` gives the clock's error at each moment.
void give_clock(Heard& heard, std::function<Duration(Time)> ahead = nullptr) {
  heard.wall_clock = [&heard, ahead = std::move(ahead)] {
    const Time now = heard.core != nullptr ? heard.core->now() : Time{};
    return kEpoch + now + (ahead ? ahead(now) : 0s);
  };
}

// Runs `task` on the first core at that time.
ApplicationFactory with_task(const ApplicationFactory& factory, Time at,
                             const std::function<void(Core&)>& task) {
  struct WithTask : Application {
    void on_interrupt(Core& core) override { inner->on_interrupt(core); }
    std::optional<Timer> timer;
    std::unique_ptr<Application> inner;
  };
  return [=](Core& core) {
    auto application = std::make_unique<WithTask>();
    if (core.index() == 0)
      application->timer.emplace(core, [&core, task] { task(core); }).start(at);
    application->inner = factory(core);
    return application;
  };
}

// Until that time, its port is closed.
ApplicationFactory from(Time at, const ApplicationFactory& factory) {
  struct Late : Application {
    std::optional<Timer> timer;
    std::unique_ptr<Application> inner;
  };
  return [=](Core& core) {
    auto late = std::make_unique<Late>();
    late->timer.emplace(core, [&core, factory, &inner = late->inner] { inner = factory(core); })
        .start(at);
    return late;
  };
}

struct TimedBench : Bench {
  TimedBench() {
    give_clock(client);
    give_clock(server, [](Time) { return 5h; });  // Only relative times can work with it.
  }
};

double received_rate(const run::TestResult& result) {
  return result.sum().receiver.bits_per_second();
}

// The same, but for a segment or two.
void expect_same_rate(const Heard& waited, const Heard& plain) {
  const double usual = received_rate(plain.result());
  EXPECT_NEAR(received_rate(waited.result()), usual, std::max(0.03 * usual, 1500 * 8 / 0.2));
}

TEST(StartAt, BothEndsBeginOnTimeAndMeasureWhatTheyWouldWithoutAWait) {
  const std::vector<Options> modes{{},
                                   {{"test.reverse", "true"}},
                                   {{"test.bidirectional", "true"}, {"test.parallel", "2"}},
                                   {{"test.parallel", "3"}, {"device.cores", "0,0,1,1"}},
                                   {{"test.omit", "100ms"}},
                                   {{"tcp.rate", "1M"}},
                                   {{"tcp.rate", "1M"}, {"test.reverse", "true"}},
                                   {{"test.time", "auto"}, {"test.bytes", "100K"}},
                                   {{"test.workload", "rr"}},
                                   {{"test.workload", "crr"}, {"test.transaction_rate", "100"}},
                                   {{"test.latency", "true"}},
                                   {{"tcp.congestion", "bbr"}},
                                   {{"tcp.congestion", "cubic"}, {"test.reverse", "true"}},
                                   {{"test.receive_timeout", "500ms"}, {"tcp.user_timeout", "1s"}}};
  const Options strict{{"server.step_timeout", "200ms"},
                       {"server.max_duration", "1s"},
                       {"test.receive_timeout", "500ms"}};
  for (const Options& mode : modes) {
    SCOPED_TRACE(testing::PrintToString(mode));
    Bench plain;
    plain.test(kShort + mode);

    TimedBench bench;
    const Options options = starting(6s) + mode;
    std::uint64_t early = 0;
    bench.run(options,
              with_task(client_of(options, bench.client), 6s - 1us,
                        [&](Core& core) { early = host::payload_moved(core); }),
              server_of(strict, bench.server));
    const run::TestResult& result = bench.client.result();
    ASSERT_EQ(result.error, "");
    ASSERT_EQ(bench.server.result().error, "");
    EXPECT_THAT(bench.client.notes, IsEmpty());
    EXPECT_GT(early, iperf3::kCookieSize);
    EXPECT_LT(early, kTalk);
    EXPECT_EQ(bench.client.started_at, 6s);
    EXPECT_EQ(bench.client.began, kEpoch + 6s);
    EXPECT_GE(bench.server.started_at, 6s);
    EXPECT_LT(bench.server.started_at, 6s + 3ms);
    EXPECT_EQ(bench.server.began, kEpoch + 5h + bench.server.started_at);
    expect_same_rate(bench.client, plain.client);
    expect_same_rate(bench.server, plain.server);
    EXPECT_EQ(bench.client.intervals.size(), plain.client.intervals.size());
    EXPECT_LT(result.stats.mean_limited().application, 10ms);
  }
}

TEST(StartAt, AServerBeyondALongPathSendsAtTheTime) {
  TimedBench bench;
  const Options far{{"test.reverse", "true"}, {"path.delay", "80ms"}};
  EXPECT_EQ(bench.test(starting(3s) + far).error, "");
  EXPECT_GE(bench.server.started_at, 3s);
  EXPECT_LT(bench.server.started_at, 3s + 3ms);
}

TEST(StartAt, AServerStartsOnTimeWhenTheLastOfTheCountdownIsLost) {
  TimedBench bench;
  bench.cut_path(2200ms, 700ms);
  EXPECT_EQ(bench.test(starting(3s) + Options{{"test.reverse", "true"}}).error, "");
  EXPECT_GE(bench.server.started_at, 3s);
  EXPECT_LT(bench.server.started_at, 3s + 3ms);
}

TEST(StartAt, BothEndsOfOneProcessWait) {
  for (const char* key : {"test.verify", "test.reverse", "test.bidirectional"}) {
    TimedBench bench;
    const run::TestResult& result = bench.pair(starting(20s) + Options{{key, "true"}});
    EXPECT_EQ(result.error, "");
    EXPECT_EQ(bench.client.began, kEpoch + 20s);
    EXPECT_NEAR(received_rate(result), payload_rate(5e6), 0.1 * 5e6);
  }
}

TEST(StartAt, ALongWaitHoldsNoConnectionAndFollowsTheWallClock) {
  TimedBench bench;
  // It gains 1 ms a second, and is set back by 30 s, and by 1 s once the server waits.
  const auto error = [](Time now) {
    return now / 1000 - (now > 100s ? 30s : 0s) - (now > 625s ? 1s : 0s);
  };
  give_clock(bench.client, error);
  const Options options = starting(10min) + Options{{"test.reverse", "true"}};
  std::uint64_t early = 1;
  bench.run(options,
            with_task(client_of(options, bench.client), 620s,
                      [&](Core& core) { early = host::payload_moved(core); }),
            server_of({}, bench.server));
  EXPECT_EQ(bench.client.result().error, "");
  EXPECT_EQ(early, 0);
  EXPECT_THAT(bench.client.notes, ElementsAre(HasSubstr("waiting 600 s for 2027-01-15T08:10:00Z")));
  EXPECT_NEAR(to_seconds(bench.client.started_at), 631 / 1.001, 0.001);
  EXPECT_NEAR(to_seconds(bench.server.started_at), 631 / 1.001, 0.005);
}

TEST(StartAt, GoesByTheReferenceClock) {
  TimedBench bench;
  give_clock(bench.client, [](Time) { return -1250ms; });
  bench.test(starting(2s) + Options{{"test.clock_offset", "-1250ms"}},
             {{"test.clock_offset", "5h"}});
  EXPECT_EQ(bench.client.started_at, 2s);
  EXPECT_EQ(bench.client.began, kEpoch + 2s);
  EXPECT_EQ(bench.server.began, kEpoch + bench.server.started_at);
}

TEST(StartAt, IsNeverLateInSilence) {
  const auto stepped = [](TimedBench& bench, Time at, Duration by) {
    give_clock(bench.client, [=](Time now) { return now >= at ? by : 0s; });
    return bench.test(starting(20s)).error;
  };
  TimedBench slightly;
  EXPECT_EQ(stepped(slightly, 20s, 50ms), "");
  EXPECT_THAT(slightly.client.notes, ElementsAre(HasSubstr("began 50ms after the time")));
  EXPECT_EQ(slightly.client.began, kEpoch + 20s + 50ms);
  for (const Time at : {5s, 15s}) {
    TimedBench much;
    EXPECT_THAT(stepped(much, at, 1min), HasSubstr("missed the time of --start-at"));
    EXPECT_THAT(much.client.starts, IsEmpty());
  }
  TimedBench far;
  EXPECT_THAT(far.test(starting(350ms) + Options{{"path.delay", "50ms"}}).error,
              HasSubstr("missed the time of --start-at: the test was not ready, with 0 of 1"));
  EXPECT_THAT(far.server.starts, IsEmpty());
}

TEST(StartAt, RefusesWhatCannotBeMet) {
  const auto refuses = [](Duration at, const char* why) {
    EXPECT_THAT([at] { TimedBench().test(starting(at)); },
                ThrowsMessage<ConfigError>(HasSubstr(why)));
  };
  refuses(-1s, "2027-01-15T07:59:59Z is in the past: it is now 2027-01-15T08:00:00Z");
  refuses(99ms, "is too near to connect by");
  TimedBench lost;
  const ApplicationFactory client =
      iperf3::make_client(setup_of(starting(1h), lost.client), Address::parse("192.0.2.1"), "far");
  EXPECT_THAT([&] { lost.run({}, client, server_of({}, lost.server)); },
              ThrowsMessage<Error>(HasSubstr("no route")));
  EXPECT_THAT([] { Bench().pair(starting(5s)); },
              ThrowsMessage<ConfigError>(HasSubstr("`sim` runs in virtual time")));
}

TEST(StartAt, TriesAgainUntilTheServerIsUp) {
  for (const Options& both : std::vector<Options>{{}, {{"test.raw", "true"}}}) {
    for (const Options& mode :
         std::vector<Options>{{{"test.parallel", "2"}}, {{"test.latency", "true"}}}) {
      TimedBench bench;
      const Options options = starting(6s) + both + mode;
      bench.run(options, client_of(options, bench.client),
                from(5500ms, server_of(both, bench.server)));
      EXPECT_EQ(bench.client.result().error, "");
      EXPECT_EQ(bench.client.started_at, 6s);
    }
    TimedBench never;
    const Options options = starting(2s) + both;
    never.run(options, client_of(options, never.client), from(1h, server_of(both, never.server)));
    EXPECT_THAT(never.client.result().error, AllOf(HasSubstr("--start-at"), HasSubstr("refused")));
    EXPECT_GT(never.client.finished_at, 1700ms);
    EXPECT_LE(never.client.finished_at, 2s);
  }
}

TEST(StartAt, TriesAgainUntilThePathIsUp) {
  TimedBench bench;
  bench.cut_path(0s, 3500ms);
  const run::TestResult& result = bench.test(starting(8s) + Options{{"test.latency", "true"}});
  EXPECT_EQ(result.error, "");
  EXPECT_EQ(bench.client.started_at, 8s);
  ASSERT_TRUE(result.latency);
  EXPECT_EQ(result.latency->idle.answered.summary.count, 20);

  TimedBench later;
  later.cut_path(0s, 6500ms);
  EXPECT_EQ(later.test(starting(8s)).error, "");
}

TEST(StartAt, AnInterruptEndsTheWaitAtOnce) {
  for (const Time at : {1s, 15s}) {
    for (const bool one_process : {false, true}) {
      TimedBench bench;
      bench.interrupt_at = at;
      EXPECT_TRUE(
          (one_process ? bench.pair(starting(20s)) : bench.test(starting(20s))).interrupted);
      EXPECT_LT(bench.client.finished_at, at + 10ms);
      EXPECT_THAT(bench.client.starts, IsEmpty());
      EXPECT_THAT(bench.server.starts, IsEmpty());
    }
  }
}

TEST(StartAt, APeerThatDiesInTheWaitIsNoticed) {
  TimedBench bench;
  bench.cut_path(2s);
  bench.test(starting(8s), {{"server.step_timeout", "2s"}});
  EXPECT_THAT(bench.client.result().error, HasSubstr("stopped answering in the wait"));
  EXPECT_THAT(bench.server.result().error, HasSubstr("for its countdown to --start-at"));
  EXPECT_THAT(bench.client.starts, IsEmpty());
  EXPECT_THAT(bench.server.starts, IsEmpty());
}

TEST(StartAt, AServerBoundsTheWait) {
  const Options early{{"test.start_lead", "1h"}};
  TimedBench allowed;
  EXPECT_EQ(allowed.test(starting(59s) + early).error, "");
  TimedBench refused;
  EXPECT_THAT(refused.test(starting(61s) + early).error,
              HasSubstr("longer than the server allows, 60s (server.max_wait)"));
  EXPECT_LT(refused.client.finished_at, 1s);
}

TEST(StartAt, AClientCannotPutItsStartOffForEver) {
  for (const bool opens_its_stream : {false, true}) {
    Callers callers;
    Script& control =
        callers.add(0s, cookie() + framed(R"({"time":1,"ackclock":{"time":1,"start_in":1}})"));
    control.ended = nullptr;
    if (opens_its_stream) callers.add(100ms, cookie() + word(0));
    for (Time at = 250ms; at < 3s; at += 250ms) callers.say(at, control, "\x42" + word(2'000'000));
    callers.run(4s, {{"server.max_wait", "3s"}, {"server.step_timeout", "1500ms"}});
    EXPECT_THAT(callers.bench.server.result().error, HasSubstr("3s (server.max_wait)"));
    EXPECT_THAT(callers.bench.server.starts, IsEmpty());
  }
}

TEST(StartAt, DataEndsAServersWait) {
  Callers callers;
  callers.add(0s, cookie() + framed(R"({"time":1,"ackclock":{"time":1,"start_in":5}})"));
  callers.write(1s, callers.add(100ms, cookie() + word(0)), 10'000);
  callers.run(1500ms);
  EXPECT_NEAR(to_seconds(callers.bench.server.started_at), 1, 0.01);
}

TEST(StartAt, HoldsIperf3BackByTheLastCookie) {
  for (const bool reverse : {false, true}) {
    for (const Duration delay : {1ms, 40ms}) {
      Iperf3Server server({.streams = 3, .writes = reverse ? 1U << 20 : 0});
      give_clock(server.bench.client);
      const run::TestResult& result =
          server.serve(starting(20s) + Options{{"test.reverse", reverse ? "true" : "false"},
                                               {"test.parallel", "3"},
                                               {"path.delay", print_duration(delay)}});
      EXPECT_EQ(result.error, "");
      EXPECT_EQ(server.bench.client.began, kEpoch + 20s);
      // A server that receives is ready a one-way delay before the client starts.
      EXPECT_GE(server.started_at, reverse ? 20s : 20s - delay - 2ms);
      EXPECT_LE(server.started_at, reverse ? 20s + 3ms : 20s);
    }
  }
  Iperf3Server impatient({});
  give_clock(impatient.bench.client);
  EXPECT_THAT(impatient.serve(starting(20s) + Options{{"test.start_lead", "15s"}}).error,
              HasSubstr("is iperf3, which cannot wait over 9s"));
}

TEST(StartAt, CountsFromIperf3sDataIfTheLastCookieIsLost) {
  Iperf3Server server({.writes = 1U << 20});
  give_clock(server.bench.client);
  server.bench.cut_path(3s - 10ms, 100ms);
  const run::TestResult& result = server.serve(starting(3s) + Options{{"test.reverse", "true"}});
  EXPECT_GT(server.started_at, 3100ms);
  EXPECT_NEAR(to_seconds(*server.bench.client.began - kEpoch), to_seconds(server.started_at),
              0.005);
  EXPECT_NEAR(received_rate(result), payload_rate(5e6), 0.05 * 5e6);
  EXPECT_THAT(server.bench.client.notes, ElementsAre(HasSubstr("had its first data")));
}

TEST(StartAt, ARawServerDoesNotCountTheWait) {
  for (const bool reverse : {false, true}) {
    TimedBench bench;
    const Options both{{"test.raw", "true"}, {"test.reverse", reverse ? "true" : "false"}};
    const Options options = starting(5s) + both;
    std::uint64_t early = 1;
    bench.run(options,
              with_task(client_of(options, bench.client), 5s - 1us,
                        [&](Core& core) { early = host::payload_moved(core); }),
              server_of(both, bench.server));
    EXPECT_EQ(bench.client.result().error, "");
    EXPECT_EQ(early, 0);
    EXPECT_NEAR(to_seconds(*bench.client.began - kEpoch), 5.003, 0.003 + 1e-9);
    EXPECT_NEAR(to_seconds(*bench.server.began - kEpoch - 5h), 5.005, 0.005);
    Bench plain;
    plain.test(kShort + both, both);
    expect_same_rate(bench.client, plain.client);
    expect_same_rate(bench.server, plain.server);
  }
}

}  // namespace
}  // namespace ackclock::test
