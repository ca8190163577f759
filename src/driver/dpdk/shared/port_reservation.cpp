#include "driver/dpdk/shared/port_reservation.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/resource.h>

#include <algorithm>
#include <cstdio>
#include <fstream>
#include <random>

#include "driver/dpdk/shared/kernel_routes.h"
#include "driver/dpdk/shared/socket_filter.h"

namespace ackclock::dpdk {
namespace {

bool set_number(int socket, int level, int option, int value) {
  return setsockopt(socket, level, option, &value, sizeof value) == 0;
}

// It leaves some descriptors for the rest of the program.
Descriptor open_tcp_socket(bool v4) {
  constexpr rlim_t kSpareDescriptors = 64;
  Descriptor handle(socket(v4 ? AF_INET : AF_INET6, SOCK_STREAM | SOCK_CLOEXEC, 0));
  rlimit limit{};
  if (!handle.valid() || getrlimit(RLIMIT_NOFILE, &limit) != 0 ||
      handle.get() + kSpareDescriptors < limit.rlim_cur) {
    return handle;
  }
  if (std::exchange(limit.rlim_cur, limit.rlim_max) < limit.rlim_max &&
      setrlimit(RLIMIT_NOFILE, &limit) == 0) {
    return handle;
  }
  errno = EMFILE;
  return {};
}

// Some kernels let only CAP_NET_ADMIN put a filter on a TCP socket. They also drop in silence what
// has less than a socket's least TTL (RFC 5082), or lacks its MD5 signature (RFC 2385). The second
// is for a neighbour that sends with a TTL of 255, and a kernel may be built without it.
bool drop_everything(int socket, bool v4) {
  if (attach_filter(socket, drop_all_filter(), SOL_SOCKET, SO_ATTACH_FILTER)) return true;
  tcp_md5sig signature{.tcpm_flags = TCP_MD5SIG_FLAG_PREFIX, .tcpm_keylen = 16};
  signature.tcpm_addr.ss_family = v4 ? AF_INET : AF_INET6;
  std::random_device entropy;
  std::generate_n(signature.tcpm_key, signature.tcpm_keylen, std::ref(entropy));
  setsockopt(socket, IPPROTO_TCP, TCP_MD5SIG_EXT, &signature, sizeof signature);
  return v4 ? set_number(socket, IPPROTO_IP, IP_MINTTL, 255)
            : set_number(socket, IPPROTO_IPV6, IPV6_MINHOPCOUNT, 255);
}

// Returns an errno, or 0.
int bind_port(int socket, const PortReservation::Place& place, std::uint16_t port,
              PortReservation::Leftovers leftovers) {
  const bool v4 = wire::is_v4(place.address);
  if (!drop_everything(socket, v4) || (!v4 && !set_number(socket, IPPROTO_IPV6, IPV6_V6ONLY, 1)) ||
      (place.interface != 0 &&
       !set_number(socket, SOL_SOCKET, SO_BINDTOIFINDEX, place.interface))) {
    return errno;
  }
  KernelSocketAddress address(place.address, port, place.interface);
  if (bind(socket, address.get(), address.size) == 0) return 0;
  const int error = errno;
  // A server that has closed its listener may still have connections, which we would reset.
  if (error != EADDRINUSE || leftovers == PortReservation::Leftovers::avoid ||
      kernel_has_connection_on(port)) {
    return error;
  }
  set_number(socket, SOL_SOCKET, SO_REUSEADDR, 1);
  return bind(socket, address.get(), address.size) == 0 ? 0 : errno;
}

}  // namespace

PortReservation::PortReservation(const std::vector<Place>& places, std::uint16_t port,
                                 Leftovers leftovers) {
  for (const Place& place : places) {
    const Descriptor& handle = sockets_.emplace_back(open_tcp_socket(wire::is_v4(place.address)));
    error_ = handle.valid() ? bind_port(handle.get(), place, port, leftovers) : errno;
    if (error_ != 0) return;
  }
}

void PortReservation::listen() {
  for (const Descriptor& handle : sockets_) {
    if (::listen(handle.get(), 1) != 0) error_ = errno;
  }
}

bool kernel_has_connection_on(std::uint16_t port, const std::string& proc) {
  for (const char* path : {"/net/tcp", "/net/tcp6"}) {
    std::ifstream table(proc + path);
    for (std::string line; std::getline(table, line);) {
      unsigned local_port = 0;
      unsigned state = 0;
      if (std::sscanf(line.c_str(), " %*u: %*[0-9A-F]:%X %*s %X", &local_port, &state) == 2 &&
          local_port == port && (state == TCP_ESTABLISHED || state == TCP_CLOSE_WAIT)) {
        return true;
      }
    }
  }
  return false;
}

std::vector<std::uint16_t> ephemeral_port_choices(const std::string& proc) {
  unsigned first = 32768;
  unsigned last = 60999;
  if (std::ifstream range(proc + "/sys/net/ipv4/ip_local_port_range"); range)
    range >> first >> last;
  std::vector<std::uint16_t> ports;
  for (unsigned port = std::max(first, 1U); port <= std::min(last, 65535U); ++port)
    ports.push_back(port);

  // As in "8080,50000-50010".
  std::ifstream excluded(proc + "/sys/net/ipv4/ip_local_reserved_ports");
  for (std::string item; std::getline(excluded, item, ',');) {
    const int numbers = std::sscanf(item.c_str(), "%u-%u", &first, &last);
    if (numbers == 1) last = first;
    if (numbers < 1) continue;
    std::erase_if(ports, [&](std::uint16_t port) { return port >= first && port <= last; });
  }
  if (ports.empty()) return ports;
  const auto start = static_cast<std::ptrdiff_t>(std::random_device()() % ports.size());
  std::rotate(ports.begin(), ports.begin() + start, ports.end());
  return ports;
}

}  // namespace ackclock::dpdk
