#include "tool/html/page.h"

#include <gmock/gmock.h>

#include <sstream>

#include "record/trace_format.h"
#include "tool/html/load.h"
#include "tool/html/overlay.h"

namespace ackclock::html {
namespace {

using testing::AllOf;
using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;

Run traced(const std::vector<TraceRecord>& records) {
  std::string text = record::first_trace_line({{"tcp.recovery", "reno"}});
  for (const TraceRecord& record : records) record::append_trace_line(text, record);
  std::istringstream input(text);
  return read_runs(input, "trace").at(0);
}

std::vector<Run> results(const std::string& text) {
  std::istringstream input(text);
  return read_runs(input, "result");
}

// The scripts come after the footer.
std::string markup_of(std::span<const Run> runs, std::string_view title = "") {
  const std::string page = render_page(runs, title);
  return page.substr(0, page.rfind("</footer>"));
}

TEST(Downsampler, KeepsEveryPointOfAShortSeries) {
  Downsampler envelope;
  const std::vector<Point> points{{0, 5}, {1, 9}, {1, 2}, {1, 4}, {3, 1}};
  for (const Point& point : points) envelope.add(point);
  EXPECT_EQ(envelope.points(), points);
}

TEST(Downsampler, KeepsThePeakAndTheTroughOfAMillionPoints) {
  Downsampler envelope;
  for (int index = 0; index < 1'000'000; ++index) {
    const double usual = 100 + index % 7;
    envelope.add({index * 1e-3, index == 123'457 ? 900 : index == 765'431 ? 1 : usual});
  }
  const std::vector<Point> points = envelope.points();
  EXPECT_LE(points.size(), 4 * Downsampler::kSlices);
  EXPECT_THAT(points, Contains(Point{123'457 * 1e-3, 900}));
  EXPECT_THAT(points, Contains(Point{765'431 * 1e-3, 1}));
  EXPECT_TRUE(std::is_sorted(points.begin(), points.end(),
                             [](Point a, Point b) { return a.time < b.time; }));
}

TEST(RateBins, ASteadyFlowIsLevelToItsEnd) {
  RateBins rates;
  for (int index = 1; index <= 10'000; ++index) rates.add({index * 1e-3, 5});
  const std::vector<Point> steps = rates.steps(0.2);
  EXPECT_GE(steps.at(1).time, 0.2);
  EXPECT_DOUBLE_EQ(steps.back().time, 10);
  for (const Point& step : steps) EXPECT_NEAR(step.value, 5000, 25);
}

TEST(TraceRun, MarksLossAndRecoveryAndLeavesOutTheControlConnection) {
  const html::Run run = traced({
      {.since_syn = 1ms, .flow = 1, .len = 37, .event = TraceEvent::ack},
      {.since_syn = 1s, .flow = 2, .len = 9000, .ssthresh = 1U << 30, .event = TraceEvent::ack},
      {.since_syn = 2s, .flow = 2, .ssthresh = 4000, .event = TraceEvent::recovery_enter},
      {.since_syn = 2s, .flow = 2, .seq = 9000, .ssthresh = 4000, .event = TraceEvent::retransmit},
      {.since_syn = 3s, .flow = 2, .seq = 9000, .ssthresh = 2000, .event = TraceEvent::timeout},
  });
  ASSERT_EQ(run.tracks.size(), 1U);
  EXPECT_THAT(run.tracks[0].retransmits, ElementsAre(Point{2, 9000}));
  EXPECT_THAT(run.tracks[0].timeouts, ElementsAre(Point{3, 9000}));
  EXPECT_THAT(run.tracks[0].recoveries, ElementsAre(Point{2, 3}));
  EXPECT_THAT(run.tracks[0].ssthresh, ElementsAre(Point{2, 4000}, Point{3, 2000}));
  EXPECT_EQ(run.description, "recovery reno");
}

TEST(TraceRun, AFlowThatIsNotDrawnStillCounts) {
  std::vector<TraceRecord> records;
  for (std::uint64_t flow = 1; flow <= 1000; ++flow) {
    records.push_back({.since_syn = 1s, .flow = flow, .len = 5000, .event = TraceEvent::ack});
  }
  records.push_back({.since_syn = 2s, .flow = 1000, .event = TraceEvent::retransmit});
  const html::Run run = traced(records);
  EXPECT_EQ(run.tracks.size(), 1 + html::Run::kMaxFlows);
  EXPECT_EQ(run.bytes, 5'000'000);
  EXPECT_THAT(run.tracks[0].losses, ElementsAre(Point{2, 0}));
  EXPECT_THAT(run.notes, Contains(html::Run::kTooManyFlows));
}

TEST(TraceRun, SaysThatEventsAreMissing) {
  const auto ack = [](std::int64_t seq) {
    return TraceRecord{.since_syn = 1s, .seq = seq, .len = 1000, .event = TraceEvent::ack};
  };
  EXPECT_THAT(traced({ack(1000), ack(2000), ack(3000)}).warnings, IsEmpty());
  EXPECT_THAT(traced({ack(1000), ack(3000)}).warnings, ElementsAre(HasSubstr("missing")));
}

TEST(TraceRun, TheRatesOfFlowsThatRanOneAfterAnotherAreNotAddedUp) {
  const auto send = [](std::uint64_t flow, int second) {
    return TraceRecord{second * 1s, flow, second * 9000, 9000};
  };
  EXPECT_EQ(traced({send(1, 0), send(2, 0), send(1, 1), send(2, 1)}).seconds, 1);
  const html::Run run = traced({send(1, 0), send(1, 1), send(2, 0), send(2, 1)});
  EXPECT_EQ(run.seconds, std::nullopt);
  EXPECT_THAT(run.warnings, ElementsAre(HasSubstr("1 s apart")));
}

// A second of data from a flow whose SYN was at `syn_at`.
void add_flow(std::vector<TraceRecord>& records, std::uint64_t flow, Time syn_at) {
  records.push_back({.flow = flow, .len = 9000, .event = TraceEvent::send, .syn_at = syn_at});
  records.push_back(
      {.since_syn = 1s, .flow = flow, .seq = 9000, .len = 9000, .event = TraceEvent::ack});
}

TEST(TraceRun, FlowsAreOnOneAxisFromTheFirstSynOfAFlowWithData) {
  std::vector<TraceRecord> records{{.flow = 1, .len = 37, .syn_at = 60s}};
  add_flow(records, 2, 61s);
  add_flow(records, 3, 61500ms);
  const html::Run run = traced(records);
  EXPECT_THAT(run.tracks.at(1).acked, ElementsAre(Point{1, 9000}));
  EXPECT_THAT(run.tracks.at(2).acked, ElementsAre(Point{1.5, 9000}));
  EXPECT_EQ(run.seconds, 1.5);
  EXPECT_THAT(run.warnings, IsEmpty());
}

TEST(TraceRun, ThePauseBetweenAServersTestsIsNotPartOfARate) {
  std::vector<TraceRecord> records;
  add_flow(records, 1, 0s);
  add_flow(records, 2, 11s);
  const html::Run run = traced(records);
  EXPECT_EQ(run.goodput(), std::nullopt);
  EXPECT_THAT(run.warnings, ElementsAre(HasSubstr("for 10 s")));
}

TEST(TraceRun, EventsOutOfOrderKeepOnlyTheirOutline) {
  const html::Run run = traced({{.since_syn = 2s}, {.since_syn = 1s}});
  EXPECT_THAT(run.tracks.at(0).detail.blocks, IsEmpty());
  EXPECT_THAT(run.warnings, ElementsAre(HasSubstr("out of order")));
}

TEST(TraceRun, HasTheEstimatesOfEachLawAndTheQueue) {
  TraceRecord bbr{.since_syn = 1s,
                  .event = TraceEvent::ack,
                  .bbr_state = 2,
                  .bw_bps = 8e6F,
                  .pacing_bps = 7e6F,
                  .min_rtt_us = 250'000,
                  .queue_us = 500'000};
  const std::vector<html::Run> runs{
      traced({bbr}), traced({{.since_syn = 1s, .event = TraceEvent::ack, .alpha = 0.25F}})};
  const Track& track = runs[0].tracks.at(0);
  EXPECT_THAT(track.bbr_state, ElementsAre(Point{1, 2}));
  EXPECT_THAT(track.bw, ElementsAre(Point{1, 8e6}));
  EXPECT_THAT(track.pacing, ElementsAre(Point{1, 7e6}));
  EXPECT_THAT(track.min_rtt, ElementsAre(Point{1, 0.25}));
  EXPECT_THAT(track.queue, ElementsAre(Point{1, 0.5}));
  EXPECT_THAT(track.alpha, IsEmpty());
  EXPECT_THAT(runs[1].tracks.at(0).alpha, ElementsAre(Point{1, 0.25}));

  const std::string picture = render_picture(runs, "", parse_plot_names("alpha, queue"));
  EXPECT_LT(picture.find("DCTCP's alpha"), picture.find("Queue delay"));
  EXPECT_THAT(picture, AllOf(HasSubstr("Queue delay"), Not(HasSubstr("BBR"))));
  EXPECT_THROW(parse_plot_names("queue,cwmd"), ConfigError);
}

TEST(BlockStore, WithTooLittleRoomItKeepsTheStartTheLossesAndAnEvenSpread) {
  EventPacker packer;
  BlockStore store(5);
  for (int index = 0; index < 16; ++index) {
    packer.add({.event = index == 11 ? TraceEvent::timeout : TraceEvent::ack}, false);
    EventBlock block = packer.take();
    block.packed = "x";
    store.add(0, block);
  }
  std::vector<std::uint32_t> kept;
  for (const EventBlock& block : store.take(0)) kept.push_back(block.index);
  EXPECT_THAT(kept, ElementsAre(0, 4, 8, 11, 12));
}

TEST(ResultRun, TimeGoesOnAfterTheWarmUp) {
  const auto runs = results(R"({"start":{},"intervals":[
      {"sum":{"end":1.0001,"bits_per_second":10,"omitted":true}},
      {"sum":{"end":1.0002,"bits_per_second":20,"omitted":false}},
      {"sum":{"end":2,"bits_per_second":30,"omitted":false}}]})");
  const std::vector<Point>& goodput = runs.at(0).tracks.at(0).goodput;
  ASSERT_EQ(goodput.size(), 4U);
  EXPECT_NEAR(goodput[2].time, 2, 0.01);
  EXPECT_NEAR(goodput[3].time, 3, 0.01);
}

TEST(ResultRun, ReadsAStreamOfEventsAndAServersSeveralTests) {
  const auto runs = results(
      "\xef\xbb\xbf"
      R"({"event":"start","data":{}}
      {"event":"interval","data":{"sum":{"end":1,"bits_per_second":8}}}
      {"event":"end","data":{"sum_received":{"bytes":1,"seconds":1}}}
      {"start":{},"error":"the client went away"})");
  ASSERT_EQ(runs.size(), 2U);
  EXPECT_THAT(runs[0].tracks.at(0).goodput, ElementsAre(Point{0, 8}, Point{1, 8}));
  EXPECT_EQ(runs[0].bytes, 1);
  EXPECT_THAT(render_page(runs, ""), HasSubstr("Failed: the client went away"));
}

TEST(ResultRun, AServerThatWasStoppedWhileIdleIsNoTest) {
  const std::string stopped = R"({"event":"error","data":"interrupt - the server has terminated"}
{"event":"end","data":{}}
)";
  const auto runs = results(R"({"event":"start","data":{}} {"event":"end","data":{}})" + stopped);
  ASSERT_EQ(runs.size(), 1U);
  EXPECT_EQ(runs[0].error, "");
  EXPECT_THAT(results(stopped).at(0).error, HasSubstr("terminated"));
}

TEST(ResultRun, WithoutASummaryItAddsUpTheIntervalsAndSaysWhichAreMissing) {
  const auto runs = results(R"({"event":"interval","data":{"sum":{"start":5,"end":6,"bytes":10}}}
{"event":"interval","data":{"sum":{"start":6,"end":7,"bytes":30}}}
{"event":"interval","data":{"sum":{"start":6,"end":7,"bytes":30}}})");
  EXPECT_EQ(runs.at(0).bytes, 40);
  EXPECT_EQ(runs[0].seconds, 2);
  EXPECT_THAT(runs[0].tracks.at(0).goodput,
              ElementsAre(Point{5, 80}, Point{6, 240}, Point{7, 240}));
  EXPECT_THAT(render_page(runs, ""),
              AllOf(HasSubstr("add up its intervals"), HasSubstr("for 5 s of the test"),
                    HasSubstr("beginning"), HasSubstr("cut short after line 3")));
}

TEST(ResultRun, AnIperf3ServersSummaryOfABrokenOffTestIsNotTrusted) {
  const auto runs = results(R"({"start":{"version":"iperf 3.12","accepted_connection":{}},
      "intervals":[{"sum":{"end":1,"bytes":100}}],"end":{"sum_received":{"end":1,"bytes":190}},
      "error":"the client has terminated"})");
  EXPECT_EQ(runs.at(0).bytes, 100);
}

TEST(ResultRun, StreamsThatDifferInCongestionControlAreNamedByIt) {
  const auto runs = results(R"({"start":{},
      "intervals":[{"streams":[{"bytes":1},{"bytes":1}],"sum":{"end":1,"bytes":2}}],
      "end":{"streams":[{"sender":{"congestion":"cubic"}},{"sender":{"congestion":"other"}}],
             "sum_sent":{"end":1,"bytes":2}}})");
  EXPECT_EQ(runs.at(0).tracks.at(1).name, "stream 1 (cubic)");
  EXPECT_EQ(runs.at(0).tracks.at(2).name, "stream 2 (other)");
}

TEST(ResultRun, Iperf3sIntervalAcrossTheEndOfTheWarmUpHasItsTrueRate) {
  const auto runs = results(R"({"start":{},"intervals":[
      {"sum":{"start":1,"end":1,"seconds":2,"bytes":100,"bits_per_second":400}}]})");
  EXPECT_THAT(runs.at(0).tracks.at(0).goodput, ElementsAre(Point{0, 800}, Point{1, 800}));
}

TEST(Page, ShowsTheDoubtTheLinkAndTheDiscoveriesOfAVerdict) {
  const auto page_of = [](const std::string& verdict) {
    return markup_of(results(R"({"start":{},"ackclock":{"advice":"a",)" + verdict + "}}"), "");
  };
  const std::string shares = R"("limited_shares":{"receive-window":1})";
  EXPECT_THAT(page_of(shares + R"(,"decided":false,"notes":["a path MTU of <1400>"],
                      "link":{"state":"spare","bits_per_second":1e6,"capacity":5e6})"),
              AllOf(HasSubstr("or perhaps the link"), HasSubstr("MTU of &#60;1400"),
                    HasSubstr("carried 1 Mbit/s, and can carry at least 5 Mbit/s")));
  // As release 1.0.0 wrote them, for a sender and for a receiver that could not know.
  EXPECT_THAT(page_of(shares), AllOf(HasSubstr("receive-window 100%"), Not(HasSubstr("he link"))));
  EXPECT_THAT(page_of(R"("limited_by":"application")"),
              AllOf(HasSubstr(">unknown<"), Not(HasSubstr("application"))));
}

constexpr std::string_view kLatencyTest = R"({"start":{},"intervals":[
  {"sum":{"end":1,"bytes":1},"ackclock":{"latency":{"loaded_us":
    {"count":9,"min":1,"p50":250000,"p90":375000,"p99":500000,"p999":750000,"max":750000}}}},
  {"sum":{"start":1,"end":2,"bytes":1},"ackclock":{"latency":{"loaded_lost":9}}}],
  "ackclock":{"latency":{"idle_us":
    {"count":5,"min":1,"p50":125000,"p90":125000,"p99":125000,"p999":125000,"max":125000},
  "loaded_us":
    {"count":100,"min":125000,"p50":250000,"p90":375000,"p99":500000,"p999":750000,"max":750000}},
  "rfc6349":{"baseline_rtt_us":25000,"buffer_delay":0.28,"tcp_efficiency":0.9999999,
             "transfer_time_ratio":1.5},
  "expectations":[{"expect":"p99<2ms","value":500000,"unit":"us","met":false},
                  {"expect":"timeouts==0","value":0,"met":true}]}})";

