#include "host/port_allocator.h"

#include "ip/kernel_stack.h"

namespace ackclock::host {
namespace {

// RFC 6056 §3.2.
constexpr std::uint64_t kFirstEphemeralPort = 1024;
constexpr std::uint64_t kEphemeralPorts = 65536 - kFirstEphemeralPort;

// The kernel's ports are the whole host's, so beyond this many the caller must ask for more.
constexpr std::size_t kFreelyReserved = 1024;

}  // namespace

std::optional<wire::FourTuple> PortAllocator::allocate(const Address& first_address,
                                                       const SocketAddress& remote,
                                                       const IsUsable& is_usable) {
  if (kernel_ != nullptr) return allocate_reserved(first_address, remote, is_usable);
  const std::uint64_t choices = kEphemeralPorts * address_count_;
  if (remote != last_remote_) {
    last_remote_ = remote;
    last_offset_ = secrets_.port_offset(remote);
  }
  for (std::uint64_t tries = 0; tries < choices; ++tries) {
    const std::uint64_t choice = (last_offset_ + next_ephemeral_++) % choices;
    const std::uint64_t port = choice % kEphemeralPorts;
    const std::uint64_t address = (port + choice / kEphemeralPorts) % address_count_;
    const wire::FourTuple tuple{
        .local = wire::add(first_address, static_cast<std::uint32_t>(address)),
        .remote = remote.ip,
        .local_port = static_cast<std::uint16_t>(kFirstEphemeralPort + port),
        .remote_port = remote.port};
    if (is_usable(tuple)) return tuple;
  }
  return std::nullopt;
}

std::optional<wire::FourTuple> PortAllocator::allocate_reserved(const Address& address,
                                                                const SocketAddress& remote,
                                                                const IsUsable& is_usable) {
  do {
    for (std::size_t tries = 0; tries < reserved_.size(); ++tries) {
      const std::uint16_t port = reserved_[next_ephemeral_++ % reserved_.size()];
      const wire::FourTuple tuple{address, remote.ip, port, remote.port};
      // On one host, a connection could otherwise reach itself.
      if (tuple != tuple.reversed() && is_usable(tuple)) return tuple;
    }
  } while (reserved_.size() < kFreelyReserved && reserve_more());
  return std::nullopt;
}

bool PortAllocator::reserve_more() {
  if (kernel_ == nullptr) return false;
  const std::size_t before = reserved_.size();
  reserved_ = kernel_->reserve_ephemeral_ports(before + before / 4 + 8);
  next_ephemeral_ = before;
  return reserved_.size() > before;
}

}  // namespace ackclock::host
