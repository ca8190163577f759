#include "telemetry/delivery_curve.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace ackclock::telemetry {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();

double seconds_or_infinity(Duration time) { return time == kNever ? kInfinity : to_seconds(time); }

// The value that has `share` of the others below it, or 0 if there are none.
double quantile(std::vector<double>& values, double share) {
  if (values.empty()) return 0;
  const auto place =
      values.begin() + static_cast<std::ptrdiff_t>(share * static_cast<double>(values.size()));
  std::nth_element(values.begin(), place, values.end());
  return *place;
}

// A stretch of the stream, from one timed segment to another.
struct Stretch {
  double send_rate;
  double delivered;
  double ack_time;  // Between the ACKs of the two.
  double doubt;     // The part of `delivered` that may have crossed the link outside that time.
};

// Their joint rate, less what is in doubt and an allowance for chance.
double assured_rate(std::span<const Stretch> stretches) {
  double delivered = 0;
  double doubt = 0;
  double time = 0;
  for (const Stretch& stretch : stretches) {
    delivered += stretch.delivered;
    doubt += stretch.doubt;
    time += stretch.ack_time;
  }
  if (delivered <= 0 || time <= 0) return 0;
  double squares = 0;
  for (const Stretch& stretch : stretches) {
    const double error = stretch.ack_time - stretch.delivered * time / delivered;
    squares += error * error;
  }
  const auto count = static_cast<double>(stretches.size());
  const double standard_errors = 2 + 8 / count;  // A few stretches show their own spread poorly.
  return (delivered - doubt) / (time + standard_errors * std::sqrt(squares * count / (count - 1)));
}

}  // namespace

DeliveryCurve::DeliveryCurve(std::span<const tcp::Deliveries> parts)
    : least_rtt_(kInfinity), handshake_rtt_(kInfinity) {
  for (const tcp::Deliveries& part : parts) {
    // The ACKs of a longer path are moved to when they would have come over the shortest.
    const double extra = to_seconds(part.extra_rtt);
    const auto shortened = [extra](double rtt) {
      return rtt == 0 ? 0 : std::max(rtt - extra, 1e-9);
    };
    // A longer path's jitter can exceed all of the shortest round trip.
    if (part.least_rtt > part.extra_rtt) {
      least_rtt_ = std::min(least_rtt_, shortened(seconds_or_infinity(part.least_rtt)));
    }
    handshake_rtt_ = std::min(handshake_rtt_, shortened(seconds_or_infinity(part.handshake_rtt)));
    has_link_ = part.has_link;
    streams_ += static_cast<double>(part.most_connections);
    ecn_reductions_ += static_cast<double>(part.ecn_reductions);
    std::vector<Point> added;
    added.reserve(part.samples.size());
    for (const tcp::DeliverySample& sample : part.samples) {
      added.push_back({to_seconds(sample.at), static_cast<double>(sample.delivered),
                       static_cast<double>(sample.sent), shortened(sample.rtt * 1e-9),
                       shortened(sample.pair_rtt * 1e-9), sample.queued, sample.device_full,
                       sample.mss});
    }
    if (extra > 0) {
      const std::vector<Point> as_seen = added;
      for (Point& point : added) {
        point.at -= extra;
        point.sent = value_at(as_seen, point.at, &Point::sent);
      }
    }
    // Each point gets the totals that the other side had reached by then.
    std::vector<Point> sum;
    const auto add_to_sum = [&sum](std::span<const Point> own, std::span<const Point> other) {
      for (Point point : own) {
        point.delivered += value_at(other, point.at, &Point::delivered);
        point.sent += value_at(other, point.at, &Point::sent);
        point.doubt += doubt_at(other, point.at);
        sum.push_back(point);
      }
    };
    add_to_sum(points_, added);
    add_to_sum(added, points_);
    std::ranges::inplace_merge(sum, sum.begin() + std::ssize(points_), {}, &Point::at);
    points_ = std::move(sum);
  }
}

double DeliveryCurve::value_at(std::span<const Point> points, double time, Field field) {
  const auto after = std::ranges::upper_bound(points, time, {}, &Point::at);
  if (after == points.begin()) return 0;
  const Point& before = after[-1];
  if (after == points.end()) return before.*field;
  return std::lerp(before.*field, (*after).*field, (time - before.at) / (after->at - before.at));
}

// Between two points the bytes may have come at any time, and not evenly.
double DeliveryCurve::doubt_at(std::span<const Point> points, double time) {
  const auto after = std::ranges::upper_bound(points, time, {}, &Point::at);
  if (after == points.begin() || after == points.end()) return 0;
  const double estimate = value_at(points, time, &Point::delivered);
  return std::min(estimate - after[-1].delivered, after->delivered - estimate);
}

template <typename Visit>
void DeliveryCurve::for_each_step(Visit visit) const {
  for (std::size_t i = 1; i < points_.size() && points_[i].at <= to_; ++i) {
    if (points_[i - 1].at >= from_) visit(points_[i - 1], points_[i]);
  }
}

bool DeliveryCurve::select(Time from, Time to) {
  constexpr int kLeastSteps = 4;
  from_ = to_seconds(from) + least_rtt_;  // An ACK tells of the link a round trip earlier.
  to_ = to_seconds(to);
  int steps = 0;
  double bytes = 0;
  double segments = 0;
  for_each_step([&](const Point& before, const Point& point) {
    if (point.mss == 0) return;
    ++steps;
    bytes += point.delivered - before.delivered;
    segments += (point.delivered - before.delivered) / point.mss;
  });
  mss_ = segments > 0 ? bytes / segments : 0;
  return steps >= kLeastSteps && from_ < to_ && rate() > 0 && mss_ > 0;
}

