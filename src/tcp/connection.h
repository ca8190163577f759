#pragma once

#include "tcp/handshake.h"
#include "tcp/receiver.h"
#include "tcp/sender.h"
#include "wire/layout.h"

namespace ackclock::tcp {

// RFC 9293 §3.3.2. LISTEN is the host's.
enum class State : std::uint8_t {
  closed,
  syn_sent,
  syn_received,
  established,
  fin_wait_1,
  fin_wait_2,
  close_wait,
  closing,
  last_ack,
  time_wait,
};

// A run of segments, ready for the host to frame. They differ only in sequence number and payload.
struct Output {
  wire::TcpHeader header;
  Slice payload;
  std::uint32_t mss = 0;
};

// One TCP connection. connection.cpp has the user's calls and the timers, connection_input.cpp
// RFC 9293's SEGMENT ARRIVES, and connection_output.cpp the headers.
class Connection {
 public:
  // `settings` lasts until configure() replaces it. The state is SYN-SENT, with nothing sent.
  Connection(Context& context, Owner& owner, const Settings& settings, const Identity& identity,
             std::uint64_t id);
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  ~Connection() { sender_.stop(); }

  // One of these comes first.
  void open();
  void accept(const wire::TcpHeader& syn);
  // For a SYN cookie: as if this connection had already sent the SYN-ACK.
  void accept_answered(const wire::TcpHeader& syn);

  void configure(const Settings& settings);
  // Null if nothing more may be sent.
  SendQueue* queue_to_append();
  void cut_pattern();
  void resume() {
    if (!closed_for_reading_) receiver_.resume();
  }
  void sink(bool verify) { receiver_.sink(verify); }
  // From now on, the ACK of a SYN-ACK or of a FIN waits for the connection's next turn to send, in
  // which the application's request, or its own FIN, can carry it.
  void piggyback_acks() { piggybacks_acks_ = true; }
  void shutdown();
  void close();
  // Resets the peer, if it may be waiting for more.
  void abort(CloseReason reason);
  void end_time_wait() {
    if (state_ == State::time_wait) enter_closed(CloseReason::finished);
  }

  // Between these two calls, its sends and ACKs count in the DeliveryHistory of `peer`.
  void record_deliveries(const Address& peer) { sender_.record_deliveries(peer); }
  void forget_deliveries() { sender_.forget_deliveries(); }

  void on_segment(const wire::Segment& segment);
  // How many segments from `seq` on may be merged into one, without skipping an ACK that is due.
  [[nodiscard]] std::uint32_t may_merge(wire::Seq seq) const {
    if (seq != receive_seq(receiver_.in_order()) || receiver_.has_sack_blocks()) return 1;
    return std::max<std::uint32_t>(segments_per_ack(), unacked_segments_ + 1) - unacked_segments_;
  }
  [[nodiscard]] std::optional<std::uint64_t> pattern_offset(wire::Seq seq) const {
    return receiver_.pattern_offset(receive_position(seq));
  }
  // Decides whether an ACK or a window update is due. Call it after each burst of segments, and
  // after each of the user's calls.
  void settle();
  // ICMP about the segment at `seq`. Each returns false if no such segment is outstanding.
  bool on_too_big(wire::Seq seq, std::uint16_t mss);
  bool on_unreachable(wire::Seq seq);
  // In TIME-WAIT: whether a SYN is surely of a new incarnation (RFC 6191 §2).
  [[nodiscard]] bool may_reopen(const wire::TcpHeader& syn) const;

  [[nodiscard]] Time deadline() const;
  void on_deadline();

  [[nodiscard]] bool has_output() const { return is_urgent() || (sends() && sender_.has_work()); }
  [[nodiscard]] bool is_urgent() const {
    return pending_ != Pending::nothing || (sends() && sender_.is_urgent());
  }
  void on_waiting_for_turn() {
    if (sends() && sender_.has_work()) sender_.on_waiting_for_turn();
  }
  // The next run, of up to `segments` and of up to `bytes` if that is more than one segment.
  bool next(std::size_t segments, Bytes bytes, Output& output);

  [[nodiscard]] State state() const { return state_; }
  [[nodiscard]] CloseReason close_reason() const { return close_reason_; }
  // Once established: when a segment last came from the peer, even a duplicate.
  [[nodiscard]] Time last_heard() const { return last_heard_; }
  [[nodiscard]] bool was_established() const { return was_established_; }
  [[nodiscard]] bool repeated_its_syn() const { return syn_timed_out_; }
  [[nodiscard]] bool piggybacks_acks() const { return piggybacks_acks_; }
  [[nodiscard]] const Settings& settings() const { return *sender_.state().settings; }
  [[nodiscard]] bool scales_windows() const { return uses_.scaling; }
  [[nodiscard]] bool uses_timestamps() const { return uses_.timestamps; }
  [[nodiscard]] bool sends_ect() const { return uses_.ecn && !withdrew_ecn_; }
  [[nodiscard]] std::uint32_t path_mtu() const {
    return std::min(sender_.path_mss(), identity_.link_mss) + wire::tcp_ip_size(identity_.v4);
  }
  [[nodiscard]] const Sender& sender() const { return sender_; }
  [[nodiscard]] const Receiver& receiver() const { return receiver_; }
  // The sequence number after the last that was used.
  [[nodiscard]] wire::Seq end_seq() const { return send_seq(sender_.highest_sent()); }
  void describe(ConnectionInfo& info) const;

