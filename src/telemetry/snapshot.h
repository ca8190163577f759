// Snapshots of a running endpoint.
#pragma once

#include <future>
#include <mutex>

#include "base/histogram.h"
#include "telemetry/endpoint_stats.h"

namespace ackclock::telemetry {

struct Snapshot {
  struct Flow {
    unsigned core = 0;
    ConnectionInfo info;
    TimeLimited waits;  // Before any of it is put down to the link.
    Discoveries found;
    LinkUse link;  // To its peer, of late. Only a sender has it.
    bool carries_transactions = false;
  };

  EndpointStats stats;
  std::vector<bool> responding;  // By core. The flows of a core that did not respond are missing.
  std::vector<Flow> flows;       // Those that have moved the most bytes first.
  Histogram latencies{};  // Of all the transactions that the endpoint has completed as a client.
};

// Whether a connection has sent enough for its limits to mean something. One that only carries
// control messages waits for its application all the time.
bool is_sender(const ConnectionInfo& flow, std::uint64_t most_sent_by_any);

// Reads the counters that the workers publish, and asks each worker for its flows. A worker has at
// most one request outstanding, so that requests do not pile up in a stuck worker's mailbox.
class SnapshotCollector {
 public:
  // The diagnosis rests on up to this many of each core's flows, or more if more are listed.
  static constexpr std::size_t kSampledFlows = 128;

  explicit SnapshotCollector(path::Runtime& runtime, Duration timeout = 500ms);

  // Returns within `timeout`, whatever the workers do. Safe from any thread but theirs.
  Snapshot take(std::size_t max_flows);

 private:
  using Clock = std::chrono::steady_clock;

  // One core's flows, and the history of each peer that they send to.
  struct Answer {
    std::vector<Snapshot::Flow> flows;
    std::vector<std::pair<Address, tcp::Deliveries>> histories;
    Time now{};
    Histogram latencies;
  };

  struct Worker {
    host::Node* node = nullptr;
    unsigned core = 0;
    std::future<Answer> answer;
    Clock::time_point deadline;
    Histogram latencies;  // From its last answer, so that the sum never falls.
  };

  static Answer read_flows(const host::Stack& stack, std::size_t limit);
  void request_flows(Worker& worker, std::size_t limit) const;

  path::Runtime& runtime_;
  Duration timeout_;
  std::mutex mutex_;  // Serialises the callers of take(). No worker takes it.
  std::vector<Worker> workers_;
};

}  // namespace ackclock::telemetry
