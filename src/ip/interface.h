#pragma once

#include "ip/settings.h"
#include "wire/build.h"
#include "wire/parse.h"

namespace ackclock::ip {

// In 127.0.0.0/8, or ::1.
bool is_loopback(const Address& address);

// This host's place on the link: its MAC address, VLAN, MTU and IP addresses.
class Interface {
 public:
  // Throws ConfigError if there is no address, or the settings contradict each other.
  explicit Interface(NetSettings net);

  [[nodiscard]] const NetSettings& settings() const { return net_; }
  [[nodiscard]] const wire::Mac& mac() const { return mac_; }
  [[nodiscard]] wire::Link link_to(const wire::Mac& destination) const {
    return {mac_, destination, static_cast<std::uint16_t>(net_.vlan)};
  }
  [[nodiscard]] std::uint16_t link_mss(bool v4) const {
    return static_cast<std::uint16_t>(net_.mtu - wire::tcp_ip_size(v4));
  }
  // The same for one connection, whose route may have a smaller MTU.
  [[nodiscard]] std::uint16_t route_mss(const wire::FourTuple& tuple) const;
  // Null unless the addresses are shared with the kernel.
  [[nodiscard]] KernelStack* kernel() const { return net_.kernel; }
  // Whether the frame came to our own MAC address, on our VLAN.
  [[nodiscard]] bool is_unicast_to_us(const wire::Packet& packet) const {
    return packet.destination_mac == mac_ && packet.vlan == net_.vlan;
  }

  // This host's prefix in the family of `address`, or null.
  [[nodiscard]] const wire::Prefix* prefix_for(const Address& address) const;
  // The first of this host's addresses in the family of `remote`; with all of the kernel's, that of
  // its route. Throws Error if there is none.
  [[nodiscard]] Address source_for(const Address& remote) const;
  [[nodiscard]] bool is_own(const Address& address) const;
  // Whether `address` can be another host's, so that a packet from it may be answered.
  [[nodiscard]] bool is_peer(const Address& address) const;

 private:
  wire::Mac mac_;
  NetSettings net_;
};

}  // namespace ackclock::ip
