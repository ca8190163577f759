// The statistics that link_use.cpp takes from a history of deliveries.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "tcp/delivery_history.h"

namespace ackclock::telemetry {

// Bytes sent and delivered against time, over all cores. Times are in seconds, and rates in bytes
// of payload a second. Each statistic covers the ACKs that arrived from `from` to `to`.
class DeliveryCurve {
 public:
  explicit DeliveryCurve(std::span<const tcp::Deliveries> parts);

  // Limits the statistics to what the link carried from `from` to `to`. Returns false if that
  // leaves too little to go by.
  bool select(Time from, Time to);

  [[nodiscard]] bool has_link() const { return has_link_; }
  [[nodiscard]] double mss() const { return mss_; }
  [[nodiscard]] double streams() const { return streams_; }
  [[nodiscard]] double rate() const;
  // The share of a stream's round trips in which ECN marks lowered its window, over all time.
  [[nodiscard]] double marked_rounds() const;
  // Of what was sent, the share that was not delivered.
  [[nodiscard]] double lost() const;

  // The highest rate that the ACKs kept up while the sender sent fastest. It is no higher than the
  // path's capacity, whatever the jitter. 0 if there are too few samples.
  // `held_acks` is how many more segments than usual may wait for a delayed ACK together.
  [[nodiscard]] double peak_rate(double held_acks) const;
  // The link's rate, from the time that it takes to send one segment. It is known only where the
  // jitter is small beside that time. If no segment found the link idle, it comes out too low.
  [[nodiscard]] std::optional<double> serialization_rate() const;

  // The share of the time in which a queue stood, and the rate in that time.
  struct Queued {
    double share = 0;
    double rate = 0;
  };
  [[nodiscard]] Queued queued() const;
  [[nodiscard]] double device_full() const;

  // By how much the median RTT exceeds the least.
  [[nodiscard]] double extra_delay() const;
  // How far the spacing of ACKs typically is both from the spacing of the sends and from the
  // spacing that a full link would give them.
  [[nodiscard]] double timing_noise() const;

 private:
  struct Point {
    double at;
    double delivered;
    double sent;
    double rtt;
    double pair_rtt;
    double queued;
    double device_full;
    double mss;
    double doubt = 0;  // How far `delivered` may be off, since other cores' totals are estimated.
  };
  using Field = double Point::*;

  static double doubt_at(std::span<const Point> points, double time);
  static double value_at(std::span<const Point> points, double time, Field field);
  [[nodiscard]] double growth(Field total) const;
  // Calls visit(before, point) for each selected point.
  template <typename Visit>
  void for_each_step(Visit visit) const;

  std::vector<Point> points_;
  double least_rtt_;
  double handshake_rtt_;
  double mss_ = 0;  // The mean in the selection.
  double streams_ = 0;
  double ecn_reductions_ = 0;
  bool has_link_ = true;
  double from_ = 0;
  double to_ = 0;
};

}  // namespace ackclock::telemetry
