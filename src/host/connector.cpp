#include "host/connector.h"

#include <fmt/core.h>

#include <tuple>

#include "ip/kernel_stack.h"

namespace ackclock::host {

Connector::Connector(Context& context, FlowTable& flows, const Listeners& listeners,
                     const Steering& steering)
    : context_(context),
      flows_(flows),
      listeners_(listeners),
      steering_(steering),
      ports_(context.secrets, context.ip.interface().settings().address_count,
             context.ip.interface().kernel()) {}

Address Connector::next_hop_to(const SocketAddress& remote) const {
  const ip::Interface& interface = context_.ip.interface();
  if (remote.port == 0 || !interface.is_peer(remote.ip)) {
    throw ConfigError(
        fmt::format("cannot connect to {}; give another host's own address, and a port above 0",
                    remote.to_string()));
  }
  if (const std::optional<Address> next_hop = context_.ip.routes().next_hop(remote.ip)) {
    return *next_hop;
  }
  std::ignore = interface.source_for(remote.ip);  // It throws if the family is the cause.
  throw Error(
      fmt::format("no route to {}: it is not in {}; give --gateway, or a shorter prefix with --ip",
                  remote.ip.to_string(), interface.prefix_for(remote.ip)->network().to_string()));
}

Flow& Connector::connect(const SocketAddress& remote, Handler& handler, const Options& options,
                         std::uint16_t local_port) {
  SharedSettings settings = context_.settings_for(options);
  const Address next_hop = next_hop_to(remote);
  const wire::FourTuple tuple =
      local_port == 0 ? choose_tuple(remote) : check_tuple(remote, local_port);
  std::optional<wire::Seq> previous_end;
  if (Flow* previous = flows_.find(tuple)) previous_end = flows_.release_tuple(*previous);
  if (!flows_.make_room()) {
    throw Error(
        fmt::format("this core holds {} connections already; raise host.max_flows", flows_.live()));
  }
  const tcp::Identity identity = context_.identity_for(tuple, *settings, previous_end);
  Flow& flow = flows_.create(tuple, std::move(settings), identity, handler);
  flow.known_to_application = true;
  context_.ip.neighbours().resolve(context_.now(), next_hop, flow);
  return flow;
}

// As Linux allows with SO_REUSEADDR or tcp_tw_reuse. The new connection's sequence numbers and
// timestamps are above the old one's, so the peer can tell their segments apart.
bool Connector::is_free_or_reusable(const wire::FourTuple& tuple) {
  const Flow* flow = flows_.find(tuple);
  return flow == nullptr || flow->tcp.state() == tcp::State::time_wait ||
         flow->tcp.state() == tcp::State::closed;
}

// It takes only ports whose replies the device steers to this core, and one in TIME-WAIT only when
// free ones are scarce. A search for those is slow, so it is not repeated for a while.
wire::FourTuple Connector::choose_tuple(const SocketAddress& remote) {
  static constexpr Duration kSearchAgainAfter = 1s;
  constexpr unsigned kMostPassedOver = 64;
  unsigned passed_over = 0;
  const auto is_usable = [this, &passed_over](const wire::FourTuple& tuple) {
    if (!steering_.is_ours(tuple) || listeners_.contains(tuple.local_port)) return false;
    if (flows_.find(tuple) == nullptr) return true;
    if (!is_free_or_reusable(tuple)) return false;
    if (++passed_over > kMostPassedOver) ports_scarce_until_ = context_.now() + kSearchAgainAfter;
    return context_.now() < ports_scarce_until_;
  };
  const Address first = context_.ip.interface().source_for(remote.ip);
  if (const auto tuple = ports_.allocate(first, remote, is_usable)) return *tuple;
  if (context_.now() >= ports_scarce_until_) {
    ports_scarce_until_ = context_.now() + kSearchAgainAfter;
    return choose_tuple(remote);
  }
  if (ports_.reserve_more()) return choose_tuple(remote);
  throw Error(fmt::format("no port is free for another connection to {}; {}", remote.to_string(),
                          context_.ip.interface().kernel() == nullptr
                              ? "raise net.address_count"
                              : "in the shared mode each takes a socket of the kernel's, so raise "
                                "`ulimit -n` and net.ipv4.ip_local_port_range, or use --dev"));
}

wire::FourTuple Connector::check_tuple(const SocketAddress& remote, std::uint16_t local_port) {
  const wire::FourTuple tuple{context_.ip.interface().source_for(remote.ip), remote.ip, local_port,
                              remote.port};
  if (!steering_.is_ours(tuple)) {
    throw Error(fmt::format("port {} belongs to another core; choose another", local_port));
  }
  if (!is_free_or_reusable(tuple)) {
    throw Error(fmt::format("port {} already has a connection to {}; choose another", local_port,
                            remote.to_string()));
  }
  if (auto* kernel = context_.ip.interface().kernel()) kernel->reserve_port(local_port);
  return tuple;
}

}  // namespace ackclock::host