double DeliveryCurve::growth(Field total) const {
  return value_at(points_, to_, total) - value_at(points_, from_, total);
}

double DeliveryCurve::rate() const { return growth(&Point::delivered) / (to_ - from_); }

double DeliveryCurve::marked_rounds() const {
  const double rounds = (points_.back().at - points_.front().at) / (least_rtt_ + extra_delay());
  return ecn_reductions_ / std::max(streams_ * rounds, 1.0);
}

double DeliveryCurve::lost() const {
  return std::max(1 - growth(&Point::delivered) / std::max(growth(&Point::sent), 1.0), 0.0);
}

// The stretches are chosen by how fast they were sent, which jitter on the way cannot change. To
// choose them by their ACKs would pick out the ACKs that jitter happened to bunch. Every length of
// stretch is tried, since the link may be full for a few segments or for many round trips.
double DeliveryCurve::peak_rate(double held_acks) const {
  constexpr double kDelayedAcks = 1.5;  // Segments from before a stretch that its ACKs may cover.
  struct Timed {
    const Point* point;
    double sent_at;
    double sent_before;
  };
  std::vector<Timed> timed;
  for_each_step([&](const Point& /*before*/, const Point& point) {
    if (point.rtt == 0) return;
    const double sent_at = point.at - point.rtt;
    timed.push_back({&point, sent_at, value_at(points_, sent_at, &Point::sent)});
  });

  double peak = 0;
  std::vector<Stretch> stretches;
  for (std::size_t length = 1; 4 * length <= timed.size(); length *= 2) {
    stretches.clear();
    for (std::size_t i = length; i < timed.size(); i += length) {
      const Timed& first = timed[i - length];
      const Timed& last = timed[i];
      const double send_time = last.sent_at - first.sent_at;
      stretches.push_back(
          {send_time > 0 ? (last.sent_before - first.sent_before) / send_time : 0,
           last.point->delivered - first.point->delivered, last.point->at - first.point->at,
           (kDelayedAcks + held_acks) * mss_ + first.point->doubt + last.point->doubt});
    }
    std::ranges::stable_sort(stretches, std::greater{}, &Stretch::send_rate);
    for (std::size_t fastest = 3; fastest <= stretches.size(); fastest *= 4) {
      peak = std::max(peak, assured_rate(std::span(stretches).first(fastest)));
    }
  }
  return peak;
}

// A segment that finds the link idle takes longer than the handshake by just the time in which the
// link sends it. So does the first of two that leave together, by the time for both.
std::optional<double> DeliveryCurve::serialization_rate() const {
  constexpr double kHeaders = 60;  // About those of a SYN, and of any other segment.
  std::vector<double> times;       // For one byte of a packet.
  for_each_step([&](const Point& /*before*/, const Point& point) {
    if (point.rtt == 0 || point.mss == 0) return;
    const double single = (point.rtt - handshake_rtt_) / point.mss;
    const double pair = (point.pair_rtt - handshake_rtt_) / (2 * point.mss + kHeaders);
    times.push_back(point.pair_rtt == 0 ? single : std::min(single, pair));
  });
  if (times.size() < 8 || handshake_rtt_ == kInfinity) return std::nullopt;
  // Without jitter the shortest time comes again and again. The jitter is taken to be the range
  // that all the times would have, if they were spread as the shortest few are.
  const double few = std::max(0.01, 2.5 / static_cast<double>(times.size()));
  const double shortest = quantile(times, few / 2);
  const double next = quantile(times, 3 * few / 2);
  const double rounding = (2e-9 + handshake_rtt_ * std::numeric_limits<float>::epsilon()) / mss_;
  const double jitter =
      rounding + std::min(next - shortest, quantile(times, 5 * few / 2) - next) / few;
  if (jitter >= shortest / 10) return std::nullopt;
  return mss_ / (mss_ + kHeaders) / (next + jitter / 2);
}

DeliveryCurve::Queued DeliveryCurve::queued() const {
  double time = 0;
  double delivered = 0;
  for_each_step([&](const Point& before, const Point& point) {
    time += point.queued * (point.at - before.at);
    delivered += point.queued * (point.delivered - before.delivered);
  });
  return {time / (to_ - from_), time > 0 ? delivered / time : 0};
}

double DeliveryCurve::device_full() const {
  double time = 0;
  for_each_step([&](const Point& before, const Point& point) {
    time += point.device_full * (point.at - before.at);
  });
  return time / (to_ - from_);
}

// Recent samples are closer together, so each counts by its time.
double DeliveryCurve::extra_delay() const {
  std::vector<std::pair<double, double>> rtts;
  double half = 0;
  for_each_step([&](const Point& before, const Point& point) {
    if (point.rtt == 0) return;
    rtts.emplace_back(point.rtt, point.at - before.at);
    half += (point.at - before.at) / 2;
  });
  std::ranges::sort(rtts);
  for (const auto& [rtt, time] : rtts) {
    half -= time;
    if (half <= 0) return std::max(rtt - least_rtt_, 0.0);
  }
  return 0;
}

double DeliveryCurve::timing_noise() const {
  const double link_rate = rate();
  std::vector<double> errors;
  for_each_step([&](const Point& before, const Point& point) {
    if (point.rtt == 0 || before.rtt == 0) return;
    const double if_full = (point.delivered - before.delivered) / link_rate;
    errors.push_back(
        std::min(std::abs(point.rtt - before.rtt), std::abs(point.at - before.at - if_full)));
  });
  return quantile(errors, 0.75);
}

}  // namespace ackclock::telemetry
