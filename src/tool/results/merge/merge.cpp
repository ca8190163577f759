#include "tool/results/merge/merge.h"

#include <fmt/core.h>

#include <algorithm>
#include <tuple>
#include <unordered_map>

#include "tool/results/merge/histograms.h"
#include "tool/results/merge/notes.h"
#include "tool/results/merge/pairs.h"
#include "tool/results/text_merged.h"

namespace ackclock::results::merge {
namespace {

void sort_left_out(std::vector<Merged::LeftOut>& list) {
  std::ranges::sort(list, {}, [](const Merged::LeftOut& one) {
    return std::tie(one.file, one.reason, one.sender, one.receiver, one.detail);
  });
}

[[noreturn]] void refuse_all(std::vector<Merged::LeftOut> left_out) {
  constexpr std::size_t kMostNamed = 20;
  sort_left_out(left_out);
  std::string message =
      "there is no completed test to merge; give the output of -J or --json-stream";
  for (std::size_t index = 0; index < std::min(left_out.size(), kMostNamed); ++index) {
    message += "\n  " + text::describe(left_out[index]);
  }
  if (left_out.size() > kMostNamed) {
    message += fmt::format("\n  and {} more", left_out.size() - kMostNamed);
  }
  throw Error(message);
}

// In the order in which the pairs first name them.
std::vector<Merged::Host> hosts_of(const Merged& merged, Merged::Name Merged::Pair::*end) {
  std::vector<Merged::Host> hosts;
  std::unordered_map<Merged::Name, std::size_t> places;
  for (const Merged::Pair& pair : merged.pairs) {
    const auto [place, is_new] = places.try_emplace(pair.*end, hosts.size());
    if (is_new) hosts.push_back({.name = pair.*end});
    Merged::Host& host = hosts[place->second];
    ++host.pairs;
    host.bytes += pair.bytes;
    host.bits_per_second += pair.bits_per_second;
  }
  return hosts;
}

void compare_pairs(Merged& merged) {
  const auto rate = [](const Merged::Pair& pair) {
    return pair.per_second.value_or(pair.bits_per_second);
  };
  merged.slowest = std::ranges::min_element(merged.pairs, {}, rate) - merged.pairs.begin();
  double sum = 0;
  double squares = 0;
  for (const Merged::Pair& pair : merged.pairs) {
    sum += rate(pair);
    squares += rate(pair) * rate(pair);
  }
  const auto count = static_cast<double>(merged.pairs.size());
  merged.fairness = squares > 0 ? std::min(sum * sum / (count * squares), 1.0) : 1;
  merged.senders = hosts_of(merged, &Merged::Pair::sender);
  merged.receivers = hosts_of(merged, &Merged::Pair::receiver);
}

void add_timeouts(const Group& group, Merged& merged) {
  std::uint64_t timeouts = 0;
  std::uint64_t fast_retransmits = 0;
  for (const MatchedTest& test : group.tests) {
    const Record* const record = test.main().knows_timeouts ? &test.main() : test.server;
    if (record == nullptr || !record->knows_timeouts) return;
    add_count(timeouts, record->timeouts);
    add_count(fast_retransmits, record->fast_retransmits);
  }
  merged.timeouts = timeouts;
  merged.fast_retransmits = fast_retransmits;
}

}  // namespace

Result merge_results(const Catalog& catalog) {
  Matches matches = match_results(catalog);
  Merged merged{.duplicates = matches.duplicates, .left_out = std::move(matches.left_out)};
  merged.left_out.insert(merged.left_out.end(), catalog.left_out().begin(),
                         catalog.left_out().end());
  if (matches.tests.empty()) refuse_all(std::move(merged.left_out));
  const Group group = largest_group(matches.tests, catalog, merged.left_out);
  sort_left_out(merged.left_out);
  merged.tests = group.tests.size();
  merged.uncertainty = group.common.uncertainty;

  Result result{.origin = {.system = std::string(kMergedSystem)},
                .protocol = group.kind() == Kind::udp ? "UDP" : "TCP",
                .started = true};
  result.origin.set_began(std::chrono::sys_time<Duration>(group.common.start));
  add_pairs(group, catalog, result, merged);
  compare_pairs(merged);
  result.directions.front().fairness = merged.fairness;
  merged.notes = notes_on(group, catalog, result, merged);
  add_histograms(group, catalog.spool(), result, merged);
  add_timeouts(group, merged);
  result.merged = std::move(merged);
  return result;
}

}  // namespace ackclock::results::merge
