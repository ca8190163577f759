#pragma once

#include <sys/socket.h>

#include <atomic>
#include <memory>
#include <vector>

#include "base/descriptor.h"
#include "driver/dpdk/port/mbuf_builder.h"

struct tpacket2_hdr;

namespace ackclock::dpdk {

// A packet socket that receives one IP version from every interface, with its ring. It is bound to
// the protocol, so a packet reaches it once, on the interface that gives it to the kernel's IP: the
// bridge and not its port. The kernel has removed the link header, and the ring gives each packet
// an Ethernet header whose addresses are zero.
class PacketRing {
 public:
  struct Shape {
    std::uint32_t slots = 0;
    std::uint32_t slot_size = 0;  // A longer packet waits in the socket's queue.
  };

  // It takes nothing until its socket has a filter. Throws Error.
  PacketRing(bool v4, const Shape& shape);
  PacketRing(const PacketRing&) = delete;
  PacketRing& operator=(const PacketRing&) = delete;
  ~PacketRing();

  // Makes one worker's ring of each of these, in that order. Throws Error.
  static void steer(const std::vector<PacketRing*>& rings);

  // The mbufs belong to no pool, and last until release().
  std::size_t receive(Buffers packets);
  void release();

  [[nodiscard]] int socket() const { return socket_.get(); }
  // The interface on which a link-local address last sent to us, or 0.
  [[nodiscard]] int scope_of(const Address& remote) const;

  // These two are safe from any thread.
  [[nodiscard]] std::uint64_t received() const { return received_.load(std::memory_order_relaxed); }
  std::uint64_t missed();

 private:
  struct Scope {
    Address remote;
    int interface = 0;
  };

  [[nodiscard]] tpacket2_hdr& slot(std::uint32_t index) const;
  rte_mbuf* describe(std::size_t index, const tpacket2_hdr& header, std::uint8_t* ip,
                     std::uint32_t size);
  void note_scope(const tpacket2_hdr& header, const std::uint8_t* ip);

  bool v4_;
  Shape shape_;
  std::uint32_t slots_in_block_;
  Descriptor socket_;
  std::uint8_t* ring_ = nullptr;
  std::uint32_t next_ = 0;
  std::uint32_t held_ = 0;  // Slots before `next_` that the kernel has yet to get back.
  std::unique_ptr<rte_mbuf[]> buffers_;  // Two for each packet of a burst.
  std::vector<std::uint8_t> long_packets_;
  std::vector<iovec> long_places_;
  std::vector<mmsghdr> long_messages_;
  std::vector<Scope> scopes_;
  std::atomic<std::uint64_t> received_ = 0;
  std::atomic<std::uint64_t> missed_ = 0;
};

}  // namespace ackclock::dpdk
