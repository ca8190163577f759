// The public Connection. No call here runs a Handler or sends a frame: it marks the flow as
// pending, and the stack does the rest before the turn ends.
#include <fmt/core.h>

#include "host/connection_access.h"
#include "host/flow.h"

namespace ackclock {
namespace {

const host::Flow& flow_of(const Connection& connection) {
  return static_cast<const host::Flow&>(connection);
}

host::Flow& pending_flow(Connection& connection) {
  auto& flow = static_cast<host::Flow&>(connection);
  flow.mark_pending();
  return flow;
}

tcp::Bytes at_most_endless(std::uint64_t bytes) {
  return static_cast<tcp::Bytes>(std::min(bytes, Connection::kEndless));
}

std::string describe_close(const host::Flow& flow, CloseReason reason) {
  const Address& ip = flow.tuple.remote;
  const std::string peer = SocketAddress{ip, flow.tuple.remote_port}.to_string();
  const std::string device = flow.context.device.name();
  const ip::Layer& network = flow.context.ip;
  const bool shared = network.interface().kernel() != nullptr;
  switch (reason) {
    case CloseReason::finished:
      return fmt::format("the connection with {} has finished", peer);
    case CloseReason::aborted:
      return fmt::format("the connection with {} was aborted from this end", peer);
    case CloseReason::reset:
      if (shared) return fmt::format("connection reset by {}; did the program there end?", peer);
      return fmt::format(
          "connection reset by {}; did the program there end, or does the kernel here also have "
          "{}?",
          peer, flow.tuple.local.to_string());
    case CloseReason::refused:
      return fmt::format("connection refused by {}; is a server listening on that port?", peer);
    case CloseReason::no_neighbour: {
      const Address hop = network.routes().next_hop(ip).value_or(ip);
      const wire::Prefix& own = *network.interface().prefix_for(ip);
      return fmt::format(
          "no {} reply from {} on {} after {} s; is the {} up and {}?",
          ip.is_v4() ? "ARP" : "neighbour discovery", hop.to_string(), device,
          ip::NeighbourCache::kMaxRequests * ip::NeighbourCache::kRequestInterval / 1s,
          hop == ip ? "peer" : "gateway",
          own.contains(hop) ? "in " + own.network().to_string() : "on that link");
    }
    case CloseReason::unreachable:
      if (shared) {
        return fmt::format(
            "{} is unreachable; is it up? Check `ip route get {}`, and any firewall on the way",
            peer, ip.to_string());
      }
      return fmt::format(
          "a router says that {} is unreachable; check --gateway, its routes and any firewall",
          peer);
    case CloseReason::timed_out:
      break;
  }
  if (!flow.tcp.was_established()) {
    return fmt::format(
        "connection timed out: no answer from {} on {} in {:g} s; is it up, and does a firewall "
        "drop the port?",
        peer, device, to_seconds(flow.settings->connect_timeout));
  }
  return fmt::format(
      "connection timed out: {} stopped answering on {}; check the peer and the link, or raise "
      "tcp.user_timeout (now {:g} s)",
      peer, device, to_seconds(flow.settings->user_timeout));
}

}  // namespace

const tcp::Connection& host::tcp_of(const Connection& connection) {
  return flow_of(connection).tcp;
}

void host::ignore_endpoint_rate(Connection& connection) {
  Flow& flow = pending_flow(connection);
  flow.ignores_endpoint_rate = true;
  flow.set_endpoint_rate(0);
}

void host::ensure_user_timeout(Connection& connection) {
  Flow& flow = pending_flow(connection);
  if (flow.settings->user_timeout != 0s) return;
  flow.set_settings(flow.context.settings_cache.with_default_user_timeout(flow.settings));
}

std::span<std::uint8_t> Memory::bytes() const {
  return region_ ? static_cast<wire::Region*>(region_.get())->bytes : std::span<std::uint8_t>();
}

std::size_t Connection::send(ByteView data) {
  host::Flow& flow = pending_flow(*this);
  tcp::SendQueue* queue = flow.tcp.queue_to_append();
  if (queue == nullptr) return 0;
  const tcp::Bytes room = static_cast<tcp::Bytes>(flow.settings->send_buffer) - queue->copied();
  const auto size = static_cast<std::size_t>(std::clamp<tcp::Bytes>(room, 0, std::ssize(data)));
  queue->append_copy(data.first(size), flow.context.tcp);
  flow.wants_writable |= size < data.size();
  return size;
}

void Connection::send(const Memory& memory, ByteView data, std::function<void()> released) {
  const ByteView all = memory.bytes();
  if (!data.empty() && (std::less()(data.data(), all.data()) ||
                        std::less()(all.data() + all.size(), data.data() + data.size()))) {
    throw ConfigError(
        "the bytes to send do not lie in that Memory; take them from Memory::bytes()");
  }
  host::Flow& flow = pending_flow(*this);
  auto buffer = std::make_unique<tcp::ZeroCopyBuffer>();
  buffer->region = std::static_pointer_cast<const wire::Region>(memory.region_);
  buffer->bytes = data;
  buffer->released = std::move(released);
  if (tcp::SendQueue* queue = flow.tcp.queue_to_append(); queue != nullptr && !data.empty()) {
    queue->append_zero_copy(std::move(buffer));
  } else {
    flow.context.tcp.buffers_to_release.push_back(std::move(buffer));
  }
}

void Connection::send_pattern(std::uint64_t bytes) {
  host::Flow& flow = pending_flow(*this);
  if (tcp::SendQueue* queue = flow.tcp.queue_to_append()) {
    if (flow.settings->repeating_payload) queue->use_digits_for_pattern();
    queue->append_pattern(
        std::min(at_most_endless(bytes), at_most_endless(kEndless) - queue->end()));
  }
}

void Connection::stop_pattern() { pending_flow(*this).tcp.cut_pattern(); }
void Connection::resume() { pending_flow(*this).wants_resume = true; }
void Connection::sink(bool verify) { pending_flow(*this).tcp.sink(verify); }
void Connection::notify_acked(std::uint64_t total) {
  pending_flow(*this).acked_mark = at_most_endless(total);
}
void Connection::notify_received(std::uint64_t total) {
  pending_flow(*this).received_mark = at_most_endless(total);
}
void Connection::shutdown() { pending_flow(*this).tcp.shutdown(); }
void Connection::close() { pending_flow(*this).tcp.close(); }
void Connection::set_handler(Handler& handler) { pending_flow(*this).handler = &handler; }

void Connection::abort() {
  host::Flow& flow = pending_flow(*this);
  // If data before the reset is lost, the peer will ask for another (RFC 5961 §3.2).
  if (const tcp::Sender& sender = flow.tcp.sender();
      sender.flight_size() > 0 && flow.tcp.state() != tcp::State::closed) {
    flow.context.resets_answered_at =
        std::max(flow.context.resets_answered_at, flow.context.now() + 2 * sender.rtt().recent());
  }
  flow.tcp.abort(CloseReason::aborted);
}

void Connection::configure(const Options& options) {
  host::Flow& flow = pending_flow(*this);
  flow.set_settings(flow.context.settings_cache.apply(flow.settings, options));
}

ConnectionInfo Connection::info() const {
  const host::Flow& flow = flow_of(*this);
  ConnectionInfo info;
  info.local = {flow.tuple.local, flow.tuple.local_port};
  info.remote = {flow.tuple.remote, flow.tuple.remote_port};
  flow.tcp.describe(info);
  return info;
}

std::string Connection::explain(CloseReason reason) const {
  const host::Flow& flow = flow_of(*this);
  const std::string text = describe_close(flow, reason);
  const std::optional<ip::Conflict>& conflict = flow.context.ip.last_conflict();
  // Peers keep the other host's MAC address for about as long as we keep theirs.
  const bool may_be_cause =
      conflict && conflict->address == flow.tuple.local && reason != CloseReason::finished &&
      reason != CloseReason::aborted &&
      flow.context.now() - conflict->seen_at < flow.context.limits.ip.neighbour_lifetime;
  return may_be_cause ? fmt::format("{} ({})", text, conflict->describe()) : text;
}

}  // namespace ackclock
