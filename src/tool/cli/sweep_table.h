// The results of a sweep, as a table, CSV or JSON.
#pragma once

#include <optional>

#include "tool/cli/sweep.h"

namespace ackclock::cli {

struct SweepRow {
  struct Totals {
    double bits_per_second = 0;
    std::uint64_t bytes = 0;
    double seconds = 0;
    std::uint64_t retransmits = 0;
    std::uint64_t fast_retransmits = 0;
    std::uint64_t timeouts = 0;
    double mean_rtt_us = 0;
    double fairness = 1;  // Jain's index of the streams' goodputs.
    std::string limited_by;
    bool decided = false;
    std::optional<run::Transactions> transactions;
  };

  Options point;
  std::optional<Totals> totals;
  std::string error;
  std::optional<run::PathLatency> latency{};  // Without its buckets.
  std::vector<results::Rfc6349> rfc6349{};
  std::vector<results::Outcome> outcomes{};
};

SweepRow to_row(const Options& point, const results::Result& result);
// "path.loss=1% path.delay=5ms"
std::string name_of(const SweepRow& row);
std::size_t count_failures(std::span<const SweepRow> rows);
// There is at least one row, and all have the same keys.
std::string print_rows(std::span<const SweepRow> rows, Sweep::Format format);

}  // namespace ackclock::cli
