#include "tool/run/stream_set.h"

#include <algorithm>
#include <utility>

namespace ackclock::run {

using workload::Workload;

// Passes a core's events to the StreamSet in one message a turn, however many streams have any.
class EventCollector final : public Workload::Listener,
                             public std::enable_shared_from_this<EventCollector> {
 public:
  EventCollector(Core& core, Remote<StreamSet> set) : core_(core), set_(std::move(set)) {}

  void on_unnumbered(std::uint64_t accept_order) { events().accept_orders.push_back(accept_order); }

 private:
  void on_stream_open(std::uint32_t stream, const Connection& connection) override {
    StreamEvents& pending = events();
    ++pending.opened;
    if (!workload::may_be_listed(stream)) return;
    const ConnectionInfo info = connection.info();
    pending.listed.push_back({stream, {info.local, info.remote}});
    pending.last_syn = std::max(pending.last_syn, core_.now() - info.age);
    if (stream != 0) return;
    pending.mss = info.mss;
    pending.congestion = info.congestion;
  }

  void on_streams_ready(std::uint32_t count) override { events().opened += count; }

  void on_first_data() override {
    events().first_data = std::min(events().first_data, core_.now());
  }

  void on_stream_done(Role role, Time when) override {
    (role == Role::sender ? events().sent : events().received).add({1, when});
  }

  void on_all_received() override { events().all_received = true; }

  void on_fault(Fault fault) override {
    if (StreamEvents& pending = events(); !pending.fault) pending.fault = std::move(fault);
  }

  StreamEvents& events() {
    if (std::exchange(will_send_, true)) return events_;
    core_.post(core_.index(), [self = shared_from_this()] {
      self->set_.post([core = self->core_.index(), events = std::move(self->events_)](
                          StreamSet& set) { set.receive(core, events); });
      self->events_ = {};
      self->will_send_ = false;
    });
    return events_;
  }

  Core& core_;
  Remote<StreamSet> set_;
  StreamEvents events_;
  bool will_send_ = false;
};

// One core's Workload. Any thread may hold it and post(); the rest is for its own core.
class CoreStreams : public std::enable_shared_from_this<CoreStreams> {
 public:
  CoreStreams(Core& any_core, unsigned core, std::shared_ptr<TestContext> context,
              workload::WorkloadFactory factory, Remote<StreamSet> set)
      : any_core_(any_core),
        core_(core),
        context_(std::move(context)),
        factory_(std::move(factory)),
        set_(std::move(set)) {}

  void post(std::function<void(Workload&)> task) {
    any_core_.post(core_,
                   [self = shared_from_this(), task = std::move(task)] { task(self->workload()); });
  }

  // It is made at its first use, because its core may start after the test does.
  Workload& workload() {
    if (!workload_) {
      collector_ = std::make_shared<EventCollector>(context_->core(core_), set_);
      workload_ = factory_(context_->core(core_), collector_);
      context_->open_workloads(core_).insert(workload_);
    }
    return *workload_;
  }

  void close(bool gracefully, std::function<void()> then) {
    post([this, gracefully, then = std::move(then)](Workload& own) {
      own.close(gracefully);
      context_->open_workloads(core_).erase(workload_);
      then();
    });
  }

  void adopt_unnumbered(Connection& connection, std::uint64_t accept_order) {
    workload().adopt_unnumbered(connection);
    collector_->on_unnumbered(accept_order);
  }

