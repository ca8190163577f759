#include "host/transactions.h"

#include "host/stack.h"

namespace ackclock::host {
namespace {

Stack& as_stack(Core& core) { return static_cast<Stack&>(core); }

}  // namespace

void use_for_transactions(Connection& connection) {
  auto& flow = static_cast<Flow&>(connection);
  flow.tcp.piggyback_acks();
  flow.tcp.forget_deliveries();
}

bool is_for_transactions(const Connection& connection) {
  return static_cast<const Flow&>(connection).tcp.piggybacks_acks();
}

bool resolve_next_hop(Core& core, const Address& peer, ip::NeighbourCache::Waiter& waiter) {
  ip::Layer& ip = as_stack(core).context().ip;
  const std::optional<Address> hop = ip.routes().next_hop(peer);
  if (!hop || !ip.interface().is_peer(peer)) return false;
  ip.neighbours().resolve(core.now(), *hop, waiter);
  return true;
}

void keep_next_hop_fresh(Core& core, const Address& peer) {
  Context& context = as_stack(core).context();
  const std::optional<Address> hop = context.ip.routes().next_hop(peer);
  const Time soon = core.now() + context.limits.ip.neighbour_lifetime / 4;
  if (hop && context.ip.neighbours().find(soon, *hop) == nullptr) {
    context.ip.neighbours().refresh(core.now(), *hop);
  }
}

CoreCounters& counters_of(Core& core) { return as_stack(core).counters(); }

Histogram& latencies_of(Core& core) { return as_stack(core).latencies(); }

KeepAwake::KeepAwake(Core& core) : holders_(as_stack(core).keepers_awake()) { ++holders_; }

}  // namespace ackclock::host
