#pragma once

#include <optional>

#include "base/setting.h"
#include "base/time.h"
#include "wire/address.h"

namespace ackclock::ip {

inline constexpr std::uint32_t kLeastMtu = 576;
inline constexpr std::uint32_t kLargestMtu = 16000;

class KernelStack;

// The endpoint's own addressing: the `net.*` settings.
struct NetSettings {
  std::vector<wire::Prefix> addresses;  // At most one of each family.
  std::vector<Address> gateways;        // Likewise.
  std::uint32_t address_count = 1;
  std::optional<wire::Mac> mac;  // The driver fills it in, if the user did not.
  bool probe_address = true;
  std::uint32_t vlan = 0;
  std::uint32_t mtu = 1500;
  bool mtu_given = false;  // If not, the driver replaces `mtu` with its interface's.
  // Not a setting: the driver fills it in if the addresses are the kernel's too.
  KernelStack* kernel = nullptr;
};

// The IP layer's share of the `host.*` limits, for one core.
struct Limits {
  std::uint32_t max_neighbours = 1024;
  std::uint32_t replies_per_second = 10000;
  Duration neighbour_lifetime = 60s;
};

// Declares `net.*`.
void declare(SettingList& list, NetSettings& net);

}  // namespace ackclock::ip
