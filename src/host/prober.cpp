#include "host/prober.h"

#include <algorithm>

#include "host/stack.h"
#include "wire/icmp.h"

namespace ackclock::host {
namespace {

// An echo message (RFC 792, RFC 4443 §4), and our data in it.
constexpr std::size_t kIdentifierAt = 4;
constexpr std::size_t kEchoSequenceAt = 6;
constexpr std::size_t kMagicAt = 8;
constexpr std::size_t kTokenAt = 12;
constexpr std::size_t kNumberAt = 16;
constexpr std::size_t kWaitAt = 20;  // In nanoseconds. Only an ackclock changes it from 0.
constexpr std::uint32_t kProbeMagic = 0x61636b63;

// A port is kept from other probes for this long.
constexpr Duration kSynLifetime = 5s;

// The probes of all peers can be due in one turn, two for each, and must leave room for answers.
std::size_t most_waiting(std::size_t peers) { return 128 + 2 * peers; }

std::uint8_t echo_request_type(bool v4) { return v4 ? 8 : 128; }
std::uint8_t echo_reply_type(bool v4) { return v4 ? 0 : 129; }

// Without the ECN field.
std::uint8_t tos_of(const std::uint8_t* ip, bool v4) {
  return static_cast<std::uint8_t>((v4 ? ip[1] : wire::load_be16(ip) >> 4) & 0xfc);
}

void set_tos(std::uint8_t* ip, bool v4, std::uint8_t tos) {
  if (!v4) return wire::store_be16(ip, static_cast<std::uint16_t>(0x6000 | tos << 4));
  constexpr std::size_t kChecksumAt = 10;
  ip[1] = tos;
  wire::store_be16(ip + kChecksumAt, 0);
  wire::store(ip + kChecksumAt, wire::finish(wire::sum_words(ip, wire::kIpv4Size)));
}

}  // namespace

Prober::Prober(Context& context, FlowTable& flows, const Listeners& listeners,
               const Steering& steering, const TransmitPath& path)
    : context_(context),
      flows_(flows),
      listeners_(listeners),
      steering_(steering),
      path_(path),
      ports_(context.secrets, 1, context.ip.interface().kernel()) {
  output_.reserve(most_waiting(0));
}

bool Prober::open(const SocketAddress& peer, std::uint8_t tos, Listener& listener) {
  const ip::Interface& interface = context_.ip.interface();
  const std::optional<Address> next_hop = context_.ip.routes().next_hop(peer.ip);
  if (!next_hop || !interface.is_peer(peer.ip) || interface.prefix_for(peer.ip) == nullptr) {
    return false;
  }
  close(peer.ip);
  Target& target = targets_[peer.ip.bytes];
  output_.reserve(most_waiting(targets_.size()));
  target.tuple = {interface.source_for(peer.ip), peer.ip, 0, peer.port};
  // Where the kernel has the address too, only replies with one of our ports reach us.
  const std::optional<wire::FourTuple> tuple = free_tuple(target);
  if (!tuple) return false;
  target.tuple = *tuple;
  target.next_hop = *next_hop;
  target.token = context_.secrets.initial_sequence(target.tuple, context_.now()).value;
  target.tos = tos & 0xfc;
  target.listener = &listener;
  ++open_peers_;
  return true;
}

void Prober::close(const Address& peer) {
  Target* const target = find(peer);
  if (target == nullptr || target->listener == nullptr) return;
  --open_peers_;
  target->listener = nullptr;
  target->mac.reset();
  target->unlink();
  std::erase_if(output_, [&peer](const Outgoing& one) {
    return one.kind != Outgoing::Kind::echo_reply && one.tuple.remote == peer;
  });
}

Prober::Target* Prober::find(const Address& peer) {
  const auto found = targets_.find(peer.bytes);
  return found == targets_.end() ? nullptr : &found->second;
}

std::optional<wire::FourTuple> Prober::free_tuple(Target& target) {
  std::erase_if(target.open_syns, [this](const auto& entry) {
    return context_.now() - entry.second.sent_at > kSynLifetime;
  });
  const wire::FourTuple& ends = target.tuple;
  return ports_.allocate(
      ends.local, {ends.remote, ends.remote_port}, [this, &target](const wire::FourTuple& tuple) {
        return steering_.is_ours(tuple) && !target.open_syns.contains(tuple.local_port) &&
               !listeners_.contains(tuple.local_port) && flows_.find(tuple) == nullptr;
      });
}

bool Prober::send(const Address& peer, ProbeKind kind, std::uint32_t number) {
  Target* const found = find(peer);
  if (found == nullptr || found->listener == nullptr ||
      output_.size() == most_waiting(targets_.size())) {
    return false;
  }
  Target& target = *found;
  // While an expired entry is asked for again, the last address serves.
  if (!target.linked()) context_.ip.neighbours().resolve(context_.now(), target.next_hop, target);
  if (!target.mac) return false;
  Outgoing probe{Outgoing::Kind::echo_request, *target.mac, target.tuple, target.tos, number};
  if (kind == ProbeKind::syn) {
    const std::optional<wire::FourTuple> tuple = free_tuple(target);
    if (!tuple) return false;
    probe.kind = Outgoing::Kind::syn;
    probe.tuple = *tuple;
    target.open_syns[tuple->local_port] = {number, context_.now()};
  } else {
    probe.echo[0] = echo_request_type(wire::is_v4(peer));
    wire::store_be16(&probe.echo[kIdentifierAt], target.tuple.local_port);
    wire::store_be16(&probe.echo[kEchoSequenceAt], static_cast<std::uint16_t>(number));
    wire::store_be32(&probe.echo[kMagicAt], kProbeMagic);
    wire::store_be32(&probe.echo[kTokenAt], target.token);
    wire::store_be32(&probe.echo[kNumberAt], number);
  }
  output_.push_back(probe);
  return true;
}

bool Prober::on_icmp(wire::RxFrame& frame, const wire::Packet& packet) {
  const wire::Payload& message = packet.segment.payload;
  const ip::Interface& interface = context_.ip.interface();
  if (message.size != kEchoSize || message.first.size() < kEchoSize ||
      wire::load_be32(&message.first[kMagicAt]) != kProbeMagic ||
      !interface.is_unicast_to_us(packet) || packet.source_mac.is_group() ||
      !interface.is_own(packet.tuple.local) || !interface.is_peer(packet.tuple.remote)) {
    return false;
  }
  Echo echo;
  std::copy_n(message.first.begin(), echo.size(), echo.begin());
  const bool v4 = wire::is_v4(packet.tuple.local);
  if (echo[0] == echo_request_type(v4) && interface.kernel() == nullptr) {
    answer(frame, packet, echo);
    return true;
  }
  if (echo[0] != echo_reply_type(v4)) return false;
  if (steering_.core() != kCore) {
    frame.hand_over_to = kCore;
  } else if (const Target* target = find(packet.tuple.remote);
             target != nullptr && target->listener != nullptr &&
             wire::load_be32(&echo[kTokenAt]) == target->token) {
    target->listener->on_probe_answered(wire::load_be32(&echo[kNumberAt]),
                                        Duration(wire::load_be32(&echo[kWaitAt])));
  }
  return true;
}

void Prober::answer(const wire::RxFrame& frame, const wire::Packet& packet, Echo echo) {
  if (output_.size() == most_waiting(targets_.size())) {
    ++context_.counters().replies_limited;
    return;
  }
  if (!context_.ip.may_send_reset(context_.now())) return;  // Answers share that limit.
  const bool v4 = wire::is_v4(packet.tuple.local);
  echo[0] = echo_reply_type(v4);
  output_.push_back({.kind = Outgoing::Kind::echo_reply,
                     .mac = packet.source_mac,
                     .tuple = packet.tuple,
                     .tos = tos_of(&frame.head[packet.l2_size], v4),
                     .queued_at = context_.now(),
                     .echo = echo});
}

// A reset answers a SYN as well: a program may stop listening once it has its connection.
bool Prober::on_unmatched_segment(const wire::Packet& packet) {
  const wire::Segment& segment = packet.segment;
  Target* const target = find(packet.tuple.remote);
  if (target == nullptr) return false;
  const auto syn = target->open_syns.find(packet.tuple.local_port);
  if (syn == target->open_syns.end() || packet.tuple.remote_port != target->tuple.remote_port ||
      !segment.has(wire::kAck) || !segment.has(wire::kSyn | wire::kRst) ||
      segment.ack != wire::Seq{target->token + syn->second.number} + 1) {
    return false;
  }
  const std::uint32_t number = syn->second.number;
  target->open_syns.erase(syn);
  if (!segment.has(wire::kRst) && context_.ip.queue().has_room()) {
    ++context_.counters().resets_sent;
    context_.reply_to(packet, tcp::make_reset(segment));
  }
  if (target->listener != nullptr) target->listener->on_probe_answered(number, 0s);
  return true;
}

std::size_t Prober::transmit(std::span<wire::TxFrame> frames) {
  const Duration ring_wait = path_.ring_wait(context_.now());
  const std::size_t count = std::min(frames.size(), output_.size());
  for (std::size_t index = 0; index < count; ++index) {
    Outgoing& probe = output_[index];
    if (probe.kind == Outgoing::Kind::echo_reply) {
      const Duration wait = std::min<Duration>(context_.now() - probe.queued_at + ring_wait, 4s);
      wire::store_be32(&probe.echo[kWaitAt], static_cast<std::uint32_t>(wait.count()));
    } else {
      find(probe.tuple.remote)->listener->on_probe_sent(probe.number, ring_wait);
    }
    frames[index] = {};
    if (probe.kind == Outgoing::Kind::syn) {
      write_syn(probe, find(probe.tuple.remote)->token, frames[index]);
    } else {
      write_echo(probe, frames[index]);
    }
  }
  output_.erase(output_.begin(), output_.begin() + static_cast<std::ptrdiff_t>(count));
  return count;
}

void Prober::write_echo(const Outgoing& probe, wire::TxFrame& frame) const {
  const bool v4 = wire::is_v4(probe.tuple.local);
  const std::vector<std::uint8_t> bytes =
      wire::build_icmp_frame(context_.ip.interface().link_to(probe.mac), probe.tuple.local,
                             probe.tuple.remote, probe.echo);
  std::ranges::copy(bytes, frame.header.begin());
  frame.header_size = static_cast<std::uint8_t>(bytes.size());
  const std::size_t ip_at = bytes.size() - kEchoSize - (v4 ? wire::kIpv4Size : wire::kIpv6Size);
  set_tos(&frame.header[ip_at], v4, probe.tos);
}

// Some firewalls drop a SYN that has no MSS.
void Prober::write_syn(const Outgoing& probe, std::uint32_t token, wire::TxFrame& frame) const {
  const ip::Interface& interface = context_.ip.interface();
  const wire::TcpHeader syn{.seq = {token + probe.number},
                            .window = 0xffff,
                            .flags = wire::kSyn,
                            .mss = interface.link_mss(wire::is_v4(probe.tuple.local))};
  wire::HeaderTemplate(interface.link_to(probe.mac), probe.tuple, probe.tos)
      .write(syn, 0, context_.offloads, frame);
}

Prober& prober_of(Core& core) { return static_cast<Stack&>(core).prober(); }

LineRates line_rates_of(Core& core) {
  return static_cast<Stack&>(core).transmit_path().line_rates();
}

std::uint64_t payload_moved(Core& core) {
  const Node& node = static_cast<Stack&>(core).node();
  std::uint64_t bytes = 0;
  for (unsigned index = 0; index < node.cores(); ++index) {
    const CoreCounters counters = node.counters(index);
    bytes += counters.tx_payload_bytes + counters.rx_payload_bytes;
  }
  return bytes;
}

}  // namespace ackclock::host
