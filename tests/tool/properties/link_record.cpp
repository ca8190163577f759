#include "tool/properties/link_record.h"

#include <algorithm>

namespace ackclock::test {

std::int64_t LinkRecord::Flow::add(std::int64_t start, std::int64_t end) {
  auto range = arrived.upper_bound(start);
  if (range != arrived.begin() && std::prev(range)->second >= start) {
    --range;
  } else {
    range = arrived.emplace_hint(range, start, start);
  }
  std::int64_t known = range->second - range->first;
  range->second = std::max(range->second, end);
  for (auto next = std::next(range); next != arrived.end() && next->first <= range->second;) {
    known += next->second - next->first;
    range->second = std::max(range->second, next->second);
    next = arrived.erase(next);
  }
  return range->second - range->first - known;
}

void LinkRecord::see(const sim::TapEvent& event) {
  if (event.sender != sender_) return;
  if (event.kind != sim::TapEvent::Kind::arrived) {
    const path::FrameOutcome& sent = event.outcome;
    if (sent.dropped() || sent.waits) return;
    if (busy_periods_.empty() || busy_periods_.back().second != sent.first_bit_sent) {
      busy_periods_.emplace_back(sent.first_bit_sent, sent.first_bit_sent);
    }
    busy_periods_.back().second = sent.last_bit_sent;
    return;
  }
  wire::RxFrame frame = event.frame;
  frame.checksum = wire::RxChecksum::good;  // These paths corrupt nothing.
  wire::Packet packet;
  if (wire::parse(frame, packet) != wire::Parsed::tcp) return;
  const wire::Segment& segment = packet.segment;
  Flow& flow = flows_[{packet.tuple.local_port, packet.tuple.remote_port}];
  if (segment.has(wire::kSyn)) flow.origin = segment.seq;
  if (segment.payload.size == 0) return;
  if (segment.payload.size > mss_) {
    mss_ = segment.payload.size;
    packet_size_ = static_cast<std::uint32_t>(frame.head.size()) - packet.l2_size + mss_;
  }
  const std::int64_t start = segment.seq - flow.origin;
  arrivals_.emplace_back(event.now, flow.add(start, start + segment.payload.size));
}

double LinkRecord::busy(Time from, Time to) const {
  Duration total{};
  for (const auto& [start, end] : busy_periods_) {
    total += std::max<Duration>(std::min(end, to) - std::max(start, from), 0s);
  }
  return to_seconds(total) / to_seconds(to - from);
}

std::uint64_t LinkRecord::delivered(Time from, Time to) const {
  std::uint64_t total = 0;
  for (const auto& [time, bytes] : arrivals_) total += from < time && time <= to ? bytes : 0;
  return total;
}

}  // namespace ackclock::test
