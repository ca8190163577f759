#include "driver/dpdk/shared/socket_filter.h"

#include <linux/if_packet.h>
#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>

#include "wire/layout.h"

namespace ackclock::dpdk {
namespace {

constexpr std::uint32_t kWholePacket = UINT32_MAX;
constexpr auto kPacketTypeField = static_cast<std::uint32_t>(SKF_AD_OFF + SKF_AD_PKTTYPE);
constexpr auto kInterfaceField = static_cast<std::uint32_t>(SKF_AD_OFF + SKF_AD_IFINDEX);

class Assembler {
 public:
  using Jumps = std::vector<std::size_t>;

  void add(std::uint16_t code, std::uint32_t k = 0, std::uint8_t yes = 0, std::uint8_t no = 0) {
    program.push_back({code, yes, no, k});
  }
  void load(std::uint16_t size, std::uint32_t at) { add(BPF_LD | size | BPF_ABS, at); }
  // From the transport header, whose offset is in X.
  void load_transport(std::uint16_t size, std::uint32_t at) { add(BPF_LD | size | BPF_IND, at); }
  void calculate(std::uint16_t operation, std::uint32_t k) { add(BPF_ALU | operation | BPF_K, k); }
  void drop() { add(BPF_RET | BPF_K, 0); }
  void drop_unless(std::uint32_t value) {
    add(BPF_JMP | BPF_JEQ | BPF_K, value, 1, 0);
    drop();
  }

  // A jump goes to where land() is next called for `jumps`.
  void jump(Jumps& jumps) {
    jumps.push_back(program.size());
    add(BPF_JMP | BPF_JA);
  }
  void jump_if(bool equal, std::uint32_t value, Jumps& jumps) {
    add(BPF_JMP | BPF_JEQ | BPF_K, value, equal ? 0 : 1, equal ? 1 : 0);
    jump(jumps);
  }
  void land(const Jumps& jumps) {
    for (const std::size_t at : jumps) program[at].k = program.size() - at - 1;
  }

