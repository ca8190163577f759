#include "tool/results/transaction_verdict.h"

#include <fmt/core.h>

#include <algorithm>
#include <optional>

#include "telemetry/formatting.h"

namespace ackclock::results {
namespace {

using telemetry::Diagnosis;
using workload::Failure;

constexpr double kFull = 0.9;       // Of a link or a core.
constexpr double kMuchTime = 0.25;  // Of the streams' time.

std::string time_text(Duration time) { return telemetry::show_time(to_seconds(time)); }

Diagnosis limited_by(std::string_view limit, std::string advice) {
  return {.limited_by = std::string(limit), .advice = std::move(advice), .decided = true};
}

// Each of its methods names one limit, if the evidence shows it.
struct TransactionJudge {
  const run::TestResult& result;
  const workload::TransactionSpec& spec;
  const run::Transactions& done;
  const workload::TransactionEvidence& evidence;
  const Distribution& latency = done.latency.summary;

  // With a fixed rate, a latency includes the wait for a free stream, which this leaves out. In
  // rounds, it lacks the wait for the other streams.
  [[nodiscard]] Duration time_of_one() const {
    if (spec.rate == 0 && !spec.in_rounds) return latency.mean;
    return std::chrono::round<Duration>(
        std::chrono::duration<double>(result.info.spec.streams / done.per_second));
  }
  [[nodiscard]] double stream_seconds() const {
    return to_seconds(result.sum().sender.time) * result.info.spec.streams;
  }
  // A test of one transaction for each stream is one round.
  [[nodiscard]] bool waits_for_slowest() const {
    return spec.in_rounds ||
           (spec.rate == 0 && spec.count != 0 && spec.count <= result.info.spec.streams);
  }
  [[nodiscard]] std::uint64_t rounds() const {
    return (done.count + done.failed - 1) / result.info.spec.streams + 1;
  }
  [[nodiscard]] std::optional<Duration> round_trips() const {
    if (evidence.min_rtt == kNever) return std::nullopt;
    return (spec.reconnects ? 2 : 1) * evidence.min_rtt;
  }

  [[nodiscard]] std::optional<Diagnosis> failures() const {
    const std::uint64_t tried_in_vain = done.failed - done.failures[Failure::unsent];
    const bool many = static_cast<double>(tried_in_vain) >=
                      kMuchTime * static_cast<double>(done.count + tried_in_vain);
    const bool slow = done.failures.seconds >= kMuchTime * stream_seconds();
    if (tried_in_vain == 0 || !(many || slow)) return std::nullopt;
    return limited_by(
        kTransactionLimits[2],
        fmt::format("{} of the transactions failed, and {} completed; find the cause of "
                    "the failures before judging the rate",
                    done.failed, done.count));
  }

  [[nodiscard]] std::optional<Diagnosis> rate_limit() const {
    const auto failed = static_cast<double>(done.failed - done.failures[Failure::unsent]);
    const double tried = done.per_second * (1 + failed / static_cast<double>(done.count));
    // The last transaction ends one latency after it was due.
    const double seconds = to_seconds(result.sum().sender.time);
    const double least = 0.98 * seconds / (seconds + to_seconds(latency.min));
    if (spec.rate == 0 || tried < least * static_cast<double>(spec.rate)) return std::nullopt;
    return limited_by("rate-limit",
                      fmt::format("the test kept to the {} transactions a second of -b; raise it, "
                                  "or leave it out, to find the most",
                                  spec.rate));
  }

  [[nodiscard]] std::optional<Diagnosis> link() const {
    const double use = std::max(evidence.client_link_use, evidence.server_link_use);
    if (use < kFull) return std::nullopt;
    return limited_by("link",
                      fmt::format("the {}{} filled {:.0f}% of the link, with their headers; "
                                  "only smaller messages or a faster link give more",
                                  use > evidence.client_link_use ? "responses" : "requests",
                                  result.info.shares_endpoint ? " and the other tests' data" : "",
                                  100 * std::min(use, 1.0)));
  }

  [[nodiscard]] std::optional<Diagnosis> cpu() const {
    const bool client = evidence.client_load >= kFull;
    const bool server = evidence.server_load >= kFull;
    if (!client && !server) return std::nullopt;
    const char* const end = client && server ? "each end" : (client ? "the client" : "the server");
    return limited_by("cpu",
                      fmt::format("a core of {} was busy {:.0f}% of the time; give it more "
                                  "CPUs with --cores, and at least as many streams with -P",
                                  end, 100 * std::max(evidence.client_load, evidence.server_load)));
  }

  // Slow transactions took much of the time, and there were retransmissions enough to explain them.
  [[nodiscard]] std::optional<Diagnosis> loss() const {
    if (spec.rate != 0 || evidence.retransmits == 0) return std::nullopt;
    double slow = 0;
    double lost_seconds = 0;
    for (const Histogram::Bucket& bucket : done.latency.buckets) {
      if (bucket.lowest < 2 * latency.p50) continue;
      slow += static_cast<double>(bucket.count);
      lost_seconds += static_cast<double>(bucket.count) * to_seconds(bucket.lowest - latency.p50);
    }
    const double share = lost_seconds / stream_seconds();
    if (share < kMuchTime || 2 * static_cast<double>(evidence.retransmits) < slow) {
      return std::nullopt;
    }
    return limited_by(kTransactionLimits[1],
                      fmt::format("{:.0f} transactions took more than twice the median, which cost "
                                  "{:.0f}% of the time, and {} segments were sent again; look for "
                                  "the loss on the path",
                                  slow, 100 * std::min(share, 1.0), evidence.retransmits));
  }

