#include "tool/results/merge/group.h"

#include <fmt/core.h>

#include <array>
#include <map>

#include "telemetry/formatting.h"

namespace ackclock::results::merge {
namespace {

const char* describe_kind(Kind kind) {
  return std::array{"a bulk test", "a test of transactions", "a UDP test", "a simulated bulk test",
                    "a simulated test of transactions"}
      .at(static_cast<std::size_t>(kind));
}

std::string describe_miss(const Period& period, const Alignment& common) {
  const Duration distance = period.start - common.start;
  const bool may_overlap = period.whole_seconds && std::chrono::abs(distance) <= 1s;
  return fmt::format("It began {} {} the common time did, and ran for {}.{}",
                     telemetry::show_time(to_seconds(std::chrono::abs(distance))),
                     distance < 0s ? "before" : "after",
                     telemetry::show_time(to_seconds(period.length)),
                     may_overlap ? " Its start is in whole seconds, so run it for longer." : "");
}

}  // namespace

Group largest_group(const std::vector<MatchedTest>& tests, const Catalog& catalog,
                    std::vector<Merged::LeftOut>& left_out) {
  std::map<Kind, Group> kinds;
  for (const MatchedTest& test : tests) {
    Group& all = kinds[test.main().kind];
    all.tests.push_back(test);
    all.periods.push_back(test.period());
  }
  Group group;
  for (const auto& [kind, all] : kinds) {
    const std::vector<std::size_t> members = largest_overlap(all.periods);
    if (members.size() <= group.tests.size()) continue;
    group = {};
    for (const std::size_t index : members) {
      group.tests.push_back(all.tests[index]);
      group.periods.push_back(all.periods[index]);
    }
  }
  group.common = align(group.periods);

  auto member = group.tests.begin();
  for (const MatchedTest& test : tests) {
    const Record& record = test.main();
    if (member != group.tests.end() && &member->main() == &record) {
      ++member;
    } else if (record.kind == group.kind()) {
      left_out.push_back(
          catalog.describe(record, kNoOverlap, describe_miss(test.period(), group.common)));
    } else {
      left_out.push_back(
          catalog.describe(record, kOtherKind,
                           fmt::format("It is {}, which does not add to {}; merge each kind alone.",
                                       describe_kind(record.kind), describe_kind(group.kind()))));
    }
  }
  return group;
}

void add_count(std::uint64_t& sum, std::uint64_t count) {
  if (__builtin_add_overflow(sum, count, &sum)) {
    throw Error("the results' counts are too large to add up; is one of the files damaged?");
  }
}

}  // namespace ackclock::results::merge
