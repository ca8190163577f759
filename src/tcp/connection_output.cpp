// The headers that a connection sends.
#include "tcp/connection.h"

namespace ackclock::tcp {

// Every segment that carries an ACK is written here, so this also cancels a pending or delayed one.
void Connection::write_header(Position seq, std::uint8_t flags, wire::TcpHeader& header) {
  last_ack_sent_ = receiver_.rcv_nxt();
  header = {.seq = send_seq(seq),
            .ack = receive_seq(last_ack_sent_),
            .window = receiver_.advertise(settings(), rcv_scale_, rmss()),
            .flags = static_cast<std::uint8_t>(flags | wire::kAck | (echoes_ce_ ? wire::kEce : 0)),
            .has_timestamps = uses_.timestamps,
            .ts_val = identity_.timestamp(now()),
            .ts_ecr = ts_recent_};
  unacked_segments_ = 0;
  ack_at_ = kNever;
  if (pending_ == Pending::ack) pending_ = Pending::nothing;
}

// RFC 8257 §3.6 and §4.1. It is not the default, since Linux refuses ECN to a SYN that has ECT,
// unless its listener runs DCTCP.
void Connection::allow_marking_of_control(wire::TcpHeader& header) const {
  if (sends_ect() && settings().ect_on_control) header.ecn = wire::Ecn::ect0;
}

// Only bare ACKs carry SACK blocks, so the size of a full segment never changes.
void Connection::write_ack(wire::TcpHeader& header) {
  write_header(sender_.ack_position(), 0, header);
  const std::size_t most = !uses_.sack ? 0 : header.sack.size() - (uses_.timestamps ? 1 : 0);
  receiver_.for_each_sack_block([&](Range block) {
    if (header.sack_count == most) return;
    header.sack[header.sack_count++] = {receive_seq(block.from), receive_seq(block.to)};
  });
}

void Connection::ack_now() {
  wire::TcpHeader header;
  write_ack(header);
  allow_marking_of_control(header);
  if (!owner().send_now(header)) schedule(Pending::ack);
}

void Connection::send_challenge_ack() {
  if (!may_reply()) return;
  ++context().counters.challenge_acks;
  ack_now();
}

void Connection::reply_with_reset(const wire::Segment& segment) {
  ++context().counters.drop_unacceptable;
  if (segment.has(wire::kRst) || !may_reply()) return;
  if (owner().send_now(make_reset(segment))) ++context().counters.resets_sent;
}

void Connection::write_syn(wire::TcpHeader& header) {
  const bool with_ack = state_ == State::syn_received;
  // RFC 3168 §6.1.1.1. The peer may have had the first offer, so its marks must still be echoed.
  // DCTCP is nothing without ECN, so it does not give up for one lost SYN.
  const bool insists = settings().congestion == Congestion::dctcp && tries_ < 2;
  if (syn_timed_out_ && !with_ack && !insists) withdrew_ecn_ = true;
  Extensions offer = uses_;
  if (withdrew_ecn_) offer.ecn = false;
  header = make_syn(settings(), identity_, offer, with_ack, now());
  if (uses_.scaling) header.window_scale = rcv_scale_;
  header.window = static_cast<std::uint16_t>(std::min<Bytes>(receiver_.right_edge(), 0xffff));
  if (with_ack) {
    header.ack = receive_seq(0);
    header.ts_ecr = ts_recent_;
  }
  if (tries_ != 0) ++context().counters.retransmits_syn;
  if (tries_ == 0) sender_.on_first_syn();
  if (tries_ != std::numeric_limits<decltype(tries_)>::max()) ++tries_;
  last_heard_ = now();
}

void Connection::write_pending(wire::TcpHeader& header) {
  switch (std::exchange(pending_, Pending::nothing)) {
    case Pending::syn:
      return write_syn(header);
    case Pending::reset:
      ++context().counters.resets_sent;
      return write_header(sender_.ack_position(), wire::kRst, header);
    case Pending::keepalive:  // RFC 9293 §3.8.4: an old sequence number makes the peer send an ACK.
      ++context().counters.window_probes;
      return write_header(sender_.snd_una() - 1, 0, header);
    case Pending::ack:
    case Pending::nothing:
      return write_ack(header);
  }
}

bool Connection::next(std::size_t segments, Bytes bytes, Output& output) {
  const Bytes smss = sender_.smss();
  output.mss = static_cast<std::uint32_t>(smss);
  const bool data_can_carry_it =
      pending_ <= Pending::ack && !(pending_ == Pending::ack && receiver_.has_sack_blocks());
  if (sends() && data_can_carry_it) {
    const Bytes most = std::clamp(bytes, smss, static_cast<Bytes>(segments) * smss);
    if (const std::optional<Run> run = sender_.next(most)) {
      write_header(run->from, run->flags, output.header);
      // RFC 3168 §6.1.4 to §6.1.6: only new data may be marked.
      if (sends_ect() &&
          ((run->new_data && !run->payload.bytes.empty()) || settings().ect_on_control)) {
        output.header.ecn = wire::Ecn::ect0;
      }
      output.payload = run->payload;
      return true;
    }
  }
  if (pending_ == Pending::nothing) return false;
  output.payload = {};
  write_pending(output.header);
  allow_marking_of_control(output.header);
  return true;
}

}  // namespace ackclock::tcp
