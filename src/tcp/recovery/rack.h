#pragma once

#include "tcp/recovery/scoreboard.h"
#include "tcp/send_state.h"

namespace ackclock::tcp {

// RACK (RFC 8985 §6): bytes are lost once something sent well after them has been delivered.
// Originals leave in order of position, and retransmissions are queued in the order they left. So
// both are checked from the front, and each range only once, whatever the size of the window.
class Rack {
 public:
  // §6.2 step 2, for bytes that were sent at `sent`.
  void on_delivered(Range range, Time sent, Time now);
  // §6.2 step 3, for bytes that were never retransmitted. Returns whether higher ones arrived
  // first.
  bool detect_reordering(Range range) {
    reordering_seen_ |= range.to <= fack_;
    return range.to <= fack_;
  }
  // The original arrived after it had been marked lost and retransmitted, which is reordering too.
  void on_late_original() { reordering_seen_ = true; }
  void on_dsack(const SendState& s);
  void on_recovery_end();
  void on_resent(Range range, Time stamp);

  // §6.2 steps 4 and 5. Returns when the newest of what it marks was sent, or Time::min().
  Time detect_loss(const SendState& s, Scoreboard& board);
  // When detect_loss() is next needed, if no ACK comes first.
  [[nodiscard]] Time deadline() const { return deadline_; }
  [[nodiscard]] Time xmit_ts() const { return xmit_ts_; }

  // §6.3: the first segment, and all that has had a round trip in which to be acknowledged.
  void mark_losses_on_rto(const SendState& s, Scoreboard& board);
  // All that is outstanding has been marked lost, or unmarked. Checks resume at `position`.
  void restart_from(Position position);

 private:
  struct Transmission {
    Range range;
    Time sent;
  };

  [[nodiscard]] Duration reo_wnd(const SendState& s, const Scoreboard& board) const;
  Duration longest_recent_rtt(Duration span, Time now);
  [[nodiscard]] Range sent_before_delivered(Transmission copy) const;
  bool arm_unless_expired(Time sent, Duration timeout, Time now);
  Time mark_lost_originals(const SendState& s, Scoreboard& board, Duration timeout);
  Time mark_lost_retransmissions(Time now, Scoreboard& board, Duration timeout);

  Time xmit_ts_ = Time::min();
  Position end_seq_ = 0;
  Position fack_ = 0;
  Duration rtt_{};
  std::array<Duration, 2> longest_rtt_{};  // In this span of time, and in the one before it.
  Time span_end_{};
  Position dsack_round_ = -1;
  int reo_wnd_mult_ = 1;
  int reo_wnd_persist_ = 0;
  bool reordering_seen_ = false;

  Time deadline_ = kNever;
  Position checked_to_ = 0;  // Originals below this are delivered or lost.
  SendLog::Cursor cursor_ = 0;
  Fifo<Transmission, 4> retransmissions_;
};

}  // namespace ackclock::tcp
