#include "tool/results/merge/pairs.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>
#include <tuple>

#include "tool/results/merge/progress.h"

namespace ackclock::results::merge {
namespace {

// These bound the memory, whatever the inputs' intervals are.
constexpr std::uint64_t kMostIntervals = 100'000;
constexpr std::uint64_t kMostStreamSamples = 250'000;
constexpr std::uint64_t kMostTimelineSteps = 1000;

// One direction of one test.
struct InputPair {
  const MatchedTest* test;
  const Period* period;
  unsigned direction;
  Merged::Name sender = test->host(true, direction);
  Merged::Name receiver = test->host(false, direction);
};

// Each name's place in an order in which 198.18.0.9 comes before 198.18.0.10.
std::vector<std::size_t> ranks_of(const std::vector<std::string>& names) {
  std::vector<std::size_t> order(names.size());
  std::iota(order.begin(), order.end(), std::size_t{0});
  std::ranges::sort(order, [&names](std::size_t one, std::size_t other) {
    const int sign = strverscmp(names[one].c_str(), names[other].c_str());
    return sign != 0 ? sign < 0 : names[one] < names[other];
  });
  std::vector<std::size_t> ranks(names.size());
  for (std::size_t rank = 0; rank < order.size(); ++rank) ranks[order[rank]] = rank;
  return ranks;
}

std::vector<InputPair> sorted_pairs(const Group& group, const Catalog& catalog) {
  std::vector<InputPair> pairs;
  for (std::size_t index = 0; index < group.tests.size(); ++index) {
    for (unsigned way = 0; way < group.tests[index].main().directions(); ++way) {
      pairs.push_back({&group.tests[index], &group.periods[index], way});
    }
  }
  const std::vector<std::size_t> ranks = ranks_of(catalog.names());
  std::ranges::stable_sort(pairs, {}, [&ranks](const InputPair& pair) {
    return std::tuple(ranks[pair.sender], ranks[pair.receiver], ranks[pair.test->main().file],
                      pair.period->start);
  });
  return pairs;
}

// The time in which the pairs' bytes, at the sum of their rates, would arrive. It lies between
// their own times, and with it both the bytes and the rates add up.
Duration mean_length(const std::vector<InputPair>& pairs, Duration otherwise) {
  double bytes = 0;
  double rate = 0;
  for (const InputPair& pair : pairs) {
    const Totals totals = pair.test->totals(pair.direction);
    bytes += static_cast<double>(totals.received);
    rate += static_cast<double>(totals.received) / to_seconds(totals.time);
  }
  return rate > 0 ? std::max(Duration(std::llround(bytes / rate * 1e9)), 1ns) : otherwise;
}

// The least multiple of `step` of which `most` cover `length`.
Duration widened(Duration step, Duration length, std::uint64_t most) {
  return step * (1 + (length - 1ns) / step / static_cast<Duration::rep>(most));
}

// Adds the ends of steps up to `end`. A last one under a fifth of a step joins the one before.
void extend_edges(std::vector<Duration>& edges, Duration end, Duration step) {
  while (end - edges.back() > step + step / 5) edges.push_back(edges.back() + step);
  if (edges.back() < end) edges.push_back(end);
}

class PairAdder {
 public:
  PairAdder(const Group& group, const Catalog& catalog, Result& result, Merged& merged)
      : common_(group.common),
        catalog_(catalog),
        result_(result),
        merged_(merged),
        pairs_(sorted_pairs(group, catalog)) {
    if (common_.together) common_.length = mean_length(pairs_, common_.length);
    choose_edges();
    bins_.resize(edges_.size() - 1);
    if (pairs_.size() <= run::kListedStreams &&
        pairs_.size() * bins_.size() <= kMostStreamSamples) {
      stream_bins_.resize(pairs_.size() * bins_.size());
    }
  }

  void run() {
    merged_.common_time = result_.info.spec.time = common_.length;
    result_.info.spec.streams = static_cast<std::uint32_t>(pairs_.size());
    result_.directions = {
        {.sender = {.known = true, .counts_retransmits = true},
         .receiver = {.known = true},
         .sum = {.sender = {.time = common_.length}, .receiver = {.time = common_.length}}}};
    merged_.pairs.reserve(pairs_.size());
    result_.streams.reserve(pairs_.size());
    for (const InputPair& pair : pairs_) add(pair);
    merged_.names = names_.names();
    log_intervals();
  }

