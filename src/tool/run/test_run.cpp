#include "tool/run/test_run.h"

#include <algorithm>
#include <utility>

#include "tool/run/server_limits.h"

namespace ackclock::run {
namespace {

// How often a drain is looked at, and how much longer than a round trip it gets in any case.
constexpr Duration kDrainPeriod = 20ms;
constexpr Duration kDrainGrace = 50ms;

}  // namespace

TestRun::TestRun(Core& core, std::shared_ptr<TestContext> context, Coordinator& coordinator,
                 Owner owner)
    : core_(core),
      context_(std::move(context)),
      coordinator_(coordinator),
      owner_(std::move(owner)) {}

std::uint32_t TestRun::count(Role role) const {
  return spec().bidirectional || info_.sends(0) == (role == Role::sender) ? spec().streams : 0;
}

unsigned TestRun::direction_of(Role role) const {
  return spec().bidirectional && info_.sends(1) == (role == Role::sender) ? 1 : 0;
}

bool TestRun::done(Role role) const { return streams_->done(role).streams >= count(role); }

RunStatus TestRun::status() const {
  const auto over = [this](Role role) { return done(role) || abandoned_[direction_of(role)]; };
  return {
      .open_streams = streams_->opened(),
      .done_streams = streams_->done(Role::sender).streams + streams_->done(Role::receiver).streams,
      .all_open = streams_->opened() >= spec().total_streams(),
      .has_data = first_data_ != kNever,
      .started = meter_.has_value(),
      .time_up = time_up_,
      .sent = over(Role::sender),
      .received = over(Role::receiver),
      .last_progress = watchdog_->last_progress(),
      .rtt = watchdog_->rtt()};
}

// Opening.

StreamAcceptor TestRun::on_agreed(Agreement agreement) {
  if (phase_ != Phase::agreeing) return {};
  phase_ = Phase::opening;
  info_ = coordinator_.info();
  info_.line_rate = context_->test().line_rate;
  line_rates_ = host::line_rates_of(core_);
  agreement_ = std::move(agreement);
  make_streams();
  watchdog_.emplace(agreement_.timeouts, info_.peer.ip, core_.now());
  if (info_.client || spec().transactions) plan_opening();
  return streams_->acceptor();
}

void TestRun::make_streams() {
  workload::StreamPlan plan = agreement_.streams;
  plan.spec = spec();
  plan.client = info_.client;
  plan.verify = info_.verify;
  plan.file = context_->file();
  plan.server = info_.peer;
  plan.transaction_timeout = std::min(agreement_.timeouts.silence, agreement_.timeouts.stall);
  plan.first_port = context_->test().client_port;
  plan.holds_last_preamble = agreement_.last_preamble_lead.has_value();
  streams_.emplace(core_, context_, std::move(plan),
                   [this](const StreamEvents& events) { on_stream_events(events); });
}

void TestRun::open_streams() {
  const TestSetup::Ends ends{.peer_is_ackclock = agreement_.streams.sends_number,
                             .knows_line_rate = line_rates_ != host::LineRates{}};
  const auto& refusal = context_->setup().refusal;
  const std::string reason = refusal && info_.client ? refusal(ends) : "";
  if (!reason.empty()) return coordinator_.fail({Fault::Kind::local, reason});
  streams_->open();
}

void TestRun::on_stream_events(const StreamEvents& events) {
  if (phase_ >= Phase::gathering || will_reopen_) return;
  if (events.opened != 0 || !events.accept_orders.empty()) watchdog_->note_progress(core_.now());
  earliest_start_ = std::max(earliest_start_, events.last_syn);
  const bool data_begins = events.first_data < first_data_;
  if (data_begins) first_data_ = events.first_data;
  if (agreement_.streams_may_join) {
    info_.spec.streams = std::max(spec().streams, streams_->opened());
  }
  if (events.mss != 0) {
    info_.mss = events.mss;
    congestion_ = events.congestion;
  }
  for (const StreamJoined& joined : events.listed) {
    if (!spec().listed()) break;
    info_.addresses.resize(std::max<std::size_t>(info_.addresses.size(), joined.stream + 1));
    info_.addresses[joined.stream] = joined.addresses;
    if (start_reported_) report(joined);
  }
  if (data_begins) on_first_data();
  if (status().all_open) report_start();
  if (events.fault) on_stream_fault(*events.fault);
  notify_coordinator();
}

void TestRun::notify_coordinator() {
  if (phase_ < Phase::gathering && meter_ && agreement_.limits) {
    const std::optional<Fault> fault = exceeded_limit(
        *agreement_.limits, spec(), core_.now() - meter_->start(), warm_up_bytes_ + bytes_);
    if (fault) coordinator_.fail(*fault);
  }
  if (!coordinator_closed_ || phase_ < Phase::gathering) coordinator_.update(status());
  if (results_due_ && status().data_done()) gather();
}

void TestRun::report_start() {
  if (!meter_ || awaits_data_ || std::exchange(start_reported_, true)) return;
  if (latency_) latency_->start_load(spec().first_start());
  report(Started{info_, epoch_ ? std::optional(*epoch_ + meter_->start()) : std::nullopt});
  for (Event::What& what : std::exchange(held_back_, {})) report(std::move(what));
}

void TestRun::report(Event::What what) {
  if (start_reported_) return owner_.report(std::move(what));
  held_back_.push_back(std::move(what));
}

// Warming up and running.

void TestRun::schedule_late_start() {
  const Duration previous = std::exchange(late_start_, kNever);
  for (const Duration start : spec().starts) {
    if (start > previous) late_start_ = std::min(late_start_, start);
  }
  if (late_start_ == kNever) return;
  late_start_timer_.start(std::max<Duration>(meter_->start() + late_start_ - core_.now(), 0s));
}

void TestRun::on_late_start() {
  if (phase_ != Phase::running) return;
  watchdog_->note_progress(core_.now());
  streams_->on_each_core(
      [elapsed = late_start_](workload::Workload& workload) { workload.start_late(elapsed); });
  schedule_late_start();
}

void TestRun::schedule_tick() {
  const Time due = meter_->next_tick(core_.now());
  if (due != kNever) tick_timer_.start(due - core_.now());
}

void TestRun::on_tick() {
  if (meter_->time_up(core_.now())) return on_time_up();
  if (status().data_done() && !agreement_.streams_may_join) return;

  const Meter::Tick tick = meter_->tick(core_.now());
  streams_->read(tick.ends_warm_up ? Reading::Kind::end_of_warm_up : Reading::Kind::end_of_interval,
                 [this, tick](Reading& reading) {
                   report_interval(meter_->measure(tick, spec(), reading));
                   observe(reading);
                   if (tick.ends_warm_up && latency_) latency_->end_warm_up();
                   if (tick.ends_warm_up) warm_up_bytes_ += std::exchange(bytes_, 0);
                 });
  schedule_tick();
}

void TestRun::report_interval(Interval interval) {
  if (latency_) interval.probes = latency_->take_interval();
  flush_interval();
  const bool ends_on_time = spec().time > 0s && context_->file() == nullptr;
  if (ends_on_time || interval.omitted) return report(std::move(interval));
  pending_interval_ = std::move(interval);
  flush_timer_.start(meter_->shortest_interval());
}

void TestRun::flush_interval() {
  if (pending_interval_) report(std::move(*pending_interval_));
  pending_interval_.reset();
}

void TestRun::watch() {
  streams_->read(Reading::Kind::periodic, [this](Reading& reading) { observe(reading); });
}

// It goes on while the results are exchanged, which can wait in a queue behind the data.
void TestRun::observe(const Reading& reading) {
  if (phase_ == Phase::closing) return;
  bytes_ = reading.bytes();
  if (late_start_ != kNever) watchdog_->note_progress(core_.now());  // That wait is no stall.
  watchdog_->observe(core_.now(), reading.activity, coordinator_.activity());
  if (may_abandon_stragglers()) abandon_stragglers(reading);
  watch_timer_.start(may_abandon_stragglers() ? kDrainPeriod : watchdog_->period());
  // From then on, the coordinator's own steps have their limits.
  if (phase_ < Phase::gathering && !results_due_ && !peer_stopped_) {
    std::optional<Fault> fault = watchdog_->stall();
    if (!fault && !status().data_done()) fault = watchdog_->silence();
    if (fault) coordinator_.fail(*fault);
  }
  notify_coordinator();
}

// Draining.

// The last interval stays open, for the data that is still on its way.
void TestRun::on_time_up() {
  time_up_ = true;
  streams_->read(Reading::Kind::end_of_time, [this, now = core_.now()](Reading& reading) {
    // A transaction that is under way counts however late it ends, or the tail would be hidden.
    if (!spec().transactions) drain_.emplace(meter_->zero(), now, reading);
    observe(reading);
  });
  stop_sending();
  if (agreement_.receivers_end_with_the_time) end_streams(Role::receiver);
  notify_coordinator();
}

void TestRun::stop_sending() {
  phase_ = Phase::draining;
  if (latency_) latency_->end_load();
  if (done(Role::sender)) return;
  streams_->on_each_core([](workload::Workload& workload) { workload.stop_sending(); });
}

void TestRun::end_streams(Role role) {
  streams_->on_each_core([role](workload::Workload& workload) { workload.end_streams(role); });
}

bool TestRun::may_abandon_stragglers() const {
  const bool allowed =
      agreement_.stragglers == Stragglers::abandoned ||
      (agreement_.stragglers == Stragglers::abandoned_once_results_are_due && results_due_);
  return drain_ && phase_ == Phase::draining && allowed && !info_.verify &&
         context_->file() == nullptr && !status().data_done();
}

void TestRun::abandon_stragglers(const Reading& reading) {
  const Time now = core_.now();
  // Unless the peer has been heard since, they may be all that is left of a path that has failed.
  if (watchdog_->last_heard() <= drain_->time_up()) return;
  if (now < drain_->time_up() + watchdog_->rtt() + kDrainGrace) return;
  for (unsigned direction = 0; direction < spec().directions(); ++direction) {
    abandoned_[direction] |=
        drain_->has_fallen_behind(direction, reading.sums[direction].bytes, now);
  }
}

void TestRun::on_peer_stopped() {
  if (phase_ >= Phase::gathering) return;
  peer_stopped_ = true;
  stop_sending();
  if (count(Role::receiver) == 0) return;
  streams_->on_each_core([](workload::Workload& workload) { workload.peer_stopped(); });
  // After a warm-up, each end counts from its own moment: the peer's totals say nothing here.
  if (spec().omit > 0s) end_streams(Role::receiver);
}

void TestRun::on_peer_result(PeerResult peer) {
  // iperf3 ends a test when it has written its data, not when that has arrived.
  if (peer_stopped_ && spec().omit == 0s && !done(Role::receiver)) {
    streams_->on_each_core([sent = std::make_shared<const std::vector<StreamTotals>>(peer.streams)](
                               workload::Workload& workload) { workload.expect(sent); });
  }
  if (agreement_.peer_may_send_less) {
    std::uint64_t sent = 0;
    for (const StreamTotals& stream : peer.streams) sent += stream.bytes;
    agreement_.required_bytes = std::min(agreement_.required_bytes, sent);
  }
  peer_result_ = std::move(peer);
}

void TestRun::on_results_due(std::optional<Duration> longest_wait) {
  if (phase_ >= Phase::gathering) return;
  phase_ = Phase::draining;
  results_due_ = true;
  if (status().data_done()) return gather();
  if (longest_wait) drain_timer_.start(*longest_wait);
  if (may_abandon_stragglers()) watch_timer_.start(kDrainPeriod);
}

void TestRun::on_failed(const Fault& fault) {
  if (!failure_) failure_ = fault;
  gather();
}

// Gathering and closing.

void TestRun::gather() {
  if (phase_ >= Phase::gathering) return;
  phase_ = Phase::gathering;
  countdown_.cancel();
  awaits_data_ = false;
  tick_timer_.cancel();
  flush_timer_.cancel();
  drain_timer_.cancel();
  if (!streams_) return exchange({.info = coordinator_.info()});
  streams_->read(Reading::Kind::last, [this, now = core_.now()](Reading& reading) {
    exchange(meter_ ? summarize(reading, now) : TestResult{.info = info_});
  });
}

TestResult TestRun::summarize(Reading& reading, Time now) {
  report_start();
  // Each direction ends when its last stream did, however long the protocol takes after that.
  std::array<Time, 2> ends{meter_->zero(), meter_->zero()};
  for (const Role role : {Role::sender, Role::receiver}) {
    if (count(role) == 0) continue;
    const unsigned direction = direction_of(role);
    const Time end = std::max(done(role) ? streams_->done(role).last : now, meter_->zero());
    ends[direction] = drain_ ? drain_->settle(direction, end, spec(), reading) : end;
  }
  std::optional<Interval> last =
      meter_->measure_last(std::max(ends[0], ends[1]), now, spec(), reading);
  std::optional<PathLatency> latency;
  if (latency_) latency = latency_->finish();
  if (latency_ && last) last->probes = latency_->take_interval();
  if (last && pending_interval_) {
    extend(*pending_interval_, *last);
    last.reset();
  }
  flush_interval();
  if (last) report(std::move(*last));

  TestResult result{.info = info_,
                    .streams = std::vector<StreamResult>(spec().total_streams()),
                    .local = {.known = true,
                              .counts_retransmits = true,
                              .counts_arrivals = true,
                              .bytes_above_holes = reading.bytes_above_holes,
                              .congestion = std::string(congestion_)},
                    .stats = reading.stats};
  for (auto& [number, totals] : reading.totals) {
    if (number >= result.streams.size()) continue;  // It joined too late to be known here.
    const unsigned direction = spec().direction_of(number);
    totals.time = ends[direction] - meter_->zero();
    totals.start = std::min(spec().after_omit(spec().start_of(number)), totals.time);
    StreamResult& stream = result.streams[number];
    (info_.sends(direction) ? stream.sender : stream.receiver) = totals;
  }
  const Time sent_until = ends[direction_of(Role::sender)];
  result.stats.conclude(meter_->zero() + spec().after_omit(spec().first_start()),
                        drain_ ? std::min(drain_->time_up(), sent_until) : sent_until);
  if (spec().transactions)
    result.set_transactions(meter_->transactions(), ends[0] - meter_->zero());
  result.latency = std::move(latency);
  result.local.sent = result.stats.sent;
  // A rate that changed on the way gives no ideal time.
  if (line_rates_ == host::line_rates_of(core_)) result.local.sent.line_rates = line_rates_;
  if (cpu_) result.local.cpu = cpu_->percent_of(now - meter_->start());
  return result;
}

void TestRun::exchange(TestResult local) {
  result_ = std::move(local);
  if (coordinator_begun_) coordinator_.exchange_results(*result_);
  phase_ = Phase::exchanging;
  if (coordinator_closed_) close();
}

void TestRun::on_closed() {
  coordinator_closed_ = true;
  if (phase_ == Phase::exchanging) close();
}

void TestRun::close() {
  phase_ = Phase::closing;
  watch_timer_.cancel();
  TestResult result = std::move(*result_);
  if (peer_result_) result.merge(*peer_result_);
  if (failure_) {
    result.error = failure_->text;
    result.interrupted = failure_->kind == Fault::Kind::interrupted;
  }
  result.check_transfer(agreement_.required_bytes);
  const bool gracefully = result.error.empty();
  owner_.report(Finished{std::move(result)});
  if (!streams_) return owner_.closed();
  streams_->close(gracefully, owner_.closed);
}

}  // namespace ackclock::run
