// What follows `model:` in --dev. docs/model-nic.md describes each option.
#pragma once

#include <array>
#include <optional>
#include <span>
#include <string_view>

#include "base/time.h"

namespace ackclock::dpdk::model {

enum class Driver : std::uint8_t { ideal, mlx5, ice, i40e, iavf, ixgbe, bnxt, ena, gve, netvsc };
enum class DpdkRelease : std::uint8_t { v22_11, v23_11, v24_11 };
enum class GveFormat : std::uint8_t { qpl, rda, dqo };
// What of each frame the ideal NIC writes to memory, past the caches.
enum class Dma : std::uint8_t { none, headers, frames };

// A feature that the NIC advertises and gets wrong. It has no effect while the feature is off.
enum class Lie : std::uint8_t {
  rx_checksum,
  tx_checksum,
  tso,
  tso_payload,
  lro,
  rss,
  rss_table,
  scatter,
  multi_segment,
  mtu,
  rx_ring,
};

struct Faults {
  [[nodiscard]] bool has(Lie lie) const { return (lies >> static_cast<unsigned>(lie) & 1U) != 0; }
  [[nodiscard]] bool any() const {
    return lies != 0 || reset_after || hang_after || link_down_after;
  }

  std::uint32_t lies = 0;
  // Each happens once, when the link has carried this many bytes in either direction.
  std::optional<std::uint64_t> reset_after;
  std::optional<std::uint64_t> hang_after;
  std::optional<std::uint64_t> link_down_after;
  Duration link_down_for = 200ms;
};

struct Options {
  // Takes "DRIVER[,KEY=VALUE]...". Throws ConfigError.
  static Options parse(std::string_view text);

  // Whether frames pass through a ZeroCopyReceiver, and not along a Wire.
  [[nodiscard]] bool zero_copy() const {
    return driver == Driver::ideal && rate == 0 && !faults.any();
  }

  Driver driver = Driver::ideal;
  std::uint64_t rate = 0;  // In bits a second; 0 is no limit.
  std::optional<DpdkRelease> release;
  GveFormat gve_format = GveFormat::qpl;
  Dma dma = Dma::none;
  Faults faults;
  std::array<bool, 2> faulty{true, false};  // Whether the client's and the server's NIC have them.
};

// As DRIVER spells them.
std::span<const std::string_view> driver_names();

}  // namespace ackclock::dpdk::model
