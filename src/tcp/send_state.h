// What a sender shares with its loss recovery.
#pragma once

#include <span>
#include <utility>

#include "congestion/laws.h"
#include "tcp/rtt_estimator.h"
#include "tcp/send_log.h"
#include "tcp/settings.h"

namespace ackclock::tcp {

inline constexpr int kDupThresh = 3;
// The period of the timestamp clock.
inline constexpr Duration kTimestampTick = 1ms;

// The fields of an incoming segment that concern the sender, as positions in what it has sent.
struct AckFields {
  Position ack = 0;
  Bytes window = 0;
  bool bare = false;  // No payload, SYN or FIN.
  bool ecn_echo = false;
  Time echoed = kNever;  // The tick in which the segment that it answers was sent.
  Range dsack;
  std::span<const Range> sack;  // The lowest first.
};

enum class SendReason : std::uint8_t { new_data, fast_retransmit, timeout, probe, mtu };

struct SendState {
  congestion::Controller cc;

  Position snd_una = 0;
  Position snd_nxt = 0;  // Behind snd_max only while going back after a timeout, without SACK.
  Position snd_max = 0;  // One past the highest byte sent.
  Context* context = nullptr;
  const Settings* settings = nullptr;
  Time timer_from{};  // When the retransmission or persist timer was last started.
  Time last_sent{};   // It rises with each run, so it also gives their order.
  Position fin_at = kNowhere;
  Position resent_to = 0;  // Karn's rule: an ACK of bytes below this gives no RTT sample.
  // The highest sum of snd_una and the bytes above a hole that loss recovery has seen.
  Bytes most_delivered = 0;
  SendLog log;
  [[no_unique_address]] RttEstimator rtt;  // The next two go in its padding.
  SendReason resend_reason = SendReason::fast_retransmit;
  std::uint32_t fast_retransmits = 0;
  DeliveryHistory* history = nullptr;  // Of all connections to this peer. It may be null.

  std::uint64_t id = 0;
  Time opened{};
  std::uint16_t dupacks = 0;
  Phase phase = Phase::open;
  bool sack_permitted = false;
  bool must_retransmit = false;  // One segment, whatever cwnd says.
  bool paused_by_ecn = false;    // No new data leaves until the pacer's deadline.
  bool cwr_pending = false;
  bool rtt_sampled_since_probe = false;

  [[nodiscard]] Time now() const { return context->now; }
  [[nodiscard]] Bytes flight_size() const { return snd_max - snd_una; }  // RFC 2581 §2.
  [[nodiscard]] Bytes smss() const { return cc.smss(); }
  [[nodiscard]] Bytes segments(Bytes count) const { return count * smss(); }
  // The oldest segment that is outstanding.
  [[nodiscard]] Range head() const { return {snd_una, std::min(snd_una + smss(), snd_max)}; }

  void restart_timer() { timer_from = now(); }
  [[gnu::always_inline]] void on_rtt_sample(Duration sample) {
    rtt.on_sample(sample, {snd_una, snd_max}, settings->min_rto);
    rtt.update_windowed_min(sample, now());
    rtt_sampled_since_probe = true;
  }

  void enter_fast_recovery() {
    phase = Phase::fast_recovery;
    resend_reason = SendReason::fast_retransmit;
    must_retransmit = true;
    ++fast_retransmits;
    ++context->counters.fast_retransmits;
  }
  void leave_recovery() {
    phase = Phase::open;
    must_retransmit = false;
  }

  void trace(TraceEvent event) const { trace(event, {snd_una, snd_una}); }
  void trace(TraceEvent event, Range range) const {
    if (context->tracing) [[unlikely]]
      record(event, range);
  }

 private:
  void record(TraceEvent event, Range range) const;
};

}  // namespace ackclock::tcp
