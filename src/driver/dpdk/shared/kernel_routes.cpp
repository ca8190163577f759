#include "driver/dpdk/shared/kernel_routes.h"

#include <linux/neighbour.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <netinet/in.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <cstring>

namespace ackclock::dpdk {
namespace {

constexpr std::size_t kCachedRoutes = 2048;  // A thousand peers seldom take each other's place.

std::uint8_t family_of(const Address& address) { return wire::is_v4(address) ? AF_INET : AF_INET6; }

template <typename T>
T read_value(ByteView bytes) {
  return bytes.size() < sizeof(T) ? T{} : wire::load<T>(bytes.data());
}

Address read_address(ByteView bytes) {
  return bytes.size() == 4 ? wire::load_v4(bytes.data()) : read_value<Address>(bytes);
}

// The value of the attribute of that type, or nothing.
ByteView attribute(ByteView attributes, std::uint16_t type) {
  while (attributes.size() >= sizeof(rtattr)) {
    const auto header = read_value<rtattr>(attributes);
    if (header.rta_len < sizeof header || header.rta_len > attributes.size()) break;
    if ((header.rta_type & NLA_TYPE_MASK) == type) {
      return attributes.first(header.rta_len).subspan(sizeof header);
    }
    attributes =
        attributes.subspan(std::min<std::size_t>(RTA_ALIGN(header.rta_len), attributes.size()));
  }
  return {};
}

}  // namespace

class KernelRoutes::Request {
 public:
  template <typename Body>
  Request(std::uint16_t type, const Body& body) : type_(type) {
    append(&body, sizeof body);
  }

  void add(std::uint16_t type, const void* value, std::size_t size) {
    const rtattr header{static_cast<std::uint16_t>(RTA_LENGTH(size)), type};
    append(&header, sizeof header);
    append(value, size);
  }
  void add(std::uint16_t type, const Address& address) {
    const ByteView bytes = wire::wire_bytes(address);
    add(type, bytes.data(), bytes.size());
  }

  ByteView finish(std::uint32_t sequence) {
    wire::store(bytes_.data(), nlmsghdr{size_, type_, NLM_F_REQUEST, sequence, 0});
    return {bytes_.data(), size_};
  }

 private:
  void append(const void* value, std::size_t size) {
    std::memcpy(&bytes_[size_], value, size);
    size_ += RTA_ALIGN(size);
  }

  std::array<std::uint8_t, 128> bytes_{};
  std::uint32_t size_ = sizeof(nlmsghdr);
  std::uint16_t type_;
};

KernelRoutes::KernelRoutes()
    : socket_(socket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, NETLINK_ROUTE)),
      cache_(kCachedRoutes) {
  if (socket_.valid()) return;
  throw Error(std::string("cannot ask the kernel for its routes: ") + std::strerror(errno) +
              "; allow this process AF_NETLINK sockets, or name a device with --dev");
}

// Returns 0 or an errno. The kernel has answered by the time that send() returns.
int KernelRoutes::exchange(Request& request, ByteView& answer) {
  const ByteView question = request.finish(++sequence_);
  if (send(socket_.get(), question.data(), question.size(), 0) < 0) return errno;
  while (true) {
    const ssize_t size = recv(socket_.get(), answer_.data(), answer_.size(), 0);
    if (size < 0) return errno;
    answer = ByteView(answer_).first(size);
    const auto header = read_value<nlmsghdr>(answer);
    if (header.nlmsg_seq != sequence_) continue;
    answer = answer.subspan(sizeof header);
    if (header.nlmsg_type == NLMSG_ERROR) return std::max(-read_value<int>(answer), 1);
    return answer.size() < std::max(sizeof(rtmsg), sizeof(ndmsg)) ? EPROTO : 0;
  }
}

