// What a workload of requests and responses needs of its core, beyond the public API.
#pragma once

#include "ackclock/core.h"
#include "base/counters.h"
#include "base/histogram.h"
#include "ip/neighbour_cache.h"

namespace ackclock::host {

// The connection carries requests and responses. Its ACKs of a SYN-ACK and of a FIN wait until the
// end of the turn, for a segment to ride on, and it is no evidence on whether a link is full.
void use_for_transactions(Connection& connection);
bool is_for_transactions(const Connection& connection);

// Calls `waiter` once the MAC address of the next hop to `peer` is known, perhaps before it
// returns. Returns false, and never calls it, if there is no route.
bool resolve_next_hop(Core& core, const Address& peer, ip::NeighbourCache::Waiter& waiter);
// Asks for that address again before its entry expires, so that no new connection waits for it.
void keep_next_hop_fresh(Core& core, const Address& peer);

CoreCounters& counters_of(Core& core);
// Of all the transactions that the core has completed as a client. `stats` and /metrics show it.
Histogram& latencies_of(Core& core);

// While it lives, the core's worker does not sleep when idle, since waking up would add to the
// latencies that are measured. It is made and destroyed on that core.
class KeepAwake {
 public:
  explicit KeepAwake(Core& core);
  KeepAwake(const KeepAwake&) = delete;
  KeepAwake& operator=(const KeepAwake&) = delete;
  ~KeepAwake() { --holders_; }

 private:
  unsigned& holders_;
};

}  // namespace ackclock::host
