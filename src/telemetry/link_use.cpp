#include "telemetry/link_use.h"

#include <algorithm>
#include <tuple>

#include "telemetry/delivery_curve.h"

namespace ackclock::telemetry {
namespace {

// A link that is 97% busy must be called full, and one under 90% must not. This lies midway.
constexpr double kFull = 0.935;
constexpr double kSomeLoss = 0.01;
constexpr double kHeavyLoss = 0.05;
constexpr double kShortestAckDelay = 0.04;  // In seconds: Linux's, and ours.
constexpr double kOneAhead = 1.5;  // A backlog of more segments than this is more than a pair's.

using State = LinkUse::State;

struct Capacity {
  double rate;  // In bytes a second.
  bool known = false;
  bool undecided = false;
};

// The share of the waits in which the senders wanted to send no more.
double own_share(const TimeLimited& waits) {
  const double own = to_seconds(waits.rate_limit) + to_seconds(waits.application);
  return own > 0
             ? own / (own + to_seconds(waits.congestion_window) + to_seconds(waits.receive_window))
             : 0;
}

// The median RTT's excess over the least, and how uncertain the timing is. Both count the segments
// that are delivered in that time.
struct Backlog {
  explicit Backlog(const DeliveryCurve& curve)
      : segments(curve.extra_delay() * curve.rate() / curve.mss()),
        noise(curve.timing_noise() * curve.rate() / curve.mss()) {}

  // Segments waited behind others, by far more than the timing is uncertain.
  [[nodiscard]] bool is_clear() const { return segments > 2 + 6 * noise; }

  double segments;
  double noise;
};

// The rate was steady, but for `peak` times its mean. Did the link hold it there?
bool link_pushed_back(const DeliveryCurve& curve, const Backlog& backlog, double peak) {
  if (curve.queued().share > 0.2 || backlog.is_clear()) return true;
  // Marks in round after round come from a queue, however short DCTCP keeps it.
  if (curve.marked_rounds() > 0.2 && backlog.segments > kOneAhead && peak < 1.02) return true;
  // Losses swing the windows widely, so if the rate stayed steady, the link levelled it. But many
  // streams level each other too, and jitter can pass for a short queue.
  const double least = curve.lost() > kHeavyLoss ? 0.9 : kOneAhead;
  return curve.lost() > kSomeLoss && backlog.segments > least + 2 * backlog.noise && peak < 1.035;
}

// Senders that keep their own pace can have a delay that is no time on the link: lone segments wait
// for a delayed ACK, and streams in step wait for each other, which makes it too slow to be true.
std::optional<double> rate_by_segment(const DeliveryCurve& curve, bool own_pace) {
  const double rate = curve.serialization_rate().value_or(0);
  if (rate == 0) return std::nullopt;
  if (own_pace && (curve.mss() / rate > kShortestAckDelay || rate < 0.99 * curve.rate())) {
    return std::nullopt;
  }
  return rate;
}

Capacity find_capacity(const DeliveryCurve& curve, double own) {
  const double rate = curve.rate();
  const Backlog backlog(curve);
  // Senders that send all that they want to are not held by a queue that others keep.
  const bool own_pace = own > 0.9;
  const std::optional<double> by_segment = rate_by_segment(curve, own_pace);

  // 1. While a queue stands, the path delivers all that it can. This also holds behind a token
  // bucket, whose bursts are faster, and on a link that is shared or changes its rate. But the
  // second segment of a pair waits for the first on any link.
  const DeliveryCurve::Queued queued = curve.queued();
  const bool only_pairs = backlog.segments < kOneAhead && by_segment > 1.3 * queued.rate;
  if (queued.share >= 0.5 && !own_pace && !only_pairs) return {queued.rate, true};

  // 2. Otherwise the path carries at least the fastest rate that it has been seen to, and on a path
  // without jitter, segments that found the link idle give its rate exactly. A fair queue serves
  // the streams in turn, so all that wait in it may delay an ACK in the same turn.
  const double held_acks =
      backlog.is_clear() ? std::clamp(curve.streams() - 1, 0.0, backlog.segments) : 0;
  const double peak = std::max({rate, curve.peak_rate(held_acks), by_segment.value_or(0)});
  if (by_segment && *by_segment > kFull * peak) return {peak, true};
  const bool never_idle = by_segment && 1.5 * *by_segment < rate && own < 0.3;
  // Under heavy loss many streams' delayed ACKs come together, which can overstate the peak.
  if (never_idle && curve.lost() > kHeavyLoss && rate > 0.7 * peak) return {rate, true};
  if (rate < kFull * peak) return {peak};

  // 3. The rate never rose above its mean. That is the link's doing only if it pushed back.
  const bool full = never_idle || (!own_pace && link_pushed_back(curve, backlog, peak / rate));
  return {.rate = peak, .known = full, .undecided = !full};
}

LinkUse judge_span(DeliveryCurve& curve, Time from, Time to, double own) {
  if (!curve.select(from, to)) return {};
  LinkUse link{.rate = 8 * curve.rate(),
               .queue = Duration(static_cast<Duration::rep>(curve.extra_delay() * 1e9))};
  const Capacity capacity = find_capacity(curve, own);
  link.capacity = 8 * capacity.rate;
  link.capacity_is_known = capacity.known;
  link.state = capacity.undecided                               ? State::undecided
               : link.share() < kFull                           ? State::spare
               : curve.has_link() || curve.device_full() >= 0.5 ? State::full
                                                                : State::cpu;
  return link;
}

}  // namespace

State link_state_named(std::string_view name) {
  const auto* const found = std::ranges::find(kLinkStateNames, name);
  if (found == kLinkStateNames.end()) return State::unknown;
  return static_cast<State>(found - kLinkStateNames.begin());
}

void LinkUse::add(const LinkUse& other) {
  const auto room = [](const LinkUse& link) {
    return std::tuple(link.state != State::unknown, !link.is_full(), -link.share());
  };
  if (room(other) > room(*this)) *this = other;
}

LinkUse judge_link(std::span<const tcp::Deliveries> parts, Time from, Time to,
                   const TimeLimited& waits) {
  DeliveryCurve curve(parts);
  const double own = own_share(waits);
  LinkUse link = judge_span(curve, from, to, own);
  if (link.state != State::spare) return link;
  const Duration half = (to - from) / 2;
  const LinkUse later = judge_span(curve, from + half, to, own);
  if (later.state == State::full && later.rate > 1.05 * link.rate) link.full_after = half;
  return link;
}

TimeLimited charge_to_link(TimeLimited waits, const LinkUse& link) {
  if (!link.is_full()) return waits;
  for (Duration* wait :
       {&waits.congestion_window, &waits.receive_window, &waits.rate_limit, &waits.application}) {
    const auto busy = std::chrono::duration_cast<Duration>(*wait * link.share());
    *wait -= busy;
    (link.state == State::cpu ? waits.cpu : waits.link) += busy;
  }
  return waits;
}

}  // namespace ackclock::telemetry
