// What an application with many peers needs of its core, beyond the public API.
#pragma once

#include "ackclock/core.h"

namespace ackclock::host {

// The address from which the core connects to `peer`. Throws Error if it has none.
Address source_for(Core& core, const Address& peer);
// Throws what Core::connect() would if there is no way to `peer`.
void require_route(Core& core, const SocketAddress& peer);

// Lets the core keep the evidence on the link (tcp::DeliveryHistory) of that many peers at once.
void allow_histories(Core& core, std::size_t peers);

}  // namespace ackclock::host
