#pragma once

#include <algorithm>
#include <optional>
#include <span>

#include "base/time.h"

namespace ackclock {

enum class TraceEvent : std::uint8_t {
  send,
  retransmit,
  ack,
  dupack,
  recovery_enter,
  recovery_exit,
  timeout,
  idle_restart,
  probe,  // A tail loss probe follows, as a send or a retransmit.
  undo,
  ecn_reduce,
  bbr,  // BBR has changed its state.
};

inline constexpr std::array<std::string_view, 12> kTraceEventNames{
    "send",    "retransmit",   "ack",   "dupack", "recovery_enter", "recovery_exit",
    "timeout", "idle_restart", "probe", "undo",   "ecn_reduce",     "bbr"};

// One line of the trace. The windows are in bytes, after the event.
struct TraceRecord {
  static constexpr std::uint8_t kNoState = UINT8_MAX;
  static constexpr std::uint32_t kNoQueue = UINT32_MAX;

  Duration since_syn;
  std::uint64_t flow;
  std::int64_t seq;   // Payload offset: of the segment sent, or else the cumulative ACK.
  std::uint32_t len;  // Payload sent, or newly acknowledged.
  std::uint32_t cwnd;
  std::uint32_t ssthresh;
  std::uint32_t flight;
  std::uint32_t srtt_us;
  TraceEvent event;

  // Most lines have none of the rest.

  std::uint8_t bbr_state = kNoState;  // A congestion::BbrState. The next three come with it.
  float bw_bps = 0;
  float pacing_bps = 0;
  std::uint32_t min_rtt_us = 0;
  float alpha = -1;  // DCTCP's.
  std::uint32_t queue_us = kNoQueue;
  Time syn_at = kNever;  // With a flow's first segment.

  [[nodiscard]] bool has_bbr() const { return bbr_state != kNoState; }
  [[nodiscard]] bool has_alpha() const { return alpha >= 0; }
  [[nodiscard]] bool has_queue() const { return queue_us != kNoQueue; }
};

// For a driver with a modelled bottleneck, before it sends what these ACKs have released.
inline void add_queue_delay(std::span<TraceRecord> records, std::optional<Duration> delay) {
  if (!delay) return;
  const auto microseconds = std::min<std::int64_t>(*delay / 1us, TraceRecord::kNoQueue - 1);
  for (TraceRecord& record : records) {
    if (record.event == TraceEvent::ack || record.event == TraceEvent::dupack) {
      record.queue_us = static_cast<std::uint32_t>(microseconds);
    }
  }
}

}  // namespace ackclock
