// Transactions, latency, RFC 6349's metrics and expectations, in JSON and back.
#include <gmock/gmock.h>

#include <nlohmann/json.hpp>

#include "tool/results/json.h"
#include "tool/results/stored/document_reader.h"
#include "tool/run/meter.h"

namespace ackclock::results {
namespace {

run::Latencies times_of(std::initializer_list<Duration> times) {
  Histogram histogram;
  for (const Duration time : times) histogram.record(time);
  return run::Latencies::of(histogram);
}

nlohmann::json as_json(const Result& result) {
  Json document;
  JsonBuilder builder(document);
  json::write_document(result, builder);
  return nlohmann::json::parse(document.dump());
}

Result read_back(const nlohmann::json& document) {
  DocumentReader reader;
  for (const JsonView interval : JsonView(&document)["intervals"].items()) {
    EXPECT_TRUE(reader.add_interval(interval));
  }
  return reader.finish(JsonView(&document));
}

Result with_every_figure() {
  Result result{
      .origin = {.simd = "avx2"},
      .endpoint = telemetry::EndpointStats{},
      .transactions = run::Transactions{3, 1, 1.5, times_of({1501ns, 9us, 2s})},
      .latency = run::PathLatency{"icmp", {times_of({20ms}), 1}, {times_of({}), 7}},
      .rfc6349 = {{false, 25ms, 32ms, 0.28, 0.98, 102'000, 2000, 949.2e6, 1.5}, {.reverse = true}},
      .expectations = {{"p99<2ms", 1900, "us", true, "1.9 ms"}, {.expect = "x>1"}}};
  result.intervals.add({.end = 2s,
                        .transactions = result.transactions,
                        .probes = run::Probes{times_of({21ms, 40ms}), 2}});
  return result;
}

TEST(Figures, ReadBackWhole) {
  const Result result = with_every_figure();
  const nlohmann::json document = as_json(result);
  const Result stored = read_back(document);
  EXPECT_EQ(as_json(stored)["ackclock"], document["ackclock"]);
  EXPECT_EQ(as_json(stored)["intervals"], document["intervals"]);
  EXPECT_EQ(stored.transactions.value().latency.buckets,
            result.transactions.value().latency.buckets);
  EXPECT_EQ(document["ackclock"]["transactions"]["latency_us"]["min"], 1.501);
  EXPECT_EQ(document["intervals"][0]["ackclock"]["transactions"]["per_second"], 1.5);
  EXPECT_EQ(document["intervals"][0]["ackclock"]["latency"]["loaded_us"]["max"], 40'000);
}

TEST(Figures, WhatWasNotMeasuredIsNullAndNotZero) {
  const nlohmann::json ours = as_json(with_every_figure())["ackclock"];
  EXPECT_EQ(ours["latency"]["loaded_us"]["count"], 0);
  EXPECT_TRUE(ours["latency"]["loaded_us"].at("p50").is_null());
  EXPECT_TRUE(ours["rfc6349_bidir_reverse"].at("transfer_time_ratio").is_null());
  EXPECT_TRUE(ours["expectations"][1].at("value").is_null());
}

TEST(Figures, DamagedOnesAreLeftOut) {
  nlohmann::json document = as_json(with_every_figure());
  document["ackclock"]["transactions"]["histogram_ns"]["7"] = 5;
  document["ackclock"]["latency"]["idle_us"].erase("p99");
  const Result stored = read_back(document);
  EXPECT_EQ(stored.transactions.value().latency.summary.count, 3);
  EXPECT_THAT(stored.transactions.value().latency.buckets, testing::IsEmpty());
  EXPECT_EQ(stored.latency.value().idle.answered.summary.count, 0);
}

TEST(Figures, IntervalsThatAreJoinedHaveTheTimesOfBoth) {
  run::Interval first{.probes = run::Probes{times_of({1ms, 2ms}), 1}};
  run::extend(first, {.probes = run::Probes{times_of({3ms, 4ms, 8ms}), 2}});
  EXPECT_EQ(first.probes.value().answered.summary, times_of({1ms, 2ms, 3ms, 4ms, 8ms}).summary);
  EXPECT_EQ(first.probes.value().lost, 3);
}

}  // namespace
}  // namespace ackclock::results
