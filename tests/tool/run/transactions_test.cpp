// --rr and --crr, in virtual time: with both ends in one process, by the protocol, and raw.
#include <set>

#include "tool/iperf3/scripted_peers.h"
#include "tool/iperf3/tickets.h"
#include "tool/workload/transaction_schedule.h"

namespace ackclock::test {
namespace {

using testing::HasSubstr;
using testing::IsEmpty;
using workload::Failure;

// A round trip of 20 ms.
Options transactions(const char* workload, const Options& more = {}) {
  return Options{{"test.workload", workload},
                 {"path.delay", "10ms"},
                 {"path.link_rate", "1G"},
                 {"path.direction", "both"}} +
         more;
}

const run::Transactions& done_in(const run::TestResult& result) {
  EXPECT_THAT(result.error, IsEmpty());
  return result.transactions.value();
}

double in_ms(Duration time) { return to_seconds(time) * 1e3; }

std::uint64_t count_of_intervals(const Heard& heard) {
  std::uint64_t count = 0;
  for (const run::Interval& interval : heard.intervals) {
    count += interval.omitted ? 0 : interval.transactions.value().count;
  }
  return count;
}

// A raw client against a server that a test has written.
struct RawServerScript : Script {
  RawServerScript() {
    data = [](Connection& connection, ByteView bytes) { return connection.send(bytes); };
  }

  const run::TestResult& serve(const Options& options, Duration until = 30s) {
    const Options raw = options + Options{{"test.raw", "true"}};
    const Address own = Endpoint::server_address(config_of(raw));
    bench.run(raw, iperf3::make_client(setup_of(raw, bench.client.observer()), own, "server"),
              application([this, until] {
                core->listen(5201, *this);
                after(until, [this] { core->stop(); });
              }));
    return bench.client.result();
  }

