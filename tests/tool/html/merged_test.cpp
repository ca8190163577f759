// The matrix, the outliers and the total over time of a merged result.
#include <fmt/core.h>
#include <gmock/gmock.h>

#include <functional>
#include <random>

#include "tool/html/outliers.h"
#include "tool/html/page.h"
#include "tool/html/result_run.h"

namespace ackclock::html {
namespace {

using Blame = Outliers::Blame;
using results::Merged;
using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;

std::string host(int number) { return fmt::format("198.18.{}.{}", number / 250, number % 250 + 1); }

// Builds a merged result. Rates are in Mb/s.
struct Fabric {
  // A rate below 0 is a pair that did not run.
  static Fabric of(int senders, int receivers, const std::function<double(int, int)>& rate_of) {
    Fabric fabric;
    for (int from = 0; from < senders; ++from) {
      for (int to = 0; to < receivers; ++to) {
        if (const double rate = rate_of(from, to); rate >= 0)
          fabric.add(host(from), host(to), rate);
      }
    }
    return fabric;
  }
  static Fabric all_to_all(int hosts, const std::function<double(int, int)>& rate_of) {
    return of(hosts, hosts, [&](int from, int to) { return from == to ? -1 : rate_of(from, to); });
  }

  Merged::Pair& add(const std::string& from, const std::string& to, double rate) {
    const auto first = static_cast<Merged::Name>(merged.names.size());
    merged.names.insert(merged.names.end(), {from, to});
    ++merged.tests;
    return merged.pairs.emplace_back(
        Merged::Pair{.sender = first, .receiver = first + 1, .bits_per_second = rate * 1e6});
  }

  // What is to blame for each slow host, and then for each slow pair that no host explains.
  [[nodiscard]] std::vector<std::string> findings() const {
    constexpr std::array kNames{"sender", "receiver", "pair", "sender?", "receiver?", "unknown"};
    const Matrix matrix = Matrix::of(merged, transactions);
    const Outliers outliers = Outliers::of(matrix);
    std::vector<std::string> found;
    for (const Outliers::SlowHost& slow : outliers.hosts) {
      found.push_back(kNames.at(slow.side) + (' ' + matrix.hosts.at(slow.side)[slow.index].name));
    }
    for (const Outliers::SlowPair& slow : outliers.pairs) {
      if (slow.blame < Blame::pair) continue;
      const Matrix::Cell& cell = matrix.cells[slow.cell];
      found.push_back(fmt::format("{} {} {}", kNames.at(static_cast<std::size_t>(slow.blame)),
                                  matrix.host_of(cell, 0).name, matrix.host_of(cell, 1).name));
    }
    return found;
  }

  [[nodiscard]] Run run() const {
    results::Result result;
    result.merged = merged;
    if (transactions) result.transactions = run::Transactions{};
    return to_run(result);
  }

  [[nodiscard]] std::string page() const {
    const std::string whole = render_page(std::array{run()}, "");
    return whole.substr(0, whole.rfind("</footer>"));
  }