TEST(ResultRun, AnIntervalWithNoAnswerHasNoLatency) {
  const LatencyCurves curves = results(std::string(kLatencyTest)).at(0).curves;
  EXPECT_THAT(curves.median,
              ElementsAre(Point{0, 0.25}, Point{1, Point::kNoValue}, Point{2, Point::kNoValue}));
  EXPECT_THAT(curves.max, ElementsAre(Point{0.5, 0.75}));
  EXPECT_THAT(curves.failures, ElementsAre(Point{1.5, 0}));
  EXPECT_THAT(curves.idle, ElementsAre(Point{0, 0.125}, Point{2, 0.125}));
}

TEST(ResultRun, TheTailReachesOnlyAsFarAsItsSamples) {
  EXPECT_THAT(results(std::string(kLatencyTest)).at(0).curves.tail,
              ElementsAre(Point{0, 0.125}, testing::Field(&Point::value, 0.25), Point{1, 0.375},
                          Point{2, 0.5}, Point{2, 0.75}));
}

TEST(Page, GivesRfc6349sFiguresAndTheOutcomeOfEachExpectation) {
  EXPECT_THAT(markup_of(results(std::string(kLatencyTest))),
              AllOf(HasSubstr("1 of 2 expectations missed"),
                    testing::ContainsRegex("p99&#60;2ms[^\n]*500000 us[^\n]*missed"),
                    testing::ContainsRegex("timeouts==0[^\n]* met<"),
                    HasSubstr("<td>25 ms</td><td>–</td><td>28.0%</td><td>99.999%</td><td>–</td>"
                              "<td>1.500</td>")));
}

