// The evidence for whether a link is full: when data was sent, and when it was delivered.
// telemetry/link_use.h judges it.
#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include "ackclock/types.h"
#include "tcp/queue_detector.h"

namespace ackclock::tcp {

// The totals at the arrival of an ACK. A sample stands for all ACKs since the sample before it.
struct DeliverySample {
  Time at{};
  congestion::Bytes delivered = 0;  // Payload that reached the peer, spurious retransmissions too.
  congestion::Bytes sent = 0;       // With retransmissions.
  // Of the latest ACK that gave an RTT, in nanoseconds, or 0. If that ACK covered just two full
  // segments, `pair_rtt` is the RTT of the first of them.
  float rtt = 0;
  float pair_rtt = 0;
  // The shares of the sample's time in which a queue stood in the path, and the device was full.
  float queued = 0;
  float device_full = 0;
  float mss = 0;  // Of the latest ACK's connection, or 0 if that ACK covered less than a segment.
};

// A copy of a history, which any thread can use.
struct Deliveries {
  std::vector<DeliverySample> samples;  // In order of time.
  Duration least_rtt = kNever;          // Of all time, and of handshakes too.
  Duration handshake_rtt = kNever;      // The least.
  bool has_link = true;                 // As Context::has_link.
  Duration extra_rtt{};                 // As Settings::extra_rtt. The times above include it.
  std::size_t most_connections = 0;     // At one time.
  std::uint64_t ecn_reductions = 0;
};

// What all of one core's connections to one peer have sent and delivered. It takes a sample for
// each sixteenth of a round trip, or for each ACK if those are rarer. As it fills, older samples
// are spaced further apart, so its size is fixed however long it runs.
class DeliveryHistory : public std::enable_shared_from_this<DeliveryHistory> {
 public:
  static constexpr std::size_t kMostSamples = 4096;

  struct Moment {
    Time now;
    Duration rtt;           // Or 0.
    congestion::Bytes mss;  // 0 if the ACK covers less than a full segment.
    bool device_full;
  };

  DeliveryHistory() { record_.samples.reserve(kMostSamples); }
  // Forgets everything, but keeps the memory.
  void restart(Time now, bool has_link, Duration extra_rtt = {});
  [[nodiscard]] Duration extra_rtt() const { return record_.extra_rtt; }

  // A connection starts and ends its use. `handshake_rtt` is 0 if the handshake gave none.
  void join(Duration handshake_rtt);
  void leave() { --connections_; }
  [[nodiscard]] bool has_connections() const { return connections_ != 0; }

  void on_ecn_reduction() { ++record_.ecn_reductions; }
  void on_sent(congestion::Bytes size) { sent_ += size; }
  // The flight rises with new data, and falls with cumulative ACKs.
  void change_flight(congestion::Bytes by) { flight_ += by; }
  // The first ACK of each burst goes to on_new_moment() too, before on_ack(). The rest cost little.
  [[nodiscard]] bool is_new_moment(Time now) const { return now != latest_.at; }
  void on_new_moment(const Moment& moment);
  // Each RTT is 0 if there is none.
  void on_ack(congestion::Bytes delivered, Duration rtt, Duration pair_rtt) {
    latest_.delivered += delivered;
    if (rtt == 0ns) return;
    latest_.rtt = static_cast<float>(rtt.count());
    latest_.pair_rtt = static_cast<float>(pair_rtt.count());
  }

  [[nodiscard]] bool queue_stands() const { return detector_.queue_stands(); }
  // The largest full segment that any of the connections has delivered, or 0.
  [[nodiscard]] congestion::Bytes largest_mss() const { return largest_mss_; }
  [[nodiscard]] Deliveries copy() const;

 private:
  static constexpr int kFinestResolution = 10;

  [[nodiscard]] DeliverySample marked(DeliverySample sample) const;
  void start_sample(const Moment& moment);
  void mark_round();
  void thin_out();

  DeliverySample latest_;  // Not yet among the samples.
  Time sample_end_{};
  congestion::Bytes sent_ = 0;
  congestion::Bytes flight_ = 0;
  congestion::Bytes largest_mss_ = 0;
  QueueDetector detector_;
  Deliveries record_;
  std::size_t connections_ = 0;
  std::size_t round_start_ = 0;         // The first sample of the detector's present round.
  int resolution_ = kFinestResolution;  // Thinning leaves samples up to (age >> this) apart.
};

// A core's histories, by the peer's address. Their memory is used again and never freed.
class DeliveryHistories {
 public:
  static constexpr std::size_t kMostPeers = 64;  // Unless allow() is asked for more.

  void allow(std::size_t peers) { most_peers_ = std::max(most_peers_, peers); }
  // Null if that many other peers have one. A history ends when it has no connections, and
  // nobody else holds a shared pointer to it. A peer has one for each `extra_rtt`.
  DeliveryHistory* of(const Address& peer, Time now, bool has_link, Duration extra_rtt = {});

 private:
  std::vector<std::pair<Address, std::shared_ptr<DeliveryHistory>>> histories_;
  std::size_t most_peers_ = kMostPeers;
};

}  // namespace ackclock::tcp
