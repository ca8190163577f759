#include "driver/dpdk/checks/port_probe.h"

#include <netinet/in.h>
#include <rte_dev.h>
#include <rte_devargs.h>
#include <rte_ethdev.h>
#include <rte_version.h>

#include <algorithm>
#include <thread>

#include "wire/checksum.h"
#include "wire/parse.h"

namespace ackclock::dpdk {
namespace {

// An mbuf's TCP segment, with no checksum checked.
class ProbedFrame {
 public:
  explicit ProbedFrame(const rte_mbuf& first) : head_(view_of(first)) {
    std::size_t count = 0;
    for (const rte_mbuf* next = first.next; next != nullptr && count < rest_.size();
         next = next->next) {
      rest_[count++] = view_of(*next);
    }
    const wire::RxFrame frame{head_, {rest_.data(), count}, wire::RxChecksum::good};
    is_tcp_ = wire::parse(frame, packet_) == wire::Parsed::tcp;
  }

  [[nodiscard]] bool is_tcp() const { return is_tcp_; }
  [[nodiscard]] const wire::Packet& packet() const { return packet_; }
  [[nodiscard]] std::uint32_t payload() const { return packet_.segment.payload.size; }

  void count_in(TcpFrames& tcp) const {
    ++tcp.frames;
    tcp.chained += rest_[0].data() != nullptr ? 1 : 0;
    tcp.largest_packet =
        std::max(tcp.largest_packet, packet_.l3_size + tcp_header_size() + payload());
    tcp.largest_payload = std::max(tcp.largest_payload, payload());
    const std::uint32_t mss = packet_.segment.mss;
    if (!packet_.segment.has(wire::kSyn) || mss == 0 ||
        (tcp.mss_option != 0 && tcp.mss_option < mss))
      return;
    tcp.mss_option = mss;
    tcp.mtu = mss + packet_.l3_size + sizeof(rte_tcp_hdr);
  }

  [[nodiscard]] bool ip_checksum_holds() const {
    return !wire::is_v4(packet_.tuple.local) ||
           wire::fold(wire::sum_words(&head_[packet_.l2_size], packet_.l3_size)) == wire::kGoodSum;
  }

  [[nodiscard]] bool tcp_checksum_holds() const {
    return wire::fold(pseudo_header_sum() + wire::sum_words(tcp_header(), tcp_header_size()) +
                      wire::sum(packet_.segment.payload)) == wire::kGoodSum;
  }

  // A virtual device passes on frames whose checksum nobody computed, since they met no wire. One
  // damaged frame in 65,536 looks the same, so such a frame is evidence of nothing.
  [[nodiscard]] bool tcp_checksum_looks_unfinished() const {
    return wire::load<std::uint16_t>(tcp_header() + offsetof(rte_tcp_hdr, cksum)) ==
           wire::fold(pseudo_header_sum());
  }

 private:
  static ByteView view_of(const rte_mbuf& buffer) {
    return {rte_pktmbuf_mtod(&buffer, const std::uint8_t*), buffer.data_len};
  }
  [[nodiscard]] std::uint64_t pseudo_header_sum() const {
    return wire::pseudo_header_sum(packet_.tuple.local, packet_.tuple.remote, IPPROTO_TCP,
                                   tcp_header_size() + payload());
  }
  [[nodiscard]] const std::uint8_t* tcp_header() const {
    return &head_[packet_.l2_size + packet_.l3_size];
  }
  [[nodiscard]] std::uint32_t tcp_header_size() const {
    return (tcp_header()[offsetof(rte_tcp_hdr, data_off)] >> 4) * 4U;
  }