 private:
  struct Bin {
    std::uint64_t bytes = 0;
    std::uint64_t retransmits = 0;
    std::uint64_t transactions = 0;
    std::uint64_t failed = 0;
  };

  // The intervals are as long as the inputs' longest, since shorter ones would invent detail.
  void choose_edges() {
    Duration step{};
    Duration first_start{};
    Duration last_end = common_.length;
    std::uint64_t all_samples = 0;
    std::uint64_t most_samples = 0;
    for (const InputPair& pair : pairs_) {
      const Record& record = pair.test->arrivals(pair.direction);
      if (record.samples.size > 1) step = std::max(step, record.interval);
      all_samples += record.samples.size;
      most_samples = std::max(most_samples, record.samples.size);
      const Duration start = pair.period->start - common_.start;
      first_start = std::min(first_start, start);
      last_end = std::max(last_end, start + pair.test->totals(pair.direction).time);
    }
    if (step == 0s) step = common_.length;
    // So that the work stays in proportion to the inputs' size.
    const std::uint64_t affordable = 10 + (10'000'000 + 2 * all_samples) / pairs_.size();
    result_.info.interval =
        widened(step, common_.length, std::min({kMostIntervals, 2 * most_samples + 1, affordable}));
    extend_edges(edges_, common_.length, result_.info.interval);
    if (common_.together) return;

    step = widened(step, last_end - first_start, std::min(kMostTimelineSteps, affordable));
    std::vector<Duration> edges{first_start};
    for (const Duration end : {Duration{}, common_.length, last_end})
      extend_edges(edges, end, step);
    for (std::size_t index = 1; index < edges.size(); ++index) {
      merged_.timeline.push_back({.start = edges[index - 1], .end = edges[index]});
    }
  }

  // `record` may be null.
  [[nodiscard]] Progress progress(const Record* record, unsigned column, std::uint64_t total,
                                  Duration length) const {
    return {
        {catalog_.spool(), record != nullptr ? record->samples : Spool::Array<Sample>{}, column},
        total,
        length};
  }

  // Adds to one count of each interval. Returns the sum of what it added.
  std::uint64_t add_to_bins(Progress progress, Duration start, std::uint64_t Bin::*count) {
    const Duration offset = common_.together ? Duration{} : -start;
    progress.advance_to(offset);
    std::uint64_t sum = 0;
    for (std::size_t bin = 0; bin < bins_.size(); ++bin) {
      const bool takes_rest = common_.together && bin + 1 == bins_.size();
      const std::uint64_t part =
          progress.advance_to(takes_rest ? kNever : offset + edges_[bin + 1]);
      add_count(bins_[bin].*count, part);
      if (!stream_bins_.empty())
        stream_bins_[bin * pairs_.size() + merged_.pairs.size()].*count = part;
      sum += part;
    }
    return sum;
  }

  void add_to_timeline(Progress progress, const Merged::Pair& pair,
                       std::uint64_t Merged::Step::*count) {
    for (Merged::Step& step : merged_.timeline) {
      if (step.end <= pair.start) continue;
      if (step.start >= pair.start + pair.time) break;
      add_count(step.*count, progress.advance_to(step.end - pair.start));
      if (count == &Merged::Step::bytes) ++step.running;
    }
  }

  Merged::Name name(Merged::Name in_catalog) { return names_.add(catalog_.name(in_catalog)); }

  // Only a sender knows what held it, and an ackclock tells its peer.
  static Merged::Name verdict_of(const InputPair& input) {
    const Record* const sender = input.test->sender(input.direction);
    return sender != nullptr && sender->limited_by != 0 ? sender->limited_by
                                                        : input.test->main().limited_by;
  }

