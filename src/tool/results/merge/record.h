// What is kept of one end's result until all the inputs have been read. Its size does not depend on
// the test's length.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "tool/results/merge/spool.h"
#include "tool/results/result.h"

namespace ackclock::results::merge {

// One interval after the warm-up.
struct Sample {
  // The first two have a column for each direction.
  enum Column : std::uint8_t { kBytes = 0, kRetransmits = 2, kTransactions = 4, kFailed, kColumns };

  Duration start{};
  Duration end{};
  std::array<std::uint64_t, kColumns> counts{};
};

// Only tests of one kind add up. Of two groups that are as large, the earlier kind is merged.
enum class Kind : std::uint8_t {
  bulk,
  transactions,
  udp,
  simulated_bulk,
  simulated_transactions,
};

// When a test was measured, which leaves out its warm-up.
struct Period {
  Duration start{};  // Since 1970.
  Duration length{};
  Duration planned{};  // Its -t, or 0 if it ran until a size was sent.
  Duration warm_up{};
  bool whole_seconds = false;  // The true start is up to a second later.

  [[nodiscard]] Duration end() const { return start + length; }
};

// The totals of one direction.
struct Totals {
  std::uint64_t sent = 0;
  std::uint64_t received = 0;
  std::uint64_t retransmits = 0;
  Duration time{};
  std::uint32_t mean_rtt_us = 0;
  bool knows_sent = false;
  bool knows_received = false;
  bool knows_retransmits = false;
};

// Of --rr, --crr and --latency. The histograms' buckets are in the spool.
struct Timings {
  using Buckets = Spool::Array<Histogram::Bucket>;

  std::optional<workload::TransactionSpec> spec;
  std::optional<run::Transactions> transactions;
  std::optional<run::PathLatency> latency;
  Buckets transaction_buckets;
  Buckets idle_buckets;
  Buckets loaded_buckets;
};

struct Record {
  enum class State : std::uint8_t { complete, failed, damaged };

  Merged::Name file = 0;
  Merged::Name title = 0;
  Merged::Name limited_by = 0;
  Merged::Name client_host = 0;
  Merged::Name server_host = 0;
  Merged::Name problem = 0;  // Why it is not complete.
  std::uint32_t streams = 1;
  State state = State::complete;
  Kind kind = Kind::bulk;
  bool client = true;
  bool reverse = false;
  bool bidirectional = false;
  bool from_iperf3 = false;
  bool knows_timeouts = false;

  // These three are hashes.
  std::uint64_t cookie = 0;                // 0 if the test has none of its own.
  std::uint64_t identity = 0;              // The same for all copies of this end's result.
  std::vector<std::uint64_t> connections;  // The same at both ends.

  Period period;
  Duration interval{};  // The usual length of `samples`.
  Spool::Array<Sample> samples;
  std::array<Totals, 2> totals;
  std::uint64_t timeouts = 0;
  std::uint64_t fast_retransmits = 0;
  std::unique_ptr<Timings> timings;

  [[nodiscard]] unsigned directions() const { return bidirectional ? 2 : 1; }
  [[nodiscard]] bool client_sends(unsigned direction) const { return direction == 0 && !reverse; }
};

using AddName = std::function<Merged::Name(const std::string&)>;

// `position` counts the results of the file.
Record make_record(Result result, const std::string& file, std::uint64_t position, Spool& spool,
                   const AddName& add_name);

}  // namespace ackclock::results::merge
