// Signs of life on a test's connections, whether or not their bytes still count.
#pragma once

#include "ackclock/connection.h"
#include "base/time.h"

namespace ackclock::workload {

struct Activity {
  std::uint64_t bytes = 0;     // Delivered in both directions. It changes when data moves.
  std::uint64_t timeouts = 0;  // Of the retransmission timer.
  Time last_heard{};           // Any segment, even a duplicate or the answer to a keepalive.
  Duration rtt{};              // The longest.
  Duration keepalive{};        // Of a connection that is idle and so sends them; 0 if none does.

  void add(const Activity& other);
};

// `info` is the connection's, which a caller with many of them has at hand already.
Activity activity_of(const Connection& connection, const ConnectionInfo& info);

// What the peer is known to have, and what has arrived here. Both include the bytes above a hole,
// which ConnectionInfo counts only once the hole is filled.
std::uint64_t bytes_delivered(const Connection& sender);
std::uint64_t bytes_arrived(const Connection& receiver);
// ConnectionInfo::bytes_received, without the cost of the rest.
std::uint64_t bytes_in_order(const Connection& receiver);

}  // namespace ackclock::workload
