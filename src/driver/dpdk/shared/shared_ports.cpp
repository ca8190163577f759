#include "driver/dpdk/shared/shared_ports.h"

#include <fmt/core.h>
#include <linux/rtnetlink.h>

#include <algorithm>
#include <cstring>

#include "base/log.h"

namespace ackclock::dpdk {
namespace {

Descriptor subscribe_to_address_changes() {
  Descriptor handle(socket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, NETLINK_ROUTE));
  const sockaddr_nl groups{.nl_family = AF_NETLINK,
                           .nl_groups = RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR};
  if (bind(handle.get(), reinterpret_cast<const sockaddr*>(&groups), sizeof groups) != 0) {
    throw Error(std::string("cannot follow the kernel's addresses: ") + std::strerror(errno));
  }
  return handle;
}

std::string why_not_reserved(std::uint16_t port, int error) {
  if (error == EADDRINUSE) {
    return fmt::format(
        "port {0} is already in use on this host; choose another, or stop the program that "
        "`ss -tanp 'sport = {0}'` names",
        port);
  }
  return fmt::format("cannot reserve port {} in the kernel: {}; {}", port, std::strerror(error),
                     error == EACCES   ? "a port below 1024 needs root, or cap_net_bind_service"
                     : error == EMFILE ? "each port takes a socket, so raise `ulimit -n`"
                                       : "check the address, or use --dev and --ip");
}

}  // namespace

SharedPorts::SharedPorts(const Attachment& attachment, std::vector<PacketSocket> sockets)
    : attachment_(attachment),
      sockets_(std::move(sockets)),
      address_changes_(subscribe_to_address_changes()),
      addresses_(attachment.addresses()),
      choices_(ephemeral_port_choices()) {
  for (const bool v4 : attachment.families) {
    const Address address = attachment.address.value_or(Address::parse(v4 ? "0.0.0.0" : "::"));
    places_.push_back({address, attachment.scope_of(address)});
  }
}

void SharedPorts::follow_addresses() {
  bool changed = false;
  // ENOBUFS means that there was more news than the socket could hold.
  while (recv(address_changes_.get(), nullptr, 0, 0) >= 0 || errno == ENOBUFS) changed = true;
  if (!changed) return;
  std::vector<LocalAddress> addresses = attachment_.addresses();
  const std::lock_guard lock(mutex_);
  if (addresses == addresses_) return;
  addresses_ = std::move(addresses);
  if (const int error = attach_filters(); error != 0) {
    log::warning("cannot follow a change of the kernel's addresses: {}", std::strerror(error));
  }
}

// Returns an errno, or 0.
int SharedPorts::attach_filters() {
  const std::array programs{port_filter(false, addresses_, ports_),
                            port_filter(true, addresses_, ports_)};
  for (const auto& [socket, v4] : sockets_) {
    if (!attach_filter(socket, programs[v4 ? 1 : 0], SOL_SOCKET, SO_ATTACH_FILTER)) return errno;
  }
  return 0;
}

bool SharedPorts::is_own(const Address& address) {
  const std::lock_guard lock(mutex_);
  return std::ranges::any_of(addresses_, [&](auto& own) { return own.prefix.contains(address); });
}

// It keeps its first answer, so that all connections of a test come from one address.
Address SharedPorts::source_for(const Address& remote) {
  const std::lock_guard lock(mutex_);
  if (const auto known = sources_.find(remote.bytes); known != sources_.end()) return known->second;
  return sources_[remote.bytes] = attachment_.route_to(remote, routes_).source;
}

std::uint32_t SharedPorts::mtu(const Address& local, const Address& remote) {
  const int interface = attachment_.scope_of(local);
  const std::lock_guard lock(mutex_);
  return routes_.find(local, remote, interface).mtu;
}

void SharedPorts::reserve_listening_port(std::uint16_t port) {
  try {
    reserve_port(port);
  } catch (const Error& error) {
    log::warning("{}", error.what());
  }
}

// The filter comes first, so that a client which has seen the port listen loses no SYN.
void SharedPorts::reserve_port(std::uint16_t port) {
  const std::lock_guard lock(mutex_);
  if (ports_.contains(port)) return;
  PortReservation reservation(places_, port, PortReservation::Leftovers::accept);
  if (reservation.error() != 0) throw Error(why_not_reserved(port, reservation.error()));
  ports_.insert(port);
  int error = attach_filters();
  if (error == 0) {
    reservation.listen();
    error = reservation.error();
  }
  if (error != 0) {
    ports_.erase(port);
    attach_filters();
    throw Error(why_not_reserved(port, error));
  }
  reservations_.push_back(std::move(reservation));
}

// They are consecutive as far as they are free, which keeps the filter short. Half of the kernel's
// range is left to the host's own connections.
std::vector<std::uint16_t> SharedPorts::reserve_ephemeral_ports(std::size_t count) {
  const std::lock_guard lock(mutex_);
  const std::size_t before = ephemeral_.size();
  count = std::min(count, (choices_.size() + 1) / 2);
  while (ephemeral_.size() < count && next_choice_ < choices_.size()) {
    const std::uint16_t port = choices_[next_choice_++];
    PortReservation reservation(places_, port, PortReservation::Leftovers::avoid);
    if (reservation.error() == 0) reservation.listen();
    if (reservation.error() == EADDRINUSE) continue;
    if (reservation.error() != 0 && ephemeral_.empty()) {
      throw Error(why_not_reserved(port, reservation.error()));
    }
    if (reservation.error() != 0) break;
    reservations_.push_back(std::move(reservation));
    ports_.insert(port);
    ephemeral_.push_back(port);
  }
  if (const int error = ephemeral_.size() == before ? 0 : attach_filters(); error != 0) {
    throw Error(why_not_reserved(ephemeral_.back(), error));
  }
  return ephemeral_;
}

}  // namespace ackclock::dpdk
