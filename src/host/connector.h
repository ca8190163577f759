#pragma once

#include "host/listeners.h"
#include "host/port_allocator.h"
#include "host/steering.h"

namespace ackclock::host {

// One core's active opens: it finds the port and the route, and creates the flow.
class Connector {
 public:
  Connector(Context& context, FlowTable& flows, const Listeners& listeners,
            const Steering& steering);

  // As Core::connect(). The SYN is sent when the next hop's MAC address is known.
  Flow& connect(const SocketAddress& remote, Handler& handler, const Options& options,
                std::uint16_t local_port);
  // Throws what connect() would if there is no way to `remote`.
  [[nodiscard]] Address next_hop_to(const SocketAddress& remote) const;

 private:
  bool is_free_or_reusable(const wire::FourTuple& tuple);
  wire::FourTuple choose_tuple(const SocketAddress& remote);
  wire::FourTuple check_tuple(const SocketAddress& remote, std::uint16_t local_port);

  Context& context_;
  FlowTable& flows_;
  const Listeners& listeners_;
  const Steering& steering_;
  PortAllocator ports_;
  Time ports_scarce_until_ = Time::min();
};

}  // namespace ackclock::host