TEST(Page, ComparesEachRunWithTheFirst) {
  const auto run_of = [](int bytes) {
    return R"({"start":{},"end":{"sum_received":{"seconds":1,"bytes":)" + std::to_string(bytes) +
           "}}}";
  };
  EXPECT_THAT(markup_of(results(run_of(1000))), Not(HasSubstr("Compared")));
  EXPECT_THAT(markup_of(results(run_of(1000) + run_of(1250) + run_of(1000) + run_of(4000))),
              HasSubstr(R"(<td>Goodput</td><td>8 kbit/s</td>)"
                        R"(<td>10 kbit/s<span class="change">+25.0%</span></td>)"
                        R"(<td>8 kbit/s<span class="change">same</span></td>)"
                        R"(<td>32 kbit/s<span class="change">× 4</span></td>)"));
}

TEST(Page, AbsurdFiguresStillDraw) {
  const std::string page = markup_of(results(R"({"start":{},"end":7,"intervals":[3,
      {"sum":{"end":1e308,"bits_per_second":-1}},{"sum":{"end":1e-9,"bits_per_second":0}}]})"),
                                     "");
  EXPECT_THAT(page, HasSubstr("Goodput"));
  EXPECT_THAT(page, Not(testing::ContainsRegex("[ MHVL]-?(nan|inf)")));
}

TEST(Page, MarkupStaysText) {
  const auto runs = results(R"({"title":"<x>","error":"<x>","start":{"version":"<x>"},
      "ackclock":{"advice":"<x>","limited_shares":{"cpu":1}}})");
  for (const std::string& output : {markup_of(runs, "<x>\"&"), render_picture(runs, "<x>\"&")}) {
    EXPECT_THAT(output, Not(HasSubstr("<x")));
    EXPECT_THAT(output, HasSubstr("&#60;x&#62;&#34;&#38;"));
  }
}

}  // namespace
}  // namespace ackclock::html
