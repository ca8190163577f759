// A client's tests with several peers, which run at once and fail one by one.
#pragma once

#include <deque>

#include "tool/run/test_run.h"

namespace ackclock::run {

// It lives on the first core. The tests are numbered from 1, in the order given.
class ClientSet {
 public:
  struct Planned {
    TestInfo info;
    std::string error;  // Why it cannot even be tried.
  };
  using MakeCoordinator = std::function<std::unique_ptr<Coordinator>(Core&, TestInfo)>;

  // `over` is called once, when every test has reported its end and closed its streams.
  ClientSet(Core& core, std::shared_ptr<TestContext> context, std::function<void()> over);
  ClientSet(const ClientSet&) = delete;
  ClientSet& operator=(const ClientSet&) = delete;
  ~ClientSet();

  void begin(std::vector<Planned> planned, const MakeCoordinator& make_coordinator);
  void interrupt();

 private:
  class HeldCoordinator;

  struct Test {
    std::unique_ptr<Coordinator> coordinator;
    std::unique_ptr<TestRun> run;
  };

  void add(std::uint64_t number, Planned planned, const MakeCoordinator& make_coordinator);
  void on_idle_measured();
  void on_closed();

  Core& core_;
  std::shared_ptr<TestContext> context_;
  std::function<void()> over_;
  std::deque<Test> tests_;
  std::vector<HeldCoordinator*> held_;
  std::size_t idle_measured_ = 0;
  std::size_t open_ = 0;
};

}  // namespace ackclock::run
