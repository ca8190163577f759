#include "tcp/handshake.h"

#include "tcp/receiver.h"

namespace ackclock::tcp {

Extensions Extensions::offered_by(const Settings& settings) {
  return {.scaling = settings.window_scaling,
          .timestamps = settings.timestamps,
          .sack = settings.recovery == Recovery::sack,
          .ecn = settings.offers_ecn()};
}

Extensions Extensions::shared_with(const wire::TcpHeader& syn) const {
  // RFC 3168 §6.1.1: a SYN sets both flags, and a SYN-ACK only ECE.
  const bool ecn_setup = syn.has(wire::kEce) && syn.has(wire::kCwr) != syn.has(wire::kAck);
  return {.scaling = scaling && syn.window_scale != wire::TcpHeader::kNoWindowScale,
          .timestamps = timestamps && syn.has_timestamps,
          .sack = sack && syn.sack_permitted,
          .ecn = ecn && ecn_setup};
}

std::uint16_t peer_mss(const wire::TcpHeader& syn, const Settings& settings, bool v4) {
  if (syn.mss == 0) return v4 ? 536 : 1220;  // RFC 9293 §3.7.1.
  return std::max(syn.mss, static_cast<std::uint16_t>(settings.min_mss));
}

wire::TcpHeader make_syn(const Settings& settings, const Identity& identity, Extensions extensions,
                         bool with_ack, Time now) {
  wire::TcpHeader header{.seq = identity.iss,
                         .window = Receiver::first_window(settings),
                         .flags = wire::kSyn,
                         .mss = identity.mss(settings),
                         .sack_permitted = extensions.sack,
                         .has_timestamps = extensions.timestamps,
                         .ts_val = identity.timestamp(now)};
  if (with_ack) header.flags |= wire::kAck;
  if (extensions.ecn) header.flags |= with_ack ? wire::kEce : wire::kEce | wire::kCwr;
  if (extensions.scaling) header.window_scale = Receiver::scale_for(settings);
  return header;
}

wire::TcpHeader make_reset(const wire::Segment& segment) {
  if (segment.has(wire::kAck)) return {.seq = segment.ack, .flags = wire::kRst};
  return {.ack = segment.seq + segment.length(), .flags = wire::kRst | wire::kAck};
}

}  // namespace ackclock::tcp
