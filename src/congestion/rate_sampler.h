// Delivery rate samples: draft-ietf-ccwg-bbr, "Delivery Rate Samples", under its names.
#pragma once

#include "base/fifo.h"
#include "congestion/sampling_events.h"

namespace ackclock::congestion {

using Rate = double;  // Payload bytes a nanosecond.

// The draft's RS.
struct RateSample {
  Bytes newly_acked = 0;
  bool has_data = false;  // If not, the ACK names no run, and the rest are 0.
  bool is_app_limited = false;
  Rate delivery_rate = 0;  // 0 if the interval is too short to trust.
  Bytes delivered = 0;
  Bytes prior_delivered = 0;
  Bytes tx_in_flight = 0;
  Bytes lost = 0;
};

class RateSampler {
 public:
  static constexpr std::uint32_t kMostPackets = 4096;

  void start(Time now) { delivered_time_ = first_send_time_ = now; }
  void on_packet_sent(const Transmitted& run);
  void mark_connection_app_limited(Bytes inflight) {
    app_limited_ = std::max<Bytes>(delivered_ + inflight, 1);
  }
  void on_delivered(const Delivered& ack);
  // Gives tx_in_flight, lost and is_app_limited for the lost packet.
  RateSample on_lost(const MarkedLost& loss);
  RateSample generate_rate_sample(const AckHandled& ack);

  [[nodiscard]] Bytes delivered() const { return delivered_; }
  [[nodiscard]] bool app_limited() const { return app_limited_ != 0; }
  [[nodiscard]] std::uint32_t packets() const { return packets_.size(); }

 private:
  // The draft's P, for one run or for several that left close together.
  struct Packet {
    Time send_time;  // Of the first of them.
    Time first_send_time;
    Time delivered_time;
    Bytes delivered;
    Bytes lost;
    Position end;
    std::int32_t tx_in_flight;
    bool is_app_limited;
  };

  [[nodiscard]] bool shares_last_packet(Time at) const;
  [[nodiscard]] const Packet* find(Time sent) const;
  [[nodiscard]] RateSample describe(const Packet& packet) const;

  Fifo<Packet, 1> packets_;  // In the order in which they left.
  Bytes delivered_ = 0;
  Bytes lost_ = 0;
  Bytes app_limited_ = 0;
  Bytes newly_acked_ = 0;
  Bytes retransmitted_ = 0;  // The most that D-SACKs can still add to `delivered_`.
  Time delivered_time_{};
  Time first_send_time_{};
  Duration min_rtt_{};
};

}  // namespace ackclock::congestion
