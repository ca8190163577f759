#pragma once

#include "base/fifo.h"
#include "host/driver.h"
#include "host/secrets.h"
#include "host/settings.h"
#include "host/settings_cache.h"
#include "host/timer_wheel.h"
#include "ip/layer.h"
#include "tcp/handshake.h"

namespace ackclock::host {

class Flow;
using FlowQueue = Fifo<Flow*, 8>;

// What the flows and the parts of one core's stack share.
struct Context {
  // Throws ConfigError if the addresses or gateways are unusable.
  Context(const Settings& settings, const Secrets& node_secrets, const Device& node_device,
          ip::OtherCores& other_cores);

  [[nodiscard]] Time now() const { return tcp.now; }
  CoreCounters& counters() { return tcp.counters; }
  void set_limits(const Limits& changed);
  // The endpoint's TCP settings with `options` on top. Throws ConfigError.
  SharedSettings settings_for(const Options& options) {
    return settings_cache.apply(endpoint_settings, options);
  }
  // The initial sequence number, timestamp offset and MSS for a new connection. If its tuple has
  // just been used, `previous_end` follows the last sequence number that was sent on it.
  [[nodiscard]] tcp::Identity identity_for(const wire::FourTuple& tuple,
                                           const tcp::Settings& settings,
                                           std::optional<wire::Seq> previous_end = {});
  // Queues a segment without payload for the sender of `packet`, to the MAC address it came from.
  void reply_to(const wire::Packet& packet, const wire::TcpHeader& header);
  // Gives the application back the zero-copy buffers that both TCP and the device are done with.
  void release_sent_buffers();

  tcp::Context tcp;
  ip::Layer ip;
  FlowQueue pending;  // Flows whose events the stack must process before the turn ends.
  wire::TxOffloads offloads;
  Limits limits;
  // When the peer of the last connection that was aborted can have answered its reset.
  Time resets_answered_at{};
  const Secrets secrets;
  const Device& device;
  SharedSettings endpoint_settings;
  SettingsCache settings_cache;
  TimerWheel timers;
  // The last connection's addresses and their hash, which the next usually shares.
  wire::FourTuple last_hosts{};
  std::uint32_t last_timestamp_offset = 0;
};

}  // namespace ackclock::host
