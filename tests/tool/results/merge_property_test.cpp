// Random sets of tests, against a sum that is taken one millisecond at a time.
#include <gtest/gtest.h>

#include <algorithm>
#include <random>

#include "tool/results/merging.h"
#include "tool/results/stored/file_reader.h"

namespace ackclock::test {
namespace {

constexpr unsigned kSeeds = 25;

// All of them run from 2 s to 3 s, and the last begins too late to be together with the first.
std::vector<HandMade> overlapping_tests(std::mt19937_64& random) {
  std::vector<HandMade> tests(2 + random() % 4);
  for (std::size_t index = 0; index < tests.size(); ++index) {
    HandMade& test = tests[index];
    test = {.host = static_cast<int>(index) + 1,
            .start_ms = index == 0 ? 0 : 100 + static_cast<std::int64_t>(random() % 1900),
            .bytes = {},
            .interval_ms = 250 * static_cast<std::int64_t>(1 + random() % 4)};
    const auto least_end_ms = static_cast<std::int64_t>(3000 + random() % 2000);
    while (test.end_ms() < least_end_ms)
      test.bytes.push_back(random() % 4 * (random() % 1'000'000'000));
  }
  return tests;
}

double bytes_between(const std::vector<HandMade>& tests, std::int64_t from_ms, std::int64_t to_ms) {
  double bytes = 0;
  for (const HandMade& test : tests) {
    for (auto now = std::max(from_ms, test.start_ms); now < std::min(to_ms, test.end_ms()); ++now) {
      bytes += static_cast<double>(test.bytes.at((now - test.start_ms) / test.interval_ms)) /
               static_cast<double>(test.interval_ms);
    }
  }
  return bytes;
}

// Of each test, the client's file, the server's, or both.
NamedTexts files_of(const std::vector<HandMade>& tests, std::mt19937_64& random) {
  NamedTexts files;
  for (const HandMade& test : tests) {
    const std::uint64_t ends = 1 + random() % 3;
    if ((ends & 1) != 0) files.emplace_back(fmt::format("c{}", test.host), test.client().dump());
    if ((ends & 2) != 0) files.emplace_back(fmt::format("s{}", test.host), test.server().dump());
  }
  return files;
}

struct Rewriter final : results::FileVisitor {
  void on_result(results::Result result) override { text += document_of(result); }
  void on_trace_start(const Options& /*settings*/) override {}
  void on_trace_event(const TraceRecord& /*record*/) override {}
  void on_trace_omitted(std::uint64_t /*count*/) override {}

  std::string text;
};

TEST(MergeProperty, EachIntervalHasWhatArrivedInItAndNoByteIsLost) {
  for (unsigned seed = 0; seed < kSeeds; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937_64 random(seed);
    const std::vector<HandMade> tests = overlapping_tests(random);
    const results::Result result = merge_texts(files_of(tests, random));
    const std::int64_t start_ms = std::ranges::max(tests, {}, &HandMade::start_ms).start_ms;
    const std::int64_t end_ms = std::ranges::min(tests, {}, &HandMade::end_ms).end_ms();
    ASSERT_EQ(received(result).time, (end_ms - start_ms) * 1ms);

    std::uint64_t in_intervals = 0;
    result.intervals.for_each([&](const run::Interval& one) {
      // Each test's part is rounded to a byte.
      EXPECT_NEAR(one.sums[0].bytes,
                  bytes_between(tests, start_ms + one.start / 1ms, start_ms + one.end / 1ms),
                  tests.size() + 0.1);
      for (const run::StreamSample& pair : one.streams) in_intervals += pair.bytes;
    });
    EXPECT_EQ(in_intervals, received(result).bytes);

    std::uint64_t in_timeline = 0;
    for (const results::Merged::Step& step : merged_of(result).timeline) in_timeline += step.bytes;
    std::uint64_t in_inputs = 0;
    for (const HandMade& test : tests) in_inputs += test.total();
    EXPECT_EQ(in_timeline, in_inputs);
  }
}

TEST(MergeProperty, TheOrderOfTheFilesDoesNotMatterAndTheResultReadsBackWhole) {
  for (unsigned seed = 0; seed < kSeeds; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937_64 random(seed);
    NamedTexts files = files_of(overlapping_tests(random), random);
    files.emplace_back("copy", files[0].second);
    files.emplace_back("cut", files[1].second.substr(0, random() % files[1].second.size()));
    files.emplace_back("stray", HandMade{9, 60'000}.client().dump());
    const std::string document = document_of(merge_texts(files));
    std::ranges::shuffle(files, random);
    ASSERT_EQ(document_of(merge_texts(files)), document);

    std::istringstream input(document);
    Rewriter again;
    EXPECT_TRUE(results::read_file(input, "merged", again).empty());
    ASSERT_EQ(again.text, document);
  }
}

}  // namespace
}  // namespace ackclock::test
