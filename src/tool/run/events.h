// What a running test reports, as plain values. src/tool/results formats them.
#pragma once

#include <array>
#include <functional>
#include <optional>
#include <variant>

#include "config/wall_time.h"
#include "tool/run/result.h"

namespace ackclock::run {

struct Listening {
  std::uint16_t port = 0;
};

// A one-off server gave up waiting, which is no failure.
struct NoClientCame {
  Duration waited{};
};

// A line for the log: a warning, or a client that was turned away.
struct Warning {
  std::string text;
};

struct Started {
  TestInfo info;
  std::optional<WallTime> began{};  // The start of the first interval, or of the warm-up.
};

// A connection joined a raw server's running test.
struct StreamJoined {
  std::uint32_t stream = 0;
  StreamAddresses addresses;
};

struct Interval {
  Duration start{};
  Duration end{};
  bool omitted = false;
  std::vector<StreamSample> streams;
  std::array<StreamSample, 2> sums;  // By direction.
  std::optional<Transactions> transactions;
  std::optional<Probes> probes;  // Those that were answered, or given up, in it.
};

// The client asked for the server's output. `reply` must be called, from any thread.
struct ServerOutputRequest {
  TestResult result;
  std::function<void(ServerOutput)> reply;
};

// A test's last event. It can come without Started.
struct Finished {
  TestResult result;
};

struct Event {
  using What = std::variant<Listening, NoClientCame, Warning, Started, StreamJoined, Interval,
                            ServerOutputRequest, Finished>;

  std::uint64_t test = 0;  // From 1, as a server runs many. 0 for what belongs to no test.
  What what;
};

// Called on the workers, so it must be safe from any thread and must not block.
using Observer = std::function<void(Event)>;

}  // namespace ackclock::run
