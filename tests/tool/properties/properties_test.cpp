// What ackclock prints is true on random paths, judged by the simulator's own record of the link.
#include <fmt/core.h>
#include <gtest/gtest.h>
#include <malloc.h>

#include <atomic>
#include <map>

#include "seeds.h"
#include "tool/properties/measurement.h"

namespace ackclock::test {
namespace {

constexpr std::uint64_t kQuickShare = 300;
constexpr std::uint64_t kQuickShareOfWider = 100;

// Unless seeds are named, the first of the wider ones follow the quick share.
std::uint64_t seed_count() {
  return from_environment("ACKCLOCK_PATHS", kQuickShare + kQuickShareOfWider);
}
std::uint64_t seed_at(std::uint64_t index) {
  const bool named =
      from_environment("ACKCLOCK_FIRST_SEED", from_environment("ACKCLOCK_PATHS", 0)) != 0;
  if (!named && index >= kQuickShare) return kFirstWiderSeed + index - kQuickShare;
  return from_environment("ACKCLOCK_FIRST_SEED", 1) + index;
}

// Each seed runs once, for all the properties.
const std::vector<Measurement>& measurements() {
  static const std::vector<Measurement> kAll = [] {
    // Most of the time would go on mapping each run's memory afresh.
    mallopt(M_MMAP_THRESHOLD, 16 << 20);  // NOLINT(concurrency-mt-unsafe)
    mallopt(M_TRIM_THRESHOLD, 64 << 20);  // NOLINT(concurrency-mt-unsafe)
    std::vector<Measurement> all(seed_count());
    for_each_seed(0, seed_count(), [&](std::uint64_t index) {
      all[index] = measure(random_scenario(seed_at(index)));
    });
    return all;
  }();
  return kAll;
}

// Seeds of the quick share on which a property is known not to hold, each with the reason.
using KnownFailures = std::map<std::uint64_t, const char*>;

// `fault(scenario, measurement)` returns what is wrong, or "".
template <typename Fault>
void expect_of_every_seed(const KnownFailures& known, const Fault& fault) {
  const std::vector<Measurement>& all = measurements();
  std::vector<std::string> faults(all.size());
  for_each_seed(0, all.size(), [&](std::uint64_t index) {
    const Measurement& run = all[index];
    faults[index] = run.error.empty() ? fault(random_scenario(seed_at(index)), run) : run.error;
  });
  for (std::size_t index = 0; index < faults.size(); ++index) {
    if (faults[index].empty()) continue;
    const std::uint64_t seed = seed_at(index);
    if (known.contains(seed)) {
      fmt::print("known failure, seed {}: {}\n  {}\n", seed, faults[index], known.at(seed));
      continue;
    }
    ADD_FAILURE() << "seed " << seed << ": " << faults[index] << "\n  "
                  << random_scenario(seed).command();
  }
}

// A property says little unless a good part of the seeds put it to the test.
void expect_often(std::uint64_t count, const char* what) {
  fmt::print("{} of {} seeds: {}\n", count, seed_count(), what);
  if (seed_count() < kQuickShare) return;
  EXPECT_GT(count, seed_count() / 10) << what;
}

TEST(TrueResults, NoFigureExceedsTheLinkAndTheSummaryIsWhatItDelivered) {
  expect_of_every_seed({}, [](const Scenario& /*scenario*/, const Measurement& run) -> std::string {
    for (const Measurement::Figure& figure : run.figures) {
      if (figure.bits_per_second <= figure.most_possible) continue;
      return fmt::format("{} is {:.0f} bit/s, and the link can carry {:.0f}", figure.name,
                         figure.bits_per_second, figure.most_possible);
    }
    if (std::abs(run.received_rate - run.delivered_rate) <= 0.02 * run.delivered_rate) return "";
    return fmt::format("the summary is {:.0f} bit/s, and the link delivered {:.0f}",
                       run.received_rate, run.delivered_rate);
  });
}

TEST(TrueResults, LinkIsTheVerdictWhenTheLinkWasFullAndOnlyThen) {
  std::atomic<std::uint64_t> full = 0;
  std::atomic<std::uint64_t> not_full = 0;
  const KnownFailures known{{100'066, "jitter of half the delay hides CoDel's short queue"},
                            {100'098, "jitter hides a queue of three segments"}};
  expect_of_every_seed(known,
                       [&](const Scenario& /*scenario*/, const Measurement& run) -> std::string {
                         if (run.link_busy >= 0.90 && run.link_busy < 0.97) return "";
                         const bool was_full = run.link_busy >= 0.97;
                         ++(was_full ? full : not_full);
                         if ((run.limited_by == "link") == was_full) return "";
                         return fmt::format("the link was {:.1f}% busy, and the verdict is {}: {}",
                                            100 * run.link_busy, run.limited_by, run.advice);
                       });
  expect_often(full, "the link was at least 97% busy");
  expect_often(not_full, "the link was under 90% busy");
}

// Each flag in `advice`, as a setting with the value that follows it.
Options flags_in(std::string_view advice) {
  static const std::map<std::string_view, std::string> kSettings{
      {"-w", "tcp.window"}, {"-P", "test.parallel"}, {"-b", "tcp.rate"},
      {"-t", "test.time"},  {"-O", "test.omit"},     {"-C", "tcp.congestion"}};
  Options flags;
  for (std::size_t at = advice.find(" -"); at != advice.npos; at = advice.find(" -", at + 1)) {
    const std::string_view rest = advice.substr(at + 1);
    const std::string_view flag = rest.substr(0, rest.find_first_of(" ,;"));
    const std::string_view after = rest.substr(std::min(flag.size() + 1, rest.size()));
    const auto setting = kSettings.find(flag);
    const std::string value(after.substr(0, after.find_first_of(" ,;")));
    flags.emplace_back(setting == kSettings.end() ? std::string(flag) : setting->second,
                       flag == "-t" || flag == "-O" ? value + "s" : value);
  }
  return flags;
}

TEST(TrueResults, ARunWithTheAdvisedFlagIsFaster) {
  std::atomic<std::uint64_t> advised = 0;
  const KnownFailures known{
      {171, "the larger window overflows a queue of 2, which the first run never reached"}};
  expect_of_every_seed(known, [&](const Scenario& scenario, const Measurement& run) -> std::string {
    const Options flags = flags_in(run.advice);
    advised += flags.empty() ? 0 : 1;
    for (const auto& flag : flags) {
      Scenario followed = scenario;
      followed.settings.push_back(flag);
      try {
        const Measurement again = measure(followed);
        if (again.received_rate > run.received_rate) continue;
        return fmt::format("{}={} takes the rate from {:.0f} to {:.0f} bit/s, at {:.1f}% busy: {}",
                           flag.first, flag.second, run.received_rate, again.received_rate,
                           100 * run.link_busy, run.advice);
      } catch (const ConfigError& error) {
        return fmt::format("{}: {}", run.advice, error.what());
      }
    }
    return "";
  });
  expect_often(advised, "the advice names a flag");
}

}  // namespace
}  // namespace ackclock::test
