#pragma once

#include "base/setting.h"
#include "wire/simd.h"

namespace ackclock::dpdk {

// Each is used only if the device has it, and is replaced by software otherwise.
struct OffloadSwitches {
  bool rx_checksum = true;
  bool tx_checksum = true;
  bool tso = true;
  bool lro = true;
  bool scatter = true;
  bool multi_segment = true;
  bool rss = true;
};

enum class Polling : std::uint8_t { adaptive, pure };

// The `device.*` settings.
struct Settings {
  std::string spec;             // --dev
  std::vector<unsigned> cores;  // --cores; if empty, one worker a side.
  std::string eal;              // --eal
  bool listen = false;          // -s: this side makes the memif socket.
  bool verbose = false;         // -V: DPDK's own log.
  bool shared = true;           // The program may use the kernel's interfaces if `spec` is empty.
  bool telemetry = true;
  bool qdisc_bypass = false;
  bool tx_limit = true;
  wire::Simd simd = wire::Simd::fastest;
  Polling polling = Polling::adaptive;
  std::uint32_t burst = 256;
  std::uint32_t rx_ring = 0;  // 0 suits the device, here and in the next two.
  std::uint32_t tx_ring = 0;
  std::uint32_t buffers = 0;
  std::uint64_t memory = 256U << 20;
  Duration link_timeout = 10s;
  OffloadSwitches offloads;
};

inline constexpr std::uint32_t kMaxBurst = 256;
inline constexpr std::uint32_t kMaxWorkers = 126;  // DPDK numbers 128 threads.

void declare(SettingList& list, Settings& settings);

}  // namespace ackclock::dpdk
