// The further events that TCP reports to a law that samples the delivery rate, and to no other.
//
// `inflight` is RFC 6675's pipe: what is sent, and is neither delivered nor marked lost.
#pragma once

#include "congestion/events.h"

namespace ackclock::congestion {

// The handshake has ended, or the law has taken over a connection.
struct SamplingStarted {
  Time now{};
  Duration srtt{};  // Or 0.
  bool has_selective_acks = false;
  Phase phase = Phase::open;
  std::uint64_t seed = 0;  // It differs between the flows of a core.
};

// A run of segments has left. With TSO, a run is one frame.
struct Transmitted {
  Time at{};  // No two runs have the same, so later events name the run by it.
  Position end = 0;
  Bytes size = 0;
  Bytes inflight = 0;  // With this run.
  bool retransmission = false;
};

// There is nothing to send, or `tcp.rate` holds it back.
struct NothingToSend {
  Bytes inflight = 0;
};

// An ACK has been read. MarkedLost follows for each loss that it reveals, and then AckHandled.
struct Delivered {
  Time now{};
  Bytes bytes = 0;      // Reported for the first time.
  Bytes duplicate = 0;  // Reported by a D-SACK.
};

struct MarkedLost {
  Time now{};
  Time sent{};  // Transmitted::at of the copy that was lost.
  Position from = 0;
  Bytes size = 0;
};

struct AckHandled {
  static constexpr Time kUnknown = Time::min();

  Time newest_sent = kUnknown;  // Transmitted::at of the newest run that has been delivered.
  Duration rtt{};               // Its own sample, or 0.
  Duration min_rtt{};           // Of the connection's whole life.
  Position snd_una = 0;
  Bytes inflight = 0;
  Phase phase = Phase::open;
  bool estimated = false;  // There is no SACK, so what is delivered rests on a count of duplicates.
  bool ecn_echo = false;
};

// It follows Timeout, and MarkedLost for what the timeout takes as lost.
struct TimeoutHandled {
  Bytes inflight = 0;
};

}  // namespace ackclock::congestion
