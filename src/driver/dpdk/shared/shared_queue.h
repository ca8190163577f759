#pragma once

#include "driver/dpdk/port/packet_sender.h"
#include "driver/dpdk/port/port.h"
#include "driver/dpdk/shared/attachment.h"
#include "driver/dpdk/shared/packet_ring.h"
#include "driver/dpdk/shared/raw_sender.h"

namespace ackclock::dpdk {

// Sends one worker's packets where the kernel's routes lead: straight to the interface if the link
// header is known, and otherwise through the kernel's IP output.
class RoutedSender {
 public:
  // `attachment` and `ipv6_ring`, which may be null, outlive it. Throws Error.
  RoutedSender(const Attachment& attachment, const PacketRing* ipv6_ring,
               const PacketSender::Options& options);

  // Takes the first of `packets`, and returns how many. The caller still frees them.
  std::size_t send(Buffers packets);
  // Safe from any thread.
  [[nodiscard]] Port::Statistics statistics() const;

 private:
  std::size_t send_run(Buffers packets, const Address& local, const Address& remote);
  bool send_through_kernel(const rte_mbuf& packet, const Address& remote, const Route& route);

  int only_interface_;
  int link_local_interface_;  // For a client, which sends before it has received.
  const PacketRing* ipv6_ring_;
  KernelRoutes routes_;
  PacketSender direct_;
  std::optional<RawSender> raw_ipv4_;
  std::optional<RawSender> raw_ipv6_;
  std::atomic<std::uint64_t> sent_ = 0;
  std::atomic<std::uint64_t> dropped_ = 0;
};

// One IP version's queue of one worker.
class SharedQueue final : public Queue {
 public:
  SharedQueue(PacketRing& ring, RoutedSender& sender) : ring_(ring), sender_(sender) {}

  std::size_t receive(Buffers packets) override { return ring_.receive(packets); }
  void release(Buffers /*packets*/) override { ring_.release(); }
  Sent send(Buffers packets, MbufBuilder& builder) override;
  void free_sent(MbufBuilder& /*builder*/) override {}
  [[nodiscard]] int wake_descriptor() const override { return ring_.socket(); }

 private:
  PacketRing& ring_;
  RoutedSender& sender_;
};

}  // namespace ackclock::dpdk
