// Every per-core counter, declared once. JSON, metrics, telemetry and the reference page are made
// from this list.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>

// X(name, kind, unit, help)
// clang-format off
#define ACKCLOCK_COUNTERS(X) \
  X(rx_packets, counter, "packets", "Frames taken from the device") \
  X(rx_bytes, counter, "bytes", "Bytes in those frames, without the FCS") \
  X(rx_bursts, counter, "bursts", "Polls of the device that gave a frame") \
  X(tx_packets, counter, "packets", "Frames that the device took; a TSO frame counts once") \
  X(tx_bytes, counter, "bytes", "Bytes in those frames, without the FCS") \
  X(tx_bursts, counter, "bursts", "Calls in which the device took a frame") \
  X(rx_payload_bytes, counter, "bytes", "TCP payload received in order") \
  X(tx_payload_bytes, counter, "bytes", "TCP payload that the peer acknowledged") \
  X(busy_cycles, counter, "cycles", "Clock cycles in turns of the loop that moved a frame") \
  X(idle_cycles, counter, "cycles", "Clock cycles in the other turns, and asleep") \
  X(tx_back_pressure, counter, "events", "Times that frames waited for room in the transmit ring") \
  X(pool_in_use, gauge, "buffers", "Packet buffers out of this core's pools") \
  X(pool_size, gauge, "buffers", "Packet buffers in all") \
  X(pool_empty, counter, "events", "Times that sending waited for a packet buffer") \
  X(handovers_out, counter, "packets", "Frames passed to the core that owns their flow") \
  X(handovers_in, counter, "packets", "Frames taken from other cores") \
  X(flows, gauge, "connections", "Connections in any state") \
  X(flows_half_open, gauge, "connections", "Passive opens that wait for the last ACK") \
  X(flows_time_wait, gauge, "connections", "Connections in TIME-WAIT") \
  X(flows_opened, counter, "connections", "Handshakes completed") \
  X(flows_failed, counter, "connections", "Connections refused, reset by the peer or timed out") \
  X(transactions, counter, "transactions", "Transactions of --rr and --crr completed as the client") \
  X(transactions_failed, counter, "transactions", "Transactions that failed at the client") \
  X(transactions_answered, counter, "transactions", "Requests of --rr and --crr answered as the server") \
  X(buffered_bytes, gauge, "bytes", "Memory that holds out-of-order or unread data") \
  X(retransmits_fast, counter, "segments", "Segments sent again in fast recovery") \
  X(retransmits_timeout, counter, "segments", "Segments sent again after a timeout") \
  X(retransmits_probe, counter, "segments", "Segments sent again as tail loss probes") \
  X(retransmits_mtu, counter, "segments", "Segments sent again because the path MTU fell") \
  X(retransmits_syn, counter, "segments", "SYNs and SYN-ACKs sent again") \
  X(fast_retransmits, counter, "events", "Entries into fast recovery") \
  X(timeouts, counter, "events", "Expiries of the retransmission timer") \
  X(undone_recoveries, counter, "events", "Recoveries and timeouts found to be spurious") \
  X(ecn_reductions, counter, "events", "Window reductions for an ECN echo") \
  X(duplicate_acks, counter, "segments", "Duplicate ACKs received") \
  X(out_of_order_segments, counter, "segments", "Segments that arrived above a gap") \
  X(duplicate_segments, counter, "segments", "Segments whose data had all arrived before") \
  X(window_probes, counter, "segments", "Zero-window and keepalive probes sent") \
  X(resets_sent, counter, "segments", "Resets sent") \
  X(challenge_acks, counter, "segments", "ACKs sent in answer to a doubtful segment (RFC 5961)") \
  X(syn_cookies_sent, counter, "segments", "SYN-ACKs sent with no state kept") \
  X(syn_cookies_accepted, counter, "connections", "Connections made from a SYN cookie") \
  X(replies_limited, counter, "packets", "Resets, ICMP and other replies held back by a rate limit") \
  X(state_shed, counter, "entries", "Neighbours, SACK ranges and old connections given up at a limit") \
  X(address_conflicts, counter, "packets", "ARP and neighbour discovery messages in which another host claims our address") \
  X(path_mtu_changes, counter, "events", "Times that a connection lowered its segment size") \
  X(probes_sent, counter, "packets", "Probes of --latency sent") \
  X(probes_answered, counter, "packets", "Probes that were answered") \
  X(probes_lost, counter, "packets", "Probes that were not answered in time") \
  X(probe_rtt_total_ns, counter, "nanoseconds", "The sum of the answered probes' round trips") \
  X(probe_rtt_ns, gauge, "nanoseconds", "The round trip of the latest probe") \
  X(probe_idle_rtt_ns, gauge, "nanoseconds", "The probes' median round trip before the test") \
  X(verified_bytes, counter, "bytes", "Payload compared with the test pattern") \
  X(verify_errors, counter, "bytes", "Payload that differed from it") \
  X(rx_unfinished_checksums, counter, "packets", "Frames from a Linux veth whose TCP checksum was unfinished, so not checked") \
  X(drop_malformed, counter, "packets", "Frames cut short, or with an impossible header") \
  X(drop_checksum, counter, "packets", "Frames with a wrong checksum") \
  X(drop_other_host, counter, "packets", "Frames for another address or VLAN") \
  X(drop_fragment, counter, "packets", "IP fragments") \
  X(drop_unknown_protocol, counter, "packets", "Frames of a protocol that is not spoken here") \
  X(drop_no_flow, counter, "packets", "Segments and ICMP errors that match no connection or listener") \
  X(drop_unacceptable, counter, "packets", "Segments outside the window, too old (PAWS) or with an impossible ACK") \
  X(drop_flow_limit, counter, "packets", "Handshakes dropped at host.max_flows") \
  X(drop_buffer_limit, counter, "packets", "Segments dropped for want of reassembly memory") \
  X(drop_handover, counter, "packets", "Frames dropped because another core's ring was full") \
  X(drop_tx, counter, "packets", "Frames that the device could never send, or with its link down") \
  X(drop_impairment, counter, "packets", "Frames dropped by the path model")
// clang-format on

namespace ackclock {

// Written by one core only. Other threads read the snapshots that it publishes.
struct alignas(64) CoreCounters {
#define ACKCLOCK_FIELD(name, kind, unit, help) std::uint64_t name = 0;
  ACKCLOCK_COUNTERS(ACKCLOCK_FIELD)
#undef ACKCLOCK_FIELD
};

struct CounterInfo {
  enum class Kind : std::uint8_t { counter, gauge };

  std::string_view name;
  Kind kind;
  std::string_view unit;
  std::string_view help;
  std::uint64_t CoreCounters::*field;
};

inline constexpr std::array kCounters{
#define ACKCLOCK_INFO(name, kind, unit, help) \
  CounterInfo{#name, CounterInfo::Kind::kind, unit, help, &CoreCounters::name},
    ACKCLOCK_COUNTERS(ACKCLOCK_INFO)
#undef ACKCLOCK_INFO
};

}  // namespace ackclock
