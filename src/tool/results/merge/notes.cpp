#include "tool/results/merge/notes.h"

#include <fmt/core.h>

#include <algorithm>

#include "telemetry/formatting.h"

namespace ackclock::results::merge {
namespace {

std::string show_duration(Duration time) { return telemetry::show_time(to_seconds(time)); }

std::string on_whole_seconds(const Group& group) {
  const auto count = std::ranges::count(group.periods, true, &Period::whole_seconds);
  if (count == 0 || group.tests.size() == 1) return "";
  return fmt::format(
      "The start of {} of the {} tests is known only in whole seconds, so the alignment is "
      "uncertain by up to 1 s.{}{}",
      count, group.tests.size(),
      group.common.assumed_one_start ? " They are taken to have begun together." : "",
      group.common.length < 1s ? " The tests may not have overlapped at all." : "");
}

std::string on_short_common_time(const Group& group, const Catalog& catalog) {
  const std::vector<Period>& periods = group.periods;
  std::vector<Duration> lengths;
  lengths.reserve(periods.size());
  for (const Period& period : periods) lengths.push_back(period.length);
  const auto median = lengths.begin() + std::ssize(lengths) / 2;
  std::ranges::nth_element(lengths, median);
  if (group.common.length >= *median / 2) return "";
  const auto file_of = [&](auto period) {
    return catalog.name(group.tests[period - periods.begin()].main().file);
  };
  return fmt::format(
      "The common time is only {}, of tests that mostly ran for {}. The last to begin is in {}, "
      "and the first to end is in {}.",
      show_duration(group.common.length), show_duration(*median),
      file_of(std::ranges::max_element(periods, {}, &Period::start)),
      file_of(std::ranges::min_element(periods, {}, &Period::end)));
}

// The two ends of a test begin within a round trip of each other.
std::string on_clocks(const Group& group, const Catalog& catalog) {
  Duration worst = 250ms;
  std::string note;
  for (const MatchedTest& test : group.tests) {
    if (test.client == nullptr || test.server == nullptr) continue;
    const Period& client = test.client->period;
    const Period& server = test.server->period;
    // Only an ackclock server of 1.1 or later leaves the wait for --start-at out of its timestamp.
    const bool may_have_waited = !test.client->from_iperf3 && !client.whole_seconds &&
                                 (test.server->from_iperf3 || server.whole_seconds);
    if (may_have_waited && server.start < client.start) continue;
    const Duration apart = std::chrono::abs(client.start - server.start);
    const Duration proven = apart - (client.whole_seconds || server.whole_seconds ? 1s : 0s);
    if (proven <= worst) continue;
    worst = proven;
    note = fmt::format(
        "The two ends of the test in {} disagree by {} on when it began. If the hosts' clocks "
        "differ, so does the alignment; see --clock-offset.",
        catalog.name(test.client->file), show_duration(apart));
  }
  return note;
}

// `lacks` takes a test and a direction.
template <typename Lacks>
std::string on_pairs(const Group& group, const Merged& merged, std::string_view what, Lacks lacks) {
  std::uint64_t count = 0;
  for (const MatchedTest& test : group.tests) {
    for (unsigned way = 0; way < test.main().directions(); ++way) count += lacks(test, way) ? 1 : 0;
  }
  return count == 0 ? ""
                    : fmt::format("For {} of the {} pairs, {}", count, merged.pairs.size(), what);
}

}  // namespace

std::vector<std::string> notes_on(const Group& group, const Catalog& catalog, const Result& result,
                                  const Merged& merged) {
  const bool cut_in_time = !group.common.together || result.intervals.size() > 1;
  const bool udp = group.kind() == Kind::udp;
  std::vector<std::string> notes{
      on_short_common_time(group, catalog),
      on_whole_seconds(group),
      on_clocks(group, catalog),
      on_pairs(group, merged,
               "the bytes are those that iperf3 wrote, which can be more than arrived. Add the "
               "receivers' results.",
               [](const MatchedTest& test, unsigned way) {
                 return test.main().from_iperf3 && !test.totals(way).knows_received;
               }),
      on_pairs(group, merged,
               "the intervals are of what iperf3 wrote, scaled to the total that arrived. The "
               "receivers' results would say when it arrived.",
               [&](const MatchedTest& test, unsigned way) {
                 const Record& record = test.arrivals(way);
                 return cut_in_time && record.from_iperf3 && &record == test.sender(way) &&
                        record.samples.size > 1 && test.totals(way).knows_received;
               }),
      on_pairs(group, merged, "there are no intervals, so the rate is taken as even.",
               [&](const MatchedTest& test, unsigned way) {
                 return cut_in_time && test.arrivals(way).samples.size < 2;
               }),
      on_pairs(
          group, merged,
          "the retransmissions are not known, so they have no total. Add the senders' results.",
          [&](const MatchedTest& test, unsigned way) {
            return !udp && !test.totals(way).knows_retransmits;
          }),
      udp ? "These are UDP tests. Their loss and jitter are not merged." : ""};
  std::erase(notes, "");
  return notes;
}

}  // namespace ackclock::results::merge