 private:
  static constexpr std::uint32_t kLongestBurst = 256;

  // A segment without payload that waits for this flow's turn.
  enum class Pending : std::uint8_t { nothing, ack, keepalive, syn, reset };

  [[nodiscard]] Context& context() const { return *sender_.state().context; }
  [[nodiscard]] Owner& owner() const { return receiver_.owner(); }
  [[nodiscard]] Time now() const { return context().now; }
  [[nodiscard]] bool sends() const {
    return state_ >= State::established && state_ != State::time_wait;
  }
  [[nodiscard]] wire::Seq send_seq(Position position) const { return identity_.iss + 1 + position; }
  [[nodiscard]] wire::Seq receive_seq(Position position) const { return irs_ + 1 + position; }
  [[nodiscard]] Position send_position(wire::Seq seq) const {
    const Position snd_una = sender_.snd_una();
    return snd_una + (seq - send_seq(snd_una));
  }
  [[nodiscard]] Position receive_position(wire::Seq seq) const {
    return receiver_.in_order() + (seq - receive_seq(receiver_.in_order()));
  }
  // Both ends have closed, and the peer has every byte.
  [[nodiscard]] bool awaits_only_ack_of_fin() const {
    return (state_ == State::closing || state_ == State::last_ack) &&
           sender_.snd_una() == sender_.state().fin_at && sender_.flight_size() != 0;
  }
  [[nodiscard]] Bytes rmss() const { return sender_.smss(); }
  [[nodiscard]] std::uint32_t segments_per_ack() const {
    return settings().ack_every == Settings::kBurst ? kLongestBurst : settings().ack_every;
  }

  void enter_closed(CloseReason reason);
  void enter_time_wait();
  [[nodiscard]] Time state_deadline() const;
  [[nodiscard]] Time handshake_retry() const;
  void on_state_deadline();

  void read_syn(const wire::TcpHeader& syn);
  void establish(Bytes window);
  void on_syn_ack(const wire::Segment& segment);
  void on_segment_in_syn_sent(const wire::Segment& segment);
  bool on_repeated_syn(const wire::Segment& segment);
  [[nodiscard]] bool fails_paws(const wire::Segment& segment) const;
  void update_ts_recent(std::uint32_t ts_val);
  [[nodiscard]] bool is_in_window(Position seq, Bytes length) const;
  [[nodiscard]] bool is_possible(Position ack) const;
  [[nodiscard]] bool is_overtaken_ack(const wire::Segment& segment, Position seq) const;
  void on_unacceptable(const wire::Segment& segment, Position seq);
  void on_reset(Position seq);
  void on_syn_in_window();
  void challenge_syn();
  bool on_ack(const wire::Segment& segment, Position seq);
  void inform_sender(const wire::Segment& segment, Position seq, Position ack);
  void read_old_ack(const wire::Segment& segment);
  void read_sack(const wire::Segment& segment, std::span<Range> blocks, AckFields& fields) const;
  bool on_ecn(const wire::Segment& segment);
  void on_text(const wire::Segment& segment, Position seq);
  void on_fin();

  void schedule(Pending segment) { pending_ = std::max(pending_, segment); }
  void ack_now();
  bool may_reply();
  void send_challenge_ack();
  void reply_with_reset(const wire::Segment& segment);
  void write_header(Position seq, std::uint8_t flags, wire::TcpHeader& header);
  void allow_marking_of_control(wire::TcpHeader& header) const;
  void write_ack(wire::TcpHeader& header);
  void write_syn(wire::TcpHeader& header);
  void write_pending(wire::TcpHeader& header);

  [[no_unique_address]] Sender sender_;  // The next member goes in its padding.
  Receiver receiver_;

  Identity identity_;
  wire::Seq irs_;
  Position snd_wl1_ = -1;
  Position last_ack_sent_ = 0;
  Time last_heard_;                // In a handshake, when the last SYN left.
  Time ack_at_ = kNever;           // The delayed ACK.
  Time replied_at_ = Time::min();  // Or when the last keepalive left.
  std::uint32_t ts_recent_ = 0;
  std::uint16_t ts_grace_ = 0;  // How far behind TS.Recent PAWS lets a segment be.
  std::uint16_t unacked_segments_ = 0;
  std::uint8_t snd_scale_ : 4 = 0;
  std::uint8_t rcv_scale_ : 4 = 0;
  std::uint8_t tries_ = 0;  // SYNs sent, and later keepalives since `last_heard_`.
  State state_ = State::syn_sent;
  CloseReason close_reason_ = CloseReason::finished;
  Pending pending_ = Pending::nothing;
  Extensions uses_;
  bool echoes_ce_ : 1 = false;  // With DCTCP, its DCTCP.CE.
  bool pushed_ : 1 = false;
  bool was_established_ : 1 = false;
  bool closed_for_reading_ : 1 = false;
  bool syn_timed_out_ : 1 = false;
  bool simultaneous_open_ : 1 = false;
  bool withdrew_ecn_ : 1 = false;    // A later SYN went without the offer.
  bool challenged_syn_ : 1 = false;  // In TIME-WAIT.
  bool peer_restarted_ : 1 = false;
  bool piggybacks_acks_ : 1 = false;
  bool in_odd_gibibyte_ : 1 = false;  // Of the stream, when TS.Recent was last looked at.
};

}  // namespace ackclock::tcp
