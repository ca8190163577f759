#include "host/demux.h"

#include <algorithm>

#include "wire/run_reader.h"

namespace ackclock::host {
namespace {

// A device or another core wrote the headers, so they miss the cache. Prefetching this many frames
// ahead overlaps that wait with the work on earlier frames.
constexpr std::size_t kLookAhead = 12;

void prefetch_headers(std::span<const wire::RxFrame> frames, std::size_t index) {
  if (index >= frames.size()) return;
  constexpr std::size_t kLine = 64;
  const ByteView head = frames[index].head;
  __builtin_prefetch(head.data());
  if (head.size() > kLine) __builtin_prefetch(&head[kLine]);
}

}  // namespace

void Demux::receive(std::span<wire::RxFrame> frames) {
  for (std::size_t i = 0; i < kLookAhead; ++i) prefetch_headers(frames, i);
  while (!frames.empty()) {
    prefetch_headers(frames, kLookAhead);
    frames = frames.subspan(receive_next(frames));
  }
}

// Takes the first frame, and the rest of its run. Returns how many frames that is.
std::size_t Demux::receive_next(std::span<wire::RxFrame> frames) {
  wire::RxFrame& frame = frames.front();
  if (const wire::Parsed kind = wire::parse(frame, packet_); kind != wire::Parsed::tcp)
      [[unlikely]] {
    on_other_protocol(kind, frame);
    return 1;
  }
  if (!context_.ip.interface().is_unicast_to_us(packet_)) [[unlikely]] {
    ++context_.counters().drop_other_host;
    return 1;
  }
  Flow* flow = flows_.find(packet_.tuple);
  if (flow == nullptr || packet_.segment.has(wire::kSyn)) [[unlikely]] {
    on_syn_or_unmatched(frame, flow);
    return 1;
  }
  flow->mark_pending();
  std::size_t count = 1;
  if (frames.size() > 1 && wire::RunReader::may_follow(frame, packet_, frames[1])) {
    count = on_run(*flow, frames);
  } else {
    flow->tcp.on_segment(packet_.segment);
  }
  if (packet_.unfinished_checksum) context_.counters().rx_unfinished_checksums += count;
  return count;
}

// LRO in software: TCP sees a run as one segment, or as one for each ACK that it must send.
std::size_t Demux::on_run(Flow& flow, std::span<const wire::RxFrame> frames) {
  wire::RunReader reader(frames.front(), packet_);
  const std::optional<std::uint64_t> offset = flow.tcp.pattern_offset(packet_.segment.seq);
  const bool verified = offset && reader.require_pattern(*context_.tcp.pattern, *offset);
  run_[0] = reader.first_payload();
  std::size_t count = 1;
  for (; count < std::min(frames.size(), run_.size()); ++count) {
    prefetch_headers(frames, count + kLookAhead);
    run_[count] = reader.read_next(frames[count]);
    if (run_[count].empty()) break;
  }

  wire::Segment& segment = packet_.segment;
  const std::uint32_t size = segment.payload.size;
  segment.payload.is_verified = verified;
  for (auto left = std::span(run_).first(count); !left.empty();
       left = left.subspan(segment.count)) {
    segment.count = static_cast<std::uint16_t>(
        std::min<std::size_t>(left.size(), flow.tcp.may_merge(segment.seq)));
    segment.payload.first = left.front();
    segment.payload.rest = left.subspan(1);
    segment.payload.size = segment.count * size;
    flow.tcp.on_segment(segment);
    segment.seq = segment.seq + segment.payload.size;
  }
  return count;
}

// RFC 9293 §3.10.7.1 and §3.10.7.2. `flow` has the segment's tuple, or is null.
void Demux::on_syn_or_unmatched(wire::RxFrame& frame, Flow* flow) {
  const wire::FourTuple& tuple = packet_.tuple;
  const wire::Segment& segment = packet_.segment;
  const ip::Interface& interface = context_.ip.interface();
  CoreCounters& counters = context_.counters();
  if (!interface.is_own(tuple.local) || !interface.is_peer(tuple.remote) ||
      packet_.source_mac.is_group()) {
    ++counters.drop_other_host;
    return;
  }
  if (flow == nullptr && hand_over(frame, tuple)) return;
  counters.rx_unfinished_checksums += packet_.unfinished_checksum ? 1 : 0;

  const std::uint8_t kind = segment.flags & (wire::kSyn | wire::kAck | wire::kRst);
  const bool listening = listeners_.contains(tuple.local_port);
  std::optional<wire::Seq> previous_end;
  if (flow != nullptr) {
    flow->mark_pending();
    const tcp::State state = flow->tcp.state();
    const bool is_over = state == tcp::State::closed ||
                         (state == tcp::State::time_wait && flow->tcp.may_reopen(segment));
    if (kind != wire::kSyn || !listening || !is_over) return flow->tcp.on_segment(segment);
    previous_end = flows_.release_tuple(*flow);
  }
  if (listening && kind == wire::kSyn) return listeners_.on_syn(packet_, previous_end);
  if (listening && kind == wire::kAck && listeners_.on_ack(packet_)) return;
  if (prober_.on_unmatched_segment(packet_)) return;

  ++counters.drop_no_flow;
  if (segment.has(wire::kRst) || (listening && !segment.has(wire::kAck))) return;
  if (!context_.ip.may_send_reset(context_.now())) return;
  ++counters.resets_sent;
  context_.reply_to(packet_, tcp::make_reset(segment));
}

void Demux::on_other_protocol(wire::Parsed kind, wire::RxFrame& frame) {
  if (kind == wire::Parsed::icmp && prober_.on_icmp(frame, packet_)) return;
  const std::optional<wire::IcmpError> error =
      context_.ip.receive(context_.now(), frame, kind, packet_);
  if (!error) return;
  Flow* flow = flows_.find(error->tuple);
  if (flow == nullptr && hand_over(frame, error->tuple)) return;
  bool accepted = false;
  if (flow != nullptr && error->mtu) {
    const std::uint32_t mss = *error->mtu - wire::tcp_ip_size(wire::is_v4(error->tuple.local));
    accepted = flow->tcp.on_too_big(error->seq, static_cast<std::uint16_t>(mss));
  } else if (flow != nullptr) {
    accepted = flow->tcp.on_unreachable(error->seq);
  }
  if (accepted) {
    flow->mark_pending();
  } else {
    ++context_.counters().drop_no_flow;
  }
}

// If `tuple` belongs to another core, marks the frame for that core and returns true.
bool Demux::hand_over(wire::RxFrame& frame, const wire::FourTuple& tuple) {
  const unsigned owner = steering_.owner(tuple);
  if (owner == steering_.core()) return false;
  frame.hand_over_to = static_cast<std::int16_t>(owner);
  return true;
}

}  // namespace ackclock::host
