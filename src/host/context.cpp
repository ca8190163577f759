#include "host/context.h"

namespace ackclock::host {

Context::Context(const Settings& settings, const Secrets& node_secrets, const Device& node_device,
                 ip::OtherCores& other_cores)
    : ip(settings.net, tcp.counters, other_cores),
      secrets(node_secrets),
      device(node_device),
      endpoint_settings(share(settings.tcp)) {
  set_limits(settings.limits);
}

void Context::set_limits(const Limits& changed) {
  limits = changed;
  ip.set_limits(limits.ip);
  tcp.ranges.limit = limits.max_ranges;
  tcp.buffered.limit = static_cast<std::int64_t>(limits.max_buffered);
}

tcp::Identity Context::identity_for(const wire::FourTuple& tuple, const tcp::Settings& settings,
                                    std::optional<wire::Seq> previous_end) {
  const bool v4 = wire::is_v4(tuple.local);
  wire::Seq iss = settings.initial_sequence ? wire::Seq{*settings.initial_sequence}
                                            : secrets.initial_sequence(tuple, now());
  // RFC 9293 §3.6.1: out of TIME-WAIT, it starts above all that the last incarnation sent.
  if (previous_end && iss - *previous_end <= 0) iss = *previous_end + 0x10000;
  if (const wire::FourTuple hosts{tuple.local, tuple.remote}; hosts != last_hosts) {
    last_hosts = hosts;
    last_timestamp_offset = secrets.timestamp_offset(hosts);
  }
  return {.iss = iss,
          .timestamp_offset = last_timestamp_offset,
          .link_mss = ip.interface().route_mss(tuple),
          .v4 = v4};
}

void Context::reply_to(const wire::Packet& packet, const wire::TcpHeader& header) {
  wire::HeaderTemplate(ip.interface().link_to(packet.source_mac), packet.tuple)
      .write(header, 0, offloads, ip.queue().add());
}

void Context::release_sent_buffers() {
  auto& buffers = tcp.buffers_to_release;
  // A callback may send more, which comes back at the end of this same list.
  for (std::size_t i = 0, count = buffers.size(); i < count; ++i) {
    if (!buffers[i] || buffers[i]->lease.load(std::memory_order_acquire) != 0) continue;
    const std::unique_ptr<tcp::ZeroCopyBuffer> buffer = std::move(buffers[i]);
    if (buffer->released) buffer->released();
  }
  std::erase(buffers, nullptr);
}

}  // namespace ackclock::host
