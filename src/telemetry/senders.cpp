#include "telemetry/senders.h"

#include <algorithm>

#include "tcp/connection.h"

namespace ackclock::telemetry {

Discoveries Discoveries::of(const tcp::Connection& sender) {
  const tcp::PathMss& path = sender.sender().path();
  const bool lacks_ecn =
      sender.settings().congestion == tcp::Congestion::dctcp && !sender.sends_ect();
  return {.path_mtu = path.is_lowered() ? sender.path_mtu() : 0,
          .black_hole = path.is_lowered() && path.is_black_hole(),
          .no_window_scaling = !sender.scales_windows(),
          .peer_refused_scaling = !sender.scales_windows() && sender.settings().window_scaling,
          .ecn_reductions = sender.sender().ecn_reductions(),
          .dctcp_without_ecn = lacks_ecn && !sender.repeated_its_syn(),
          .dctcp_lost_syn = lacks_ecn && sender.repeated_its_syn(),
          .no_sack = !sender.sender().state().sack_permitted,
          .laws = bit_of(sender.sender().state().cc.algorithm())};
}

void Discoveries::add(const Discoveries& other) {
  if (other.path_mtu != 0 && (path_mtu == 0 || other.path_mtu < path_mtu)) {
    path_mtu = other.path_mtu;
    black_hole = other.black_hole;
  }
  no_window_scaling |= other.no_window_scaling;
  peer_refused_scaling |= other.peer_refused_scaling;
  ecn_reductions += other.ecn_reductions;
  dctcp_without_ecn |= other.dctcp_without_ecn;
  dctcp_lost_syn |= other.dctcp_lost_syn;
  no_sack |= other.no_sack;
  laws |= other.laws;
}

void Senders::add(const ConnectionInfo& sender) {
  add(Senders{.limited = sender.limited,
              .count = 1,
              .bytes_acked = sender.bytes_acked,
              .segments = sender.mss == 0 ? 0 : (sender.bytes_sent + sender.mss - 1) / sender.mss,
              .retransmits = sender.retransmits,
              .fast_retransmits = sender.fast_retransmits,
              .timeouts = sender.timeouts,
              .send_window = sender.send_window,
              .mss = sender.mss,
              .rtt = sender.rtt,
              .min_rtt = sender.min_rtt});
}

void Senders::add(const Senders& others) {
  for (const Limit& limit : kLimits) {
    // A million flows for a day would overflow.
    Duration& sum = limited.*limit.field;
    sum += std::clamp(others.limited.*limit.field, Duration{}, Duration::max() - sum);
  }
  link.add(others.link);
  found.add(others.found);
  count += others.count;
  bytes_acked += others.bytes_acked;
  segments += others.segments;
  retransmits += others.retransmits;
  fast_retransmits += others.fast_retransmits;
  timeouts += others.timeouts;
  send_window = std::max(send_window, others.send_window);
  mss = std::max(mss, others.mss);
  rtt = std::max(rtt, others.rtt);
  min_rtt = std::max(min_rtt, others.min_rtt);
}

}  // namespace ackclock::telemetry
