#pragma once

#include "tcp/limit_clock.h"
#include "tcp/send_state.h"
#include "tcp/token_bucket.h"

namespace ackclock::tcp {

// Spreads sending over time: at the controller's pacing rate, and no faster than `tcp.rate`.
class Pacer {
 public:
  struct Grant {
    Bytes size = 0;
    Hold hold = Hold::congestion_window;  // Why, if `size` is 0.
  };

  // The initial window leaves at once.
  void start(const SendState& s) {
    window_.reset(s.now(), s.cc.cwnd());
    limit_.reset(s.now(), s.smss());
  }
  // `tcp.rate` does not make up for time in which there was nothing to send, or another rate.
  void on_idle_end(const SendState& s);

  // For a law with a send quantum: time in which sending was not possible adds no more than that.
  void on_stall_end(const SendState& s);

  // How much of `wanted` may go now: all, or whole segments.
  Grant grant(const SendState& s, Bytes wanted) {
    if (s.settings->rate == 0 && !may_pace(s)) return {wanted};
    return meter(s, wanted);
  }
  void on_sent(const SendState& s, Bytes size) {
    window_.take(size);
    // A burst or a probe goes without waiting for the rate, and later data makes up for it.
    if (s.settings->rate != 0) limit_.borrow(size);
  }
  // `tcp.rate` limits only new data.
  Bytes grant_retransmission(const SendState& s, Bytes wanted) { return pace(s, wanted); }
  void on_retransmitted(Bytes size) { window_.take(size); }

  [[nodiscard]] Time deadline() const { return held_until_; }
  void on_deadline() { held_until_ = kNever; }
  void set_deadline(Time deadline) { held_until_ = deadline; }

 private:
  // The most sending time that leaves as one burst.
  static constexpr Duration kBurstTime = 250us;

  // A round trip that is shorter than a burst leaves no window to spread.
  static bool may_pace(const SendState& s) {
    return (s.settings->pacing && s.rtt.min() > kBurstTime) || s.cc.samples_delivery();
  }
  // A shorter burst is what smooth pacing sends anyway.
  static bool sends_bursts(const SendState& s) {
    return static_cast<Bytes>(s.settings->rate_burst) > s.segments(2);
  }
  Bytes draw_burst(const SendState& s, Bytes wanted);
  Grant meter(const SendState& s, Bytes wanted);
  Bytes pace(const SendState& s, Bytes wanted);
  Bytes draw(TokenBucket& bucket, const SendState& s, TokenBucket::Rate rate, Duration depth,
             Bytes wanted, Bytes longest_quantum);

  TokenBucket window_;
  TokenBucket limit_;
  Time held_until_ = kNever;
};

}  // namespace ackclock::tcp
