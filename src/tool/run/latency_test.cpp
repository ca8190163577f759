#include "tool/run/latency_test.h"

#include <algorithm>
#include <utility>

#include "host/transactions.h"

namespace ackclock::run {
namespace {

using host::ProbeKind;

constexpr Duration kLeastProbeSpacing = 10ms;
constexpr Duration kMostProbeSpacing = 200ms;
// Between those two, a probe is sent for so much payload, so they take few of the places in a
// queue that counts packets.
constexpr double kPayloadPerProbe = 30'000;
constexpr unsigned kIdleProbes = 20;
// How long ICMP alone is tried.
constexpr Duration kIcmpLead = 600ms;
// Beyond twice the longest round trip. A queue can fill at once, so a probe that none has overtaken
// gets long, unless the test cannot wait.
constexpr Duration kLossSlack = 3s;
constexpr Duration kLastLossSlack = 100ms;
constexpr Duration kSynAckTimeout = 1s;  // RFC 6298 (2.1).
constexpr std::size_t kKeptProbes = 8192;

}  // namespace

LatencyTest::LatencyTest(Core& core, const Setup& setup)
    : core_(core),
      setup_(setup),
      prober_(host::prober_of(core)),
      counters_(host::counters_of(core)),
      kind_(setup.probe == config::LatencyProbe::syn ? ProbeKind::syn : ProbeKind::icmp) {}

LatencyTest::~LatencyTest() { prober_.close(setup_.peer.ip); }

void LatencyTest::measure_idle(std::function<void()> then) {
  after_idle_ = std::move(then);
  phase_began_ = core_.now();
  // If there is no route, the test's own connection will say so.
  if (!prober_.open(setup_.peer, setup_.tos, *this)) return end_idle();
  find_kind();
}

void LatencyTest::end_idle() {
  if (!after_idle_) return;
  timer_.cancel();
  if (phase_ == Phase::finding) {
    for (Probe& probe : probes_) probe.phase = Phase::idle;  // They are all that was tried.
  }
  phase_ = Phase::waiting;
  std::exchange(after_idle_, nullptr)();
}

void LatencyTest::start_load(Duration delay) {
  if (phase_ != Phase::waiting) return;
  phase_ = Phase::loaded;
  phase_began_ = last_sent_ = core_.now() + delay;
  payload_before_ = host::payload_moved(core_);
  timer_.start(delay + kLeastProbeSpacing);
}

Probes LatencyTest::take_interval() {
  give_up_overdue(kLossSlack);
  return std::exchange(interval_, {}).probes();
}

void LatencyTest::end_warm_up() {
  first_counted_ = next_number();
  loaded_ = {};
}

void LatencyTest::end_load() {
  phase_ = Phase::over;
  timer_.cancel();
}

PathLatency LatencyTest::finish() {
  end_load();
  prober_.close(setup_.peer.ip);
  for (std::uint32_t number = first_open_; number < last_answered_; ++number) count_loss(number);
  give_up_overdue(kLastLossSlack);
  const char* const name = kind_ == ProbeKind::syn ? "syn" : "icmp";
  return {any_answer_ ? name : "", idle_.probes(), loaded_.probes()};
}

// Sending.

void LatencyTest::on_timer() {
  if (phase_ == Phase::finding) return find_kind();
  if (phase_ == Phase::idle) return probe_idle();
  if (phase_ == Phase::loaded) probe_loaded();
}

void LatencyTest::find_kind() {
  const Time now = core_.now();
  if (now - phase_began_ >= setup_.patience) return end_idle();
  const bool also_syn = setup_.probe == config::LatencyProbe::automatic && !probes_.empty() &&
                        now - probes_.front().sent_at >= kIcmpLead;
  const bool sent = send(kind_);
  if (also_syn) send(ProbeKind::syn);
  timer_.start(sent ? kMostProbeSpacing : kLeastProbeSpacing);
}

// They are a round trip apart, so that on a slow link none waits behind another.
void LatencyTest::probe_idle() {
  if (idle_sent_ < kIdleProbes) {
    ++idle_sent_;
    send(kind_);
    return timer_.start(std::clamp<Duration>(longest_, kLeastProbeSpacing, kMostProbeSpacing / 2));
  }
  const bool all_back = idle_.answered.count() == kIdleProbes;
  if (all_back || core_.now() - last_sent_ > 2 * longest_) return end_idle();
  timer_.start(kLeastProbeSpacing);
}

// The gaps are uneven, or the probes could keep meeting one phase of a periodic queue.
void LatencyTest::probe_loaded() {
  if (core_.now() - last_sent_ >= loaded_spacing()) send(kind_);
  give_up_overdue(kLossSlack);
  constexpr std::uint32_t kGoldenRatio = 0x9e3779b9;
  const std::int64_t share = (++ticks_ * kGoldenRatio) >> 22;  // From 0 to 1023.
  timer_.start(kLeastProbeSpacing / 2 + kLeastProbeSpacing * share / 1024);
}

// It follows the mean rate since the start. The present rate would be lowest, and the probes
// fewest, just when the path is at its worst. The tests of several peers share the probes out.
Duration LatencyTest::loaded_spacing() const {
  const auto bytes = static_cast<double>(host::payload_moved(core_) - payload_before_) /
                     static_cast<double>(std::max<std::size_t>(prober_.open_peers(), 1));
  const double seconds = to_seconds(core_.now() - phase_began_) * kPayloadPerProbe / (bytes + 1);
  const Duration spacing(
      static_cast<Duration::rep>(std::min(seconds, to_seconds(kMostProbeSpacing)) * 1e9));
  return spacing <= kLeastProbeSpacing ? 0s : spacing;
}

bool LatencyTest::send(ProbeKind kind) {
  if (!prober_.send(setup_.peer.ip, kind, next_number())) return false;
  last_sent_ = core_.now();
  probes_.push_back({kind, phase_});
  if (probes_.size() <= kKeptProbes) return true;
  count_loss(first_kept_);
  probes_.pop_front();
  first_open_ = std::max(first_open_, ++first_kept_);
  return true;
}

// Counting.

LatencyTest::Probe* LatencyTest::find(std::uint32_t number) {
  return number >= first_kept_ && number < next_number() ? &probes_[number - first_kept_] : nullptr;
}

// Null for a probe that is in no figure.
LatencyTest::Tally* LatencyTest::tally_of(std::uint32_t number) {
  const Phase phase = find(number)->phase;
  if (phase == Phase::idle) return &idle_;
  return phase == Phase::loaded && number >= first_counted_ ? &loaded_ : nullptr;
}

void LatencyTest::on_probe_sent(std::uint32_t number, Duration ring_wait) {
  Probe* const probe = find(number);
  if (probe == nullptr) return;
  probe->sent_at = core_.now();
  probe->ring_wait = ring_wait;
  ++counters_.probes_sent;
}

void LatencyTest::on_probe_answered(std::uint32_t number, Duration wait_at_peer) {
  Probe* const probe = find(number);
  if (probe == nullptr || probe->answered || probe->sent_at == kNever) return;
  const Duration elapsed = core_.now() - probe->sent_at;
  // So late, and behind the answers to later probes, it is a SYN-ACK that had to be sent again.
  if (probe->kind == ProbeKind::syn && number < last_answered_ && elapsed >= kSynAckTimeout) return;
  probe->answered = any_answer_ = true;
  last_answered_ = std::max(last_answered_, number);
  longest_ = std::max(longest_, elapsed);
  ++counters_.probes_answered;
  if (phase_ == Phase::finding) {
    kind_ = probe->kind;
    phase_ = Phase::idle;
    timer_.start(kLeastProbeSpacing);
  }

  // The waits are estimates, which must not make the path look shorter than it is.
  const Duration shortest = idle_.answered.empty() ? elapsed : idle_.answered.min();
  const Duration round_trip =
      std::max(elapsed - probe->ring_wait - wait_at_peer, std::min(elapsed, shortest));
  counters_.probe_rtt_total_ns += static_cast<std::uint64_t>(round_trip.count());
  counters_.probe_rtt_ns = static_cast<std::uint64_t>(round_trip.count());
  Tally* const tally = tally_of(number);
  if (tally == nullptr) return;
  tally->answered.record(round_trip);
  if (probe->lost) --tally->lost;
  if (tally == &loaded_) {
    interval_.answered.record(round_trip);
  } else {
    counters_.probe_idle_rtt_ns = static_cast<std::uint64_t>(idle_.answered.quantile(0.5).count());
  }
}

void LatencyTest::give_up_overdue(Duration slack) {
  for (; first_open_ < next_number(); ++first_open_) {
    const Probe& probe = *find(first_open_);
    const Duration patience = 2 * longest_ + (first_open_ < last_answered_ ? 0s : slack);
    if (!probe.answered && (probe.sent_at == kNever || core_.now() - probe.sent_at <= patience)) {
      return;
    }
    count_loss(first_open_);
  }
}

void LatencyTest::count_loss(std::uint32_t number) {
  Probe& probe = *find(number);
  if (probe.answered || probe.sent_at == kNever || std::exchange(probe.lost, true)) return;
  ++counters_.probes_lost;
  Tally* const tally = tally_of(number);
  if (tally != nullptr) ++tally->lost;
  if (tally == &loaded_) ++interval_.lost;
}

}  // namespace ackclock::run
