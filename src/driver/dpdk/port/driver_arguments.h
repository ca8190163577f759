// What DPDK is told to make of each form of --dev. Nothing here calls DPDK.
#pragma once

#include <optional>

#include "driver/dpdk/settings.h"
#include "driver/dpdk/spec.h"
#include "wire/address.h"

namespace ackclock::dpdk {

struct PortNeeds {
  unsigned workers = 1;
  std::uint32_t mtu = 1500;
  wire::Mac mac;                  // For a device that has none until it is given one.
  unsigned interface_queues = 1;  // af_xdp must read them all.
  std::uint64_t lockable_bytes = UINT64_MAX;
  std::uint32_t short_slot = 0;  // If not 0, af_packet's slots have this size, and not 64 KB.
  std::optional<wire::Mac> existing_tap;  // The MAC address of a tap that is there already.
};

struct DriverArguments {
  std::string name;
  std::string arguments;
};

// How many frames each of af_packet's rings holds.
std::uint32_t af_packet_slots(const Settings& settings, const PortNeeds& needs);

// One for each port. Only memif has more than one.
std::vector<DriverArguments> driver_arguments(const Spec& spec, const Settings& settings,
                                              const PortNeeds& needs);

}  // namespace ackclock::dpdk
