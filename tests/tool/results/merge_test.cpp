#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <map>

#include "tool/results/expectations.h"
#include "tool/results/merging.h"
#include "tool/results/printed.h"
#include "tool/results/text_merged.h"

namespace ackclock::test {
namespace {

using Json = nlohmann::json;
using results::Merged;
using results::Result;
using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;

// Each as "file reason".
std::vector<std::string> left_out_of(const Result& result) {
  std::vector<std::string> list;
  for (const Merged::LeftOut& one : merged_of(result).left_out) {
    list.push_back(one.file + ' ' + one.reason);
  }
  return list;
}

Json changed(Json document, const char* pointer, Json value) {
  document[Json::json_pointer(pointer)] = std::move(value);
  return document;
}

Json in_whole_seconds(const HandMade& test) {
  Json document = test.client();
  document["start"]["timestamp"].erase("timemillisecs");
  return document;
}

Json without_cookie(Json document) { return changed(std::move(document), "/start/cookie", ""); }

TEST(Merge, TestsThatRanTogetherAddUpInBytesAndInRate) {
  const Json late_receiver =
      changed(HandMade{2, 12, {3000, 5000}}.client(), "/end/sum_received/end", 2.04);
  const Result result = merge_documents({HandMade{1, 0, {1000, 1001}}.client(), late_receiver});
  EXPECT_EQ(received(result).bytes, 10001);
  EXPECT_NEAR(received(result).bits_per_second(), 8 * (2001 / 2.0 + 8000 / 2.04), 1e-3);
  EXPECT_EQ(result.directions[0].sum.sender.retransmits, 20);
  EXPECT_THAT(merged_of(result).timeline, IsEmpty());
}

TEST(Merge, StaggeredTestsCountOnlyWhileAllRan) {
  const Result result = merge_documents({HandMade{1, 0, {900, 900, 100, 100}}.client(),
                                         HandMade{2, 2000, {300, 300, 900, 900}}.client()});
  const Merged& merged = merged_of(result);
  EXPECT_EQ(merged.common_time, 2s);
  EXPECT_EQ(result.origin.date, kSomeDay / 1000 + 2);
  EXPECT_THAT(interval_bytes(result), ElementsAre(400, 400));
  EXPECT_DOUBLE_EQ(merged.fairness, 0.8);
  EXPECT_EQ(merged.name(merged.pairs[merged.slowest].sender), "198.18.0.1");
  EXPECT_EQ(merged.receivers.at(0).bits_per_second, 3200);
  std::vector<std::pair<std::uint64_t, std::uint64_t>> steps;
  for (const Merged::Step& step : merged.timeline) steps.emplace_back(step.bytes, step.running);
  EXPECT_EQ(steps, (decltype(steps){{900, 1}, {900, 1}, {400, 2}, {400, 2}, {900, 1}, {900, 1}}));
}

TEST(Merge, AWarmUpMovesTheStartAndIsNotCounted) {
  Json warmed = changed(HandMade{2, 0, {50, 50}}.client(), "/start/test_start/omit", 2);
  const Json omitted{{"sum", {{"start", 0}, {"end", 2}, {"bytes", 99999}, {"omitted", true}}}};
  warmed["intervals"].insert(warmed["intervals"].begin(), omitted);
  const Result result = merge_documents({HandMade{1, 0, {1, 2, 3, 4, 5}}.client(), warmed});
  EXPECT_THAT(interval_bytes(result), ElementsAre(53, 54));
}

TEST(Merge, ATestWithoutIntervalsHasAnEvenRate) {
  const Json plain =
      changed(HandMade{2, 0, {10, 20, 30, 40}}.client(), "/intervals", Json::array());
  const Result result = merge_documents({HandMade{1, 2000, {1, 2}}.client(), plain});
  EXPECT_THAT(interval_bytes(result), ElementsAre(26, 27));
  EXPECT_THAT(merged_of(result).notes, Contains(HasSubstr("no intervals")));
}

TEST(Merge, WholeSecondsThatCouldBeOneMomentLoseNothing) {
  const Result result = merge_documents({in_whole_seconds({1, 990}), in_whole_seconds({2, 1010})});
  EXPECT_EQ(received(result).bytes, 20000);
  EXPECT_EQ(merged_of(result).uncertainty, 1s);
  EXPECT_THAT(merged_of(result).notes, Contains(HasSubstr("uncertain by up to 1 s")));
  EXPECT_EQ(received(merge_documents({in_whole_seconds({1, 0}), in_whole_seconds({2, 2000})})).time,
            8s);
}

TEST(Merge, AWarmUpIsNotTakenForANewSecond) {
  const Json warmed = changed(in_whole_seconds({2}), "/start/test_start/omit", 1);
  EXPECT_EQ(received(merge_documents({in_whole_seconds({1}), warmed})).time, 9s);
}

TEST(Merge, AHostIsNamedByEitherEnd) {
  const Json client = changed(HandMade{}.client(), "/start/connected", Json::array());
  const Result result = merge_documents({client, HandMade{}.server()});
  EXPECT_EQ(merged_of(result).name(merged_of(result).pairs[0].sender), "198.18.0.1");
}

TEST(Merge, RunsThatFollowEachOtherAreNotAdded) {
  const auto slow_to_end = [](const HandMade& test) {
    return changed(in_whole_seconds(test), "/end/sum_received/end", 1.2);
  };
  const Result result = merge_documents({slow_to_end({1, 0, {5}}), slow_to_end({2, 1300, {7}})});
  EXPECT_EQ(received(result).bytes, 5);
  EXPECT_THAT(left_out_of(result), ElementsAre("b no_overlap"));
}

TEST(Merge, AStrayResultIsLeftOutOrNamed) {
  const auto with_stray = [](std::int64_t start_ms) {
    return merge_documents(
        {HandMade{1}.client(), HandMade{2}.client(), HandMade{3, start_ms}.client()});
  };
  for (const std::int64_t start_ms : {-3'600'000, -9900, 9900, 3'600'000}) {
    const Result result = with_stray(start_ms);
    EXPECT_EQ(merged_of(result).tests, 2);
    EXPECT_EQ(received(result).time, 10s);
  }
  EXPECT_THAT(left_out_of(with_stray(60'000)), ElementsAre("c no_overlap"));
  EXPECT_THAT(merged_of(with_stray(9000)).notes, Contains(HasSubstr("last to begin is in c")));
}

TEST(Merge, AShortTestOverlapsALongOneAtEitherEnd) {
  const Json background = HandMade{1, 0, std::vector<std::uint64_t>(200, 1000)}.client();
  for (const std::int64_t start_ms : {0, 1000, 198'000}) {
    const Result result = merge_documents({background, HandMade{2, start_ms, {10, 20}}.client()});
    EXPECT_THAT(left_out_of(result), IsEmpty());
    EXPECT_THAT(interval_bytes(result), ElementsAre(1010, 1020));
  }
  EXPECT_THAT(left_out_of(merge_documents({background, HandMade{2, 199'990, {10, 20}}.client()})),
              ElementsAre("b no_overlap"));
}

TEST(Merge, HostsMayBeNamesInPlaceOfAddresses) {
  const auto from = [](int host, const char* name) {
    return changed(HandMade{host}.client(), "/start/connected/0/local_host", name);
  };
  const Result result = merge_documents({from(1, "alpha"), from(2, "beta")});
  const Merged& merged = merged_of(result);
  ASSERT_EQ(merged.senders.size(), 2);
  EXPECT_EQ(merged.name(merged.senders[1].name), "beta");
}

TEST(Merge, SimulatedTestsWithTheirOwnCookiesAreNotCopies) {
  const Json first = changed(HandMade{}.client(), "/start/system_info", "simulated");
  const Result result = merge_documents({first, first, changed(first, "/start/cookie", "other")});
  EXPECT_EQ(merged_of(result).tests, 2);
  EXPECT_EQ(merged_of(result).duplicates, 1);
}

TEST(Merge, BothEndsAndCopiesCountOnce) {
  const HandMade test;
  const Json with_output = changed(test.client(), "/server_output_json", test.server());
  for (const bool raw : {false, true}) {
    std::vector<Json> files{test.client(), test.server(), with_output, test.server()};
    if (raw) std::ranges::transform(files, files.begin(), without_cookie);
    const Result result = merge_documents(files);
    EXPECT_EQ(received(result).bytes, 10000);
    EXPECT_EQ(merged_of(result).duplicates, 3);
    EXPECT_EQ(result.directions[0].sum.sender.retransmits, 10);
    EXPECT_THAT(left_out_of(result), IsEmpty());
  }
}

TEST(Merge, TheReceiverSaysWhenBytesArrivedAndTheClientWhenItBegan) {
  const Result result = merge_documents(
      {HandMade{1, 0, {900, 100}}.client(), HandMade{1, 5000, {500, 500}}.server()});
  EXPECT_THAT(interval_bytes(result), ElementsAre(500, 500));
  EXPECT_EQ(result.origin.date, kSomeDay / 1000);
  EXPECT_THAT(merged_of(result).notes, ElementsAre(HasSubstr("clocks")));
}

TEST(Merge, WhatIperf3WroteIsScaledToWhatArrived) {
  const Result result = merge_documents(
      {changed(HandMade{1, 0, {600, 400}}.client(), "/end/sum_received/bytes", 500)});
  EXPECT_THAT(interval_bytes(result), ElementsAre(300, 200));
  EXPECT_EQ(result.directions[0].sum.sender.bytes, 1000);
}

TEST(Merge, DistinctTestsBetweenTheSameHostsAllCount) {
  const Json first = HandMade{}.client();
  EXPECT_EQ(merged_of(merge_documents({first, changed(first, "/start/cookie", "other")})).tests, 2);
  const Json raw = without_cookie(first);
  EXPECT_EQ(
      merged_of(merge_documents({raw, changed(raw, "/start/connected/0/local_port", 1)})).tests, 2);
}

TEST(Merge, ARawServersOneTestHoldsThoseOfItsClients) {
  Json server = without_cookie(HandMade{1, 0, std::vector<std::uint64_t>(10, 2000)}.server());
  server["start"]["connected"].push_back(HandMade{2}.server()["start"]["connected"][0]);
  server["start"]["test_start"]["num_streams"] = 2;
  const Json first = without_cookie(HandMade{1}.client());
  const Result all = merge_documents({server, first, without_cookie(HandMade{2}.client())});
  EXPECT_EQ(received(all).bytes, 20000);
  EXPECT_EQ(merged_of(all).senders.size(), 2);
  EXPECT_EQ(received(merge_documents({server, first})).bytes, 20000);
}

TEST(Merge, ATestThatFailedAtEitherEndIsNamed) {
  const Result result = merge_documents({HandMade{1}.client(), HandMade{2}.client(),
                                         changed(HandMade{2}.server(), "/error", "it broke")});
  EXPECT_EQ(received(result).bytes, 10000);
  ASSERT_THAT(left_out_of(result), ElementsAre("c failed"));
  EXPECT_EQ(
      results::text::describe(merged_of(result).left_out[0]),
      "c (failed, from 198.18.0.2 to 198.18.1.1): it broke (the other end, in b, saw no error)");
}

TEST(Merge, BadFilesAreNamedAndTheRestIsMerged) {
  const std::string good = HandMade{1}.client().dump();
  const std::string other = HandMade{2}.client().dump();
  const std::string refused = R"({"start":{"connected":[]},"end":{},"error":"refused"})";
  const Result result = merge_texts(
      {{"good", good},
       {"cut", other.substr(0, other.size() - 20)},
       {"empty", ""},
       {"foreign", R"({"name": 1})"},
       {"merged", document_of(merge_texts({{"good", good}}))},
       {"refused1", refused},
       {"refused2", refused},
       {"udp", changed(HandMade{3}.client(), "/start/test_start/protocol", "UDP").dump()},
       {"undated", changed(HandMade{4}.client(), "/start/timestamp", {}).dump()}});
  EXPECT_EQ(received(result).bytes, 10000);
  EXPECT_THAT(
      left_out_of(result),
      ElementsAre("cut damaged", "empty unreadable", "foreign unreadable", "merged already_merged",
                  "refused1 failed", "refused2 failed", "udp other_kind", "undated damaged"));
  EXPECT_TRUE(results::Expectation("failed_tests==2").judge(result).met);
  EXPECT_TRUE(results::Expectation("left_out==8").judge(result).met);
  EXPECT_THAT(
      [&] {
        merge_texts({{"x.json", refused}});
      },
      testing::ThrowsMessage<Error>(HasSubstr("x.json (failed): refused")));
}

TEST(Merge, HostileNumbersCostLittle) {
  for (const char* key :
       {"/end/sum_received/end", "/end/sum_received/start", "/end/sum_received/bytes",
        "/intervals/0/sum/end", "/intervals/9/sum/bytes", "/start/test_start/interval",
        "/start/test_start/omit", "/start/timestamp/timemillisecs"}) {
    for (const double value : {-1.0, 0.0, 1e-9, 1e9, 9e18, 1e300}) {
      const Result result =
          merge_documents({HandMade{1, 1000}.client(), changed(HandMade{2}.client(), key, value)});
      EXPECT_LE(result.intervals.size(), 21) << key << ' ' << value;
      EXPECT_LE(merged_of(result).timeline.size(), 1003) << key << ' ' << value;
      const std::vector<std::uint64_t> bytes = interval_bytes(result);
      EXPECT_EQ(std::accumulate(bytes.begin(), bytes.end(), std::uint64_t{0}),
                received(result).bytes);
    }
  }
}

TEST(Merge, NamesCannotSteerATerminal) {
  const Result result = merge_texts({{"\x1b[2J", HandMade{}.client().dump()}, {"\x1b[1m\n", ""}});
  std::string text = document_of(result);
  results::text::write_merged(result, merged_of(result), 'a',
                              [&text](std::string_view lines) { text += lines; });
  EXPECT_THAT(text, Not(HasSubstr("\x1b")));
  EXPECT_THAT(text, HasSubstr("Left out: \\x1b[1m\\x0a (unreadable)"));
}

TEST(Merge, HistogramsAddBucketByBucket) {
  std::vector<Json> runs;
  std::map<std::string, std::uint64_t> buckets;
  for (const char* delay : {"1ms", "1ms", "9ms"}) {
    runs.push_back(json_of({{"test.workload", "rr"},
                            {"test.time", "300ms"},
                            {"path.delay", delay},
                            {"path.jitter", "200us"},
                            {"path.seed", std::to_string(runs.size() + 1)}}));
    for (const auto& bucket : runs.back()["ackclock"]["transactions"]["histogram_ns"].items()) {
      buckets[bucket.key()] += bucket.value().get<std::uint64_t>();
    }
  }
  const Result result = merge_documents(runs);
  const Json done = Json::parse(document_of(result))["ackclock"]["transactions"];
  EXPECT_EQ(done["histogram_ns"], Json(buckets));
  // The slow path has a twentieth of the transactions, so a mean of the three would miss both.
  EXPECT_LT(done["latency_us"]["p50"], 2500);
  EXPECT_GT(done["latency_us"]["p99"], 17000);
  EXPECT_EQ(merged_of(result).name(merged_of(result).pairs[merged_of(result).slowest].file), "c");
}

TEST(Merge, RoundsAreKeptOnlyIfAllRanInThem) {
  const Options options{{"test.workload", "rr"}, {"test.time", "50ms"}, {"test.parallel", "2"}};
  const Json rounds = json_of(options + Options{{"test.rounds", "true"}});
  const Result alike = merge_documents({rounds, changed(rounds, "/title", "another")});
  EXPECT_EQ(Json::parse(document_of(alike))["start"]["test_start"]["transactions"]["rounds"], true);
  EXPECT_THAT(merged_of(alike).notes, Not(Contains(HasSubstr("pacing"))));
  const Result mixed = merge_documents({rounds, changed(json_of(options), "/title", "another")});
  EXPECT_FALSE(Json::parse(document_of(mixed))["start"]["test_start"].contains("transactions"));
  EXPECT_THAT(merged_of(mixed).notes, Contains(HasSubstr("pacing")));
}

TEST(Merge, EachDirectionIsAPair) {
  const Options options{{"test.time", "200ms"}, {"path.link_rate", "10M"}, {"test.parallel", "2"}};
  const Json both = json_of(options + Options{{"test.bidirectional", "true"}});
  const Json back = json_of(options + Options{{"test.reverse", "true"}});
  const Result result = merge_documents({both, back});
  const Merged& merged = merged_of(result);
  ASSERT_EQ(merged.senders.size(), 2);
  EXPECT_EQ(Json(merged.name(merged.senders[1].name)), back["start"]["connecting_to"]["host"]);
  EXPECT_EQ(merged.senders[1].pairs, 2);
  EXPECT_EQ(merged.pairs.at(0).whole_bytes, both["end"]["sum_received"]["bytes"]);
  EXPECT_EQ(merged.pairs.at(1).whole_bytes, both["end"]["sum_received_bidir_reverse"]["bytes"]);
  EXPECT_THROW(results::Expectation("slowest_stream>1").require_measured(result), ConfigError);
}

}  // namespace
}  // namespace ackclock::test
