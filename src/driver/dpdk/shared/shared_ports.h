#pragma once

#include <map>
#include <mutex>

#include "driver/dpdk/shared/attachment.h"
#include "driver/dpdk/shared/kernel_routes.h"
#include "driver/dpdk/shared/port_reservation.h"
#include "ip/kernel_stack.h"

namespace ackclock::dpdk {

// The addresses and ports that are ours: it reserves them in the kernel, and keeps the filters of
// the packet sockets equal to them. Safe from any thread.
class SharedPorts final : public ip::KernelStack {
 public:
  struct PacketSocket {
    int socket = -1;
    bool v4 = true;
  };

  // `attachment` and the sockets outlive it. Throws Error.
  SharedPorts(const Attachment& attachment, std::vector<PacketSocket> sockets);

  // Takes up the addresses that the kernel has gained or lost since the last call.
  void follow_addresses();

  bool is_own(const Address& address) override;
  Address source_for(const Address& remote) override;
  std::uint32_t mtu(const Address& local, const Address& remote) override;
  void reserve_listening_port(std::uint16_t port) override;
  void reserve_port(std::uint16_t port) override;
  std::vector<std::uint16_t> reserve_ephemeral_ports(std::size_t count) override;

 private:
  int attach_filters();

  const Attachment& attachment_;
  std::vector<PacketSocket> sockets_;
  std::vector<PortReservation::Place> places_;
  Descriptor address_changes_;

  std::mutex mutex_;
  KernelRoutes routes_;
  std::map<decltype(Address::bytes), Address> sources_;  // By the peers that we connect to.
  std::vector<LocalAddress> addresses_;
  std::set<std::uint16_t> ports_;
  std::vector<PortReservation> reservations_;
  std::vector<std::uint16_t> ephemeral_;
  std::vector<std::uint16_t> choices_;
  std::size_t next_choice_ = 0;
};

}  // namespace ackclock::dpdk
