// What a test moves, in which directions, and for how long.
#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <vector>

#include "base/time.h"

namespace ackclock::workload {

// iperf3's most streams in a direction. Above it, intervals hold only their sums.
inline constexpr std::uint32_t kListedStreams = 128;

// Whether the stream can be one of a test whose streams are listed.
inline bool may_be_listed(std::uint32_t stream) { return stream < 2 * kListedStreams; }

// Each stream of --rr and --crr sends a request, waits for the whole response, and begins again.
struct TransactionSpec {
  bool reconnects = false;  // Each transaction has a connection of its own.
  std::uint64_t request_size = 1;
  std::uint64_t response_size = 1;
  std::uint64_t rate = 0;   // A second, over all streams; 0 is as fast as they complete.
  std::uint64_t count = 0;  // After the warm-up, over all streams; 0 is no limit.
  bool in_rounds = false;   // All streams begin together, once the last of them has ended.

  [[nodiscard]] const char* name() const { return reconnects ? "crr" : "rr"; }
  [[nodiscard]] std::uint64_t bytes() const { return request_size + response_size; }
};

// Streams are numbered from 0. In a bidirectional test the first `streams` of them run from the
// client to the server, and as many more run back.
struct TestSpec {
  std::uint32_t streams = 1;
  bool reverse = false;
  bool bidirectional = false;
  Duration time{};  // After `omit`; 0 is no limit.
  Duration omit{};
  std::uint64_t bytes = 0;  // In each direction, over all its streams; 0 is no limit.
  std::uint64_t block_size = 128U << 10;
  bool in_blocks = false;  // `bytes` was given as a count of blocks.
  // When the first streams of each direction begin to send, counted from the start of the warm-up.
  // The others begin at once.
  std::vector<Duration> starts{};
  // Without them, the test is of bulk data. With them, its bytes are those of the requests.
  std::optional<TransactionSpec> transactions{};

  [[nodiscard]] bool listed() const { return streams <= kListedStreams; }
  [[nodiscard]] unsigned directions() const { return bidirectional ? 2 : 1; }
  [[nodiscard]] std::uint32_t total_streams() const { return streams * directions(); }
  [[nodiscard]] unsigned direction_of(std::uint32_t stream) const {
    return bidirectional && stream >= streams ? 1 : 0;
  }
  [[nodiscard]] bool client_sends(unsigned direction) const { return direction == 0 && !reverse; }
  [[nodiscard]] Duration start_of(std::uint32_t stream) const {
    return !starts.empty() && stream % streams < starts.size() ? starts[stream % streams] : 0s;
  }
  [[nodiscard]] Duration first_start() const {
    return starts.size() < streams || starts.empty() ? 0s : std::ranges::min(starts);
  }
  [[nodiscard]] Duration last_start() const {
    return starts.empty() ? 0s : std::ranges::max(starts);
  }
  // A start, counted from the end of the warm-up as results are.
  [[nodiscard]] Duration after_omit(Duration start) const { return std::max(start, omit) - omit; }
  // What a client must count. After a warm-up, an ackclock server counts from its own moment.
  [[nodiscard]] std::uint64_t required_bytes() const {
    return omit > 0s && (reverse || bidirectional) ? 0 : bytes;
  }
  // That stream's part of `bytes`.
  [[nodiscard]] std::uint64_t share(std::uint32_t stream) const {
    return bytes / streams + (stream % streams < bytes % streams ? 1 : 0);
  }
};

}  // namespace ackclock::workload
