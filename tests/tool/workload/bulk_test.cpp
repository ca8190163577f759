// The bulk workload by itself, against a scripted peer. tests/tool/run has it in whole tests.
#include <gmock/gmock.h>

#include "api/script.h"
#include "tool/workload/workload.h"

namespace ackclock::workload {
namespace {

struct Events final : Workload::Listener {
  void on_stream_open(std::uint32_t stream, const Connection& /*connection*/) override {
    opened.push_back(stream);
  }
  void on_streams_ready(std::uint32_t /*count*/) override {}
  void on_first_data() override { ++first_data; }
  void on_stream_done(Role /*role*/, Time when) override { done.push_back(when); }
  void on_all_received() override { all_received = true; }
  void on_fault(Fault fault) override { faults.push_back(fault.kind); }

  std::vector<std::uint32_t> opened;
  int first_data = 0;
  std::vector<Time> done;
  bool all_received = false;
  std::vector<Fault::Kind> faults;
};

// A client's workload, on a path with a round trip of 20 ms.
class BulkWorkload : public testing::Test {
 protected:
  void at(Duration when, std::function<void(Workload&)> step) {
    steps_.emplace_back(when, std::move(step));
  }

  void read_at(Duration when, Reading& into, Reading::Kind kind = Reading::Kind::periodic) {
    at(when, [&into, kind](Workload& workload) {
      workload.read(kind, [&into](Reading reading) { into = std::move(reading); });
    });
  }

  void run(StreamPlan plan, std::uint16_t port = test::kPort) {
    config.set("path.link_rate", "100M").set("path.delay", "10ms");
    plan.connect = [server = SocketAddress{Endpoint::server_address(config), port}](
                       Core& core, Handler& handler, std::uint32_t, std::uint16_t) -> Connection& {
      return core.connect(server, handler);
    };
    test::Script clock;
    std::shared_ptr<Workload> workload;
    const auto begin = [&] {
      workload = workload_for(plan)(*clock.core, events);
      workload->open(plan.spec.total_streams());
      for (auto& step : steps_) clock.after(step.first, [&] { step.second(*workload); });
      clock.after(1s, [&] {
        workload->close(true);
        clock.core->stop();
      });
    };
    Endpoint::simulate(config, clock.application(begin), peer.application([&] {
      peer.core->listen(test::kPort, peer);
    })).run();
  }

  Config config;
  test::Script peer;
  std::shared_ptr<Events> events = std::make_shared<Events>();

 private:
  std::vector<std::pair<Duration, std::function<void(Workload&)>>> steps_;
};

TEST_F(BulkWorkload, SendsThePreambleAtOnceAndEachShareAfterTheStart) {
  Reading before;
  Reading last;
  read_at(99ms, before);
  at(99ms, [&](Workload&) {
    EXPECT_THAT(peer.received, testing::ElementsAre('c', 0, 0, 0, 0, 'c', 0, 0, 0, 1));
  });
  at(100ms, [](Workload& workload) { workload.start(); });
  read_at(500ms, last, Reading::Kind::last);
  run({.spec = {.streams = 2, .bytes = 2001}, .cookie = "c", .sends_number = true});
  EXPECT_THAT(events->opened, testing::ElementsAre(0, 1));
  EXPECT_EQ(before.bytes(), 0);
  ASSERT_EQ(last.totals.size(), 2);
  EXPECT_EQ(last.totals[0].second.bytes, 1001);
  EXPECT_EQ(last.totals[1].second.bytes, 1000);
  EXPECT_THAT(events->done, testing::AllOf(testing::SizeIs(2), testing::Each(testing::Lt(121ms))));
}

TEST_F(BulkWorkload, ASenderCountsWhatIsSackedAboveAHole) {
  config.set("path.drop", "2");
  Reading reading;
  read_at(50ms, reading);
  run({.spec = {.bytes = 8 * 1448}, .sends_once_open = true});
  EXPECT_EQ(reading.bytes(), 7 * 1448);
  EXPECT_THAT(events->done, testing::ElementsAre(testing::Gt(60ms)));
}

TEST_F(BulkWorkload, AReceiverCountsWhatHasArrivedAboveAHole) {
  config.set("path.drop", "2").set("path.direction", "reverse");
  peer.connected = [](Connection& connection) { connection.send_pattern(8 * 1448); };
  Reading reading;
  read_at(50ms, reading);
  run({.spec = {.reverse = true, .bytes = 8 * 1448}, .peer_sends_shares = true});
  EXPECT_EQ(reading.bytes(), 7 * 1448);
  EXPECT_EQ(events->first_data, 1);
  EXPECT_THAT(events->done, testing::ElementsAre(testing::Gt(60ms)));
}

TEST_F(BulkWorkload, ReceiversShareASizeThatThePeerSpreadsAsItLikes) {
  peer.connected = [size = 100](Connection& connection) mutable {
    connection.send_pattern(std::exchange(size, 5000));
  };
  Reading last;
  read_at(500ms, last, Reading::Kind::last);
  run({.spec = {.streams = 2, .reverse = true, .bytes = 3000}, .peer_sends_past_limit = true});
  EXPECT_TRUE(events->all_received);
  EXPECT_EQ(last.bytes(), 3000);
}

TEST_F(BulkWorkload, AStreamThatIsRefusedIsAFault) {
  run({}, test::kPort + 1);
  EXPECT_THAT(events->faults, testing::ElementsAre(Fault::Kind::not_opened));
}

}  // namespace
}  // namespace ackclock::workload
