#include "host/peers.h"

#include <tuple>

#include "host/stack.h"

namespace ackclock::host {

Address source_for(Core& core, const Address& peer) {
  return static_cast<Stack&>(core).context().ip.interface().source_for(peer);
}

void require_route(Core& core, const SocketAddress& peer) {
  std::ignore = static_cast<Stack&>(core).connector().next_hop_to(peer);
}

void allow_histories(Core& core, std::size_t peers) {
  static_cast<Stack&>(core).context().tcp.histories.allow(peers);
}

}  // namespace ackclock::host
