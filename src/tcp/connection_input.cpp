// SEGMENT ARRIVES (RFC 9293 §3.10.7), in the RFC's own order.
#include "tcp/connection.h"

namespace ackclock::tcp {
namespace {

constexpr Duration kTimestampLifetime = std::chrono::days(24);  // RFC 7323 §5.5.
// At a tick a millisecond, sequence numbers cannot wrap in this time below 130 Gb/s.
constexpr std::uint32_t kMostTicksOvertaken = 250;

}  // namespace

void Connection::read_syn(const wire::TcpHeader& syn) {
  irs_ = syn.seq;
  uses_ = uses_.shared_with(syn);
  snd_scale_ = uses_.scaling ? syn.window_scale : 0;
  if (!uses_.scaling) rcv_scale_ = 0;
  ts_recent_ = syn.ts_val;
  sender_.limit_mss(peer_mss(syn, settings(), identity_.v4), identity_.v4);
}

void Connection::establish(Bytes window) {
  sender_.start(
      {.window = window,
       .options_size = static_cast<std::uint8_t>(uses_.timestamps ? wire::kTimestampsSize : 0),
       .sack = uses_.sack,
       .ecn = uses_.ecn,
       .syn_was_lost = syn_timed_out_,
       .rtt = tries_ == 1 ? std::max(now() - last_heard_, 1ns) : 0ns});  // Karn's rule.
  state_ = sender_.finished() ? State::fin_wait_1 : State::established;
  was_established_ = true;
  pending_ = Pending::nothing;
  last_heard_ = now();
  tries_ = 0;
  ++context().counters.flows_opened;
}

void Connection::on_syn_ack(const wire::Segment& segment) {
  establish(segment.window);  // RFC 7323 §2.2: a SYN's window is never scaled.
  const bool has_text = segment.length() > 1;
  if (has_text || piggybacks_acks_) {
    schedule(Pending::ack);
  } else {
    ack_now();
  }
  owner().on_established();
  if (has_text && sends()) on_text(segment, 0);
}

// §3.10.7.3. Data on a SYN without an ACK is not kept: the peer sends it again.
void Connection::on_segment_in_syn_sent(const wire::Segment& segment) {
  const bool has_ack = segment.has(wire::kAck);
  if (has_ack && (segment.ack != send_seq(0) || tries_ == 0)) {
    // §3.5.1: the peer still has an old connection. The reset ends it, and a SYN can then succeed.
    if (tries_ == 1 && !segment.has(wire::kSyn | wire::kRst)) schedule(Pending::syn);
    return reply_with_reset(segment);
  }
  if (segment.has(wire::kRst)) {
    if (has_ack) enter_closed(CloseReason::refused);
    return;
  }
  if (!segment.has(wire::kSyn)) return;
  simultaneous_open_ = !has_ack;
  if (simultaneous_open_) return accept(segment);
  read_syn(segment);
  on_syn_ack(segment);
}

// In SYN-RECEIVED, the peer's own SYN comes again if ours was lost, or with an ACK if both opened.
bool Connection::on_repeated_syn(const wire::Segment& segment) {
  if (!segment.has(wire::kSyn) || segment.has(wire::kRst) || segment.seq != irs_) return false;
  if (!segment.has(wire::kAck)) {
    // A duplicate that the network made comes at once. A late one means that the peer timed out.
    if (now() - last_heard_ >= RttEstimator::kInitialRto / 2) syn_timed_out_ = true;
    uses_.ecn = uses_.shared_with(segment).ecn;  // RFC 3168 §6.1.1: the peer may withdraw it.
    if (may_reply()) schedule(Pending::syn);
  } else if (segment.ack == send_seq(0)) {
    on_syn_ack(segment);
  } else {
    reply_with_reset(segment);
  }
  return true;
}

// §3.10.7.4.
void Connection::on_segment(const wire::Segment& segment) {
  if (state_ < State::established) [[unlikely]] {
    if (state_ == State::closed) return reply_with_reset(segment);
    if (state_ == State::syn_sent) return on_segment_in_syn_sent(segment);
    // The RFC sends the SYN-ACK at once. Until ours has left, nothing can be an answer to it.
    if (pending_ == Pending::syn && tries_ == 0) {
      ++context().counters.drop_unacceptable;
      return;
    }
    if (on_repeated_syn(segment)) return;
  }
  const Position seq = receive_position(segment.seq);
  // First, the sequence number.
  if (fails_paws(segment) || !is_in_window(seq, segment.length())) [[unlikely]] {
    return on_unacceptable(segment, seq);
  }
  // Second, RST. The third check is for a security option that nobody uses. Fourth, SYN.
  if (segment.has(wire::kRst | wire::kSyn)) [[unlikely]] {
    return segment.has(wire::kRst) ? on_reset(seq) : on_syn_in_window();
  }
  // Fifth, ACK. Sixth, URG: urgent data is delivered in line, unmarked (RFC 6093 §5).
  if (!segment.has(wire::kAck) || !on_ack(segment, seq)) return;
  // Seventh, the text, and eighth, FIN. Neither can follow the peer's FIN.
  if (segment.length() != 0 && !receiver_.fin_in_order()) on_text(segment, seq);
}

// PAWS (RFC 7323 §5.3). A segment with no timestamp is let in: some middleboxes strip them.
bool Connection::fails_paws(const wire::Segment& segment) const {
  return uses_.timestamps && segment.has_timestamps &&
         static_cast<std::int32_t>(segment.ts_val + ts_grace_ - ts_recent_) < 0 &&
         !segment.has(wire::kRst) && now() - last_heard_ <= kTimestampLifetime;
}

// RFC 7323 §4.3. A retransmission can overtake originals, which PAWS would then drop as too old. So
// older timestamps pass while there are gaps, but never for more than a gibibyte of the stream.
void Connection::update_ts_recent(std::uint32_t ts_val) {
  if (ts_recent_ - ts_val <= ts_grace_) ts_val = ts_recent_;
  const std::uint32_t grace = ts_grace_ + (ts_val - ts_recent_);
  const bool odd = (receiver_.in_order() >> 30 & 1) != 0;
  const bool waits = receiver_.has_sack_blocks() && odd == in_odd_gibibyte_ && grace <= UINT16_MAX;
  ts_grace_ = waits ? static_cast<std::uint16_t>(grace) : 0;
  in_odd_gibibyte_ = odd;
  ts_recent_ = ts_val;
}

// Table 6, but a segment may start at the right edge: that is where the ACKs of a peer that has
// filled the window lie, and the probes of a closed one.
bool Connection::is_in_window(Position seq, Bytes length) const {
  const Position rcv_nxt = receiver_.rcv_nxt();
  return seq + std::max<Bytes>(length, 1) > rcv_nxt &&
         seq <= std::max(receiver_.right_edge(), rcv_nxt);
}

// An ACK that fails PAWS only because the next one overtook it still has true SACK blocks.
bool Connection::is_overtaken_ack(const wire::Segment& segment, Position seq) const {
  return sends() && segment.sack_count != 0 && segment.length() == 0 && segment.has(wire::kAck) &&
         !segment.has(wire::kRst) && seq == receiver_.rcv_nxt() &&
         ts_recent_ - segment.ts_val <= kMostTicksOvertaken &&
         is_possible(send_position(segment.ack));
}

void Connection::on_unacceptable(const wire::Segment& segment, Position seq) {
  const Range range{seq, seq + segment.length()};
  const bool is_duplicate = !range.empty() && Range{0, receiver_.rcv_nxt()}.contains(range) &&
                            !segment.has(wire::kSyn | wire::kRst);
  if (is_duplicate) {
    receiver_.on_duplicate(range);
    // TIME-WAIT starts again only for a FIN.
    if (state_ != State::time_wait || segment.has(wire::kFin)) last_heard_ = now();
    return ack_now();
  }
  if (is_overtaken_ack(segment, seq)) return read_old_ack(segment);
  ++context().counters.drop_unacceptable;
  if (segment.has(wire::kRst)) return;
  if (segment.has(wire::kSyn)) return challenge_syn();
  if (range.empty() && seq == receiver_.rcv_nxt() - 1 && sends()) {  // The peer's keepalive.
    last_heard_ = now();
    tries_ = 0;
  }
  // Only answers to bare ACKs are rate-limited, since only they could start an ACK loop.
  if (!range.empty() || may_reply()) ack_now();
}

// RFC 5961 §3.2. Only the sequence number counts, whatever the reset carries.
void Connection::on_reset(Position seq) {
  if (state_ == State::time_wait) {
    // RFC 1337 §3: it does not end TIME-WAIT. But if it answers our challenge, the SYN was no old
    // duplicate, and its next copy may open a new connection.
    peer_restarted_ |= challenged_syn_ && seq == receiver_.rcv_nxt();
    return;
  }
  if (seq == receiver_.rcv_nxt()) {
    if (awaits_only_ack_of_fin()) return enter_closed(CloseReason::finished);
    return enter_closed(state_ == State::syn_received ? CloseReason::refused : CloseReason::reset);
  }
  if (seq > receiver_.rcv_nxt()) return send_challenge_ack();
  ++context().counters.drop_unacceptable;
}

// A passive open goes back to LISTEN, where the peer's next copy finds it. Else RFC 5961 §4.2.
void Connection::on_syn_in_window() {
  if (state_ == State::syn_received && !simultaneous_open_) return enter_closed(CloseReason::reset);
  challenge_syn();
}

void Connection::challenge_syn() {
  challenged_syn_ = state_ == State::time_wait;
  send_challenge_ack();
}

// RFC 5961 §5.2.
bool Connection::is_possible(Position ack) const {
  return ack <= sender_.highest_sent() &&
         ack >= std::max<Position>(sender_.snd_una() - sender_.max_window(), 0);
}

// Returns whether the rest of the segment is to be looked at.
bool Connection::on_ack(const wire::Segment& segment, Position seq) {
  const Position ack = send_position(segment.ack);
  const Position snd_una = sender_.snd_una();
  const bool opens = state_ == State::syn_received;
  if (opens) [[unlikely]] {
    if (ack != 0) {
      reply_with_reset(segment);
      return false;
    }
    establish(Bytes{segment.window} << snd_scale_);
  }
  if (!is_possible(ack)) [[unlikely]] {
    ++context().counters.drop_unacceptable;
    send_challenge_ack();
    return false;
  }
  if (state_ == State::time_wait) {
    if (segment.has(wire::kFin)) {
      last_heard_ = now();
      ack_now();
    }
    return false;
  }

  last_heard_ = now();
  tries_ = 0;
  if (segment.has_timestamps && seq <= last_ack_sent_) update_ts_recent(segment.ts_val);
  if (ack >= snd_una) {
    inform_sender(segment, seq, ack);
  } else {
    read_old_ack(segment);
  }
  if (opens) [[unlikely]]
    owner().on_established();

  if (sender_.fin_acked()) {
    if (state_ == State::fin_wait_1) state_ = State::fin_wait_2;
    if (state_ == State::closing) enter_time_wait();
    if (state_ == State::last_ack) enter_closed(CloseReason::finished);
  }
  return sends();
}

[[gnu::always_inline]] inline void Connection::inform_sender(const wire::Segment& segment,
                                                             Position seq, Position ack) {
  const bool updates_window = seq >= snd_wl1_;  // SND.WL2 is at most SND.UNA, so it needs no check.
  snd_wl1_ = std::max(snd_wl1_, seq);
  AckFields fields{.ack = ack,
                   .window = Bytes{segment.window} << snd_scale_,
                   .bare = segment.length() == 0,
                   .ecn_echo = uses_.ecn && segment.has(wire::kEce)};
  if (uses_.timestamps && segment.has_timestamps) {
    const Duration age = kTimestampTick * (identity_.timestamp(now()) - segment.ts_ecr);
    const Time echoed = now() - now() % kTimestampTick - age;
    if (echoed + kTimestampTick > sender_.state().opened) fields.echoed = echoed;
  }
  std::array<Range, wire::TcpHeader::kMaxSackBlocks> blocks;
  if (segment.sack_count != 0 && uses_.sack) read_sack(segment, blocks, fields);
  sender_.on_ack(fields, updates_window);
}

// RFC 6675 §5: any ACK with SACK blocks updates the scoreboard.
void Connection::read_old_ack(const wire::Segment& segment) {
  if (segment.sack_count == 0 || !uses_.sack) return;
  AckFields fields{.ack = send_position(segment.ack)};
  std::array<Range, wire::TcpHeader::kMaxSackBlocks> blocks;
  read_sack(segment, blocks, fields);
  sender_.on_old_ack(fields);
}

// Blocks that cover bytes which were never sent are ignored.
void Connection::read_sack(const wire::Segment& segment, std::span<Range> blocks,
                           AckFields& fields) const {
  const auto block_at = [&](std::size_t i) {
    return Range{send_position(segment.sack[i].left), send_position(segment.sack[i].right)};
  };
  std::size_t count = 0;
  for (std::size_t i = 0; i < segment.sack_count; ++i) {
    const Range block = block_at(i);
    if (block.empty() || !Range{0, sender_.snd_max()}.contains(block)) continue;
    // RFC 2883 §5: a first block below the ACK, or inside the second, reports a duplicate.
    if (i == 0 &&
        (block.to <= fields.ack || (segment.sack_count > 1 && block_at(1).contains(block)))) {
      fields.dsack = block;
    } else if (block.from >= fields.ack && block.to > sender_.snd_una()) {
      // RFC 8985 §6.2 step 3 needs them in ascending order, or it would see reordering.
      std::size_t at = count++;
      for (; at > 0 && blocks[at - 1].to > block.to; --at) blocks[at] = blocks[at - 1];
      blocks[at] = {std::max(block.from, sender_.snd_una()), block.to};
    }
  }
  fields.sack = blocks.first(count);
}

// Returns whether the segment is to be acknowledged at once.
bool Connection::on_ecn(const wire::Segment& segment) {
  const bool ce = segment.ecn == wire::Ecn::ce && !segment.has(wire::kSyn);
  if (settings().congestion != Congestion::dctcp) {  // RFC 3168 §6.1.3.
    if (segment.has(wire::kCwr)) echoes_ce_ = false;
    const bool is_new = ce && !echoes_ce_;
    if (is_new) echoes_ce_ = true;
    return is_new;
  }
  // After CWR the sender's window may be too small to draw an ACK by itself.
  if (ce == echoes_ce_) return segment.has(wire::kCwr);
  // RFC 8257 §3.2. What came before the change has an ACK of its own, so the echo is exact.
  if (unacked_segments_ != 0) ack_now();
  echoes_ce_ = ce;
  return true;
}

void Connection::on_text(const wire::Segment& segment, Position seq) {
  bool at_once = uses_.ecn && on_ecn(segment);
  if (segment.payload.size != 0) {
    // RFC 2581 §3.2 and §4.2, RFC 2582 §6.
    at_once |= receiver_.on_payload(seq, segment.payload) == Receiver::Arrival::needs_ack_now;
    if (state_ == State::closed) return;  // The application aborted.
  }
  if (segment.has(wire::kFin)) {
    receiver_.on_fin(seq + segment.payload.size);
    // In TIME-WAIT nothing is left to carry the ACK.
    const bool may_ride =
        piggybacks_acks_ && state_ == State::established && receiver_.fin_in_order();
    if (may_ride) schedule(Pending::ack);
    at_once |= !may_ride;
  }
  if (receiver_.fin_in_order()) on_fin();

  // RFC 2581 §4.2: segments count whatever their size. One that was merged on its way is several.
  unacked_segments_ +=
      std::max<int>(segment.count, segment.payload.size > identity_.link_mss ? 2 : 1);
  pushed_ = segment.has(wire::kPsh);
  if (at_once || unacked_segments_ >= segments_per_ack()) {
    ack_now();
  } else if (ack_at_ == kNever) {
    ack_at_ = now() + settings().ack_delay;
  }
}

void Connection::on_fin() {
  if (state_ == State::established) state_ = State::close_wait;
  if (state_ == State::fin_wait_1) state_ = State::closing;
  if (state_ == State::fin_wait_2) enter_time_wait();
}

}  // namespace ackclock::tcp
