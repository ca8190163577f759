#include "tool/results/merge/alignment.h"

#include <algorithm>
#include <functional>
#include <tuple>
#include <utility>

namespace ackclock::results::merge {
namespace {

// Two tests that each begin within 25 ms of one moment.
constexpr Duration kSameMoment = 50ms;

std::pair<Duration, Duration> core_of(const Period& period, Duration most_margin) {
  // In whole seconds, a run that follows another begins as that one's -t is up.
  const Duration length = period.whole_seconds && period.planned > 0s
                              ? std::min(period.length, period.planned)
                              : period.length;
  const Duration margin = std::min(length / 40, most_margin);
  return {period.start + margin, period.start + length - margin};
}

// The least and the greatest.
template <typename Figure>
std::pair<Duration, Duration> range_of(std::span<const Period> periods, Figure figure) {
  const auto [least, most] = std::ranges::minmax(periods, {}, figure);
  return {std::invoke(figure, least), std::invoke(figure, most)};
}

// Tests that start at one moment can have timestamps a second apart, if a new second begins then.
bool could_share_a_start(std::span<const Period> periods) {
  const auto latest_possible = [](const Period& period) {
    return period.start + (period.whole_seconds ? Duration(1s) : kSameMoment);
  };
  return range_of(periods, &Period::start).second <= range_of(periods, latest_possible).first;
}

}  // namespace

std::vector<std::size_t> largest_overlap(std::span<const Period> periods) {
  // A long test's margin must not hide a short test that ran within it.
  const Duration most_margin = std::max(range_of(periods, &Period::length).first / 40, kSameMoment);
  std::vector<std::pair<Duration, int>> changes;
  changes.reserve(2 * periods.size());
  for (const Period& period : periods) {
    const auto [start, end] = core_of(period, most_margin);
    changes.emplace_back(start, 1);
    changes.emplace_back(end, -1);
  }
  std::ranges::sort(changes);
  std::int64_t running = 0;
  std::int64_t most = 0;
  Duration busiest{};
  for (const auto& [time, change] : changes) {
    running += change;
    if (running > most) std::tie(most, busiest) = std::pair(running, time);
  }
  std::vector<std::size_t> members;
  for (std::size_t index = 0; index < periods.size(); ++index) {
    const auto [start, end] = core_of(periods[index], most_margin);
    if (start <= busiest && busiest < end) members.push_back(index);
  }
  return members;
}

Alignment align(std::span<Period> periods) {
  const auto [least_planned, most_planned] = range_of(periods, &Period::planned);
  const bool same_plan = least_planned == most_planned;
  const auto [least_warm_up, most_warm_up] = range_of(periods, &Period::warm_up);
  const bool whole_seconds = std::ranges::any_of(periods, &Period::whole_seconds);
  Alignment common{.start = range_of(periods, &Period::start).second,
                   .assumed_one_start = whole_seconds && same_plan &&
                                        least_warm_up == most_warm_up &&
                                        could_share_a_start(periods)};
  for (Period& period : periods) {
    if (common.assumed_one_start && period.whole_seconds) period.start = common.start;
  }
  const Duration lead = common.start - range_of(periods, &Period::start).first;
  const auto [first_end, last_end] = range_of(periods, &Period::end);
  const auto [shortest, longest] = range_of(periods, &Period::length);
  const Duration tolerance = std::min(kSameMoment, shortest / 20);
  // After the same -t, each receiver still waits for the data that is on its way.
  const bool same_time = same_plan && least_planned > 0s && longest - shortest <= shortest / 10;
  common.length = first_end - common.start;
  common.together = lead <= tolerance && (last_end - first_end <= tolerance || same_time);
  if (periods.size() > 1) {
    common.uncertainty =
        whole_seconds ? Duration(1s) : std::max<Duration>(common.together ? lead : 0s, 1ms);
  }
  return common;
}

}  // namespace ackclock::results::merge
