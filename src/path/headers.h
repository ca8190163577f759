// What the path reads and writes in a frame's headers. The frames are the stack's own, so their
// headers are whole.
#pragma once

#include <optional>
#include <span>

#include "ackclock/types.h"

namespace ackclock::path {

// Where the IP header starts.
std::size_t l2_size(ByteView headers);

bool is_ecn_capable(ByteView headers);
// Sets the IP header's ECN field to CE (RFC 3168 §5), and updates an IPv4 checksum.
void mark_congestion(std::span<std::uint8_t> headers);

struct Ports {
  std::uint16_t source;
  std::uint16_t destination;
};
// Empty unless it is TCP.
std::optional<Ports> tcp_ports(ByteView headers);

// Of the addresses, the protocol and any ports (RFC 8290 §4.1).
std::uint64_t flow_hash(ByteView headers);

}  // namespace ackclock::path
