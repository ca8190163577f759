#include "tool/workload/bulk.h"

#include <fmt/core.h>

#include <algorithm>
#include <deque>
#include <utility>

#include "tool/workload/bulk_stream.h"
#include "tool/workload/closing.h"

namespace ackclock::workload {
namespace {

class Bulk final : public Workload,
                   public std::enable_shared_from_this<Bulk>,
                   private BulkStream::Listener {
 public:
  Bulk(Core& core, std::shared_ptr<const StreamPlan> plan, std::shared_ptr<SharedQuota> quota,
       std::shared_ptr<Workload::Listener> listener)
      : listener_(std::move(listener)),
        context_{
            .core = core, .plan = std::move(plan), .quota = std::move(quota), .listener = *this} {
    context_.warming_up = context_.plan->spec.omit > 0s;
  }

  // The second half of construction, which needs the shared pointer.
  void bind() {
    context_.post = [&core = context_.core, index = context_.core.index(),
                     self = weak_from_this()](std::function<void()> task) {
      core.post(index, [self, task = std::move(task)] {
        if (const auto alive = self.lock()) task();
      });
    };
  }

  void open(std::uint32_t end) override {
    end_to_open_ = end;
    open_more();
  }

  void adopt(Connection& connection, std::uint32_t number) override {
    if (BulkStream* stream = accept(connection)) stream->prepare(number);
  }

  void adopt_unnumbered(Connection& connection) override { accept(connection); }

  void assign_numbers(const std::vector<std::uint32_t>& numbers) override {
    for_each_stream([numbers, next = std::size_t{0}](BulkStream& stream) mutable {
      stream.prepare(numbers.at(next++));
    });
  }

  void send_last_preamble() override {
    context_.last_preamble_due = true;
    if (!streams_.empty()) streams_.back().send_held_preamble();
  }

  void start() override {
    for_each_stream([](BulkStream& stream) { stream.start(); });
  }

  void start_late(Duration elapsed) override {
    context_.started_up_to = elapsed;
    const TestSpec& spec = context_.plan->spec;
    // Streams that share out a given size need not overlap at all.
    const bool all_run = elapsed == spec.last_start() && spec.bytes == 0;
    for_each_stream([all_run](BulkStream& stream) {
      if (all_run) stream.count_early_bytes();
      stream.start();
    });
  }

  void stop_sending() override {
    context_.stopped = true;
    for_each_stream([](BulkStream& stream) { stream.stop_sending(); });
  }

  void peer_stopped() override {
    for_each_stream([](BulkStream& stream) { stream.peer_stopped(); });
  }

  void expect(const std::shared_ptr<const std::vector<StreamTotals>>& sent) override {
    for_each_stream([sent](BulkStream& stream) { stream.expect(sent->at(stream.number()).bytes); });
  }

  void end_streams(Role role) override {
    for_each_stream([role](BulkStream& stream) {
      if (stream.role() == role) stream.end_now();
    });
  }

  void read(Reading::Kind kind, std::function<void(Reading)> then) override {
    if (kind == Reading::Kind::end_of_warm_up) {
      context_.warming_up = false;
      context_.stats_before = {};  // Each running stream adds all of its waits so far.
    }
    if (kind == Reading::Kind::last) end_to_open_ = 0;
    const auto reading = std::make_shared<Reading>();
    for_each_stream([this, kind, reading](BulkStream& stream) { read_one(stream, kind, *reading); },
                    [this, kind, reading, then = std::move(then)] {
                      if (kind == Reading::Kind::last) {
                        reading->stats = context_.stats;
                        reading->stats.subtract(context_.stats_before);
                        reading->bytes_above_holes = context_.bytes_above_holes;
                        reading->stats.copy_histories();
                      }
                      then(std::move(*reading));
                    });
  }

  void close(bool gracefully) override {
    closed_ = true;
    for (BulkStream& stream : streams_) stream.close(gracefully);
    self_.reset();
  }

 private:
  // A pass over the streams, which leaves room for the packets between its steps.
  struct Pass {
    std::function<void(BulkStream&)> each;
    std::function<void()> then;
    std::size_t next = 0;
  };

  void for_each_stream(std::function<void(BulkStream&)> each, std::function<void()> then = {}) {
    passes_.push_back({std::move(each), std::move(then)});
    if (passes_.size() == 1) continue_pass();
  }

  void continue_pass() {
    Pass& pass = passes_.front();
    const std::size_t end = std::min(streams_.size(), pass.next + kStreamsPerTurn);
    for (; pass.next < end; ++pass.next) pass.each(streams_[pass.next]);
    if (pass.next == streams_.size()) {
      if (pass.then) pass.then();
      passes_.pop_front();
    }
    if (!passes_.empty()) context_.post([this] { continue_pass(); });
  }

  void read_one(BulkStream& stream, Reading::Kind kind, Reading& reading) const {
    if (kind == Reading::Kind::last) stream.take_last_reading();
    const StreamSample sample = stream.sample(reading.activity);
    if (kind >= Reading::Kind::end_of_time)
      reading.totals.emplace_back(sample.stream, stream.totals());
    if (may_be_listed(sample.stream)) reading.listed.push_back(sample);
    StreamSample& sum = reading.sums[context_.plan->spec.direction_of(sample.stream)];
    sum.bytes += sample.bytes;
    sum.retransmits += sample.retransmits;
    if (kind == Reading::Kind::end_of_warm_up) stream.restart_counting();
  }

  void open_more() {
    const StreamPlan& plan = *context_.plan;
    Core& core = context_.core;
    for (; next_to_open_ < end_to_open_ && opening_ < kMaxHandshakes && !closed_; ++next_to_open_) {
      const std::uint32_t number = next_to_open_;
      if (plan.core_of(core, number) != core.index()) continue;
      BulkStream& stream = streams_.emplace_back(context_, number);
      try {
        attach(stream, plan.connect(core, stream, number, plan.port_of(number)));
        ++opening_;
      } catch (const Error& error) {
        end_to_open_ = 0;
        const std::string which = number == 0 ? "" : fmt::format("stream {}: ", number + 1);
        listener_->on_fault({Fault::Kind::local, which + error.what()});
      }
    }
  }

  BulkStream* accept(Connection& connection) {
    if (closed_) {
      reset_and_forget(connection);
      return nullptr;
    }
    BulkStream& stream = streams_.emplace_back(context_, 0);
    connection.set_handler(stream);
    attach(stream, connection);
    return &stream;
  }

  void attach(BulkStream& stream, Connection& connection) {
    stream.attach(connection);
    if (connections_++ == 0) self_ = shared_from_this();
  }

  void on_open(std::uint32_t number, const Connection& connection) override {
    listener_->on_stream_open(number, connection);
    if (!context_.plan->client) return;
    --opening_;
    if (next_to_open_ >= end_to_open_ || std::exchange(will_open_more_, true)) return;
    context_.post([this] {
      will_open_more_ = false;
      open_more();
    });
  }
  void on_first_data() override { listener_->on_first_data(); }
  void on_done(Role role, Time when) override { listener_->on_stream_done(role, when); }
  void on_quota_spent() override { listener_->on_all_received(); }
  void on_fault(Fault fault) override { listener_->on_fault(std::move(fault)); }
  void on_connection_gone() override {
    if (--connections_ == 0) std::exchange(self_, nullptr);
  }

  std::shared_ptr<Workload::Listener> listener_;
  BulkStream::Context context_;
  std::deque<BulkStream> streams_;
  std::deque<Pass> passes_;
  std::shared_ptr<Bulk> self_;  // While connections call its streams.
  std::size_t connections_ = 0;
  std::uint32_t next_to_open_ = 0;
  std::uint32_t end_to_open_ = 0;
  std::uint32_t opening_ = 0;
  bool will_open_more_ = false;
  bool closed_ = false;
};

}  // namespace

WorkloadFactory bulk_workload(StreamPlan plan) {
  const bool peer_spreads_bytes =
      plan.client && plan.peer_sends_past_limit && plan.spec.streams > 1;
  auto quota = peer_spreads_bytes && plan.spec.bytes != 0
                   ? std::make_shared<SharedQuota>(plan.spec.bytes)
                   : nullptr;
  return [plan = std::make_shared<const StreamPlan>(std::move(plan)), quota = std::move(quota)](
             Core& core, std::shared_ptr<Workload::Listener> listener) {
    auto bulk = std::make_shared<Bulk>(core, plan, quota, std::move(listener));
    bulk->bind();
    return bulk;
  };
}

}  // namespace ackclock::workload