Route KernelRoutes::ask(const std::optional<Address>& local, const Address& remote, int interface) {
  const std::uint8_t bits = wire::is_v4(remote) ? 32 : 128;
  Request request(RTM_GETROUTE, rtmsg{.rtm_family = family_of(remote),
                                      .rtm_dst_len = bits,
                                      .rtm_src_len = local ? bits : std::uint8_t{0}});
  request.add(RTA_DST, remote);
  if (local) request.add(RTA_SRC, *local);
  if (interface != 0) request.add(RTA_OIF, &interface, sizeof interface);
  ByteView answer;
  if (const int error = exchange(request, answer); error != 0) return {.error = error};
  const std::uint8_t type = read_value<rtmsg>(answer).rtm_type;
  if (type != RTN_UNICAST && type != RTN_LOCAL) return {.error = ENETUNREACH};

  const ByteView all = answer.subspan(sizeof(rtmsg));
  Route route{.interface = read_value<int>(attribute(all, RTA_OIF)),
              .source = local.value_or(read_address(attribute(all, RTA_PREFSRC))),
              .mtu = read_value<std::uint32_t>(attribute(attribute(all, RTA_METRICS), RTAX_MTU))};
  if (const ByteView gateway = attribute(all, RTA_GATEWAY); !gateway.empty()) {
    route.gateway = read_address(gateway);
  } else if (const ByteView via = attribute(all, RTA_VIA); via.size() > sizeof(sa_family_t)) {
    route.gateway = read_address(via.subspan(sizeof(sa_family_t)));  // Of the other family.
  }
  const bool encapsulates = !attribute(all, RTA_ENCAP).empty();
  add_interface(route.gateway.value_or(remote), route);
  if (encapsulates) route.link = Route::Link::kernel_only;
  if (type == RTN_LOCAL) {
    route.link = Route::Link::loopback;
    route.neighbour_is_missing = false;
  }
  return route;
}

void KernelRoutes::add_interface(const Address& next_hop, Route& route) {
  ifreq request{};
  request.ifr_ifindex = route.interface;
  const auto get = [&](unsigned long what) { return ioctl(socket_.get(), what, &request) == 0; };
  if (!get(SIOCGIFNAME) || !get(SIOCGIFMTU)) {
    route.error = ENODEV;
    return;
  }
  if (const std::uint32_t mtu = request.ifr_mtu; route.mtu == 0 || mtu < route.mtu) route.mtu = mtu;
  if (!get(SIOCGIFHWADDR)) return;
  const sa_family_t type = request.ifr_hwaddr.sa_family;
  if (type == ARPHRD_NONE) route.link = Route::Link::bare;
  if (type != ARPHRD_ETHER) return;
  std::memcpy(route.own_mac.bytes.data(), request.ifr_hwaddr.sa_data, route.own_mac.bytes.size());
  add_neighbour(next_hop, route);
}

void KernelRoutes::add_neighbour(const Address& next_hop, Route& route) {
  Request request(RTM_GETNEIGH,
                  ndmsg{.ndm_family = family_of(next_hop), .ndm_ifindex = route.interface});
  request.add(NDA_DST, next_hop);
  ByteView answer;
  if (const int error = exchange(request, answer); error != 0) {
    route.neighbour_is_missing = error == ENOENT;  // Before Linux 5.0, the request is unknown.
    return;
  }
  // The kernel gives the address only of a neighbour that it would send to.
  const ByteView mac = attribute(answer.subspan(sizeof(ndmsg)), NDA_LLADDR);
  route.neighbour_is_missing = mac.size() != sizeof(wire::Mac);
  if (route.neighbour_is_missing) return;
  route.link = Route::Link::ethernet;
  route.next_hop_mac = read_value<wire::Mac>(mac);
  route.neighbour_is_stale = (read_value<ndmsg>(answer).ndm_state & NUD_STALE) != 0;
}

Route& KernelRoutes::find(const Address& local, const Address& remote, int interface) {
  Entry& entry = cache_[(slot_of(remote, cache_.size()) + wire::low_bits(local)) % cache_.size()];
  const auto now = std::chrono::steady_clock::now();
  const bool may_soon_change = entry.route.error != 0 || entry.route.neighbour_is_missing;
  if (now >= entry.expires || may_soon_change || entry.local != local || entry.remote != remote ||
      entry.interface != interface) {
    entry = {local, remote, interface, now + kLifetime, ask(local, remote, interface)};
  }
  return entry.route;
}

std::size_t slot_of(const Address& address, std::size_t slots) {
  std::uint32_t mixed = 0;
  for (std::size_t at = 0; at < address.bytes.size(); at += 4) {
    mixed = (mixed + wire::load_be32(&address.bytes[at])) * 0x9e3779b9U;
  }
  return std::uint64_t{mixed} * slots >> 32;
}

KernelSocketAddress::KernelSocketAddress(const Address& address, std::uint16_t port, int scope) {
  const ByteView bytes = wire::wire_bytes(address);
  if (wire::is_v4(address)) {
    const sockaddr_in v4{AF_INET, htons(port), wire::load<in_addr>(bytes.data())};
    std::memcpy(&storage, &v4, size = sizeof v4);
  } else {
    const sockaddr_in6 v6{AF_INET6, htons(port), 0, wire::load<in6_addr>(bytes.data()),
                          wire::is_link_local_v6(address) ? static_cast<std::uint32_t>(scope) : 0};
    std::memcpy(&storage, &v6, size = sizeof v6);
  }
}

}  // namespace ackclock::dpdk
