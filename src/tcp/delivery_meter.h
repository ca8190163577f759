#pragma once

#include "tcp/delivery_history.h"
#include "tcp/recovery/loss_recovery.h"

namespace ackclock::tcp {

// Reports one connection's sends and ACKs to SendState::history, if there is one.
class DeliveryMeter {
 public:
  static void start(SendState& s, const Address& peer) {
    s.history = s.context->histories.of(peer, s.now(), s.context->has_link, s.settings->extra_rtt);
    if (s.history != nullptr) s.history->join(s.rtt.min());
  }
  static void stop(const SendState& s) {
    if (s.history != nullptr) s.history->change_flight(-s.flight_size());
  }
  static void forget(SendState& s) {
    if (s.history != nullptr) std::exchange(s.history, nullptr)->leave();
  }

  static void on_sent(const SendState& s, Range range, SendReason reason) {
    if (s.history == nullptr) return;
    s.history->on_sent(range.size());
    if (reason == SendReason::new_data) s.history->change_flight(range.size());
  }

  void on_ack(const SendState& s, const Ack& ack, const Delivery& delivery, bool recovery_active) {
    if (s.history == nullptr) return;
    DeliveryHistory& history = *s.history;
    Bytes arrived = ack.payload;
    if (recovery_active) [[unlikely]] {
      arrived = s.sack_permitted ? delivery.bytes + ack.fields.dsack.size()
                                 : arrived_without_sack(s, ack);
    }
    if (arrived > 0) {
      if (history.is_new_moment(s.now())) {
        history.on_new_moment({.now = s.now(),
                               .rtt = delivery.rtt,
                               .mss = arrived < s.smss() ? 0 : s.smss(),
                               .device_full = s.context->device_full});
      }
      const bool is_pair = arrived == s.segments(2) && arrived == ack.payload;
      history.on_ack(arrived, delivery.rtt, is_pair ? s.now() - ack.oldest_sent : 0ns);
    }
    history.change_flight(-ack.acked.size());
  }

 private:
  // Each duplicate ACK shows that a segment crossed the link, even a needless retransmission, which
  // loss recovery does not count as delivered. A later ACK does not count those segments again.
  Bytes arrived_without_sack(const SendState& s, const Ack& ack) {
    if (ack.duplicate) {
      if (s.phase == Phase::open && s.dupacks == 0) counted_ahead_ = 0;
      counted_ahead_ =
          static_cast<std::int32_t>(std::min(counted_ahead_ + s.smss(), s.flight_size()));
      return s.smss();
    }
    const Bytes counted = std::clamp<Bytes>(ack.payload - s.smss(), 0, counted_ahead_);
    const bool repaired = s.phase == Phase::open && s.snd_una >= s.resent_to;
    counted_ahead_ = repaired ? 0 : counted_ahead_ - static_cast<std::int32_t>(counted);
    return ack.payload - counted;
  }

  std::int32_t counted_ahead_ = 0;
};

}  // namespace ackclock::tcp
