#include "driver/dpdk/port/kernel.h"

#include <ifaddrs.h>
#include <linux/capability.h>
#include <linux/ethtool.h>
#include <linux/filter.h>
#include <linux/if_packet.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <netinet/in.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/un.h>

#include <algorithm>
#include <bit>
#include <filesystem>
#include <fstream>
#include <memory>

namespace ackclock::dpdk {
namespace {

Address address_of(const sockaddr* address) {
  if (address->sa_family == AF_INET6) {
    return wire::load_v6(reinterpret_cast<const sockaddr_in6*>(address)->sin6_addr.s6_addr);
  }
  const in_addr& v4 = reinterpret_cast<const sockaddr_in*>(address)->sin_addr;
  return wire::load_v4(reinterpret_cast<const std::uint8_t*>(&v4));
}

int socket_option(int socket, int option) {
  int value = -1;
  socklen_t size = sizeof value;
  getsockopt(socket, SOL_SOCKET, option, &value, &size);
  return value;
}

std::vector<int> own_sockets(int domain, int type) {
  std::vector<int> sockets;
  std::error_code error;
  for (std::filesystem::directory_iterator entry("/proc/self/fd", error), end; entry != end;
       entry.increment(error)) {
    const int number = std::stoi(entry->path().filename());
    if (socket_option(number, SO_DOMAIN) == domain && socket_option(number, SO_TYPE) == type) {
      sockets.push_back(number);
    }
  }
  std::ranges::sort(sockets);
  return sockets;
}

}  // namespace

std::optional<Interface> find_interface(const std::string& name) {
  const Descriptor handle(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  ifreq request{};
  name.copy(request.ifr_name, IFNAMSIZ - 1);
  const auto ask = [&](unsigned long what) { return ioctl(handle.get(), what, &request) == 0; };
  if (!ask(SIOCGIFINDEX)) return std::nullopt;

  Interface found{.name = name, .index = request.ifr_ifindex};
  if (ask(SIOCGIFFLAGS)) {
    found.flags = request.ifr_flags;
    found.up = (request.ifr_flags & IFF_UP) != 0;
    found.carrier = (request.ifr_flags & IFF_RUNNING) != 0;
  }
  if (ask(SIOCGIFMTU)) found.mtu = request.ifr_mtu;
  if (ask(SIOCGIFHWADDR)) {
    found.ethernet = request.ifr_hwaddr.sa_family == ARPHRD_ETHER;
    std::memcpy(found.mac.bytes.data(), request.ifr_hwaddr.sa_data, found.mac.bytes.size());
  }
  // IFF_RUNNING can be a second late.
  ethtool_value link{.cmd = ETHTOOL_GLINK};
  request.ifr_data = reinterpret_cast<char*>(&link);
  if (ask(SIOCETHTOOL)) found.carrier = link.data != 0;
  ethtool_value checksum{.cmd = ETHTOOL_GTXCSUM};
  request.ifr_data = reinterpret_cast<char*>(&checksum);
  if (ask(SIOCETHTOOL)) found.tx_checksum = checksum.data != 0;
  ethtool_value tso{.cmd = ETHTOOL_GTSO};
  request.ifr_data = reinterpret_cast<char*>(&tso);
  if (ask(SIOCETHTOOL)) found.tso = tso.data != 0;
  ethtool_channels channels{.cmd = ETHTOOL_GCHANNELS};
  request.ifr_data = reinterpret_cast<char*>(&channels);
  if (ask(SIOCETHTOOL)) {
    found.rx_queues = std::max(channels.rx_count + channels.combined_count, 1U);
    found.xdp_queues = std::max(channels.combined_count, 1U);
  }
  return found;
}

std::vector<Interface> interfaces() {
  std::vector<Interface> all;
  const std::unique_ptr<struct if_nameindex[], decltype(&if_freenameindex)> names(if_nameindex(),
                                                                                  if_freenameindex);
  for (std::size_t i = 0; names && names[i].if_name != nullptr; ++i) {
    if (const auto found = find_interface(names[i].if_name)) all.push_back(*found);
  }
  return all;
}

void set_interface_mtu(const std::string& name, std::uint32_t mtu) {
  const Descriptor handle(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  ifreq request{};
  name.copy(request.ifr_name, IFNAMSIZ - 1);
  request.ifr_mtu = static_cast<int>(mtu);
  ioctl(handle.get(), SIOCSIFMTU, &request);
}

bool kernel_forwards(const std::string& name) {
  return std::ifstream("/proc/sys/net/ipv4/conf/" + name + "/forwarding").get() == '1';
}

std::vector<KernelAddress> kernel_addresses() {
  ifaddrs* first = nullptr;
  if (getifaddrs(&first) != 0) return {};
  const std::unique_ptr<ifaddrs, decltype(&freeifaddrs)> list(first, freeifaddrs);
  std::vector<KernelAddress> addresses;
  for (const ifaddrs* entry = first; entry != nullptr; entry = entry->ifa_next) {
    if (entry->ifa_addr == nullptr || entry->ifa_netmask == nullptr) continue;
    if (entry->ifa_addr->sa_family != AF_INET && entry->ifa_addr->sa_family != AF_INET6) continue;
    wire::Prefix prefix{address_of(entry->ifa_addr)};
    const Address mask = address_of(entry->ifa_netmask);
    for (const std::uint8_t byte : wire::wire_bytes(mask)) prefix.length += std::popcount(byte);
    addresses.push_back({entry->ifa_name, prefix});
  }
  return addresses;
}

Descriptor widen_filter(const Interface& interface, bool promiscuous) {
  Descriptor handle(socket(AF_PACKET, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  packet_mreq request{.mr_ifindex = interface.index};
  request.mr_type = promiscuous ? PACKET_MR_PROMISC : PACKET_MR_ALLMULTI;
  setsockopt(handle.get(), SOL_PACKET, PACKET_ADD_MEMBERSHIP, &request, sizeof request);
  return handle;
}

void set_send_buffer(int socket, int bytes) {
  if (setsockopt(socket, SOL_SOCKET, SO_SNDBUFFORCE, &bytes, sizeof bytes) == 0) return;
  setsockopt(socket, SOL_SOCKET, SO_SNDBUF, &bytes, sizeof bytes);
}

// PACKET_IGNORE_OUTGOING does nothing in a fanout group, which the driver always joins.
void ignore_outgoing(int socket) {
  constexpr auto kPacketType = static_cast<std::uint32_t>(SKF_AD_OFF + SKF_AD_PKTTYPE);
  std::array<sock_filter, 4> steps{{{BPF_LD | BPF_W | BPF_ABS, 0, 0, kPacketType},
                                    {BPF_JMP | BPF_JEQ | BPF_K, 0, 1, PACKET_OUTGOING},
                                    {BPF_RET | BPF_K, 0, 0, 0},
                                    {BPF_RET | BPF_K, 0, 0, UINT32_MAX}}};
  const sock_fprog program{steps.size(), steps.data()};
  setsockopt(socket, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program);
}

bool has_capability(unsigned capability) {
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  std::array<__user_cap_data_struct, 2> sets{};
  return syscall(SYS_capget, &header, sets.data()) == 0 &&
         (sets[CAP_TO_INDEX(capability)].effective & CAP_TO_MASK(capability)) != 0;
}

std::uint64_t lockable_bytes() {
  // The capability counts only in the first user namespace, which maps every id.
  std::uint64_t mapped = UINT32_MAX;
  if (std::ifstream map("/proc/self/uid_map"); map) map >> mapped >> mapped >> mapped;
  if (has_capability(CAP_IPC_LOCK) && mapped == UINT32_MAX) return UINT64_MAX;
  rlimit limit{};
  getrlimit(RLIMIT_MEMLOCK, &limit);
  return limit.rlim_cur;
}

SocketFile probe_socket(const std::string& path) {
  struct stat status {};
  if (stat(path.c_str(), &status) != 0) {
    return errno == EACCES ? SocketFile::forbidden : SocketFile::absent;
  }
  if (!S_ISSOCK(status.st_mode)) return SocketFile::not_a_socket;
  // A listener refuses a socket of another type with an error of its own, and is not woken.
  const Descriptor handle(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  sockaddr_un address{.sun_family = AF_UNIX};
  path.copy(address.sun_path, sizeof address.sun_path - 1);
  if (connect(handle.get(), reinterpret_cast<sockaddr*>(&address), sizeof address) == 0) {
    return SocketFile::live;
  }
  if (errno == ECONNREFUSED) return SocketFile::abandoned;
  return errno == EACCES ? SocketFile::forbidden : SocketFile::live;
}

std::vector<std::string> abstract_sockets(const std::string& prefix) {
  const std::string start = " @" + prefix;
  std::vector<std::string> names;
  std::ifstream table("/proc/net/unix");
  for (std::string line; std::getline(table, line);) {
    if (const std::size_t at = line.find(start); at != line.npos) {
      names.push_back(line.substr(at + start.size()));
    }
  }
  return names;
}

std::vector<int> packet_sockets() { return own_sockets(AF_PACKET, SOCK_RAW); }

std::vector<int> memif_sockets() {
  std::vector<int> sockets = own_sockets(AF_UNIX, SOCK_SEQPACKET);
  std::erase_if(sockets, [](int socket) {
    sockaddr_un address{};
    socklen_t size = sizeof address - 1;
    getsockname(socket, reinterpret_cast<sockaddr*>(&address), &size);
    return std::string_view(address.sun_path).find("/dpdk_telemetry.") != std::string_view::npos;
  });
  return sockets;
}

}  // namespace ackclock::dpdk
