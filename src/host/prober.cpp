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

constexpr std::size_t kMostWaitingProbes = 128;
// A port is kept from other probes for this long.
constexpr Duration kSynLifetime = 5s;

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
  output_.reserve(kMostWaitingProbes);
}

bool Prober::open(const SocketAddress& peer, std::uint8_t tos, Listener& listener) {
  const ip::Interface& interface = context_.ip.interface();
  const std::optional<Address> next_hop = context_.ip.routes().next_hop(peer.ip);
  if (!next_hop || !interface.is_peer(peer.ip) || interface.prefix_for(peer.ip) == nullptr) {
    return false;
  }
  tuple_ = {interface.source_for(peer.ip), peer.ip, 0, peer.port};
  // Where the kernel has the address too, only replies with one of our ports reach us.
  const std::optional<wire::FourTuple> tuple = free_tuple();
  if (!tuple) return false;
  tuple_ = *tuple;
  next_hop_ = *next_hop;
  token_ = context_.secrets.initial_sequence(tuple_, context_.now()).value;
  tos_ = tos & 0xfc;
  listener_ = &listener;
  return true;
}

void Prober::close() {
  listener_ = nullptr;
  mac_.reset();
  unlink();
  std::erase_if(output_,
                [](const Outgoing& one) { return one.kind != Outgoing::Kind::echo_reply; });
}

void Prober::on_resolved(const wire::Mac* mac) {
  if (mac != nullptr) mac_ = *mac;
}

std::optional<wire::FourTuple> Prober::free_tuple() {
  std::erase_if(open_syns_, [this](const auto& entry) {
    return context_.now() - entry.second.sent_at > kSynLifetime;
  });
  return ports_.allocate(
      tuple_.local, {tuple_.remote, tuple_.remote_port}, [this](const wire::FourTuple& tuple) {
        return steering_.is_ours(tuple) && !open_syns_.contains(tuple.local_port) &&
               !listeners_.contains(tuple.local_port) && flows_.find(tuple) == nullptr;
      });
}

bool Prober::send(ProbeKind kind, std::uint32_t number) {
  if (listener_ == nullptr || output_.size() == kMostWaitingProbes) return false;
  // While an expired entry is asked for again, the last address serves.
  if (!linked()) context_.ip.neighbours().resolve(context_.now(), next_hop_, *this);
  if (!mac_) return false;
  Outgoing probe{Outgoing::Kind::echo_request, *mac_, tuple_, tos_, number};
  if (kind == ProbeKind::syn) {
    const std::optional<wire::FourTuple> tuple = free_tuple();
    if (!tuple) return false;
    probe.kind = Outgoing::Kind::syn;
    probe.tuple = *tuple;
    open_syns_[tuple->local_port] = {number, context_.now()};
  } else {
    probe.echo[0] = echo_request_type(wire::is_v4(tuple_.local));
    wire::store_be16(&probe.echo[kIdentifierAt], tuple_.local_port);
    wire::store_be16(&probe.echo[kEchoSequenceAt], static_cast<std::uint16_t>(number));
    wire::store_be32(&probe.echo[kMagicAt], kProbeMagic);
    wire::store_be32(&probe.echo[kTokenAt], token_);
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
  } else if (listener_ != nullptr && packet.tuple.remote == tuple_.remote &&
             wire::load_be32(&echo[kTokenAt]) == token_) {
    listener_->on_probe_answered(wire::load_be32(&echo[kNumberAt]),
                                 Duration(wire::load_be32(&echo[kWaitAt])));
  }
  return true;
}

void Prober::answer(const wire::RxFrame& frame, const wire::Packet& packet, Echo echo) {
  if (output_.size() == kMostWaitingProbes) {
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
  const auto syn = open_syns_.find(packet.tuple.local_port);
  if (syn == open_syns_.end() || packet.tuple.remote != tuple_.remote ||
      packet.tuple.remote_port != tuple_.remote_port || !segment.has(wire::kAck) ||
      !segment.has(wire::kSyn | wire::kRst) ||
      segment.ack != wire::Seq{token_ + syn->second.number} + 1) {
    return false;
  }
  const std::uint32_t number = syn->second.number;
  open_syns_.erase(syn);
  if (!segment.has(wire::kRst) && context_.ip.queue().has_room()) {
    ++context_.counters().resets_sent;
    context_.reply_to(packet, tcp::make_reset(segment));
  }
  if (listener_ != nullptr) listener_->on_probe_answered(number, 0s);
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
      listener_->on_probe_sent(probe.number, ring_wait);
    }
    frames[index] = {};
    if (probe.kind == Outgoing::Kind::syn) {
      write_syn(probe, frames[index]);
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
void Prober::write_syn(const Outgoing& probe, wire::TxFrame& frame) const {
  const ip::Interface& interface = context_.ip.interface();
  const wire::TcpHeader syn{.seq = {token_ + probe.number},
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