  Merged merged{.common_time = 2s};
  bool transactions = false;
};

TEST(Matrix, HostsAreInNumericOrderAndTestsOfOnePairAreAdded) {
  Fabric fabric;
  for (const char* name :
       {"h10", "2001:2::10", "198.18.0.10", "h9", "2001:2::a", "198.18.0.9", "198.18.0.9"}) {
    fabric.add(name, "198.18.1.1", 5);
  }
  const Matrix matrix = Matrix::of(fabric.merged, false);
  std::vector<std::string> names;
  for (const Matrix::Host& sender : matrix.hosts[0]) names.push_back(sender.name);
  EXPECT_THAT(names,
              ElementsAre("198.18.0.9", "198.18.0.10", "2001:2::a", "2001:2::10", "h9", "h10"));
  EXPECT_EQ(matrix.cells.at(0).rate, 10e6);
  EXPECT_EQ(matrix.hosts[1].at(0).total, 35e6);
}

TEST(Outliers, ThereAreNoneAmongPairsThatDifferByChance) {
  std::mt19937 random(1);
  const auto noisy = [&](int, int) { return 70.0 + random() % 60; };
  const Fabric fabric = Fabric::all_to_all(20, noisy);
  EXPECT_THAT(fabric.findings(), IsEmpty());
  EXPECT_THAT(fabric.page(), HasSubstr("No pair is slow beside the others, among 380 pairs."));
  EXPECT_THAT(Fabric::all_to_all(4, [](int from, int) { return from == 0 ? 91 : 100; }).findings(),
              IsEmpty());
}

TEST(Outliers, TellASenderAReceiverAndAPairApart) {
  const auto rate = [](int from, int to) {
    return from == 1 ? 30 : (to == 2 ? 60 : (from == 4 && to == 5 ? 85 : 100));
  };
  EXPECT_THAT(
      Fabric::all_to_all(8, rate).findings(),
      ElementsAre("sender 198.18.0.2", "receiver 198.18.0.3", "pair 198.18.0.5 198.18.0.6"));
}

TEST(Outliers, BlameTheRightHostsWhenHalfOfThePairsAreSlow) {
  EXPECT_THAT(
      Fabric::all_to_all(4, [](int from, int to) { return from == 3 || to == 3 ? 10 : 100; })
          .findings(),
      ElementsAre("sender 198.18.0.4", "receiver 198.18.0.4"));
  EXPECT_THAT(Fabric::all_to_all(4, [](int, int to) { return to >= 2 ? 10 : 100; }).findings(),
              ElementsAre("receiver 198.18.0.3", "receiver 198.18.0.4"));
}

TEST(Outliers, AHostStandsOutWhereNoneOfItsPairsDoes) {
  std::mt19937 random(1);
  const auto rate = [&](int from, int) { return (70.0 + random() % 60) * (from == 7 ? 0.7 : 1); };
  EXPECT_THAT(Fabric::all_to_all(40, rate).findings(), ElementsAre("sender 198.18.0.8"));
}

TEST(Outliers, ClaimNoMoreThanIncastOrAPermutationCanShow) {
  EXPECT_THAT(Fabric::of(5, 1, [](int from, int) { return from == 2 ? 10 : 100; }).findings(),
              ElementsAre("sender? 198.18.0.3 198.18.0.1"));
  const auto ring = [](int from, int to) {
    return to != (from + 1) % 5 ? -1 : (to == 0 ? 0 : 100);
  };
  EXPECT_THAT(Fabric::of(5, 5, ring).findings(), ElementsAre("unknown 198.18.0.5 198.18.0.1"));
}

TEST(Outliers, SayWhenTheMedianItselfIsInDoubt) {
  const auto page = [](double most) {
    return Fabric::of(5, 1, [most](int from, int) { return from == 0 ? 100 : most; }).page();
  };
  EXPECT_THAT(page(10), HasSubstr("Above twice the median: 1 pair, with up to 100 Mbit/s"));
  EXPECT_THAT(page(0), AllOf(HasSubstr("Slow: 4 of 5 pairs"), Not(HasSubstr("nan"))));
}

TEST(Outliers, OfTransactionsAtAFixedRateAreFoundByTheirLatency) {
  Fabric fabric{.transactions = true};
  for (int from = 1; from < 6; ++from) {
    Merged::Pair& pair = fabric.add(host(from), host(0), 1);
    pair.per_second = 1000;
    pair.p99 = from == 3 ? 9ms : 2ms;
  }
  EXPECT_THAT(fabric.findings(), ElementsAre("sender? 198.18.0.4 198.18.0.1"));
  EXPECT_THAT(fabric.page(), HasSubstr(">▼ 1k/s<small>9 ms</small>"));
}

TEST(MatrixTable, HasASignForEachStateAndTheReasonsOfWhatWasLeftOut) {
  Fabric fabric = Fabric::of(2, 2, [](int from, int to) { return from + to == 0 ? 10 : 100; });
  fabric.merged.left_out = {{"a.json", "failed", "connection refused", host(2), host(0)},
                            {"b.json", "no_overlap", "it ended earlier", host(2), host(1)},
                            {"c.json", "failed", "no route", "", host(3)}};
  EXPECT_THAT(fabric.page(),
              AllOf(HasSubstr(">▼ 10 Mbit/s<"), HasSubstr(">✗ failed<"), HasSubstr(">○ left out<"),
                    HasSubstr(R"(<td class="none">)"), HasSubstr(">✗ 198.18.0.4<"),
                    HasSubstr(">110 Mbit/s<"), HasSubstr(">310 Mbit/s<"),
                    HasSubstr("3 results, of which 2 failed"), HasSubstr("it ended earlier"),
                    HasSubstr("no overlap")));
}

TEST(MatrixTable, GroupsManyHostsWithoutHidingASlowPair) {
  const std::string page = Fabric::all_to_all(100, [](int from, int to) {
                             return from == 61 && to == 7 ? 40 : 100;
                           }).page();
  EXPECT_THAT(page, HasSubstr(R"(title="40 Mbit/s from 198.18.0.62 to 198.18.0.8, the slowest of )"
                              R"(16 pairs; 1 slow">▼<)"));
  EXPECT_LT(page.size(), 200'000);
}

TEST(MatrixTable, ShortensLongNamesAndKeepsMarkupAsText) {
  Fabric fabric;
  fabric.add("2001:2:0:1111:2222:3333:4444:1", "2001:2:0:1111:2222:3333:4444:1f", 1);
  EXPECT_THAT(fabric.page(),
              AllOf(HasSubstr(">…:1f<"), HasSubstr("stands for 2001:2:0:1111:2222:3333:4444.")));

  const std::string markup = "\"><x>{}";
  for (int more = 0; more < 60; ++more) fabric.add(markup + host(more), markup, more < 5 ? 0 : 1);
  fabric.merged.left_out = {{markup, markup, markup, markup, markup}};
  fabric.merged.notes = {markup};
  EXPECT_THAT(fabric.page(), Not(HasSubstr("<x")));
}

TEST(MergedRun, TheTotalRunsFromTheFirstStartAndMarksTheCommonTime) {
  Fabric fabric = Fabric::of(2, 1, [](int, int) { return 8; });
  fabric.merged.timeline = {{-1s, 0s, 1'000'000, 5}, {0s, 2s, 4'000'000, 20}, {2s, 3s, 500'000, 1}};
  EXPECT_THAT(fabric.run().tracks.at(0).goodput,
              ElementsAre(Point{0, 8e6}, Point{1, 16e6}, Point{3, 4e6}, Point{4, 4e6}));
  EXPECT_THAT(fabric.run().tracks.at(0).all_running, ElementsAre(Point{1, 3}));

  fabric.transactions = true;
  EXPECT_THAT(fabric.run().curves.per_second,
              ElementsAre(Point{0, 5}, Point{1, 10}, Point{3, 1}, Point{4, 1}));
  EXPECT_THAT(fabric.run().curves.all_running, ElementsAre(Point{1, 3}));
}

}  // namespace
}  // namespace ackclock::html
