#pragma once

#include <cstdint>
#include <string>

#include "ackclock/connection.h"

namespace ackclock::workload {

// Why a stream or a test cannot go on.
struct Fault {
  enum class Kind : std::uint8_t {
    local,        // This end lacks a port, a route or its file.
    peer,         // The peer refused, fell silent or broke the protocol.
    no_answer,    // The handshake of a stream timed out.
    not_opened,   // It failed in another way.
    reset,        // The peer reset a stream that was open.
    stalled,      // The peer is silent, or no data moves.
    too_long,     // server.max_duration.
    too_fast,     // server.max_rate.
    interrupted,  // By this end's user.
  };

  Kind kind = Kind::peer;
  std::string text;
};

inline Fault::Kind kind_of_fault(CloseReason reason, bool was_open) {
  if (was_open) return reason == CloseReason::reset ? Fault::Kind::reset : Fault::Kind::peer;
  return reason == CloseReason::timed_out ? Fault::Kind::no_answer : Fault::Kind::not_opened;
}

}  // namespace ackclock::workload
