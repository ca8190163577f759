// Keeps the kernel off a TCP port, with a listening socket that drops all that comes to it. Nothing
// else can then bind the port, the kernel resets nothing there, and both end with the process.
#pragma once

#include <string>
#include <vector>

#include "base/descriptor.h"
#include "wire/address.h"

namespace ackclock::dpdk {

class PortReservation {
 public:
  struct Place {
    Address address;    // 0.0.0.0 or :: for all of a family.
    int interface = 0;  // 0 for all.
  };
  enum class Leftovers : std::uint8_t {
    avoid,
    accept,  // Connections that the kernel is only closing, as in TIME-WAIT, do not count.
  };

  // Binds the port in all those places, or else sets error().
  PortReservation(const std::vector<Place>& places, std::uint16_t port, Leftovers leftovers);
  // From then on the kernel is silent there. Others take it as a sign that a server is ready.
  void listen();
  // An errno, or 0.
  [[nodiscard]] int error() const { return error_; }

 private:
  std::vector<Descriptor> sockets_;
  int error_ = 0;
};

bool kernel_has_connection_on(std::uint16_t port, const std::string& proc = "/proc");
// The ports that the kernel would give its own connections, in rising order from a random one.
std::vector<std::uint16_t> ephemeral_port_choices(const std::string& proc = "/proc");

}  // namespace ackclock::dpdk
