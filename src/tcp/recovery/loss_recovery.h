#pragma once

#include <memory>

#include "tcp/send_state.h"

namespace ackclock::tcp {

// An ACK, and what the sender has made of it. snd_una has already moved.
struct Ack {
  const AckFields& fields;
  Range acked;              // What snd_una has just passed, which may end with the FIN.
  Bytes payload = 0;        // The size of that, without the FIN.
  SendLog::Entry newest{};  // For the last byte of `acked`.
  Time oldest_sent{};       // When the first byte of `acked` was first sent.
  bool duplicate = false;   // By RFC 5681 §2.
};

// What an ACK shows to have arrived.
struct Delivery {
  Bytes bytes = 0;             // Reported for the first time, cumulatively or above a hole.
  Duration rtt{};              // A sample, or 0.
  bool estimated = false;      // `bytes` rests on a count of duplicates, which name no bytes.
  bool duplicate = false;      // It counts towards DupThresh.
  bool restarts_timer = true;  // If it acknowledges new data (RFC 6298 (5.3)).

  // For an ACK that says nothing of what lies above it.
  static Delivery cumulative(const SendState& s, const Ack& ack) {
    Delivery delivery{.bytes = ack.payload, .duplicate = ack.duplicate};
    if (!ack.acked.empty() && ack.acked.from >= s.resent_to && ack.newest.exact) {
      delivery.time(ack.newest.sent, s.now());
    }
    return delivery;
  }
  void time(Time sent, Time now) { rtt = std::max(now - sent, 1ns); }
};

// Decides what is lost and what to retransmit, and reports it to the congestion controller.
//
// The handshake decides which kind a connection has. It is made at the first sign of congestion,
// and the sender calls it only from a sign of loss until is_active() is false, so that an ordinary
// ACK makes no virtual call.
class LossRecovery {
 public:
  static std::unique_ptr<LossRecovery> make(const SendState& s);
  static Recovery kind(const SendState& s);
  // RFC 8985 §4: a tail loss probe needs SACK and RACK to read its answer.
  static bool probes_tail(const SendState& s) {
    return s.sack_permitted && s.settings->tail_loss_probe && s.settings->rack;
  }

  virtual ~LossRecovery() = default;

  [[nodiscard]] virtual bool is_active(const SendState& s) const = 0;

  // Takes in an ACK, and ends recovery if it is complete.
  virtual Delivery on_ack(SendState& s, const Ack& ack) = 0;
  // Finds what is lost by now, and starts recovery. It follows on_ack(), and is called at
  // deadline() with an empty Delivery.
  virtual void detect_loss(SendState& s, const Delivery& delivery) = 0;
  [[nodiscard]] Time deadline() const { return deadline_; }

  // The retransmission timer has run out. Returns the event for the controller.
  virtual congestion::Timeout on_timeout(SendState& s, bool repeated) = 0;
  // What is outstanding is taken as lost: after a timeout, or because the path or the peer's window
  // is known to have refused it.
  virtual void go_back(SendState& s, bool timed_out) = 0;
  // The probe timer has run out. Returns what to send, which is `unsent`, old data or nothing.
  virtual Range tail_loss_probe(SendState& /*s*/, Range /*unsent*/) { return {}; }
  // Congestion is certain, whatever later ACKs say of the retransmissions.
  virtual void cancel_undo() {}

  // Call it with each report of new congestion to the controller.
  void start_congestion_event(SendState& s, bool by_ecn = false) {
    last_event_ = {.last_sent = s.last_sent, .snd_max = s.snd_max, .by_ecn = by_ecn};
    s.cwr_pending = true;  // RFC 3168 §6.1.2: after a reduction for any reason.
  }
  // The loss of anything that has been sent so far is no new congestion.
  void extend_congestion_event(const SendState& s) { last_event_.last_sent = s.last_sent; }
  // RFC 3168 §6.1.2: an echo counts at most once for a window of data.
  [[nodiscard]] bool echo_is_new_congestion(const SendState& s) const {
    return s.phase == Phase::open && s.snd_una > last_event_.snd_max;
  }

  // What to retransmit before any new data. It may be empty.
  [[nodiscard]] virtual Range next_retransmission(const SendState& s) const = 0;
  // What to retransmit if no new data can be sent, though it may not be lost.
  [[nodiscard]] virtual Range last_resort(const SendState& /*s*/) const { return {}; }
  // Whether next_retransmission() should not wait behind other flows' bulk data.
  [[nodiscard]] virtual bool is_urgent() const { return false; }
  // How many more bytes cwnd lets out now.
  [[nodiscard]] virtual Bytes cwnd_room(const SendState& s) const = 0;
  virtual void on_sent(SendState& s, Range range, SendReason reason) = 0;

  // RFC 6675's pipe: what is sent, and is neither delivered nor lost.
  [[nodiscard]] virtual Bytes pipe(const SendState& s) const = 0;
  // After on_ack(): when the newest run that has been delivered was sent, or Time::min().
  [[nodiscard]] virtual Time newest_delivered(const SendState& s, const Ack& ack) const = 0;

 protected:
  // Losses and ECN echoes for what had been sent when the window fell belong to the same event.
  struct CongestionEvent {
    Time last_sent = Time::min();
    Position snd_max = -1;
    bool by_ecn = false;
  };

  [[nodiscard]] bool ecn_has_reported(Position position) const {
    return last_event_.by_ecn && position < last_event_.snd_max;
  }

  CongestionEvent last_event_;
  Time deadline_ = kNever;
};

}  // namespace ackclock::tcp
