// A Linux peer, or GRO, delivers frames of up to 64 KB to a packet socket. The kernel would copy
// each into the ring on the CPU that delivers it, which on a veth is the sender's. So a ring's
// slots hold only an MTU, and the kernel leaves a longer frame in the socket's queue, for us to
// copy.
#pragma once

#include <atomic>
#include <cstdint>
#include <span>

struct rte_eth_rxtx_callback;
struct rte_mbuf;

namespace ackclock::dpdk {

// As much as a slot must hold if long frames cannot be queued.
inline constexpr std::uint32_t kLongFrameBytes = 64U << 10;

// The size of a slot for frames within that MTU.
std::uint32_t short_slot_size(std::uint32_t mtu);
// Whether this process can give a socket room for the long frames that so many slots would hold.
// Without CAP_NET_ADMIN, net.core.rmem_max decides.
bool can_queue_long_frames(std::uint32_t slots);
void queue_long_frames(int socket);

// Makes whole the frames that DPDK's af_packet driver has cut short.
class LongFrameReader {
 public:
  // The port must outlive it, and its queue must have buffers for 64 KB. Throws Error.
  LongFrameReader(std::uint16_t port, std::uint16_t queue, int socket, std::uint32_t slot_size);
  LongFrameReader(const LongFrameReader&) = delete;
  LongFrameReader& operator=(const LongFrameReader&) = delete;
  ~LongFrameReader();  // No worker may be reading the queue.

  // Frames for which the socket had no room. Safe from any thread.
  [[nodiscard]] std::uint64_t missed() const { return missed_.load(std::memory_order_relaxed); }

 private:
  [[nodiscard]] bool is_cut_short(const rte_mbuf& packet) const;
  std::uint16_t complete(std::span<rte_mbuf*> packets);

  std::uint16_t port_;
  std::uint16_t queue_;
  const rte_eth_rxtx_callback* callback_ = nullptr;
  int socket_;
  std::uint32_t slot_bytes_;  // What a slot holds of a frame.
  std::atomic<std::uint64_t> missed_ = 0;
};

}  // namespace ackclock::dpdk