  ByteView head_;
  std::array<ByteView, 72> rest_;  // A 64 KB frame, in buffers of 1 KiB.
  wire::Packet packet_;
  bool is_tcp_ = false;
};

// The first pause waits until the sender's window has opened.
void pause_if_due(PortProbe::Queue& queue) {
  constexpr std::uint64_t kWarmUpBytes = 1U << 20;
  if (queue.pause == 0s || queue.payload < kWarmUpBytes) return;
  const auto now = std::chrono::steady_clock::now();
  if (now < queue.next_pause) return;
  std::this_thread::sleep_for(queue.pause);
  queue.next_pause = now + 3 * queue.pause;
  queue.sent_before_pause = queue.last_sent;
  queue.since_pause = {};
}

void keep_longer(Burst& longest, const Burst& burst) {
  if (burst.payload > longest.payload) longest = burst;
}

// A driver may give out a burst over several turns, with ACKs sent between them. The timestamp that
// a segment echoes then shows whether its sender had seen any of those.
void count_in_bursts(const wire::Packet& packet, PortProbe::Queue& queue) {
  const wire::Segment& segment = packet.segment;
  const auto extend = [&](Burst& burst) {
    ++burst.frames;
    burst.payload += segment.payload.size;
    keep_longer(queue.seen.longest_burst, burst);
  };
  extend(queue.since_sending);
  const std::optional<PortProbe::SentTimestamp>& sent = queue.sent_before_pause;
  if (sent && sent->local_port == packet.tuple.local_port && segment.has_timestamps &&
      static_cast<std::int32_t>(segment.ts_ecr - sent->ts_val) <= 0) {
    extend(queue.since_pause);
  }
}

std::uint16_t probe_received(std::uint16_t /*port*/, std::uint16_t /*queue*/, rte_mbuf** buffers,
                             std::uint16_t count, std::uint16_t /*asked*/, void* opaque) {
  auto& queue = *static_cast<PortProbe::Queue*>(opaque);
  FrameEvidence& seen = queue.seen;
  if (count == 0) {
    queue.since_sending = {};
    pause_if_due(queue);
  }
  for (const rte_mbuf* buffer : std::span(buffers, count)) {
    const ProbedFrame frame(*buffer);
    if (!frame.is_tcp()) continue;
    frame.count_in(seen.received);
    queue.payload += frame.payload();
    if (frame.payload() != 0) count_in_bursts(frame.packet(), queue);
    // GOOD, or virtio's NONE.
    seen.checksums_vouched_for += (buffer->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_GOOD) != 0 ? 1 : 0;
    if (queue.audits_checksums) audit_checksums(*buffer, seen);
  }
  return count;
}

// The worker that sends on a queue is the one that reads it.
std::uint16_t probe_sent(std::uint16_t /*port*/, std::uint16_t /*queue*/, rte_mbuf** buffers,
                         std::uint16_t count, void* opaque) {
  auto& queue = *static_cast<PortProbe::Queue*>(opaque);
  FrameEvidence& seen = queue.seen;
  for (const rte_mbuf* buffer : std::span(buffers, count)) {
    const bool tso = (buffer->ol_flags & RTE_MBUF_F_TX_TCP_SEG) != 0;
    const ProbedFrame frame(*buffer);
    if (!frame.is_tcp()) continue;
    frame.count_in(seen.sent);
    seen.next_hop = frame.packet().destination_mac;
    seen.checksum_requests += (buffer->ol_flags & RTE_MBUF_F_TX_L4_MASK) != 0 ? 1 : 0;
    seen.tso_requests += tso && frame.payload() > buffer->tso_segsz ? 1 : 0;
    queue.since_sending = {};
    // The tuple is as the receiver would see it.
    queue.last_sent = {frame.packet().tuple.remote_port, frame.packet().segment.ts_val};
  }
  return count;
}

OffloadSwitches offloads_in(std::uint64_t rx, std::uint64_t tx, bool rss) {
  return {.rx_checksum = (rx & RTE_ETH_RX_OFFLOAD_TCP_CKSUM) != 0,
          .tx_checksum = (tx & RTE_ETH_TX_OFFLOAD_TCP_CKSUM) != 0,
          .tso = (tx & RTE_ETH_TX_OFFLOAD_TCP_TSO) != 0,
          .lro = (rx & RTE_ETH_RX_OFFLOAD_TCP_LRO) != 0,
          .scatter = (rx & RTE_ETH_RX_OFFLOAD_SCATTER) != 0,
          .multi_segment = (tx & RTE_ETH_TX_OFFLOAD_MULTI_SEGS) != 0,
          .rss = rss};
}

// af_packet's ring is sized by an argument, and not by the queue's set-up.
std::uint32_t receive_ring_of(std::uint16_t port, const rte_eth_dev_info& info) {
  constexpr std::string_view kKey = "framecnt=";
  const rte_devargs* given = info.device != nullptr ? rte_dev_devargs(info.device) : nullptr;
  const std::string_view arguments = given != nullptr && given->args != nullptr ? given->args : "";
  if (const std::size_t at = arguments.find(kKey); at != std::string_view::npos) {
    return std::strtoul(&arguments[at] + kKey.size(), nullptr, 10);
  }
  rte_eth_rxq_info queue{};
  return rte_eth_rx_queue_info_get(port, 0, &queue) == 0 ? queue.nb_desc : 0;
}

// DPDK marks this call as experimental, though it is unchanged from 21.11 to 24.11.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
OffloadSwitches enabled_offloads(std::uint16_t port) {
  rte_eth_conf conf{};
  if (rte_eth_dev_conf_get(port, &conf) != 0) return kNoOffloads;
  return offloads_in(conf.rxmode.offloads, conf.txmode.offloads,
                     (conf.rxmode.mq_mode & RTE_ETH_MQ_RX_RSS_FLAG) != 0);
}
#pragma GCC diagnostic pop

PortFacts facts_of(std::uint16_t port, const rte_eth_dev_info& info) {
  PortFacts facts{.max_queues = std::min(info.max_rx_queues, info.max_tx_queues),
                  .queues = info.nb_rx_queues,
                  .rx_ring = receive_ring_of(port, info)};
  facts.driver = info.driver_name;
  if (std::array<char, 96> version{};
      rte_eth_dev_fw_version_get(port, version.data(), version.size() - 1) >= 0) {
    facts.firmware = version.data();
  }
  if (rte_eth_link link{};
      rte_eth_link_get_nowait(port, &link) == 0 && link.link_speed != RTE_ETH_SPEED_NUM_UNKNOWN) {
    facts.link_megabits = link.link_speed;
  }
  facts.offered = offloads_in(info.rx_offload_capa, info.tx_offload_capa,
                              info.flow_type_rss_offloads != 0 && facts.max_queues > 1);
  facts.enabled = enabled_offloads(port);
  // These two are agreed with the peer, and ethdev knows nothing of it.
  if (facts.driver.str() == "net_vhost") {
    facts.offered.tx_checksum = facts.offered.tso = facts.enabled.tx_checksum = facts.enabled.tso =
        true;
  }
  return facts;
}

void merge(TcpFrames& all, const TcpFrames& more) {
  all.frames += more.frames;
  all.chained += more.chained;
  all.largest_packet = std::max(all.largest_packet, more.largest_packet);
  all.largest_payload = std::max(all.largest_payload, more.largest_payload);
  if (more.mss_option == 0 || (all.mss_option != 0 && all.mss_option < more.mss_option)) return;
  all.mss_option = more.mss_option;
  all.mtu = more.mtu;
}

}  // namespace

void audit_checksums(const rte_mbuf& buffer, FrameEvidence& seen) {
  const ProbedFrame frame(buffer);
  const std::uint64_t ip = buffer.ol_flags & RTE_MBUF_F_RX_IP_CKSUM_MASK;
  const std::uint64_t tcp = buffer.ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK;
  if (!frame.ip_checksum_holds()) {
    ++(ip == RTE_MBUF_F_RX_IP_CKSUM_GOOD ? seen.bad_called_good : seen.bad_not_called_good);
  } else if (tcp == RTE_MBUF_F_RX_L4_CKSUM_NONE) {
    return;  // The data is said to be right, and the field is not.
  } else if (!frame.tcp_checksum_holds()) {
    if (frame.tcp_checksum_looks_unfinished()) return;
    ++(tcp == RTE_MBUF_F_RX_L4_CKSUM_GOOD ? seen.bad_called_good : seen.bad_not_called_good);
  } else if (tcp == RTE_MBUF_F_RX_L4_CKSUM_BAD || ip == RTE_MBUF_F_RX_IP_CKSUM_BAD) {
    ++seen.good_called_bad;
  }
}

PortFacts PortProbe::attach() {
  PortFacts facts;
  std::uint16_t port = 0;
  RTE_ETH_FOREACH_DEV(port) {
    rte_eth_dev_info info{};
    if (rte_eth_dev_info_get(port, &info) != 0 || info.nb_rx_queues == 0) continue;
    if (queues_.empty()) facts = facts_of(port, info);
    for (std::uint16_t index = 0; index < info.nb_rx_queues; ++index) {
      // A merged frame's checksum field is stale.
      Queue& queue = queues_.emplace_back(
          Queue{.audits_checksums = facts.enabled.rx_checksum && !facts.enabled.lro,
                .pause = options_.pause});
      if (rte_eth_add_rx_callback(port, index, probe_received, &queue) == nullptr ||
          rte_eth_add_tx_callback(port, index, probe_sent, &queue) == nullptr) {
        throw Error("cannot watch the port's frames; DPDK must be built with ethdev's callbacks");
      }
    }
    if (options_.first_port_only) break;
  }
  return facts;
}

FrameEvidence PortProbe::evidence() const {
  FrameEvidence all;
  for (const Queue& queue : queues_) {
    const FrameEvidence& seen = queue.seen;
    merge(all.sent, seen.sent);
    merge(all.received, seen.received);
    if (seen.sent.frames != 0) all.next_hop = seen.next_hop;
    all.checksum_requests += seen.checksum_requests;
    all.tso_requests += seen.tso_requests;
    all.queues_with_data += queue.payload != 0 ? 1 : 0;
    keep_longer(all.longest_burst, seen.longest_burst);
    all.checksums_vouched_for += seen.checksums_vouched_for;
    all.bad_not_called_good += seen.bad_not_called_good;
    all.bad_called_good += seen.bad_called_good;
    all.good_called_bad += seen.good_called_bad;
  }
  return all;
}

std::string dpdk_version() { return rte_version(); }

}  // namespace ackclock::dpdk
