// The life of one test at one end: agree, open, wait, warm up, run, drain, gather, exchange, close.
//
//                  TestRun
//        calls |  ^       ^  | calls
//              v  | events|  v
//       Coordinator       StreamSet: a Workload on each core
#pragma once

#include "host/transactions.h"
#include "tool/run/coordinator.h"
#include "tool/run/countdown.h"
#include "tool/run/cpu_meter.h"
#include "tool/run/drain.h"
#include "tool/run/latency_test.h"
#include "tool/run/meter.h"

namespace ackclock::run {

// It lives on one core. Destroying it resets the streams.
class TestRun final : private Coordinator::Listener {
 public:
  struct Owner {
    // Gets Started, StreamJoined and Interval, and at last Finished.
    std::function<void(Event::What)> report;
    // The streams are closed. It must not destroy the TestRun before it returns.
    std::function<void()> closed;
  };

  // `coordinator` must outlast it.
  TestRun(Core& core, std::shared_ptr<TestContext> context, Coordinator& coordinator, Owner owner);
  TestRun(const TestRun&) = delete;
  TestRun& operator=(const TestRun&) = delete;

  void begin();
  void interrupt();

 private:
  enum class Phase : std::uint8_t {
    agreeing,
    opening,
    running,   // With the warm-up.
    draining,  // The senders have stopped, or the results are due.
    gathering,
    exchanging,
    closing,
  };

  StreamAcceptor on_agreed(Agreement agreement) override;
  void on_start() override;
  void on_wait_over(Time planned) override;
  void on_peer_stopped() override;
  void on_results_due(std::optional<Duration> longest_wait) override;
  void on_peer_result(PeerResult peer) override;
  void on_failed(const Fault& fault) override;
  void on_closed() override;

  [[nodiscard]] const TestSpec& spec() const { return info_.spec; }
  [[nodiscard]] std::uint32_t count(Role role) const;
  [[nodiscard]] unsigned direction_of(Role role) const;
  [[nodiscard]] bool done(Role role) const;
  [[nodiscard]] RunStatus status() const;

  // These are in test_run_start.cpp.
  void connect();
  void begin_coordinator();
  void fail(const Fault& fault);
  void on_countdown(Duration left);
  void plan_opening();
  void on_stream_fault(const Fault& fault);
  void on_start_time();
  void start();
  void warn_if_late(std::string_view what, Duration allowance);
  void on_first_data();
  void set_clock(Time start);
  void end_wait_for_data();
  void cover_early_data();

  void make_streams();
  void on_stream_events(const StreamEvents& events);
  void open_streams();
  void notify_coordinator();
  void report_start();
  void report(Event::What what);

  void schedule_late_start();
  void on_late_start();
  void schedule_tick();
  void on_tick();
  void report_interval(Interval interval);
  void flush_interval();
  void watch();
  void observe(const Reading& reading);

  void on_time_up();
  void stop_sending();
  void end_streams(Role role);
  [[nodiscard]] bool may_abandon_stragglers() const;
  void abandon_stragglers(const Reading& reading);

  void gather();
  TestResult summarize(Reading& reading, Time now);
  void exchange(TestResult local);
  void close();

  Core& core_;
  std::shared_ptr<TestContext> context_;
  Coordinator& coordinator_;
  Owner owner_;
  Phase phase_ = Phase::agreeing;
  TestInfo info_;
  Agreement agreement_;
  std::optional<StreamSet> streams_;
  std::string_view congestion_;
  Time earliest_start_{};  // No data was sent before the last SYN, or before a planned start.
  Time first_data_ = kNever;
  std::optional<LatencyTest> latency_;
  std::optional<host::KeepAwake> awake_;
  host::LineRates line_rates_;  // At the start.

  Countdown countdown_{core_, *context_, [this](Duration left) { on_countdown(left); }};
  bool coordinator_begun_ = false;
  bool ready_ = false;  // To start.
  bool before_start_time_ = false;
  std::string opening_failure_;  // Of the streams that will be opened again.
  bool will_reopen_ = false;
  bool warned_late_ = false;
  bool awaits_data_ = false;
  Timer data_wait_timer_{core_, [this] { end_wait_for_data(); }};

  std::optional<Meter> meter_;     // From the start.
  std::optional<WallTime> epoch_;  // The time of day of the core's time 0, as seen at the start.
  std::optional<CpuMeter> cpu_;
  Timer tick_timer_{core_, [this] { on_tick(); }};
  Duration late_start_{};  // The next of TestSpec::starts, or kNever once all streams have begun.
  Timer late_start_timer_{core_, [this] { on_late_start(); }};
  bool start_reported_ = false;
  std::vector<Event::What> held_back_;  // Until Started is reported.
  // Of a test that can end at any moment, until it is clear that no sliver of an interval follows.
  std::optional<Interval> pending_interval_;
  Timer flush_timer_{core_, [this] { flush_interval(); }};

  std::optional<Watchdog> watchdog_;
  Timer watch_timer_{core_, [this] { watch(); }};
  std::uint64_t bytes_ = 0;
  std::uint64_t warm_up_bytes_ = 0;

  bool time_up_ = false;
  std::optional<Drain> drain_;
  std::array<bool, 2> abandoned_{};  // By direction.
  Timer drain_timer_{core_, [this] {
                       end_streams(Role::sender);
                       end_streams(Role::receiver);
                     }};
  bool peer_stopped_ = false;
  bool results_due_ = false;
  bool coordinator_closed_ = false;
  std::optional<Fault> failure_;
  std::optional<PeerResult> peer_result_;
  std::optional<TestResult> result_;
};

// A client's one test, which stops the endpoint when it is over. `ItsCoordinator` is made from the
// core, the context and the TestInfo.
template <typename ItsCoordinator>
class ClientApplication final : public CoreApplication {
 public:
  template <typename... Arguments>
  ClientApplication(Core& core, const std::shared_ptr<TestContext>& context,
                    const Arguments&... arguments)
      : CoreApplication(core, context),
        coordinator_(core, context, arguments...),
        run_(core, context, coordinator_,
             {.report = [this](Event::What what) { context_->report(1, std::move(what)); },
              .closed = [&core] { core.stop(); }}) {
    run_.begin();
  }

  void on_interrupt(Core& /*core*/) override { run_.interrupt(); }

 private:
  ItsCoordinator coordinator_;
  TestRun run_;
};

}  // namespace ackclock::run
