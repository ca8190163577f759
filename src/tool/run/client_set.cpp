#include "tool/run/client_set.h"

#include <utility>

#include "host/peers.h"

namespace ackclock::run {

// With --latency, one test's data must not load the path while another still measures it idle. A
// TestRun begins its coordinator after that measurement, and this makes it wait for release().
class ClientSet::HeldCoordinator final : public Coordinator {
 public:
  HeldCoordinator(std::unique_ptr<Coordinator> inner, std::function<void()> ready)
      : inner_(std::move(inner)), ready_(std::move(ready)) {}

  void release() try {
    if (listener_ != nullptr) inner_->begin(*std::exchange(listener_, nullptr));
  } catch (const Error& error) {
    inner_->fail({Fault::Kind::local, error.what()});
  }

  [[nodiscard]] const TestInfo& info() const override { return inner_->info(); }
  [[nodiscard]] workload::Activity activity() const override { return inner_->activity(); }
  void begin(Listener& listener) override {
    listener_ = &listener;
    ready_();
  }
  void count_down(Duration left) override { inner_->count_down(left); }
  void update(const RunStatus& status) override { inner_->update(status); }
  void fail(const Fault& fault) override {
    release();
    inner_->fail(fault);
  }
  void exchange_results(const TestResult& local) override { inner_->exchange_results(local); }

 private:
  std::unique_ptr<Coordinator> inner_;
  std::function<void()> ready_;
  Listener* listener_ = nullptr;
};

ClientSet::ClientSet(Core& core, std::shared_ptr<TestContext> context, std::function<void()> over)
    : core_(core), context_(std::move(context)), over_(std::move(over)) {}

ClientSet::~ClientSet() = default;

void ClientSet::begin(std::vector<Planned> planned, const MakeCoordinator& make_coordinator) {
  for (std::size_t index = 0; index < planned.size(); ++index) {
    add(index + 1, std::move(planned[index]), make_coordinator);
  }
  open_ = tests_.size() + 1;
  for (Test& test : tests_) {
    try {
      test.run->begin();
    } catch (const Error& error) {
      if (context_->test().latency) throw;  // The prober failed, and the coordinator has not begun.
      test.coordinator->fail({Fault::Kind::local, error.what()});
    }
  }
  on_closed();
}

void ClientSet::add(std::uint64_t number, Planned planned,
                    const MakeCoordinator& make_coordinator) {
  TestInfo& info = planned.info;
  try {
    if (planned.error.empty()) {
      info.local_host = host::source_for(core_, info.peer.ip).to_string();
      host::require_route(core_, info.peer);
    }
  } catch (const Error& error) {
    planned.error = error.what();
  }
  if (!planned.error.empty()) {
    return context_->report(number,
                            Finished{{.info = std::move(info), .error = std::move(planned.error)}});
  }

  Test& test = tests_.emplace_back();
  test.coordinator = make_coordinator(core_, std::move(info));
  if (context_->test().latency && !context_->test().start_at) {
    auto held = std::make_unique<HeldCoordinator>(std::move(test.coordinator),
                                                  [this] { on_idle_measured(); });
    held_.push_back(held.get());
    test.coordinator = std::move(held);
  }
  test.run = std::make_unique<TestRun>(
      core_, context_, *test.coordinator,
      TestRun::Owner{
          .report = [this, number](Event::What what) { context_->report(number, std::move(what)); },
          .closed = [this] { on_closed(); }});
}

void ClientSet::interrupt() {
  for (Test& test : tests_) test.run->interrupt();
}

void ClientSet::on_idle_measured() {
  if (++idle_measured_ != held_.size()) return;
  for (HeldCoordinator* held : held_) held->release();
}

void ClientSet::on_closed() {
  if (--open_ == 0) over_();
}

}  // namespace ackclock::run
