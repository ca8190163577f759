#include "tool/results/merge/histograms.h"

#include <fmt/format.h>

#include <algorithm>
#include <set>
#include <tuple>

namespace ackclock::results::merge {
namespace {

class HistogramSum {
 public:
  void add(const run::Latencies& times, Timings::Buckets buckets, const Spool& spool) {
    if (times.summary.count == 0) return;
    const std::optional<Histogram> histogram =
        run::Latencies{times.summary, spool.read(buckets, 0, buckets.size)}.histogram();
    if (!histogram) {
      ++missing_;
      return;
    }
    add_count(count_, histogram->count());
    sum_.add(*histogram);
  }

  [[nodiscard]] run::Latencies latencies() const { return run::Latencies::of(sum_); }
  // The tests that had percentiles without their histogram.
  [[nodiscard]] std::uint64_t missing() const { return missing_; }

 private:
  Histogram sum_;
  std::uint64_t count_ = 0;
  std::uint64_t missing_ = 0;
};

auto shape_of(const workload::TransactionSpec& spec) {
  return std::tuple(spec.reconnects, spec.request_size, spec.response_size, spec.rate != 0,
                    spec.in_rounds);
}

void add_transactions(const Group& group, const Spool& spool, Result& result, Merged& merged) {
  run::Transactions sum;
  HistogramSum times;
  std::optional<workload::TransactionSpec> first;
  std::uint64_t rate = 0;
  bool alike = true;
  for (const MatchedTest& test : group.tests) {
    const Timings* const timings = test.main().timings.get();
    if (timings == nullptr || !timings->transactions) return;
    const run::Transactions& done = *timings->transactions;
    add_count(sum.count, done.count);
    add_count(sum.failed, done.failed);
    add_count(sum.retransmits, done.retransmits);
    sum.failures.add(done.failures);
    times.add(done.latency, timings->transaction_buckets, spool);
    const workload::TransactionSpec spec = timings->spec.value_or(workload::TransactionSpec{});
    if (!first) first = spec;
    add_count(rate, spec.rate);
    alike = alike && shape_of(spec) == shape_of(*first);
  }
  for (const Merged::Pair& pair : merged.pairs) sum.per_second += pair.per_second.value_or(0);
  sum.latency = times.latencies();
  if (alike && first) {
    first->rate = rate;
    first->count = 0;
    result.info.spec.transactions = first;
  } else {
    merged.notes.emplace_back(
        "The tests' transactions differ in size or in pacing, or mix --rr and --crr.");
  }
  if (sum.latency.summary.count < sum.count) {
    merged.notes.push_back(
        fmt::format("The percentiles are of {} of the {} transactions, since some results have no "
                    "histogram. A client's has.",
                    sum.latency.summary.count, sum.count));
  }
  result.transactions = std::move(sum);
}

void add_probes(const Group& group, const Spool& spool, Result& result, Merged& merged) {
  run::PathLatency sum;
  HistogramSum idle;
  HistogramSum loaded;
  std::set<std::string> probes;
  std::uint64_t tests = 0;
  for (const MatchedTest& test : group.tests) {
    const Timings* const timings = test.main().timings.get();
    if (timings == nullptr || !timings->latency) continue;
    const run::PathLatency& path = *timings->latency;
    ++tests;
    if (!path.probe.empty()) probes.insert(path.probe);
    idle.add(path.idle.answered, timings->idle_buckets, spool);
    loaded.add(path.loaded.answered, timings->loaded_buckets, spool);
    add_count(sum.idle.lost, path.idle.lost);
    add_count(sum.loaded.lost, path.loaded.lost);
  }
  if (tests == 0) return;
  sum.probe = fmt::format("{}", fmt::join(probes, ","));
  sum.idle.answered = idle.latencies();
  sum.loaded.answered = loaded.latencies();
  result.latency = std::move(sum);
  const std::uint64_t with_histograms = tests - std::max(idle.missing(), loaded.missing());
  if (with_histograms < group.tests.size()) {
    merged.notes.push_back(fmt::format("The probes' percentiles are of {} of the {} tests.",
                                       with_histograms, group.tests.size()));
  }
}

}  // namespace

void add_histograms(const Group& group, const Spool& spool, Result& result, Merged& merged) {
  add_transactions(group, spool, result, merged);
  add_probes(group, spool, result, merged);
  if ((result.transactions || result.latency) && !group.common.together) {
    merged.notes.emplace_back(
        "The percentiles, and the counts of transactions and probes, cover the whole of each test, "
        "since a histogram cannot be cut in time. The rates cover the common time.");
  }
}

}  // namespace ackclock::results::merge
