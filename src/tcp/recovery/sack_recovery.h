#pragma once

#include "tcp/recovery/loss_recovery.h"
#include "tcp/recovery/rack.h"
#include "tcp/recovery/undo.h"

namespace ackclock::tcp {

// Loss recovery with SACK (RFC 6675), RACK-TLP (RFC 8985), and undo.
class SackRecovery final : public LossRecovery {
 public:
  explicit SackRecovery(Context& context) : board_(context.ranges), undo_(context.ranges) {}

  [[nodiscard]] bool is_active(const SendState& s) const override {
    return s.phase != Phase::open || !board_.empty() || tlp_end_seq_ != kNowhere;
  }
  Delivery on_ack(SendState& s, const Ack& ack) override;
  void detect_loss(SendState& s, const Delivery& delivery) override;
  congestion::Timeout on_timeout(SendState& s, bool repeated) override;
  void go_back(SendState& s, bool timed_out) override;
  Range tail_loss_probe(SendState& s, Range unsent) override;
  void cancel_undo() override { undo_.cancel(); }

  [[nodiscard]] Range next_retransmission(const SendState& /*s*/) const override {
    return board_.lost().empty() ? Range{} : board_.lost().front();
  }
  [[nodiscard]] Range last_resort(const SendState& s) const override;
  [[nodiscard]] bool is_urgent() const override { return !board_.lost().empty(); }
  [[nodiscard]] Bytes cwnd_room(const SendState& s) const override;
  void on_sent(SendState& s, Range range, SendReason reason) override;
  [[nodiscard]] Bytes pipe(const SendState& s) const override;
  [[nodiscard]] Time newest_delivered(const SendState& /*s*/, const Ack& /*ack*/) const override {
    return rack_.xmit_ts();
  }

 private:
  [[nodiscard]] Range next_hole(const SendState& s) const;
  [[nodiscard]] Range rescue(const SendState& s) const;
  Delivery update_scoreboard(SendState& s, const Ack& ack);
  void on_dsack(const SendState& s, Range dsack);
  void check_probe_outcome(SendState& s, const Ack& ack);
  void check_timeout_outcome(const AckFields& fields);
  Time mark_by_dupthresh(const SendState& s);
  void on_loss(SendState& s, Time newest_sent, Bytes delivered);
  void report_losses(SendState& s);
  void undo_if_spurious(SendState& s);

  Scoreboard board_;
  Rack rack_;
  Undo undo_;
  Position recovery_point_ = 0;
  Position high_rxt_ = 0;  // These two are one past the byte that RFC 6675 names.
  Position rescue_rxt_ = kNowhere;
  Position tlp_end_seq_ = kNowhere;
  Position is_lost_below_ = 0;  // IsLost() has been applied to all below this.
  Time timed_out_at_ = kNever;  // The first of the timeouts that no ACK has followed yet.
  SendLog::Cursor sack_cursor_ = 0;
  SendLog::Cursor loss_cursor_ = 0;
  bool tlp_is_retrans_ = false;
  bool timeout_was_spurious_ = false;
};

}  // namespace ackclock::tcp
