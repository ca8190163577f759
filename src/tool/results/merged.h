// What a result of `ackclock merge` has beyond that of one test. docs/merge.md explains it.
//
// Such a Result has one direction, and a stream for each of `pairs`, in the same order. Its totals
// and intervals cover the common time, in which all the pairs were running. It has no `endpoint`.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/time.h"

namespace ackclock::results {

// What a merged result has for Origin::system.
inline constexpr std::string_view kMergedSystem = "merged";

struct Merged {
  // An index into `names`, since a million pairs share a few thousand strings.
  using Name = std::uint32_t;

  // One direction of one test. Two tests between the same hosts are two pairs.
  struct Pair {
    Name sender = 0;
    Name receiver = 0;
    Name file = 0;
    Name title = 0;
    Name limited_by = 0;  // The test's own verdict. iperf3 has none.
    std::uint32_t streams = 1;
    bool written_only = false;  // Its bytes are what iperf3 wrote; the receiver's count is missing.
    // What arrived in the common time.
    std::uint64_t bytes = 0;
    double bits_per_second = 0;
    std::optional<std::uint64_t> retransmits;
    std::optional<double> per_second;  // Of transactions.
    // The whole test, without its warm-up.
    Duration start{};  // From the start of the common time, so 0 or less.
    Duration time{};
    std::uint64_t whole_bytes = 0;
    std::uint64_t failed = 0;  // Transactions.
    // Of the transactions, or else of the probes under load.
    std::optional<Duration> p50;
    std::optional<Duration> p99;
  };

  // What all the pairs delivered in some time.
  struct Step {
    Duration start{};  // From the start of the common time.
    Duration end{};
    std::uint64_t bytes = 0;
    std::uint64_t transactions = 0;
    std::uint64_t running = 0;  // The pairs that ran in some of it.
  };

  // All the pairs of one sender, or of one receiver, in the common time.
  struct Host {
    Name name = 0;
    std::uint64_t pairs = 0;
    std::uint64_t bytes = 0;
    double bits_per_second = 0;
  };

  // A test or a file that is in none of the figures.
  struct LeftOut {
    std::string file;
    // "failed", "damaged", "unreadable", "no_overlap", "other_kind" or "already_merged".
    std::string reason;
    std::string detail;  // For people.
    std::string sender;  // These two are empty where they are not known.
    std::string receiver;
  };

  std::vector<std::string> names{""};  // Name 0 is the empty one.
  std::vector<Pair> pairs;             // By sender, then by receiver. Never empty.
  std::vector<Host> senders;
  std::vector<Host> receivers;
  // From the first start to the last end. Empty if the intervals cover all of that.
  std::vector<Step> timeline;
  std::size_t slowest = 0;       // In `pairs`.
  double fairness = 1;           // Jain's index of the pairs' rates.
  Duration common_time{};        // It begins at the result's timestamp.
  Duration uncertainty{};        // How far the tests may be out of line, clocks aside.
  std::uint64_t tests = 0;       // Those that were merged. One with --bidir has two pairs.
  std::uint64_t duplicates = 0;  // Results that were a copy, or the other end, of another.
  std::vector<LeftOut> left_out;
  std::vector<std::string> notes;  // What a reader of the figures must know, a sentence each.
  // Over the whole of each test, if an ackclock sent in all of them.
  std::optional<std::uint64_t> timeouts;
  std::optional<std::uint64_t> fast_retransmits;

  [[nodiscard]] const std::string& name(Name index) const { return names[index]; }
};

}  // namespace ackclock::results
