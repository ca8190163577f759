#include "tool/workload/activity.h"

#include <algorithm>

#include "host/connection_access.h"

namespace ackclock::workload {

void Activity::add(const Activity& other) {
  bytes += other.bytes;
  timeouts += other.timeouts;
  last_heard = std::max(last_heard, other.last_heard);
  rtt = std::max(rtt, other.rtt);
  keepalive = std::max(keepalive, other.keepalive);
}

Activity activity_of(const Connection& connection, const ConnectionInfo& info) {
  const tcp::Connection& tcp = host::tcp_of(connection);
  if (!tcp.was_established()) return {};
  return {.bytes = bytes_delivered(connection) + bytes_arrived(connection),
          .timeouts = info.timeouts,
          .last_heard = tcp.last_heard(),
          .rtt = info.rtt,
          .keepalive = info.flight == 0 ? tcp.settings().keepalive : Duration{}};
}

std::uint64_t bytes_delivered(const Connection& sender) {
  return static_cast<std::uint64_t>(host::tcp_of(sender).sender().bytes_delivered());
}

std::uint64_t bytes_arrived(const Connection& receiver) {
  return static_cast<std::uint64_t>(host::tcp_of(receiver).receiver().bytes_arrived());
}

std::uint64_t bytes_in_order(const Connection& receiver) {
  return static_cast<std::uint64_t>(host::tcp_of(receiver).receiver().in_order());
}

}  // namespace ackclock::workload