  void add(const InputPair& input) {
    const unsigned way = input.direction;
    const Record& record = input.test->main();
    const Totals totals = input.test->totals(way);
    Merged::Pair pair{.sender = name(input.sender),
                      .receiver = name(input.receiver),
                      .file = name(record.file),
                      .title = name(record.title),
                      .limited_by = name(verdict_of(input)),
                      .streams = record.streams,
                      .written_only = record.from_iperf3 && !totals.knows_received,
                      .start = input.period->start - common_.start,
                      .time = totals.time,
                      .whole_bytes = totals.received};
    const Duration time = common_.together ? totals.time : common_.length;
    const Progress bytes =
        progress(&input.test->arrivals(way), Sample::kBytes + way, totals.received, totals.time);
    pair.bytes = add_to_bins(bytes, pair.start, &Bin::bytes);
    pair.bits_per_second = 8 * static_cast<double>(pair.bytes) / to_seconds(time);
    add_to_timeline(bytes, pair, &Merged::Step::bytes);
    if (totals.knows_retransmits) {
      pair.retransmits = add_to_bins(progress(input.test->sender(way), Sample::kRetransmits + way,
                                              totals.retransmits, totals.time),
                                     pair.start, &Bin::retransmits);
    }
    if (record.timings) add_timings(record, time, pair);
    add_stream(pair, totals, time);
    merged_.pairs.push_back(pair);
  }

  void add_timings(const Record& record, Duration time, Merged::Pair& pair) {
    const std::optional<run::Transactions>& done = record.timings->transactions;
    const std::optional<run::PathLatency>& path = record.timings->latency;
    Distribution times = path ? path->loaded.answered.summary : Distribution{};
    if (done) {
      const Progress count = progress(&record, Sample::kTransactions, done->count, pair.time);
      pair.per_second = static_cast<double>(add_to_bins(count, pair.start, &Bin::transactions)) /
                        to_seconds(time);
      add_to_timeline(count, pair, &Merged::Step::transactions);
      add_to_bins(progress(&record, Sample::kFailed, done->failed, pair.time), pair.start,
                  &Bin::failed);
      pair.failed = done->failed;
      times = done->latency.summary;
    }
    if (times.count == 0) return;
    pair.p50 = times.p50;
    pair.p99 = times.p99;
  }

  void add_stream(const Merged::Pair& pair, const Totals& totals, Duration time) {
    const double share = totals.received == 0 ? to_seconds(time) / to_seconds(totals.time)
                                              : static_cast<double>(pair.bytes) /
                                                    static_cast<double>(totals.received);
    const std::uint64_t sent =
        totals.sent == totals.received ? pair.bytes : share_of(totals.sent, share, 1);
    result_.streams.push_back({.sender = {.bytes = sent,
                                          .time = time,
                                          .retransmits = pair.retransmits.value_or(0),
                                          .mean_rtt_us = totals.mean_rtt_us},
                               .receiver = {.bytes = pair.bytes, .time = time}});
    Direction& all = result_.directions.front();
    add_count(all.sum.sender.bytes, sent);
    add_count(all.sum.sender.retransmits, pair.retransmits.value_or(0));
    add_count(all.sum.receiver.bytes, pair.bytes);
    all.sender.counts_retransmits = all.sender.counts_retransmits && pair.retransmits;
  }

  void log_intervals() {
    for (std::size_t bin = 0; bin < bins_.size(); ++bin) {
      run::Interval interval{.start = edges_[bin], .end = edges_[bin + 1]};
      interval.sums[0] = {.bytes = bins_[bin].bytes, .retransmits = bins_[bin].retransmits};
      for (std::uint32_t pair = 0; pair < pairs_.size() && !stream_bins_.empty(); ++pair) {
        const Bin& own = stream_bins_[bin * pairs_.size() + pair];
        interval.streams.push_back(
            {.stream = pair, .bytes = own.bytes, .retransmits = own.retransmits});
      }
      if (merged_.pairs.front().per_second) {
        interval.transactions =
            run::Transactions{.count = bins_[bin].transactions, .failed = bins_[bin].failed};
      }
      result_.intervals.add(interval);
    }
  }

  Alignment common_;
  const Catalog& catalog_;
  Result& result_;
  Merged& merged_;
  std::vector<InputPair> pairs_;
  NameTable names_;
  std::vector<Duration> edges_{Duration{}};  // Of the intervals.
  std::vector<Bin> bins_;
  std::vector<Bin> stream_bins_;  // By interval, then by pair. Empty if they would be too many.
};

}  // namespace

void add_pairs(const Group& group, const Catalog& catalog, Result& result, Merged& merged) {
  PairAdder(group, catalog, result, merged).run();
}

}  // namespace ackclock::results::merge
