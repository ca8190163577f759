// iperf3's protocol: between two ackclocks, against scripted peers, and message by message.
#include <fmt/core.h>

#include "tool/iperf3/decoder.h"
#include "tool/iperf3/parameters.h"
#include "tool/iperf3/report.h"
#include "tool/iperf3/scripted_peers.h"

namespace ackclock::test {
namespace {

using run::TestResult;
using testing::ElementsAre;
using testing::EndsWith;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::SizeIs;
using testing::ThrowsMessage;

void expect_agreement(const Bench& bench) {
  const TestResult& client = bench.client.result();
  ASSERT_THAT(client.error, IsEmpty());
  ASSERT_THAT(bench.server.results, SizeIs(1));
  const TestResult& server = bench.server.result();
  ASSERT_THAT(server.error, IsEmpty());
  ASSERT_EQ(client.streams.size(), server.streams.size());
  for (std::size_t stream = 0; stream < client.streams.size(); ++stream) {
    ASSERT_EQ(client.streams[stream].sender.bytes, client.streams[stream].receiver.bytes);
    ASSERT_EQ(client.streams[stream].sender.bytes, server.streams[stream].sender.bytes);
    ASSERT_EQ(client.streams[stream].receiver.bytes, server.streams[stream].receiver.bytes);
    ASSERT_EQ(client.streams[stream].sender.retransmits, server.streams[stream].sender.retransmits);
  }
  EXPECT_EQ(client.stats.verified_bytes, server.stats.verified_bytes);
}

TEST(TwoAckclocks, AgreeOnEveryStreamOverABadPath) {
  int seed = 0;
  for (const char* direction : {"test.verify", "test.reverse", "test.bidirectional"}) {
    for (const Options& end :
         {Options{{"test.time", "1500ms"}}, Options{{"test.bytes", "700001"}}}) {
      SCOPED_TRACE(direction + end[0].first);
      Bench bench;
      const TestResult& result = bench.test(end + Options{{direction, "true"},
                                                          {"test.verify", "true"},
                                                          {"test.parallel", "5"},
                                                          {"device.cores", "0,0,0,1,1,1"},
                                                          {"path.loss", "3%"},
                                                          {"path.jitter", "1ms"},
                                                          {"path.direction", "both"},
                                                          {"path.seed", std::to_string(++seed)}});
      expect_agreement(bench);
      std::uint64_t received = 0;
      for (const run::StreamResult& stream : result.streams) received += stream.receiver.bytes;
      // Stragglers are verified too, although they come too late for a timed test's figures.
      EXPECT_GE(result.stats.verified_bytes, received);
      if (result.info.spec.bytes != 0) {
        EXPECT_EQ(result.stats.verified_bytes, received);
      }
      EXPECT_GE(result.sum().receiver.bytes, 700001);
    }
  }
}

TEST(TwoAckclocks, ExactSizeEndsAtOnce) {
  Bench bench;
  EXPECT_LT(bench.test({{"test.bytes", "1"}}).sum().receiver.time, 10ms);
  EXPECT_EQ(bench.server.result().sum().receiver.bytes, 1);
}

TEST(TwoAckclocks, HaveMoreStreamsThanAnAddressHasPorts) {
  Bench bench;
  const TestResult& result = bench.test({{"test.parallel", "70000"},
                                         {"test.bytes", "7000000"},
                                         {"path.link_rate", "100G"},
                                         {"path.queue", "200000"}});
  expect_agreement(bench);
  EXPECT_EQ(result.sum().receiver.bytes, 7000000);
  EXPECT_LE(result.sum().receiver.time, result.sum().sender.time);
  EXPECT_THAT(bench.client.intervals.at(0).streams, IsEmpty());
}

TEST(TwoAckclocks, TheServersSenderTakesTheClientsFlagsAndTellsWhatHeldIt) {
  Bench bench;
  const Options asked{{"test.reverse", "true"},
                      {"test.time", "2s"},
                      {"tcp.rate", "4M"},
                      {"tcp.mss", "700"},
                      {"test.peer_congestion", "cubic"},
                      {"test.get_server_output", "true"}};
  // The stacks themselves have none of these, so they can only have come by the protocol.
  bench.run({}, client_of(asked, bench.client), server_of({}, bench.server));
  const TestResult& result = bench.client.result();
  EXPECT_NEAR(result.sum().receiver.bits_per_second(), 4e6, 0.08e6);
  EXPECT_LE(result.stats.mss, 700);
  EXPECT_EQ(result.remote.congestion, "cubic");
  EXPECT_GT(result.stats.seconds_limited[2], 1.9);
  EXPECT_GE(result.streams.at(0).sender.min_rtt_us, 4000);
  EXPECT_EQ(result.server_output.text, "all is well\n");
}

TEST(TwoAckclocks, AServerCanAskForVerification) {
  Bench bench;
  EXPECT_EQ(
      bench.test({{"test.bytes", "5000"}, {"test.reverse", "true"}}, {{"test.verify", "true"}})
          .stats.verified_bytes,
      5000);
}

TEST(TwoAckclocks, ARefusalGivesItsReason) {
  for (const auto& [key, value] : Options{
           {"server.max_duration", "5s"}, {"server.max_streams", "1"}, {"server.max_rate", "1M"}}) {
    Bench bench;
    const TestResult& result =
        bench.test({{"test.parallel", "2"}, {"tcp.rate", "600k"}}, {{key, value}});
    EXPECT_THAT(result.error, testing::AllOf(HasSubstr("refused the test"), HasSubstr(key)));
    EXPECT_THAT(bench.server.notes, ElementsAre(HasSubstr(key)));
  }
}

TEST(TwoAckclocks, LimitsAlsoHoldWhileTheTestRuns) {
  EXPECT_THAT(Bench().test({}, {{"server.max_rate", "1M"}}).error, HasSubstr("ran faster"));
  EXPECT_THAT(Bench().test({{"test.bytes", "1G"}}, {{"server.max_duration", "1s"}}).error,
              HasSubstr("ran longer"));
  Bench paced;
  const TestResult& result = paced.test({{"test.reverse", "true"}, {"test.time", "3s"}},
                                        {{"server.max_rate", "1M"}, {"server.max_duration", "3s"}});
  EXPECT_THAT(result.error, IsEmpty());
  EXPECT_NEAR(result.sum().receiver.bits_per_second(), 1e6, 0.03e6);
}

TEST(TwoAckclocks, OnlyListedNetworksMayConnect) {
  const Options brief{{"test.bytes", "1"}};
  EXPECT_THAT(Bench().test(brief, {{"server.allow", "10.0.0.0/8, 198.18.0.7"}}).error,
              HasSubstr("does not admit"));
  EXPECT_THAT(Bench().test(brief, {{"server.allow", "10.0.0.0/8, 198.18.0.1"}}).error, IsEmpty());
}

TEST(TwoAckclocks, AnInterruptAtAnyMomentEndsBothWithAnError) {
  for (Duration moment = 1ms; moment < 40ms; moment += 1ms) {
    Bench bench;
    bench.interrupt_at = moment;
    EXPECT_TRUE(bench.test({{"test.parallel", "3"}, {"device.cores", "0,0,1,1"}}).interrupted);
    for (const TestResult& result : bench.server.results)
      EXPECT_THAT(result.error, testing::Not(IsEmpty()));
  }
}

TEST(StockClient, IsTakenThroughEveryStateAndItsLateDataCounts) {
  Callers callers;
  Script& control = callers.add(0s, cookie() + framed(R"({"tcp":true,"num":3000,"parallel":1})"));
  Script& data = callers.add_sender(100ms);
  callers.say(200ms, data, std::string(1000, 'x'));
  callers.say(300ms, control, "\x04");
  callers.say(400ms, control, results_with(R"({"id":1,"bytes":3000,"retransmits":7})"));
  callers.say(500ms, data, std::string(2000, 'x'));
  callers.say(600ms, control, "\x10");
  callers.run(1s);
  const std::string heard = text_of(control.received);
  EXPECT_EQ(heard.substr(0, 5), "\x09\x0a\x01\x02\x0d");
  EXPECT_THAT(heard, testing::AllOf(HasSubstr(R"("bytes":3000)"), EndsWith("}\x0e")));
  EXPECT_THAT(callers.bench.server.result().error, IsEmpty());
  EXPECT_EQ(callers.bench.server.result().sum().sender.retransmits, 7);
}

TEST(StockClient, ThatEndsTheTestAndStopsReadingIsAnsweredAtOnce) {
  Callers callers;
  Script& control = callers.add(0s, cookie() + framed(R"({"reverse":true,"num":100000000})"));
  callers.add(100ms, cookie()).data = [](Connection&, ByteView) { return 0; };
  callers.say(300ms, control, "\x04" + results_with(R"({"id":1,"bytes":0})"));
  callers.run(500ms);
  EXPECT_THAT(text_of(control.received), EndsWith("}\x0e"));
}

TEST(StockClient, StreamsKeepTheOrderOfTheirSynsOnAnyCore) {
  Callers callers;
  callers.add(0s, cookie() + framed(R"({"bidirectional":true,"parallel":3,"num":3000})"));
  std::vector<Script*> streams;
  for (int stream = 0; stream < 6; ++stream) {
    streams.push_back(&callers.add(100ms + stream * 10ms, ""));
    callers.say(300ms - stream * 10ms, *streams.back(), cookie());  // The last one's comes first.
  }
  callers.run(1s, {}, {{"device.cores", "0,0,0,1,1,1"}});
  for (int stream = 0; stream < 6; ++stream) {
    EXPECT_EQ(streams[stream]->received.size(), stream < 3 ? 0 : 1000) << stream;
  }
}

TEST(StockClient, IsRefusedInTheProtocolsOwnWay) {
  const std::vector<std::pair<std::string, unsigned>> cases{
      {framed(R"({"udp":true})"), 13},
      {framed(R"({"SCTP":false})"), 13},
      {framed(R"({"parallel":129})"), 6},
      {framed(R"({"len":2000000})"), 7},
      {framed(R"({"window":1e12})"), 141},
      {framed(R"({"time":61})"), 37},
      {framed(R"({"time":-1})"), 114},
      {framed("[1"), 114},
      {word(65537), 114},
      {word(60000) + std::string(17, '['), 114}};
  Callers callers;
  std::vector<Script*> scripts;
  scripts.reserve(cases.size());
  for (const auto& [says, code] : cases) {
    scripts.push_back(&callers.add(0s, cookie(static_cast<char>('a' + scripts.size())) + says));
  }
  callers.run(100ms, {{"server.max_duration", "60s"}});
  for (std::size_t index = 0; index < cases.size(); ++index) {
    EXPECT_EQ(text_of(scripts[index]->received), "\x09" + server_error(cases[index].second))
        << index;
    EXPECT_TRUE(scripts[index]->saw_end);
  }
  EXPECT_THAT(callers.bench.server.notes, SizeIs(cases.size()));
}

TEST(StockClient, ThatStallsAtAnyStepIsDroppedWithOneLine) {
  const std::string parameters = framed(R"({"time":1})");
  for (int steps = 0; steps <= 5; ++steps) {
    SCOPED_TRACE(steps);
    Callers callers;
    Script& control = callers.add(0s, steps == 0 ? "abc" : cookie());
    if (steps == 1) callers.say(100ms, control, parameters.substr(0, 7));
    if (steps >= 2) callers.say(100ms, control, parameters);
    if (steps >= 3) callers.add(200ms, cookie());
    if (steps >= 4) callers.say(1300ms, control, "\x04");
    if (steps >= 5) callers.say(1400ms, control, word(100) + "{");
    callers.run(6s, {{"server.step_timeout", "2s"}});
    const Heard& server = callers.bench.server;
    EXPECT_EQ(server.notes.size() + server.results.size(), 1);
    for (const TestResult& result : server.results) {
      EXPECT_THAT(result.error, testing::Not(IsEmpty()));
      EXPECT_FALSE(result.interrupted);
    }
    EXPECT_LT(control.closed_at, 5s);
  }
}

TEST(StockClient, BeyondTheMostClientsOrStreamsIsDenied) {
  Callers callers;
  callers.add(0s, cookie('a') + framed("{}"));
  callers.add(50ms, cookie('a'));
  Script& extra_stream = callers.add(100ms, cookie('a'));
  Script& second_client = callers.add(100ms, cookie('b'));
  callers.run(1s, {{"server.max_clients", "1"}});
  EXPECT_EQ(text_of(extra_stream.received), "\xff");
  EXPECT_EQ(text_of(second_client.received), "\xff");
}

TEST(StockClient, ThatSendsLessThanItAskedForFails) {
  Callers callers;
  Script& control = callers.add(0s, cookie() + framed(R"({"num":3000})"));
  callers.add(100ms, cookie() + "x").ended = nullptr;
  callers.say(300ms, control, "\x04" + results_with(R"({"id":1,"bytes":3000})"));
  callers.say(12s, control, "\x10");
  callers.run(13s);
  EXPECT_EQ(callers.bench.server.result().error, "the data ended after 1 of 3000 bytes");
}

// What a client makes of a server that says this much on the control connection.
std::string error_after(const std::string& says, const Options& options = {}) {
  Bench bench;
  Script server;
  server.connected = [&, first = true](Connection& connection) mutable {
    if (std::exchange(first, false)) connection.send(bytes_of(says));
  };
  bench.run({}, client_of(options + Options{{"test.bytes", "1000"}}, bench.client),
            server.application([&] { server.core->listen(5201, server); }));
  return bench.client.result().error;
}

TEST(StockServer, EachWayToFailIsNamed) {
  EXPECT_THAT(error_after("\xff"), HasSubstr("busy"));
  EXPECT_THAT(error_after("\x09\x0b"), HasSubstr("terminated"));
  EXPECT_THAT(error_after("\x09" + server_error(141)), HasSubstr("lower -w"));
  EXPECT_THAT(error_after("\x09\xfe" + word(142)), HasSubstr("authentication"));
  EXPECT_THAT(error_after("\x09\xfe" + word(102) + word(98)), HasSubstr("already in use"));
  EXPECT_THAT(error_after("SSH-2.0\r\n"), HasSubstr("--raw"));
  EXPECT_THAT(error_after(""), HasSubstr("does not speak iperf3"));
  EXPECT_THAT(error_after("\x09"), HasSubstr("waited 10s for it to accept the test's parameters"));
  EXPECT_THAT(error_after("\x09\x0a"), HasSubstr("for it to start the test"));
  EXPECT_THAT(error_after("\x09\x0a\x01\x02"), HasSubstr("for it to confirm the end of the test"));
  EXPECT_THAT(error_after("\x09\x0a\x01\x02\x0e"), HasSubstr("unexpected state 14"));
  EXPECT_THAT(error_after("\x09\x0a", {{"test.verify", "true"}}),
              HasSubstr("ackclock at both ends"));
  EXPECT_THAT(error_after("\x09\x0a", {{"test.parallel", "129"}}), HasSubstr("at most 128"));
}

// A server that sends each stream its piece, and keeps to the protocol. Returns what it was told.
std::string receive_from(Bench& bench, const std::vector<std::string>& pieces, bool closes,
                         const Options& options) {
  Script server;
  std::vector<Connection*> accepted;
  const auto on_cookie = [&](Connection& connection) {
    accepted.push_back(&connection);
    if (accepted.size() == 1) connection.send(bytes_of("\x09\x0a"));
    if (accepted.size() <= pieces.size()) return;
    accepted[0]->send(bytes_of("\x01\x02"));
    for (std::size_t stream = 0; stream < pieces.size(); ++stream) {
      accepted[stream + 1]->send(bytes_of(pieces[stream]));
      if (closes) accepted[stream + 1]->shutdown();
    }
  };
  server.data = [&](Connection& connection, ByteView data) {
    const std::string text(data.begin(), data.end());
    if (data.size() == iperf3::kCookieSize) on_cookie(connection);
    if (text == "\x04") connection.send(bytes_of("\x0d"));
    if (text.find("cpu_util_total") != std::string::npos) {
      connection.send(bytes_of(results_with("") + "\x0e"));
    }
    return data.size();
  };
  const Options reverse{{"test.reverse", "true"}, {"test.parallel", std::to_string(pieces.size())}};
  bench.run({}, client_of(reverse + options, bench.client),
            server.application([&] { server.core->listen(5201, server); }));
  return text_of(server.received);
}

TEST(StockServer, MaySpreadTheBytesAsItLikesAndStopAtTheirTotal) {
  for (const std::size_t size : {9000, 50000}) {
    Bench bench;
    receive_from(bench, {noise(1000), "", noise(size)}, false, {{"test.bytes", "10000"}});
    EXPECT_THAT(bench.client.result().error, IsEmpty());
    EXPECT_EQ(bench.client.result().sum().receiver.bytes, 10000);
    EXPECT_LT(bench.client.result().sum().receiver.time, 50ms);
  }
}

TEST(StockServer, ThatClosesItsStreamsEarlyFailsTheTest) {
  Bench sized;
  receive_from(sized, {"abc", "d"}, true, {{"test.bytes", "5"}});
  EXPECT_EQ(sized.client.result().error, "the data ended after 4 of 5 bytes");
  Bench timed;
  receive_from(timed, {"abc", "d"}, true, {{"test.time", "5s"}});
  EXPECT_THAT(timed.client.result().error, HasSubstr("closed its streams"));
}

TEST(StockServer, ThatClosesAStreamAsItOpensFailsTheTest) {
  Bench bench;
  Script server;
  server.connected = [first = true](Connection& connection) mutable {
    if (std::exchange(first, false)) {
      connection.send(bytes_of("\x09\x0a\x01\x02"));
    } else {
      connection.shutdown();
    }
  };
  bench.run({}, client_of({{"test.reverse", "true"}}, bench.client),
            server.application([&] { server.core->listen(5201, server); }));
  EXPECT_THAT(bench.client.result().error, HasSubstr("closed a data connection before the test"));
}

TEST(StockServer, IsToldNoSizeThatFollowsAWarmUp) {
  const Options asked{{"test.bytes", "500000"}, {"test.omit", "1s"}, {"path.direction", "both"}};
  Bench stock;
  EXPECT_THAT(receive_from(stock, {""}, true, asked), HasSubstr(R"("num":0,)"));
  EXPECT_THAT(stock.client.result().error, HasSubstr("ended after 0 of 500000"));
  EXPECT_EQ(Bench().test(asked + Options{{"test.reverse", "true"}}).sum().sender.bytes, 500000);
}

TEST(Decoder, GivesTheSameMessagesHoweverTheyAreCut) {
  const std::string json = R"({"title":"[[[[[[[[[[[[[[[[[[\"[[\\"})";
  const std::string stream = framed(json) + "\x04";
  for (std::size_t size = 1; size <= stream.size(); ++size) {
    iperf3::Decoder decoder;
    decoder.expect_json(100, iperf3::Code::bad_parameters);
    std::string heard;
    for (std::size_t at = 0; at < stream.size(); at += size) {
      ByteView piece = bytes_of(std::string_view(stream).substr(at, size));
      while (const auto message = decoder.next(piece)) {
        heard += message->json.empty() ? std::string(1, static_cast<char>(message->state))
                                       : message->json;
      }
    }
    EXPECT_EQ(heard, json + "\x04");
  }
}

TEST(Parameters, AreReadAsIperf3WritesThem) {
  const iperf3::Parameters asked = iperf3::parse_parameters(
      "{\"Reverse\":false,\"time\":0,\"num\":1e+15,\"mss\":900,\"bandwidth\":8,\"fqrate\":5,"
      "\"title\":\"caf\xe9\",\"new\":[]}");
  EXPECT_TRUE(asked.spec.reverse);
  EXPECT_EQ(asked.spec.bytes, 1'000'000'000'000'000);
  EXPECT_EQ(asked.mss, 900);
  EXPECT_EQ(asked.rate, 5);
  EXPECT_EQ(asked.title, "caf?");
}

TEST(Parameters, LeaveOutWhatIperf3WouldTakeForAYes) {
  const std::string text = iperf3::print(iperf3::Parameters{});
  for (const char* key : {"reverse", "bidirectional", "nodelay", "get_server_output", "burst"}) {
    EXPECT_THAT(text, testing::Not(HasSubstr(key)));
  }
}

TEST(Report, KnowsStreamsByIperf3sIds) {
  const auto read = [](const std::string& streams) {
    return iperf3::parse_report(results_with(streams).substr(4), 2).streams;
  };
  const auto streams = read(
      R"({"id":3,"bytes":30,"retransmits":-1},{"id":1,"bytes":10,"retransmits":18446744073709551615})");
  EXPECT_EQ(streams[0].bytes, 10);
  EXPECT_EQ(streams[1].bytes, 30);
  EXPECT_EQ(streams[0].retransmits + streams[1].retransmits, 0);
  for (const char* id : {"0", "2", "4", "-1", "\"1\""}) {
    EXPECT_THAT([&] { read(fmt::format(R"({{"id":{},"bytes":1}})", id)); },
                ThrowsMessage<iperf3::ProtocolError>(HasSubstr("\"id\"")));
  }
}

}  // namespace
}  // namespace ackclock::test
