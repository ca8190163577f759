#include "host/listeners.h"

#include <fmt/core.h>

#include "ip/kernel_stack.h"

namespace ackclock::host {

void Listeners::add(std::uint16_t port, Handler& handler, const Options& options) {
  if (port == 0) throw ConfigError("cannot listen on port 0; choose one from 1 to 65535");
  if (contains(port)) {
    throw Error(
        fmt::format("this core already listens on port {}; call stop_listening() first", port));
  }
  if (shut_down_) return;
  if (auto* kernel = context_.ip.interface().kernel()) kernel->reserve_listening_port(port);
  ports_.emplace(port, Listener{&handler, options, context_.settings_for(options)});
}

// Its handshakes end too, since their handler may not outlive this call.
void Listeners::remove(std::uint16_t port) {
  ports_.erase(port);
  flows_.abort_half_open(port);
}

void Listeners::shut_down() {
  ports_.clear();
  shut_down_ = true;
}

void Listeners::refresh_settings() {
  for (auto& [port, listener] : ports_) listener.settings = context_.settings_for(listener.options);
}

Flow& Listeners::create_flow(const Listener& listener, const wire::Packet& packet,
                             const tcp::Identity& identity) {
  Flow& flow = flows_.create(packet.tuple, listener.settings, identity, *listener.handler);
  flow.headers.set_destination(packet.source_mac);
  return flow;
}

void Listeners::on_syn(const wire::Packet& packet, std::optional<wire::Seq> previous_end) {
  const Listener& listener = ports_.at(packet.tuple.local_port);
  CoreCounters& counters = context_.counters();
  const bool full = flows_.is_full();
  if (full && !flows_.can_evict()) {
    ++counters.drop_flow_limit;
    return;
  }
  // A SYN may be forged, so it evicts nothing: only the ACK of a cookie does.
  if (full || counters.flows_half_open >= context_.limits.syn_backlog) {
    return send_cookie(listener, packet);
  }

  const tcp::Identity identity =
      context_.identity_for(packet.tuple, *listener.settings, previous_end);
  Flow& flow = create_flow(listener, packet, identity);
  flow.tcp.accept(packet.segment);
  flows_.mark_half_open(flow);
}

void Listeners::send_cookie(const Listener& listener, const wire::Packet& syn) {
  if (!context_.ip.queue().has_room_for_reply()) {
    ++context_.counters().replies_limited;
    return;
  }
  const tcp::Settings& settings = *listener.settings;
  tcp::Extensions extensions = tcp::Extensions::offered_by(settings).shared_with(syn.segment);
  extensions.ecn = false;  // The cookie has no bit for it.
  tcp::Identity identity = context_.identity_for(syn.tuple, settings);
  identity.iss = context_.secrets.make_cookie(syn.tuple, syn.segment, context_.now());
  wire::TcpHeader header = tcp::make_syn(settings, identity, extensions, true, context_.now());
  header.ack = syn.segment.seq + 1;
  header.ts_ecr = syn.segment.ts_val;
  context_.reply_to(syn, header);
  cookies_valid_until_ = context_.now() + 2 * Secrets::kCookiePeriod;
  ++context_.counters().syn_cookies_sent;
}

bool Listeners::on_ack(const wire::Packet& packet) {
  if (context_.now() > cookies_valid_until_) return false;
  const auto syn = context_.secrets.read_cookie(packet.tuple, packet.segment, context_.now());
  if (!syn) return false;
  if (!flows_.make_room()) {
    ++context_.counters().drop_flow_limit;
    return true;
  }
  const Listener& listener = ports_.at(packet.tuple.local_port);
  tcp::Identity identity = context_.identity_for(packet.tuple, *listener.settings);
  identity.iss = packet.segment.ack + -1;
  ++context_.counters().syn_cookies_accepted;
  Flow& flow = create_flow(listener, packet, identity);
  flow.tcp.accept_answered(*syn);
  flow.tcp.on_segment(packet.segment);
  return true;
}

}  // namespace ackclock::host
