// What a test was, and what it measured, as one of its two ends sees it.
#pragma once

#include <memory>
#include <nlohmann/json_fwd.hpp>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "tool/run/latencies.h"
#include "tool/workload/stream_totals.h"
#include "tool/workload/test_spec.h"
#include "tool/workload/transport_stats.h"

namespace ackclock::run {

using workload::kLimitFields;
using workload::kListedStreams;
using workload::StreamSample;
using workload::StreamTotals;
using workload::TestSpec;
using workload::TransportStats;

struct StreamAddresses {
  SocketAddress local;
  SocketAddress remote;
};

// A test, as one of its two sides sees it.
struct TestInfo {
  bool client = true;
  TestSpec spec;
  std::string peer_name;  // As the user gave it, or the peer's address.
  SocketAddress peer;
  std::string cookie;  // This and the next two may come from the peer, and hold any bytes.
  std::string title;
  std::string extra_data;
  std::uint64_t rate = 0;
  std::uint64_t fq_rate = 0;
  std::uint64_t window = 0;
  std::uint32_t tos = 0;
  std::uint32_t mss = 0;
  bool mss_requested = false;
  bool verify = false;
  bool raw = false;
  Duration interval{};
  bool output_wanted = false;              // A ServerOutputRequest will come.
  std::vector<StreamAddresses> addresses;  // By stream, while they are listed.
  std::uint64_t line_rate = 0;             // Of --line-rate.
  // These two are set where one endpoint has several peers, or serves as well.
  bool shares_endpoint = false;
  std::string local_host{};  // The address that a client connects from.
  bool shares_link = false;  // Another of that endpoint's tests ran the same way meanwhile.

  [[nodiscard]] bool sends(unsigned direction) const {
    return spec.client_sends(direction) == client;
  }
};

struct StreamResult {
  StreamTotals sender;
  StreamTotals receiver;
};

// Percent of one CPU.
struct CpuUse {
  double user = 0;
  double system = 0;
};

inline constexpr std::size_t kMaxServerOutput = 16U << 20;

// What `--get-server-output` brings: one of the two.
struct ServerOutput {
  std::string text;
  std::shared_ptr<const nlohmann::ordered_json> json;
};

// What holds for all the streams of one end.
struct EndSummary {
  bool known = false;  // Its figures are in `streams`; otherwise they are zero.
  bool counts_retransmits = false;
  // It counts bytes as they cross the path. iperf3 counts what it writes and reads, and ackclock
  // 1.0 what is in order.
  bool counts_arrivals = false;
  std::uint64_t bytes_above_holes = 0;  // Of those that it sent, at the end. Only the local end's.
  std::string congestion;
  CpuUse cpu;
  workload::SentData sent{};  // All zero unless it sent, and is an ackclock after 1.0.
};

// The other end's own measurements, from its message or from its TestResult.
struct PeerResult {
  EndSummary side;
  std::vector<StreamTotals> streams;
  TransportStats stats;
  ServerOutput server_output;
  std::optional<Transactions> transactions{};  // A client's, without the buckets.
};

struct TestResult {
  using Side = EndSummary;

  TestInfo info;
  std::vector<StreamResult> streams;  // Empty if the test never started.
  Side local;
  Side remote;
  TransportStats stats;
  ServerOutput server_output;
  std::string error;         // Empty if the test completed.
  bool interrupted = false;  // By this side's user.
  std::optional<Transactions> transactions;
  std::optional<PathLatency> latency;

  [[nodiscard]] std::span<const StreamResult> streams_of(unsigned direction) const;
  // Bytes and retransmissions added up, over the longest of the times.
  [[nodiscard]] StreamResult sum(unsigned direction = 0) const;
  [[nodiscard]] const Side& sender(unsigned direction) const {
    return info.sends(direction) ? local : remote;
  }
  [[nodiscard]] const Side& receiver(unsigned direction) const {
    return info.sends(direction) ? remote : local;
  }
  // A stream's figures at the receiver, or at the sender if only those are known.
  [[nodiscard]] const StreamTotals& delivered(unsigned direction,
                                              const StreamResult& stream) const {
    return receiver(direction).known ? stream.receiver : stream.sender;
  }
  // Jain's index of the bytes that the streams delivered while all of them ran: 1 if all are equal.
  [[nodiscard]] double fairness(unsigned direction = 0) const;

  // Adds the other end's measurements. Where the two ends differ on what the path delivered, both
  // get the count of the one that knows better.
  void merge(const PeerResult& peer);
  // For a test of transactions: takes what this end counted in `time`.
  void set_transactions(const workload::TransactionCounts& counts, Duration time);
  // This end's own figures, by stream.
  [[nodiscard]] std::vector<StreamTotals> local_totals() const;
  // Sets `error`, if it is empty and bytes were wrong, or none or fewer than `expected` arrived.
  void check_transfer(std::uint64_t expected);
};

}  // namespace ackclock::run
