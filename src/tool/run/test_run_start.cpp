// When a TestRun connects and starts: at once, or by the time of --start-at.
#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "base/units.h"
#include "host/peers.h"
#include "tool/run/test_run.h"

namespace ackclock::run {
namespace {

// Data that came before the signal to start was sent this much earlier still, at most.
constexpr Duration kEarlyDataLead = 10ms;
// A start later than the first gets a warning. Later than the second, it is another test.
constexpr Duration kLateStart = 20ms;
constexpr Duration kMissedStart = 1s;
// A longer wait is announced, since it may come of a wrong time zone.
constexpr Duration kLongWait = 1min;
// The idle probes of --latency leave this long to connect in, or half of what there is.
constexpr Duration kTimeAfterProbes = 2s;
// A client that is silent for longer after its handshake has waited on purpose.
constexpr Duration kLeastClientWait = 250ms;

std::string in_milliseconds(Duration time) {
  return print_duration(std::chrono::round<std::chrono::milliseconds>(time));
}

}  // namespace

void TestRun::begin() {
  const std::optional<Duration> left = context_->time_to_start();
  if (!left) return connect();
  const config::TestSettings& test = context_->test();
  const TestInfo& info = coordinator_.info();
  if (info.client) host::require_route(core_, info.peer);  // Now, and not after the wait.
  if (*left > kLongWait && info.client) {
    context_->warn(fmt::format("waiting {:.0f} s for {} (--start-at), to connect {} before it",
                               to_seconds(*left), print_wall_time(*test.start_at),
                               print_duration(test.start_lead)));
  }
  before_start_time_ = true;
  // Until then it holds no server's place, and meets none of a server's timeouts.
  countdown_.at(test.start_lead, [this] {
    if (context_->time_to_start() > 0s) connect();
  });
  countdown_.at(0s, [this] { on_start_time(); });
}

// The idle path is measured before the peer is asked for a test, so that it is not kept waiting.
void TestRun::connect() {
  const TestSetup& setup = context_->setup();
  // In `loop` the server has the setting too, and its waking up would count as the path's delay.
  if (setup.test.latency) awake_.emplace(core_);
  if (!setup.test.latency || !coordinator_.info().client) return begin_coordinator();
  Duration patience = std::min<Duration>(setup.tcp.connect_timeout, setup.simulated ? 30s : 3s);
  if (const std::optional<Duration> left = context_->time_to_start()) {
    patience = *left;  // The server may yet come up.
    countdown_.at(std::min(kTimeAfterProbes, *left / 2), [this] { latency_->end_idle(); });
  }
  latency_.emplace(
      core_, LatencyTest::Setup{coordinator_.info().peer, static_cast<std::uint8_t>(setup.tcp.tos),
                                setup.test.latency_probe, patience});
  latency_->measure_idle([this] { begin_coordinator(); });
}

void TestRun::begin_coordinator() {
  coordinator_begun_ = true;
  coordinator_.begin(*this);
}

void TestRun::interrupt() {
  if (phase_ == Phase::closing) return;
  fail({Fault::Kind::interrupted, "interrupted before the test was complete"});
}

void TestRun::fail(const Fault& fault) {
  if (latency_) latency_->end_idle();
  if (coordinator_begun_) return coordinator_.fail(fault);
  coordinator_closed_ = true;
  on_failed(fault);
}

void TestRun::on_countdown(Duration left) {
  if (!coordinator_begun_) return;
  // Or the first data might wait for ARP.
  if (coordinator_.info().client) host::keep_next_hop_fresh(core_, coordinator_.info().peer.ip);
  if (will_reopen_ && left >= kLeastTimeToConnect) {
    will_reopen_ = false;
    make_streams();
    open_streams();
  }
  coordinator_.count_down(left);
}

void TestRun::plan_opening() {
  if (agreement_.last_preamble_lead) {
    countdown_.at(*agreement_.last_preamble_lead, [this] {
      streams_->on_each_core([](workload::Workload& workload) { workload.send_last_preamble(); });
    });
  }
  if (!agreement_.opens_at_start) open_streams();
}

void TestRun::on_stream_fault(const Fault& fault) {
  const bool no_server =
      fault.kind == Fault::Kind::not_opened || fault.kind == Fault::Kind::no_answer;
  will_reopen_ =
      no_server && agreement_.reopens_streams && before_start_time_ && streams_->opened() == 0;
  if (!will_reopen_) return coordinator_.fail(fault);
  opening_failure_ = fault.text;
}

void TestRun::on_start_time() {
  before_start_time_ = false;
  const Duration late = -context_->time_to_start().value_or(0s);
  const auto miss = [this](const std::string& why) {
    fail({Fault::Kind::local, "missed the time of --start-at: " + why});
  };
  if (!coordinator_begun_ || late > kMissedStart) {
    return miss(fmt::format(
        "it was {} past when the worker woke; was this host paused, or its clock stepped?",
        in_milliseconds(late)));
  }
  earliest_start_ = core_.now() - late;
  if (agreement_.opens_at_start) return open_streams();
  if (ready_) return start();
  const std::uint32_t opened = streams_ ? streams_->opened() : 0;
  if (opened == 0 && !opening_failure_.empty()) return miss(opening_failure_);
  miss(fmt::format(
      "the test was not ready, with {} of {} streams to {} open; is the server up? If it needs "
      "longer, give a later time, or raise test.start_lead",
      opened, coordinator_.info().spec.total_streams(), coordinator_.info().peer.to_string()));
}

void TestRun::on_start() {
  ready_ = true;
  if (!before_start_time_) start();
}

void TestRun::on_wait_over(Time planned) {
  earliest_start_ = planned;
  start();
}

void TestRun::start() {
  if (phase_ != Phase::opening) return;
  phase_ = Phase::running;
  set_clock(core_.now());
  watchdog_->note_progress(core_.now());
  if (!agreement_.streams.sends_once_open) {
    streams_->on_each_core([](workload::Workload& workload) { workload.start(); });
  }
  warn_if_late("began", 0s);
  awaits_data_ = agreement_.wait_for_data > 0s && !status().has_data;
  if (awaits_data_) data_wait_timer_.start(agreement_.wait_for_data);
  if (status().all_open || agreement_.streams_may_join) report_start();
  cover_early_data();
  if (!awaits_data_) schedule_tick();
  schedule_late_start();
  watch();
}

void TestRun::warn_if_late(std::string_view what, Duration allowance) {
  const Duration late = -context_->time_to_start().value_or(0s);
  if (!info_.client || late <= kLateStart + allowance || std::exchange(warned_late_, true)) return;
  context_->warn(fmt::format("the test of {} {} {} after the time of --start-at",
                             info_.peer.to_string(), what, in_milliseconds(late)));
}

void TestRun::on_first_data() {
  if (!meter_) return;
  cover_early_data();
  if (info_.client) warn_if_late("had its first data", watchdog_->rtt());
  end_wait_for_data();
}

void TestRun::set_clock(Time start) {
  meter_.emplace(spec(), info_.interval, start);
  if (const std::optional<WallTime> now = context_->wall_time()) epoch_ = *now - core_.now();
  if (!context_->setup().simulated) cpu_.emplace();
}

void TestRun::end_wait_for_data() {
  if (!std::exchange(awaits_data_, false)) return;
  const Duration usual = info_.client ? kLateStart + watchdog_->rtt() : kLeastClientWait;
  if (status().has_data && first_data_ - meter_->start() > usual) {
    set_clock(first_data_ - 1ms);  // The first bytes took some time too.
  }
  report_start();
  if (meter_->time_up(core_.now())) return on_time_up();
  schedule_tick();
}

// The time must cover every byte that is counted. A peer's data can overtake its signal to start:
// iperf3 before 3.10 holds that back by Nagle's algorithm, and any can be lost.
void TestRun::cover_early_data() {
  if (first_data_ > meter_->start() || time_up_) return;
  meter_->start_earlier(
      std::min(first_data_, std::max(earliest_start_, first_data_ - kEarlyDataLead)));
  schedule_tick();
}

}  // namespace ackclock::run
