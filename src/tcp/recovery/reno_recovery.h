#pragma once

#include <limits>

#include "tcp/recovery/loss_recovery.h"

namespace ackclock::tcp {

// Loss recovery from duplicate ACKs alone: Reno (RFC 2581 §3.2) and NewReno (RFC 2582).
class RenoRecovery final : public LossRecovery {
 public:
  [[nodiscard]] bool is_active(const SendState& s) const override;
  Delivery on_ack(SendState& s, const Ack& ack) override;
  void detect_loss(SendState& s, const Delivery& delivery) override;
  congestion::Timeout on_timeout(SendState& s, bool repeated) override;
  void go_back(SendState& s, bool timed_out) override;
  [[nodiscard]] Range next_retransmission(const SendState& s) const override;
  [[nodiscard]] Bytes cwnd_room(const SendState& s) const override;
  void on_sent(SendState& s, Range range, SendReason reason) override;
  [[nodiscard]] Bytes pipe(const SendState& s) const override;
  [[nodiscard]] Time newest_delivered(const SendState& s, const Ack& ack) const override;

 private:
  static constexpr Bytes kNoBurstLimit = std::numeric_limits<Bytes>::max();

  void on_full_ack(SendState& s);
  bool on_partial_ack(SendState& s, Bytes acked);
  void on_ack_outside_fast_recovery(SendState& s);
  void renew_burst_limit(const SendState& s);
  [[nodiscard]] bool duplicates_mean_loss(const SendState& s) const;
  [[nodiscard]] bool retransmission_was_lost(const SendState& s) const;
  Bytes estimate_delivered(SendState& s, const Ack& ack);

  // Both are the position of a byte, as in RFC 2582. Positions do not wrap, so neither goes stale.
  Position recover_ = -1;
  Position send_high_ = -1;  // The initial send sequence number.
  Bytes beyond_cwnd_ = 0;    // Sent by Limited Transmit.
  Bytes burst_left_ = kNoBurstLimit;
  Bytes above_hole_ = 0;  // What duplicates suggest that the peer holds.
  Time head_resent_at_{};
  bool had_partial_ack_ = false;
};

}  // namespace ackclock::tcp