  FilterProgram program;
};

// Leaves the offset of the transport header in X.
void find_transport(Assembler& out, bool v4) {
  v4 ? out.add(BPF_LDX | BPF_B | BPF_MSH, 0) : out.add(BPF_LDX | BPF_IMM, wire::kIpv6Size);
}

void require_address(Assembler& out, bool v4, std::vector<LocalAddress> addresses) {
  std::erase_if(addresses, [v4](auto& own) { return wire::is_v4(own.prefix.address) != v4; });
  if (addresses.size() > kMostFilteredAddresses) {
    std::set<int> interfaces;
    for (const LocalAddress& own : addresses) interfaces.insert(own.interface);
    if (interfaces.contains(0)) return;
    addresses.clear();
    for (const int interface : interfaces) addresses.push_back({{}, interface});
  }
  Assembler::Jumps ours;
  for (const LocalAddress& own : addresses) {
    Assembler::Jumps next;
    if (own.interface != 0) {
      out.load(BPF_W, kInterfaceField);
      out.jump_if(false, own.interface, next);
    }
    const ByteView bytes = wire::wire_bytes(own.prefix.address);
    for (unsigned bit = 0; bit < own.prefix.length; bit += 32) {
      const std::uint32_t mask = UINT32_MAX << (32 - std::min(own.prefix.length - bit, 32U));
      out.load(BPF_W, (v4 ? 16 : 24) + bit / 8);
      if (mask != UINT32_MAX) out.calculate(BPF_AND, mask);
      out.jump_if(false, wire::load_be32(&bytes[bit / 8]) & mask, next);
    }
    out.jump(ours);
    out.land(next);
  }
  out.drop();
  out.land(ours);
}

// Leaves in A the port of ours that the packet would belong to.
void load_port(Assembler& out, bool v4) {
  constexpr std::uint32_t kIcmpHeader = 8;
  const std::uint32_t protocol_at = v4 ? 9 : 6;
  if (v4) {
    out.load(BPF_H, 6);
    out.calculate(BPF_AND, 0x3fff);  // A fragment's offset, and More Fragments.
    out.drop_unless(0);
  }
  find_transport(out, v4);
  Assembler::Jumps tcp;
  Assembler::Jumps echo;
  Assembler::Jumps error;
  Assembler::Jumps loaded;
  out.load(BPF_B, protocol_at);
  out.jump_if(true, wire::kTcp, tcp);
  out.drop_unless(v4 ? wire::kIcmp : wire::kIcmpv6);
  out.load_transport(BPF_B, 0);
  out.jump_if(true, v4 ? ICMP_ECHOREPLY : ICMP6_ECHO_REPLY, echo);
  if (!v4) out.jump_if(true, ICMP6_PACKET_TOO_BIG, error);
  out.drop_unless(v4 ? ICMP_DEST_UNREACH : ICMP6_DST_UNREACH);

  out.land(error);  // It quotes a packet of ours, which has no IP options.
  out.load_transport(BPF_B, kIcmpHeader + protocol_at);
  out.drop_unless(wire::kTcp);
  out.load_transport(BPF_H, kIcmpHeader + (v4 ? wire::kIpv4Size : wire::kIpv6Size));
  out.jump(loaded);
  out.land(echo);
  out.load_transport(BPF_H, 4);
  out.jump(loaded);
  out.land(tcp);
  out.load_transport(BPF_H, 2);
  out.land(loaded);
}

}  // namespace

FilterProgram port_filter(bool v4, const std::vector<LocalAddress>& addresses,
                          const std::set<std::uint16_t>& ports) {
  Assembler out;
  out.load(BPF_W, kPacketTypeField);
  out.drop_unless(PACKET_HOST);
  require_address(out, v4, addresses);
  load_port(out, v4);
  for (auto port = ports.begin(); port != ports.end();) {
    const std::uint32_t first = *port;
    std::uint32_t last = first;
    while (++port != ports.end() && *port == last + 1) ++last;
    out.add(BPF_JMP | BPF_JGE | BPF_K, first, 0, 2);
    out.add(BPF_JMP | BPF_JGT | BPF_K, last, 1, 0);
    out.add(BPF_RET | BPF_K, kWholePacket);
  }
  out.drop();
  return std::move(out.program);
}

FilterProgram steering_filter(bool v4, unsigned workers) {
  Assembler out;
  find_transport(out, v4);
  out.load_transport(BPF_H, 0);
  out.add(BPF_ST, 0);
  out.load_transport(BPF_H, 2);
  out.add(BPF_LDX | BPF_MEM, 0);
  for (const std::uint32_t low_bits_at : {v4 ? 12U : 20U, v4 ? 16U : 36U}) {
    out.add(BPF_ALU | BPF_ADD | BPF_X);
    out.add(BPF_MISC | BPF_TAX);
    out.load(BPF_W, low_bits_at);
  }
  out.add(BPF_ALU | BPF_ADD | BPF_X);
  out.calculate(BPF_MUL, 0x9e3779b9U);
  // The upper 32 bits of A times `workers`, in two halves.
  out.add(BPF_ST, 0);
  out.calculate(BPF_AND, 0xffff);
  out.calculate(BPF_MUL, workers);
  out.calculate(BPF_RSH, 16);
  out.add(BPF_MISC | BPF_TAX);
  out.add(BPF_LD | BPF_MEM, 0);
  out.calculate(BPF_RSH, 16);
  out.calculate(BPF_MUL, workers);
  out.add(BPF_ALU | BPF_ADD | BPF_X);
  out.calculate(BPF_RSH, 16);
  out.add(BPF_RET | BPF_A);
  return std::move(out.program);
}

FilterProgram drop_all_filter() { return {{BPF_RET | BPF_K, 0, 0, 0}}; }

bool attach_filter(int socket, const FilterProgram& program, int level, int option) {
  if (program.size() > BPF_MAXINSNS) {
    errno = E2BIG;
    return false;
  }
  const sock_fprog whole{static_cast<std::uint16_t>(program.size()),
                         const_cast<sock_filter*>(program.data())};
  return setsockopt(socket, level, option, &whole, sizeof whole) == 0;
}

}  // namespace ackclock::dpdk
