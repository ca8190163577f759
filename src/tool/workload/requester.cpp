#include "tool/workload/requester.h"

#include <fmt/core.h>

#include <algorithm>
#include <deque>
#include <optional>
#include <utility>

#include "base/fifo.h"
#include "host/transactions.h"
#include "tool/workload/transaction_schedule.h"
#include "tool/workload/transaction_stream.h"

namespace ackclock::workload {
namespace {

// When the time is up, a transaction that moves no byte for this long has stalled. That is long
// enough for a SYN's second retransmission.
constexpr Duration kEndGrace = 3500ms;
// Those that were due in the test's time may still begin for this long after it.
constexpr Duration kCatchUp = 250ms;
// A stream that found no port or no room waits this long, or it would do nothing but fail.
constexpr Duration kRetryDelay = 10ms;
// A test that has had nothing but failures to connect for this long is given up.
constexpr Duration kHopeless = 1s;
constexpr Duration kSweepPeriod = 100ms;
// Rounds are for short queues, and a stream whose SYN was lost in one would start with a smaller
// window, a longer timeout and perhaps no ECN.
constexpr std::uint32_t kHandshakesBeforeRounds = 8;

std::vector<std::uint32_t> streams_of_core(const Core& core, const StreamPlan& plan) {
  std::vector<std::uint32_t> own;
  for (std::uint32_t number = 0; number < plan.spec.streams; ++number) {
    if (plan.core_of(core, number) == core.index()) own.push_back(number);
  }
  return own;
}

}  // namespace

class Requester final : public Workload,
                        private TransactionStream::Listener,
                        private ip::NeighbourCache::Waiter {
 public:
  Requester(Core& core, std::shared_ptr<const StreamPlan> plan, const TransactionSpec& spec,
            std::shared_ptr<Workload::Listener> listener)
      : core_(core),
        plan_(std::move(plan)),
        listener_(std::move(listener)),
        context_{.core = core, .plan = *plan_, .spec = spec, .listener = *this} {}

  void open(std::uint32_t /*end*/) override {
    if (spec().in_rounds && core_.count() > 1) {
      return on_fault({Fault::Kind::local,
                       "test.rounds needs all streams on one core; give the client one CPU with "
                       "--cores"});
    }
    std::vector<std::uint32_t> own;
    try {
      own = streams_of_core(core_, *plan_);
    } catch (const Error& error) {
      return on_fault({Fault::Kind::local, error.what()});
    }
    if (own.empty() || closed_) return;
    for (const std::uint32_t number : own) streams_.emplace_back(context_, number);
    schedule_ = TransactionSchedule(std::move(own), plan_->spec.streams, spec().rate);
    running_.emplace(*this);
    if (!spec().reconnects) return open_more();
    // Without a route, each transaction fails with the reason.
    if (!host::resolve_next_hop(core_, plan_->server.ip, *this)) report_ready();
  }

  void start() override {
    if (!running_) return;
    started_at_ = core_.now();
    warming_up_ = plan_->spec.omit > 0s;
    restart_counting();
    for (TransactionStream& stream : streams_) free_.push_back(&stream);
    running_->sweep.start(kSweepPeriod);
    dispatch();
  }

  void stop_sending() override {
    if (stopped_at_ != kNever || !running_) return;
    stopped_at_ = core_.now();
    if (spec().rate == 0) schedule_.stop();
    dispatch();
  }

  void read(Reading::Kind kind, std::function<void(Reading)> then) override {
    Reading reading;
    const bool last = kind == Reading::Kind::last;
    if (last) give_up();
    // A pass over many thousands of streams would delay their transactions.
    const std::size_t sampled = last ? streams_.size() : std::min(streams_.size(), kStreamsPerTurn);
    for (std::size_t index = 0; index < sampled; ++index) {
      TransactionStream& stream = streams_[index];
      const StreamSample sample = stream.sample(reading.activity);
      if (may_be_listed(sample.stream)) reading.listed.push_back(sample);
      if (last) reading.totals.emplace_back(sample.stream, stream.totals());
    }
    // A transaction has its own limit on silence, and fails alone.
    reading.activity.timeouts = 0;
    reading.activity.keepalive = {};
    context_.meter.read(kind, reading);
    reading.sums[0].retransmits = context_.retransmits;
    if (kind == Reading::Kind::end_of_warm_up && running_) end_warm_up();
    then(std::move(reading));
  }

  void close(bool gracefully) override {
    closed_ = true;
    unlink();
    running_.reset();
    for (TransactionStream& stream : streams_) stream.close(gracefully);
  }

 private:
  // What must end on this core. The rest may be destroyed on any.
  struct Running {
    explicit Running(Requester& owner)
        : awake(owner.core_),
          due(owner.core_, [&owner] { owner.dispatch(); }),
          retry(owner.core_, [&owner] { owner.retry(); }),
          sweep(owner.core_, [&owner] { owner.sweep(); }) {}

    host::KeepAwake awake;
    Timer due;
    Timer retry;
    Timer sweep;
  };

  [[nodiscard]] const TransactionSpec& spec() const { return context_.spec; }

  // Opening.

  void open_more() {
    const std::uint32_t at_once = spec().in_rounds ? kHandshakesBeforeRounds : kMaxHandshakes;
    for (; next_to_open_ < streams_.size() && next_to_open_ < opened_ + at_once && !faulted_;
         ++next_to_open_) {
      streams_[next_to_open_].open();
    }
  }

  void on_open(TransactionStream& stream, const Connection& connection) override {
    listener_->on_stream_open(stream.number(), connection);
    ++opened_;
    open_more();
  }

  // --crr waits for this, so that its first transactions are no slower than the rest.
  void on_resolved(const wire::Mac* /*mac*/) override { report_ready(); }
  void report_ready() { listener_->on_streams_ready(static_cast<std::uint32_t>(streams_.size())); }

  void on_fault(Fault fault) override {
    faulted_ = true;
    schedule_.stop();
    listener_->on_fault(std::move(fault));
  }

  // Running.

  void restart_counting() {
    zero_ = core_.now();
    first_round_at_ = kNever;
    std::uint64_t count = TransactionSchedule::kEndless;
    if (!warming_up_ && spec().count != 0) count = spec().count;
    if (!warming_up_ && spec().rate != 0 && plan_->spec.time > 0s) {
      count = TransactionSchedule::due_within(plan_->spec.time, spec().rate);
    }
    if (!faulted_) schedule_.restart(zero_, count);
    context_.meter.restart();
    context_.retransmits = 0;
    for (TransactionStream& stream : streams_) stream.restart_counting();
  }

  // Without a rate, those that are under way count, with their whole time. With one, they are not
  // in the new schedule, and what they cost shows in the latencies of those that wait for them.
  // Nor does a round that is under way count, since a part of it is over.
  void end_warm_up() {
    warming_up_ = false;
    restart_counting();
    context_.in_uncounted_round = spec().in_rounds;
    for (TransactionStream& stream : streams_) {
      if (!stream.busy() || spec().rate != 0 || spec().in_rounds) continue;
      if (schedule_.has_next()) {
        schedule_.advance();
        extra_seconds_ += to_seconds(zero_ - stream.taken_at());
      } else {
        stream.close(false);  // It would be one more than the test's count.
        --busy_;
      }
    }
    dispatch();
  }

  void begin_round() {
    round_at_ = core_.now();
    first_round_at_ = std::min(first_round_at_, round_at_);
    if (std::exchange(context_.in_uncounted_round, false)) context_.meter.restart();
  }

  void dispatch() {
    if (spec().in_rounds && busy_ != 0) return;
    if (std::exchange(dispatching_, true)) return;
    if (busy_ == 0) begin_round();
    while (!free_.empty() && schedule_.has_next()) {
      const Time due = spec().rate == 0 ? kNever : schedule_.next_due();
      if (due != kNever && due > core_.now()) {
        running_->due.start(due - core_.now());
        break;
      }
      TransactionStream& stream = *free_.front();
      free_.pop_front();
      schedule_.advance();
      ++busy_;
      stream.begin(due);
    }
    dispatching_ = false;
    if (busy_ == 0 && !schedule_.has_next()) finish();
  }

  void on_completed(TransactionStream& stream) override {
    const bool counts =
        spec().rate == 0 ? !context_.in_uncounted_round : stream.began_at() >= zero_;
    if (counts) stream.count();
    if (const Time now = core_.now(); now > stopped_at_) {
      extra_seconds_ += to_seconds(now - std::max(stopped_at_, stream.taken_at()));
    }
    release(stream);
  }

  void on_failed(TransactionStream& stream, Failure cause) override {
    if (cause != Failure::no_resource) return release(stream);
    --busy_;
    if (waiting_to_retry_.empty()) running_->retry.start(kRetryDelay);
    waiting_to_retry_.push_back(&stream);
  }

  void release(TransactionStream& stream) {
    if (--busy_ == 0) context_.meter.on_round(core_.now() - round_at_);
    free_.push_back(&stream);
    dispatch();
  }

  void retry() {
    for (TransactionStream* stream : waiting_to_retry_) free_.push_back(stream);
    waiting_to_retry_.clear();
    dispatch();
  }

  // Looks for stuck transactions, a few streams at a time.
  void sweep() {
    const Time now = core_.now();
    const bool ending = stopped_at_ != kNever;
    if (ending && now >= stopped_at_ + kCatchUp) {
      count_unsent();
      dispatch();
    }
    const std::size_t end = std::min(streams_.size(), next_to_sweep_ + kStreamsPerTurn);
    for (; next_to_sweep_ < end; ++next_to_sweep_) {
      TransactionStream& stream = streams_[next_to_sweep_];
      stream.fail_if_stuck(Time{}, plan_->transaction_timeout, Failure::timed_out);
      if (ending) stream.fail_if_stuck(stopped_at_, kEndGrace, Failure::stalled);
    }
    if (next_to_sweep_ < streams_.size()) return running_->sweep.start(100us);
    next_to_sweep_ = 0;
    running_->sweep.start(kSweepPeriod);

    if (spec().reconnects) host::keep_next_hop_fresh(core_, plan_->server.ip);
    const std::string& failure = context_.meter.first_failure();
    if (!context_.has_connected && !failure.empty() && now >= started_at_ + kHopeless && !done_) {
      on_fault({Fault::Kind::peer, failure});
    }
  }

  // Ending.

  void count_unsent() {
    const Time now = core_.now();
    if (const std::uint64_t unsent = spec().rate == 0 ? 0 : schedule_.overdue(now); unsent != 0) {
      const auto explain = [this] {
        return fmt::format("{} a second fell due faster than they completed", spec().rate);
      };
      context_.meter.on_failed(Failure::unsent, now - schedule_.next_due(), explain, unsent);
    }
    schedule_.stop();
  }

  // The test ends before its time. A transaction that has only just begun has not failed.
  void give_up() {
    const Time now = core_.now();
    const Duration recently = kCatchUp + 4 * context_.meter.min_rtt();
    for (TransactionStream& stream : streams_) {
      if (!stream.busy()) continue;
      now - stream.began_at() > recently ? stream.give_up() : stream.close(false);
    }
    if (spec().rate != 0 && schedule_.has_next() && now - schedule_.next_due() > recently) {
      count_unsent();
    }
    schedule_.stop();
    done_ = true;
  }

  // The streams of a timed test end one by one, so its time is the mean of theirs. One that is
  // slow to end then lowers the rate by no more than its own share. Rounds count whole, from the
  // start of the first to the end of the last.
  void finish() {
    const bool timed = plan_->spec.time > 0s;
    if (done_ || faulted_ || warming_up_ || (timed && stopped_at_ == kNever)) return;
    done_ = true;
    Time end = std::min(stopped_at_, core_.now());
    if (!timed && spec().rate != 0) end = std::max(end, schedule_.due_at(spec().count));
    end += std::chrono::round<Duration>(
        std::chrono::duration<double>(extra_seconds_ / static_cast<double>(streams_.size())));
    if (spec().in_rounds) end = zero_ + (core_.now() - first_round_at_);
    for (std::size_t count = streams_.size(); count != 0; --count) {
      listener_->on_stream_done(Role::sender, end);
    }
  }

  Core& core_;
  std::shared_ptr<const StreamPlan> plan_;
  std::shared_ptr<Workload::Listener> listener_;
  TransactionStream::Context context_;
  TransactionSchedule schedule_{{}, 1, 0};
  std::deque<TransactionStream> streams_;
  Fifo<TransactionStream*, 8> free_;
  std::vector<TransactionStream*> waiting_to_retry_;
  std::optional<Running> running_;
  std::size_t next_to_open_ = 0;
  std::size_t opened_ = 0;
  std::size_t next_to_sweep_ = 0;
  std::size_t busy_ = 0;
  Time started_at_{};
  Time zero_{};                   // When counting began.
  Time round_at_{};               // When the streams last began from rest.
  Time first_round_at_ = kNever;  // The first such time since `zero_`.
  Time stopped_at_ = kNever;
  double extra_seconds_ = 0;  // That counted transactions took before `zero_` or after the stop.
  bool warming_up_ = false;
  bool dispatching_ = false;
  bool faulted_ = false;
  bool done_ = false;
  bool closed_ = false;
};

std::shared_ptr<Workload> make_requester(Core& core, std::shared_ptr<const StreamPlan> plan,
                                         const TransactionSpec& spec,
                                         std::shared_ptr<Workload::Listener> listener) {
  return std::make_shared<Requester>(core, std::move(plan), spec, std::move(listener));
}

}  // namespace ackclock::workload
