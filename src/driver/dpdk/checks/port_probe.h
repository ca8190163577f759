// Evidence of what a port really did, for `ackclock qualify`. It comes from ethdev's own records
// and its callbacks on each burst, so it does not rest on the port code, and costs other commands
// nothing.
#pragma once

#include <deque>
#include <optional>

#include "base/fixed_text.h"
#include "base/time.h"
#include "driver/dpdk/settings.h"
#include "wire/address.h"

struct rte_mbuf;

namespace ackclock::dpdk {

inline constexpr OffloadSwitches kNoOffloads{false, false, false, false, false, false, false};

struct PortFacts {
  FixedText<48> driver;
  FixedText<96> firmware;           // Empty if the driver does not tell.
  std::uint32_t link_megabits = 0;  // 0 if it is not known.
  std::uint32_t max_queues = 0;
  std::uint32_t queues = 0;
  std::uint32_t rx_ring = 0;  // 0 if it is not known.
  OffloadSwitches offered = kNoOffloads;
  OffloadSwitches enabled = kNoOffloads;
};

// One direction's TCP frames. A frame that the driver refuses is counted each time it is offered.
struct TcpFrames {
  std::uint64_t frames = 0;
  std::uint64_t chained = 0;         // In more than one buffer.
  std::uint32_t largest_packet = 0;  // With its IP header.
  std::uint32_t largest_payload = 0;
  std::uint32_t mss_option = 0;  // The least in any SYN.
  std::uint32_t mtu = 0;         // What that option stands for.
};

// Frames that the peer sent with no word from this end between them.
struct Burst {
  std::uint64_t frames = 0;
  std::uint64_t payload = 0;
};

struct FrameEvidence {
  TcpFrames sent;
  wire::Mac next_hop;
  std::uint64_t checksum_requests = 0;
  std::uint64_t tso_requests = 0;

  TcpFrames received;
  std::uint32_t queues_with_data = 0;
  Burst longest_burst;
  std::uint64_t checksums_vouched_for = 0;
  // The device's word on each frame, set beside a check in software. Not counted under LRO.
  std::uint64_t bad_not_called_good = 0;
  std::uint64_t bad_called_good = 0;
  std::uint64_t good_called_bad = 0;
};

class PortProbe {
 public:
  struct Options {
    bool first_port_only = false;  // The other is the server's, in a pair of model NICs.
    Duration pause{};  // The receiver stops for this long now and then, so that its ring fills.
  };

  // It must outlive the ports.
  explicit PortProbe(const Options& options) : options_(options) {}

  // Call it once the ports are open, and before any worker runs.
  PortFacts attach();
  // Call it once the workers have stopped.
  [[nodiscard]] FrameEvidence evidence() const;

  // Each connection's timestamps have an offset of their own.
  struct SentTimestamp {
    std::uint16_t local_port = 0;
    std::uint32_t ts_val = 0;
  };

  // What the callbacks of one queue keep.
  struct Queue {
    FrameEvidence seen;
    bool audits_checksums = false;
    Duration pause{};
    std::chrono::steady_clock::time_point next_pause;
    std::uint64_t payload = 0;
    SentTimestamp last_sent;
    std::optional<SentTimestamp> sent_before_pause;
    Burst since_sending;
    Burst since_pause;
  };

 private:
  Options options_;
  std::deque<Queue> queues_;
};

// Compares what the device said of a received TCP frame's checksums with what they are.
void audit_checksums(const rte_mbuf& buffer, FrameEvidence& seen);

// "DPDK 22.11.4"
std::string dpdk_version();

}  // namespace ackclock::dpdk
