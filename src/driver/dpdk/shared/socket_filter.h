// The classic BPF programs that keep the host's other traffic out of our packet sockets. They read
// a packet from its IP header.
#pragma once

#include <linux/filter.h>

#include <set>
#include <vector>

#include "wire/address.h"

namespace ackclock::dpdk {

using FilterProgram = std::vector<sock_filter>;

struct LocalAddress {
  wire::Prefix prefix;
  int interface = 0;  // On which packets for it must arrive, or 0 for any.

  friend bool operator==(const LocalAddress&, const LocalAddress&) = default;
};

// With more addresses than this, a filter checks only their interfaces, and the stack the rest.
inline constexpr std::size_t kMostFilteredAddresses = 64;

// Takes what is sent to one of `addresses` of that family, and is TCP for one of `ports`, an ICMP
// error about such a segment, or an echo reply with such a port as its identifier.
FilterProgram port_filter(bool v4, const std::vector<LocalAddress>& addresses,
                          const std::set<std::uint16_t>& ports);

// Returns the worker that Steering chooses for a segment, on a device without RSS.
FilterProgram steering_filter(bool v4, unsigned workers);

FilterProgram drop_all_filter();

// Returns false, with errno set, if the kernel refuses.
bool attach_filter(int socket, const FilterProgram& program, int level, int option);

}  // namespace ackclock::dpdk
