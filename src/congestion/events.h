// What TCP tells a congestion controller. Each event states a fact, and none names a window.
//
// `flight_size` is RFC 2581's FlightSize: all that is sent and not cumulatively acknowledged.
// `pipe` is RFC 6675's: FlightSize less what is SACKed or lost.
#pragma once

#include "congestion/state.h"

namespace ackclock::congestion {

enum class Phase : std::uint8_t {
  open,
  fast_recovery,
  loss,  // From a timeout, until all that was then outstanding is acknowledged.
};

// The handshake has ended.
struct Opened {
  bool syn_was_lost = false;
};

struct MssChanged {
  std::uint16_t smss = 0;
};

// A run of segments has left, new or retransmitted.
struct Sent {
  Bytes size = 0;
  Phase phase = Phase::open;
};

// Every ACK of new data, duplicate ACK or ECN echo.
struct Acked {
  Time now{};
  Bytes acked = 0;      // Payload that it acknowledges cumulatively.
  Bytes delivered = 0;  // Payload that it is the first to report, cumulatively or by SACK.
  Duration rtt{};       // Its own sample, or 0.
  Duration srtt{};
  Position snd_una = 0;
  Position snd_nxt = 0;
  Phase phase = Phase::open;  // When it arrived.
  bool estimated = false;     // There is no SACK, so `delivered` rests on a count of duplicates.
  bool app_limited = false;   // Under half of cwnd was in use when this was sent (RFC 7661).
  bool ecn_echo = false;
};

// The first ECN echo for a window of data (RFC 3168 §6.1.2).
struct EcnEcho {
  Bytes flight_size = 0;  // Before the ACK.
};

// Without SACK: the steps of RFC 2581 §3.2 and RFC 2582 §3.
struct FastRetransmit {
  Bytes flight_size = 0;
  Bytes limited_transmit = 0;  // The part of it that was sent beyond cwnd.
  bool new_congestion = true;  // False if an ECN echo has already reported this window.
};
struct DuplicateInRecovery {};
struct PartialAck {
  Bytes acked = 0;
  Bytes flight_size = 0;
  bool retransmits = true;
};
struct FullAck {
  Bytes flight_size = 0;
};

// With SACK: RFC 6675 §5.
struct SackRecoveryStarted {
  Bytes flight_size = 0;
  Bytes sacked = 0;
  Bytes pipe = 0;
  Bytes delivered = 0;         // By the ACK that started it, which `sacked` includes.
  bool new_congestion = true;  // False if what was lost left before the last reduction.
};
struct AckInSackRecovery {
  Bytes delivered = 0;
  Bytes pipe = 0;
  bool advanced = false;  // It acknowledges new data cumulatively.
};
// That ACK, or the reordering timer, shows more to be lost from a window that has been reported.
struct Lost {
  Bytes delivered = 0;
  Bytes pipe = 0;
};
// A tail loss probe repaired the only loss, so no recovery began (RFC 8985 §7.4.2).
struct ProbeRepairedLoss {
  Bytes flight_size = 0;  // Before the ACK.
};

// Fast recovery has ended, other than by a FullAck, a Timeout or an Undo.
struct RecoveryEnded {};

struct Timeout {
  Bytes flight_size = 0;
  bool repeated = false;  // The same segment timed out before.
  bool retransmission_lost = false;
  bool may_be_sacked = false;  // Some of `flight_size` may have left the network.
};

// New data is about to leave, after more than an RTO in which nothing was sent.
struct Idle {};

// All that is outstanding was too big for the path, and is sent again.
struct PathMtuFell {};

// The loss that is about to be reported may prove spurious, and Undo then says that it did.
struct UndoPoint {};
struct Undo {
  Bytes pipe = 0;
};

}  // namespace ackclock::congestion