  // A timeout stops its stream for at least the least RTO, and in a round it stops them all. This
  // holds where most transactions were slow too, so that the median shows nothing.
  [[nodiscard]] std::optional<Diagnosis> timeouts() const {
    const std::uint64_t count = result.stats.timeouts;
    const double stalls = waits_for_slowest()
                              ? static_cast<double>(std::min(count, evidence.long_rounds))
                              : static_cast<double>(count) / result.info.spec.streams;
    const double seconds = to_seconds(result.sum().sender.time);
    if (spec.rate != 0 || stalls * to_seconds(evidence.min_rto) < kMuchTime * seconds) {
      return std::nullopt;
    }
    return limited_by(
        kTransactionLimits[1],
        fmt::format("{} retransmission timeout{} each held a stream for {} or more{}", count,
                    count == 1 ? "" : "s", time_text(evidence.min_rto), where_to_look()));
  }

  // Rounds waited for a few streams that had lost something, perhaps for a tail loss probe.
  [[nodiscard]] std::optional<Diagnosis> stragglers() const {
    if (!waits_for_slowest()) return std::nullopt;
    const Duration round = result.sum().sender.time / static_cast<Duration::rep>(rounds());
    // In an orderly queue, the last of a round takes twice as long as the median.
    if (round < 3 * latency.p50 || 2 * evidence.retransmits < rounds()) return std::nullopt;
    return limited_by(
        kTransactionLimits[1],
        fmt::format("a round took {} and its median transaction {}, and {} segments were sent "
                    "again{}",
                    time_text(round), time_text(latency.p50), evidence.retransmits,
                    where_to_look()));
  }

  [[nodiscard]] std::string where_to_look() const {
    if (!waits_for_slowest() || result.info.spec.streams == 1) {
      return "; look for loss or a short queue on the path";
    }
    return fmt::format(
        "; the others waited for the slowest, so look for loss, or for a queue too short for {} "
        "streams at once (incast)",
        result.info.spec.streams);
  }

  [[nodiscard]] std::optional<Diagnosis> round_trip() const {
    const std::optional<Duration> least = round_trips();
    // One small message at a time meets no queue of the test's own making.
    const bool alone = result.info.spec.streams == 1 &&
                       std::max(spec.request_size, spec.response_size) <= result.stats.mss;
    if (!alone && (!least || time_of_one() > *least * 3 / 2)) return std::nullopt;
    return limited_by(kTransactionLimits[0],
                      fmt::format("a stream waits {} for each response, {} to the server and "
                                  "back; raise -P for more at once",
                                  time_text(time_of_one()), spec.reconnects ? "twice" : "once"));
  }

  [[nodiscard]] Diagnosis undecided() const {
    const std::optional<Duration> least = round_trips();
    const std::string path =
        least ? fmt::format(", of which the path's delay explains {}", time_text(*least)) : "";
    const std::string losses =
        evidence.retransmits == 0
            ? ""
            : fmt::format(", and on sending {} segments again", evidence.retransmits);
    return {.advice = fmt::format(
                "a transaction took {}{}; the rest went on moving its bytes, in queues or in the "
                "server{}. If a higher -P gives no more a second, the link or the server is full",
                time_text(time_of_one()), path, losses)};
  }

  [[nodiscard]] Diagnosis verdict() const {
    if (auto found = failures()) return *found;
    if (done.count == 0 || done.per_second <= 0) return {.advice = "no transaction completed"};
    for (const auto limit :
         {&TransactionJudge::rate_limit, &TransactionJudge::link, &TransactionJudge::cpu,
          &TransactionJudge::timeouts, &TransactionJudge::stragglers, &TransactionJudge::loss,
          &TransactionJudge::round_trip}) {
      if (auto found = (this->*limit)()) return *found;
    }
    return undecided();
  }
};

}  // namespace

Diagnosis diagnose_transactions(const run::TestResult& result) {
  if (!result.transactions || !result.info.spec.transactions) {
    return {.advice = "no transaction completed"};
  }
  if (!result.info.client) return {.advice = "the client's result says what held its transactions"};
  const run::Transactions& done = *result.transactions;
  const workload::TransactionSpec& spec = *result.info.spec.transactions;
  Diagnosis diagnosis = TransactionJudge{result, spec, done, result.stats.transactions}.verdict();
  if (spec.rate != 0 && done.count != 0 && diagnosis.limited_by != "rate-limit" &&
      done.per_second < static_cast<double>(spec.rate)) {
    diagnosis.notes.push_back(fmt::format(
        "the test fell behind the {} a second of -b, so the latencies, which count from when each "
        "transaction was due, include its wait for a free stream",
        spec.rate));
  }
  const double segments = static_cast<double>(done.count) *
                          (static_cast<double>(spec.bytes()) / std::max(result.stats.mss, 1U) + 1);
  if (diagnosis.limited_by == "link" && static_cast<double>(done.retransmits) > segments / 4) {
    diagnosis.notes.push_back(fmt::format(
        "{} segments were sent again, so needless copies may have taken a part of the link",
        done.retransmits));
  }
  if (!done.failures.example.empty()) {
    diagnosis.notes.push_back("the first failure: " + done.failures.example);
  }
  return diagnosis;
}

}  // namespace ackclock::results
