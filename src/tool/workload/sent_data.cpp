#include "tool/workload/sent_data.h"

#include <algorithm>
#include <cmath>
#include <map>

#include "host/flow.h"

namespace ackclock::workload {

SentData SentData::of(const Connection& sender, std::uint64_t preamble) {
  // RFC 6349 §4.1.1: the header, the CRC, the gap, the preamble and the delimiter.
  constexpr std::uint32_t kFraming = 14 + 4 + 12 + 7 + 1;
  const auto& flow = static_cast<const host::Flow&>(sender);
  const std::uint32_t tag = flow.context.ip.interface().settings().vlan != 0 ? 4 : 0;
  const ConnectionInfo info = sender.info();
  const std::uint32_t packet_size = info.mss + wire::tcp_ip_size(info.local.ip.is_v4()) +
                                    (flow.tcp.uses_timestamps() ? wire::kTimestampsSize : 0);
  return {.original_bytes = info.bytes_sent - std::min(info.bytes_sent, preamble),
          .retransmitted_bytes = flow.tcp.sender().retransmitted_bytes(),
          .payload_size = info.mss,
          .packet_size = packet_size,
          .wire_size = packet_size + kFraming + tag};
}

void SentData::add(const SentData& other) {
  original_bytes += other.original_bytes;
  retransmitted_bytes += other.retransmitted_bytes;
  if (other.payload_size <= payload_size) return;
  payload_size = other.payload_size;
  packet_size = other.packet_size;
  wire_size = other.wire_size;
}

void SentData::subtract(const SentData& earlier) {
  original_bytes -= std::min(original_bytes, earlier.original_bytes);
  retransmitted_bytes -= std::min(retransmitted_bytes, earlier.retransmitted_bytes);
}

// RFC 6349 §3.2.1 and §4.3. The average is over time, as the RFC's one sample a second is. Flows
// with a delay of their own have a baseline of their own, and each such group counts once.
void SentData::find_round_trips(std::span<const tcp::Deliveries> parts, Time from, Time to) {
  struct Group {
    Duration least = kNever;
    double area = 0;
    double time = 0;
  };
  std::map<Duration, Group> groups;
  for (const tcp::Deliveries& part : parts) {
    Group& group = groups[part.extra_rtt];
    group.least = std::min(group.least, part.least_rtt);
    Time before = from;
    for (const tcp::DeliverySample& sample : part.samples) {
      if (sample.rtt == 0 || sample.at <= before) continue;
      const auto span = static_cast<double>((std::min(sample.at, to) - before).count());
      group.area += static_cast<double>(sample.rtt) * span;
      group.time += span;
      before = sample.at;
      if (before >= to) break;
    }
  }
  std::erase_if(groups, [](const auto& entry) {
    return entry.second.time <= 0 || entry.second.least == kNever;
  });
  baseline_rtt = average_rtt = {};
  for (const auto& [extra_rtt, group] : groups) {
    baseline_rtt += group.least / std::ssize(groups);
    average_rtt +=
        std::max(Duration(std::llround(group.area / group.time)), group.least) / std::ssize(groups);
  }
}

}  // namespace ackclock::workload