  Bench bench;
};

TEST(Transactions, TakeOneRoundTripOnAKeptConnectionAndTwoOnANewOne) {
  for (const auto& [workload, expected] : {std::pair{"rr", 20.0}, {"crr", 40.0}}) {
    for (const bool by_protocol : {false, true}) {
      SCOPED_TRACE(workload + std::to_string(by_protocol));
      Bench bench;
      const Options options = transactions(workload, {{"test.time", "2s"}, {"test.parallel", "3"}});
      const run::Transactions& done =
          done_in(by_protocol ? bench.test(options) : bench.pair(options));
      EXPECT_NEAR(in_ms(done.latency.summary.min), expected, 0.02);
      EXPECT_NEAR(in_ms(done.latency.summary.max), expected, 0.02);
      EXPECT_NEAR(done.per_second, 3000 / expected, 0.1);
      EXPECT_EQ(done.failed, 0);
      EXPECT_EQ(done.latency.summary.count, done.count);
      EXPECT_EQ(count_of_intervals(bench.client), done.count);
      if (by_protocol) {
        EXPECT_EQ(done_in(bench.server.result()).count, done.count);
        EXPECT_EQ(count_of_intervals(bench.server), done.count);
      }
    }
  }
}

TEST(Transactions, TheRateIsTrueWhenFewFitIntoTheTime) {
  for (const char* omit : {"0s", "1s"}) {
    Bench bench;
    const Options options{{"test.time", "1s"}, {"test.omit", omit}, {"path.delay", "150ms"}};
    EXPECT_NEAR(done_in(bench.pair(transactions("rr", options))).per_second, 1 / 0.3, 0.001);
  }
}

TEST(Transactions, InRoundsEachStreamWaitsForTheSlowest) {
  // Each stream's ten segments take 6 ms of the link, so a round takes 24 ms and the round trip.
  const Options rounds{{"test.rounds", "true"},
                       {"test.parallel", "4"},
                       {"test.request_size", "14480"},
                       {"path.link_rate", "20M"}};
  for (const Options& end : {Options{{"test.time", "0.5s"}}, Options{{"test.blocks", "12"}},
                             Options{{"test.time", "0.1s"}, {"test.omit", "0.1s"}},
                             Options{{"test.blocks", "12"}, {"test.omit", "0.125s"}}}) {
    for (const bool by_protocol : {false, true}) {
      SCOPED_TRACE(testing::PrintToString(end) + std::to_string(by_protocol));
      Bench bench;
      const Options options = transactions("rr", rounds + end);
      const run::Transactions& done =
          done_in(by_protocol ? bench.test(options) : bench.pair(options));
      EXPECT_EQ(done.count % 4, 0);
      EXPECT_EQ(count_of_intervals(bench.client), done.count);
      EXPECT_NEAR(done.per_second, 4 / 0.044, 1);
    }
  }
}

TEST(Transactions, RoundsNeedOneCore) {
  const Options options{{"test.rounds", "true"}, {"device.cores", "0,0,1,1"}};
  EXPECT_THAT(Bench().pair(transactions("rr", options)).error, HasSubstr("one core"));
}

TEST(Transactions, ACountIsExactOnEveryCoreAndEveryByteIsRight) {
  for (const char* workload : {"rr", "crr"}) {
    for (const char* omit : {"0s", "50ms"}) {
      SCOPED_TRACE(std::string(workload) + omit);
      Bench bench;
      const run::TestResult& result =
          bench.test(transactions(workload, {{"test.blocks", "53"},
                                             {"test.omit", omit},
                                             {"test.parallel", "5"},
                                             {"test.request_size", "3000"},
                                             {"test.response_size", "20001"},
                                             {"test.verify", "true"},
                                             {"path.loss", "2%"},
                                             {"device.cores", "0,0,0,1,1,1"}}));
      EXPECT_EQ(done_in(result).count, 53);
      EXPECT_EQ(done_in(result).failed, 0);
      EXPECT_GT(done_in(result).retransmits, 0);
      EXPECT_EQ(result.sum().receiver.bytes, 53 * 3000);
      EXPECT_GE(result.stats.verified_bytes, 53 * (23001 - iperf3::kTicketSize));
    }
  }
}

TEST(Transactions, FewerThanTheStreamsIsACountToo) {
  for (const char* omit : {"0s", "50ms"}) {
    Bench bench;
    const Options options{{"test.bytes", "2"}, {"test.parallel", "7"}, {"test.omit", omit}};
    EXPECT_EQ(done_in(bench.pair(transactions("rr", options))).count, 2);
  }
}

TEST(Transactions, ANewConnectionTakesSixSegmentsAndTheServerHoldsTimeWait) {
  const auto counters = [](const char* count) {
    Bench bench;
    bench.pair(transactions("crr", {{"test.blocks", count}}));
    return bench.counters;
  };
  const std::vector<Counters> few = counters("10");
  const std::vector<Counters> more = counters("20");
  for (const std::size_t end : {0, 1}) {
    EXPECT_EQ(more[end].at("tx_packets") - few[end].at("tx_packets"), 3 * 10);
  }
  EXPECT_EQ(more[0].at("transactions"), 20);
  EXPECT_EQ(more[1].at("transactions_answered"), 20);
}

TEST(Transactions, AFixedRateIsOverAllStreamsAndCores) {
  Bench bench;
  const run::Transactions& done =
      done_in(bench.pair(transactions("crr", {{"test.time", "2s"},
                                              {"test.omit", "300ms"},
                                              {"test.parallel", "11"},
                                              {"test.transaction_rate", "200"},
                                              {"device.cores", "0,0,0,1,1,1"}})));
  EXPECT_EQ(done.count, 400);
  EXPECT_EQ(done.failed, 0);
  EXPECT_NEAR(done.per_second, 200, 2);
  EXPECT_NEAR(in_ms(done.latency.summary.p90), 40, 0.4);
}

TEST(Transactions, AtAFixedRateAStallShowsInAllThatFellDueDuringIt) {
  const auto p90_with = [](const char* rate) {
    Bench bench;
    bench.cut_path(1s, 1s);
    const run::Transactions& done = done_in(
        bench.pair(transactions("rr", {{"test.time", "5s"}, {"test.transaction_rate", rate}})));
    EXPECT_EQ(done.failed, 0);
    EXPECT_GT(done.latency.summary.max, 1s);
    return done.latency.summary.p90;
  };
  EXPECT_LT(p90_with("0"), 21ms);
  EXPECT_GT(p90_with("10"), 500ms);
}

TEST(Transactions, ThoseThatWereDueAndNeverBegunHaveFailed) {
  Bench bench;
  const run::Transactions& done = done_in(
      bench.pair(transactions("rr", {{"test.time", "2s"}, {"test.transaction_rate", "1000"}})));
  EXPECT_NEAR(done.per_second, 50, 0.1);
  EXPECT_EQ(done.failures[Failure::unsent], 2000 - done.count);
  EXPECT_EQ(done.failed, 2000 - done.count);
  EXPECT_GT(done.latency.summary.max, 2s);
}

TEST(Transactions, ThoseThatAreStuckAtTheEndHaveFailed) {
  for (const char* workload : {"rr", "crr"}) {
    Bench bench;
    bench.cut_path(1500ms);
    const run::Transactions& done =
        done_in(bench.pair(transactions(workload, {{"test.time", "2s"}, {"test.parallel", "4"}})));
    EXPECT_EQ(done.failures[Failure::stalled], 4);
    EXPECT_EQ(done.failed, 4);
    EXPECT_GT(done.failures.longest, 4s);
    EXPECT_NEAR(done.per_second, static_cast<double>(done.count) / 2, 0.01);
  }
}

TEST(Transactions, OneThatEndsLateIsInTheLatencies) {
  Bench bench;
  bench.cut_path(1900ms, 1s);
  const run::Transactions& done = done_in(bench.pair(transactions("rr", {{"test.time", "2s"}})));
  EXPECT_EQ(done.failed, 0);
  EXPECT_GT(done.latency.summary.max, 1s);
}

TEST(Transactions, AnOutageFailsSomeAndTheTestGoesOn) {
  for (const char* workload : {"rr", "crr"}) {
    Bench bench;
    bench.cut_path(1s, 12s);
    const run::Transactions& done =
        done_in(bench.pair(transactions(workload, {{"test.time", "20s"}, {"test.parallel", "2"}})));
    EXPECT_EQ(done.failures[Failure::timed_out], 2);
    EXPECT_EQ(done.failed, 2);
    EXPECT_GT(bench.client.intervals.back().transactions.value().count, 40);
  }
}

TEST(Transactions, AnInterruptFailsNoneThatHasJustBegun) {
  Bench bench;
  bench.interrupt_at = 1s;
  const run::TestResult& result = bench.pair(transactions("crr", {{"test.parallel", "4"}}));
  EXPECT_TRUE(result.interrupted);
  EXPECT_GT(result.transactions.value().count, 80);
  EXPECT_EQ(result.transactions.value().failed, 0);
}

TEST(Transactions, ThoseThatFindNoRoomHaveFailed) {
  Bench bench;
  const run::Transactions& done = done_in(bench.pair(transactions(
      "crr", {{"test.time", "1s"}, {"test.parallel", "20"}, {"host.max_flows", "10"}})));
  EXPECT_GT(done.count, 0);
  EXPECT_GT(done.failures[Failure::no_resource], 0);
  EXPECT_THAT(done.failures.example, HasSubstr("host.max_flows"));
}

TEST(RawTransactions, AnEchoServerAnswersAnySize) {
  for (const char* workload : {"rr", "crr"}) {
    RawServerScript echo;
    const run::TestResult& result = echo.serve(transactions(
        workload, {{"test.blocks", "9"}, {"test.request_size", "5000"}, {"test.verify", "true"}}));
    EXPECT_EQ(done_in(result).count, 9);
    EXPECT_EQ(echo.received.size(), 9 * 5000);
    EXPECT_EQ(result.stats.verified_bytes, 9 * 5000);
  }
}

TEST(RawTransactions, AResponseOfAnotherSizeIsAnError) {
  const auto error_with = [](const char* response) {
    return RawServerScript()
        .serve(transactions(
            "rr",
            {{"test.time", "1s"}, {"test.request_size", "100"}, {"test.response_size", response}}))
        .error;
  };
  EXPECT_THAT(error_with("10"), HasSubstr("sent more than the response of 10 bytes"));
  EXPECT_THAT(error_with("101"), HasSubstr("sent 100 of the 101 bytes of a response"));
}

TEST(RawTransactions, EachResetAndEachEarlyCloseIsOneFailure) {
  for (const char* workload : {"rr", "crr"}) {
    RawServerScript server;
    unsigned requests = 0;
    server.data = [&requests](Connection& connection, ByteView bytes) {
      ++requests;
      if (requests % 10 == 3) connection.abort();
      if (requests % 10 == 7) connection.shutdown();
      connection.send(bytes);
      return bytes.size();
    };
    const run::Transactions& done =
        done_in(server.serve(transactions(workload, {{"test.blocks", "50"}})));
    EXPECT_EQ(done.count, 40);
    EXPECT_EQ(done.failures[Failure::reset], 5);
    EXPECT_EQ(done.failures[Failure::closed], 5);
    EXPECT_EQ(done.failed, 10);
  }
}

TEST(RawTransactions, RefusalsAreCountedAndNothingButRefusalsEndsTheTest) {
  RawServerScript later;
  later.started = [&later] { later.after(1s, [&later] { later.core->stop_listening(5201); }); };
  const Options options = transactions("crr", {{"test.time", "2s"}});
  EXPECT_NEAR(static_cast<double>(done_in(later.serve(options)).failures[Failure::refused]), 52, 3);

  RawServerScript never;
  never.started = [&never] { never.core->stop_listening(5201); };
  EXPECT_THAT(never.serve(transactions("crr")).error, HasSubstr("connection refused"));
  EXPECT_LT(never.bench.client.finished_at, 2s);
}

TEST(RawTransactions, ComeFromEachOfSeveralAddresses) {
  RawServerScript echo;
  std::set<std::string> sources;
  echo.connected = [&sources](Connection& peer) {
    sources.insert(peer.info().remote.ip.to_string());
  };
  const Options options{{"test.blocks", "12"}, {"net.address_count", "3"}};
  EXPECT_EQ(done_in(echo.serve(transactions("crr", options))).count, 12);
  EXPECT_EQ(sources.size(), 3);
}

TEST(TransactionSchedule, TheCoresPartsMakeUpTheWhole) {
  using workload::TransactionSchedule;
  std::multiset<Time> due;
  for (const std::vector<std::uint32_t>& own : {std::vector{0U, 1U, 4U}, {2U}, {3U}}) {
    TransactionSchedule schedule(own, 5, 1000);
    for (schedule.restart(1s, 13); schedule.has_next(); schedule.advance()) {
      EXPECT_EQ(schedule.overdue(schedule.next_due()), 0);
      EXPECT_EQ(schedule.overdue(schedule.next_due() + 1ns), 1);
      due.insert(schedule.next_due());
    }
  }
  std::multiset<Time> expected;
  for (int number = 0; number < 13; ++number) expected.insert(1s + number * 1ms);
  EXPECT_EQ(due, expected);
}

// The server's side, against callers that say what a test tells them to.

std::string asking_for_transactions(const std::string& fields) {
  return cookie() + framed(R"({"tcp":true,"parallel":1,"ackclock":{"time":5,"transactions":{)" +
                           fields + "}}}");
}

TEST(TransactionServer, AnswersOnlyThoseWithTheTicketOfARunningTest) {
  Callers callers;
  Script& before = callers.add(100ms, iperf3::ticket_of(1));
  Script& control =
      callers.add(200ms, asking_for_transactions(R"("reconnects":1,"request":1,"response":7)"));
  Script& right = callers.add(300ms, iperf3::ticket_of(1).substr(0, 3));
  callers.say(350ms, right, iperf3::ticket_of(1).substr(3));
  Script& wrong = callers.add(300ms, iperf3::ticket_of(2));
  callers.say(400ms, control, "\x0c");
  Script& after = callers.add(500ms, iperf3::ticket_of(1));
  callers.run(1s);
  EXPECT_EQ(right.received.size(), 7);
  for (const Script* stranger : {&before, &wrong, &after}) {
    EXPECT_THAT(stranger->received, IsEmpty());
    EXPECT_THAT(stranger->reasons, testing::ElementsAre(CloseReason::reset));
  }
}

TEST(TransactionServer, HoldsFewConnectionsOfAClientThatNeverClosesAndServesOthers) {
  Callers callers;
  callers.add(100ms, asking_for_transactions(R"("reconnects":1,"request":1,"response":1)"));
  for (int number = 0; number < 1500; ++number) {
    callers.add(200ms + number * 200us, iperf3::ticket_of(1)).ended = nullptr;
  }
  std::uint64_t flows = 0;
  callers.later(700ms, [&] { flows = callers.bench.server_counter("flows"); });
  Script& other = callers.add(600ms, cookie('b'));
  callers.run(800ms, {}, {{"path.link_rate", "1G"}});
  EXPECT_EQ(callers.bench.counters.at(1).at("transactions_answered"), 1500);
  EXPECT_THAT(flows, testing::AllOf(testing::Gt(1000), testing::Lt(1040)));
  EXPECT_EQ(text_of(other.received).substr(0, 1), "\x09");
}

TEST(TransactionServer, RefusesWhatItCannotOrMayNotDo) {
  for (const char* fields :
       {R"("request":0,"response":1)", R"("request":1)", R"("request":1,"response":1e30)"}) {
    Callers callers;
    Script& control = callers.add(100ms, asking_for_transactions(fields));
    callers.run(300ms);
    EXPECT_THAT(text_of(control.received), testing::EndsWith(server_error(114))) << fields;
  }
  const auto error_with = [](const Options& asked, const Options& limits) {
    return Bench().test(transactions("crr", asked), limits).error;
  };
  const Options large{{"test.response_size", "100K"}, {"test.parallel", "1"}};
  EXPECT_THAT(
      error_with(large + Options{{"test.transaction_rate", "10"}}, {{"server.max_rate", "1M"}}),
      HasSubstr("refused the test: the test is faster"));
  EXPECT_THAT(error_with({{"test.response_size", "1K"}, {"test.parallel", "2"}},
                         {{"server.max_rate", "50k"}}),
              HasSubstr("server.max_rate"));
  EXPECT_THAT(error_with({{"test.blocks", "1000"}}, {{"server.max_duration", "2s"}}),
              HasSubstr("server.max_duration"));
  EXPECT_THAT(error_with({{"test.blocks", "10"}}, {{"server.max_duration", "2s"}}), IsEmpty());
}

}  // namespace
}  // namespace ackclock::test