 private:
  Core& any_core_;
  unsigned core_;
  std::shared_ptr<TestContext> context_;
  workload::WorkloadFactory factory_;
  Remote<StreamSet> set_;
  std::shared_ptr<EventCollector> collector_;
  std::shared_ptr<Workload> workload_;
};

void StreamAcceptor::accept(const Core& core, Connection& connection, std::uint32_t stream) const {
  cores_[core.index()]->workload().adopt(connection, stream);
}

void StreamAcceptor::accept_unnumbered(const Core& core, Connection& connection,
                                       std::uint64_t accept_order) const {
  cores_[core.index()]->adopt_unnumbered(connection, accept_order);
}

StreamSet::StreamSet(Core& core, const std::shared_ptr<TestContext>& context,
                     workload::StreamPlan plan,
                     std::function<void(const StreamEvents&)> on_stream_events)
    : count_(plan.spec.total_streams()),
      opens_in_order_(plan.client && plan.opens_in_order),
      on_stream_events_(std::move(on_stream_events)),
      target_(core, *this),
      unnumbered_by_core_(core.count()) {
  if (plan.client) plan.first_core = context->count_streams(count_) % core.count();
  const workload::WorkloadFactory factory = workload::workload_for(std::move(plan));
  for (unsigned index = 0; index < core.count(); ++index) {
    cores_.push_back(
        std::make_shared<CoreStreams>(core, index, context, factory, target_.remote()));
  }
}

StreamSet::~StreamSet() {
  if (closed_) return;
  for (const auto& core : cores_) core->close(false, [] {});
}

void StreamSet::on_each_core(const std::function<void(Workload&)>& task) {
  for (const auto& core : cores_) core->post(task);
}

void StreamSet::open() {
  const std::uint32_t end = opens_in_order_ ? opened_ + 1 : count_;
  on_each_core([end](Workload& workload) { workload.open(end); });
}

void StreamSet::read(Reading::Kind kind, std::function<void(Reading&)> then) {
  struct Round {
    std::size_t awaited;
    std::function<void(Reading&)> then;
    Reading sum;
  };
  const auto round = std::make_shared<Round>(Round{cores_.size(), std::move(then)});
  const auto reply = [set = target_.remote(), round](Reading part) {
    set.post([round, part = std::move(part)](StreamSet&) {
      round->sum.add(part);
      if (--round->awaited == 0) round->then(round->sum);
    });
  };
  on_each_core([kind, reply](Workload& workload) { workload.read(kind, reply); });
}

void StreamSet::close(bool gracefully, std::function<void()> then) {
  closed_ = true;
  const auto awaited = std::make_shared<std::size_t>(cores_.size());
  const auto reply = [awaited, then = std::move(then)](StreamSet&) {
    if (--*awaited == 0) then();
  };
  for (const auto& core : cores_) {
    core->close(gracefully, [reply, set = target_.remote()] { set.post(reply); });
  }
}

void StreamSet::receive(unsigned core, const StreamEvents& events) {
  if (closed_) return;
  for (const std::uint64_t accept_order : events.accept_orders) {
    unnumbered_.push_back({accept_order, core, unnumbered_by_core_[core]++});
  }
  if (unnumbered_.size() == count_) assign_numbers();
  opened_ += events.opened;
  sent_.add(events.sent);
  received_.add(events.received);
  if (events.all_received) {
    on_each_core([](Workload& workload) { workload.end_streams(Role::receiver); });
  }
  if (opens_in_order_ && events.opened != 0 && opened_ < count_) open();
  on_stream_events_(events);
}

void StreamSet::assign_numbers() {
  std::stable_sort(
      unnumbered_.begin(), unnumbered_.end(),
      [](const Unnumbered& a, const Unnumbered& b) { return a.accept_order < b.accept_order; });
  for (unsigned core = 0; core < cores_.size(); ++core) {
    std::vector<std::uint32_t> numbers(unnumbered_by_core_[core]);
    for (std::uint32_t number = 0; number < unnumbered_.size(); ++number) {
      if (unnumbered_[number].core == core) numbers[unnumbered_[number].place] = number;
    }
    cores_[core]->post(
        [numbers = std::move(numbers)](Workload& workload) { workload.assign_numbers(numbers); });
  }
  unnumbered_ = std::vector<Unnumbered>();
}

}  // namespace ackclock::run
