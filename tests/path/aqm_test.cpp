// RED, CoDel and FQ-CoDel, and delays by port.
#include <cmath>
#include <map>

#include "path/fixture.h"

namespace ackclock::path {
namespace {

using testing::ElementsAre;

// The link sends one default Frame in each millisecond.
class Queues : public Path {
 protected:
  struct Fate {
    Frame frame;
    Time sent;
    Time left{};  // The queue.
    FrameOutcome outcome;
  };

  void use(const char* aqm, Options options = {}) {
    options.insert(options.begin(), {{"aqm", aqm}, {"link_rate", "8.32M"}, {"queue", "10000"}});
    given(options);
    fates_.clear();
  }

  void run_until(Time end) {
    for (Time at = link_.next_service(); at <= end; at = link_.next_service()) {
      now_ = std::max(now_, at);
      link_.serve(now_, [this](const LateOutcome& late) {
        ASSERT_TRUE(fates_.at(late.ticket).outcome.waits) << "it had an outcome already";
        fates_[late.ticket].outcome = late.outcome;
        fates_[late.ticket].left = now_;
      });
    }
    now_ = end;
  }

  void offer(Time at, const Frame& frame = {}, int count = 1) {
    run_until(at);
    for (; count > 0; --count) {
      const ByteView payload = ByteView(payload_).first(frame.size);
      fates_.push_back({frame, at, at, link_.admit(at, frame.headers(), payload, fates_.size())});
    }
  }

  // In milliseconds, when each packet that the AQM dropped or marked left the queue.
  std::vector<double> signals() {
    std::vector<double> times;
    for (const Fate& fate : fates_) {
      if (fate.outcome.drop == DropReason::aqm || fate.outcome.mark) {
        times.push_back(to_seconds(fate.left) * 1e3);
      }
    }
    return times;
  }

  int count(DropReason reason, std::uint16_t port = Frame{}.port) {
    return static_cast<int>(std::ranges::count_if(fates_, [&](const Fate& fate) {
      return !fate.outcome.waits && fate.outcome.drop == reason && fate.frame.port == port;
    }));
  }

  std::vector<Fate> fates_;
  Time now_{};
};

// The sojourn time reaches 5 ms at 5 ms. The gaps are then 100 ms / sqrt(count), to the next
// packet.
TEST_F(Queues, CoDelWaitsAnIntervalAndThenDropsEverSooner) {
  use("codel");
  offer(0s, {}, 2000);
  run_until(450ms);
  EXPECT_THAT(signals(), ElementsAre(105, 205, 276, 334, 384, 429));
  EXPECT_EQ(count(DropReason::aqm), 6);
}

TEST_F(Queues, CoDelMarksAtTheSameTimesAndSendsWhatItMarks) {
  use("codel");
  offer(0s, {.tos = 2}, 2000);
  run_until(450ms);
  EXPECT_THAT(signals(), ElementsAre(105, 205, 276, 334, 384, 429));
  EXPECT_EQ(count(DropReason::aqm), 0);
}

TEST_F(Queues, EachCanBeToldToDropWhatItCouldMark) {
  for (const char* aqm : {"red", "codel", "fq_codel"}) {
    use(aqm, {{"aqm_ecn", "false"}, {"red_max", "30"}});
    offer(now_, {.tos = 2}, 2000);
    run_until(now_ + 3s);
    EXPECT_GT(count(DropReason::aqm), 0) << aqm;
    EXPECT_EQ(std::ssize(signals()), count(DropReason::aqm)) << aqm;
  }
}

TEST_F(Queues, CoDelLetsABurstThroughAndAQueueBelowItsTarget) {
  use("codel");
  offer(0s, {}, 100);
  offer(200ms, {}, 5);
  for (int i = 1; i < 1000; ++i) offer(200ms + i * 1ms);
  run_until(2s);
  EXPECT_EQ(count(DropReason::none), 1104);
}

TEST_F(Queues, CoDelDoesNotStarveASlowLink) {
  use("codel", {{"link_rate", "83.2k"}});
  offer(0s, {}, 2);
  for (int i = 1; i < 50; ++i) offer(i * 100ms - 1ms);
  run_until(10s);
  EXPECT_EQ(count(DropReason::none), 51);
}

TEST_F(Queues, CoDelResumesAtItsRecentRateAndForgetsAnOldOne) {
  for (const auto& [pause, gap] : {std::pair{100ms, 45.0}, std::pair{2000ms, 100.0}}) {
    use("codel");
    now_ = 0s;
    offer(0s, {}, 460);  // Six drops, of which five are after the first.
    offer(460ms + pause, {}, 460);
    run_until(5s);
    EXPECT_NEAR(signals().at(7) - signals().at(6), gap, 0.01);
  }
}

TEST_F(Queues, CoDelDropsAtTheTailWhenFull) {
  use("codel", {{"queue", "8"}});
  offer(0s, {}, 10);
  EXPECT_EQ(fates_[9].outcome.drop, DropReason::queue_full);
  EXPECT_EQ(link_.queue_delay(0s), 9ms);
  run_until(1s);
  EXPECT_EQ(count(DropReason::none), 9);
}

TEST_F(Queues, ServingLateChangesNoOutcome) {
  use("fq_codel");
  offer(0s, {}, 500);
  link_.serve(1s, [this](const LateOutcome& late) { fates_[late.ticket].outcome = late.outcome; });
  EXPECT_EQ(fates_[105].outcome.drop, DropReason::aqm);
  EXPECT_EQ(fates_[106].outcome.arrival, 106ms);
}

TEST_F(Queues, FqCoDelSharesBytesEvenlyWhateverTheSizes) {
  use("fq_codel", {{"codel_target", "60s"}});
  offer(0s, {.size = 1460, .port = 1}, 1000);
  offer(0s, {.size = 260, .port = 2}, 5000);
  run_until(1s);
  EXPECT_NEAR(count(DropReason::none, 1) * 1500, 520'000, 3000);
  EXPECT_NEAR(count(DropReason::none, 2) * 300, 520'000, 3000);
}

TEST_F(Queues, FqCoDelSendsASparseFlowNextBesideAThousandOthers) {
  use("fq_codel");
  for (std::uint16_t port = 1; port <= 1000; ++port) offer(0s, {.port = port}, 8);
  for (int i = 0; i < 3; ++i) {
    offer(2500ms + i * 1500ms, {.size = 24, .port = 2000});
    offer(now_ + 10ms, {.size = 24, .port = 1, .protocol = 1});  // ICMP has no ports.
  }
  run_until(20s);
  for (const Fate& probe : std::span(fates_).last(6)) {
    EXPECT_FALSE(probe.outcome.dropped());
    EXPECT_LE(probe.left - probe.sent, 1ms);
  }
}

// §4.2: a flow that empties its queue each time must not keep the others from their turns.
TEST_F(Queues, FqCoDelLetsNoFlowStayNew) {
  use("fq_codel", {{"codel_target", "60s"}});
  offer(0s, {.port = 1}, 1000);
  for (int i = 0; i < 1000; ++i) offer(i * 1ms, {.port = static_cast<std::uint16_t>(2 + i % 2)});
  EXPECT_NEAR(count(DropReason::none, 1), 333, 5);
}

TEST_F(Queues, FqCoDelOverflowsByHalfOfTheLongestQueueFromItsHead) {
  use("fq_codel", {{"queue", "20"}});
  offer(0s, {.port = 1}, 17);
  offer(0s, {.port = 2}, 5);
  run_until(1s);
  EXPECT_EQ(count(DropReason::queue_full, 1), 8);
  EXPECT_EQ(count(DropReason::none, 2), 5);
  EXPECT_TRUE(fates_[1].outcome.dropped());
  EXPECT_FALSE(fates_[16].outcome.dropped());
}

TEST_F(Queues, AChangeOfDisciplineLosesNothingAndKeepsTheRate) {
  use("fifo");
  for (const char* aqm : {"codel", "fq_codel", "red", "fq_codel", "fifo"}) {
    link_.configure(settings({{"aqm", aqm}, {"link_rate", "8.32M"}}));
    offer(0s, {}, 4);
  }
  run_until(1s);
  for (std::size_t i = 0; i < fates_.size(); ++i)
    EXPECT_EQ(fates_[i].outcome.arrival, (i + 1) * 1ms);
}

TEST_F(Queues, RedLetsABurstThroughAndThenMarksAStandingQueue) {
  use("red", {{"red_min", "5"}});
  offer(0s, {.tos = 2}, 60);
  EXPECT_THAT(signals(), testing::IsEmpty());
  for (int i = 1; i < 1000; ++i) offer(i * 1ms, {.tos = 2});
  EXPECT_TRUE(fates_.back().outcome.mark);  // The average is above max_th.
  offer(5s, {.tos = 2});
  EXPECT_FALSE(fates_.back().outcome.mark);  // It fell while the link was idle.
}

// The paper's §7, method 2: with p_b at 0.01, the gap between marks is uniform up to 100 packets.
TEST(RedGateway, SpreadsItsMarksEvenly) {
  Red red;
  red.configure(settings({{"red_min", "5"}, {"red_max", "15"}, {"red_weight", "1"}}));
  Random random(1);
  std::vector<int> gaps{0};
  for (int i = 0; i < 100'000; ++i) {
    ++gaps.back();
    if (red.on_arrival(10, 0, random)) gaps.push_back(0);
  }
  EXPECT_NEAR(static_cast<double>(gaps.size()), 100'000 / 50.0, 80);
  EXPECT_NEAR(std::ranges::max(gaps), 99, 1);
}

// The paper's equation 2: a burst of 50 packets takes the average to L + 1 + ((1 - w)^(L+1) - 1) /
// w.
TEST(RedGateway, AveragesAsThePaperDoes) {
  Red red;
  red.configure({});
  Random random(1);
  for (std::size_t q = 1; q <= 50; ++q) red.on_arrival(q, 0, random);
  EXPECT_NEAR(red.avg(), 51 + (std::pow(0.998, 51) - 1) / 0.002, 1e-9);
}

TEST_F(Path, APortsOwnDelayIsNotHeldUpByALongerOne) {
  given({{"delay", "10ms"}, {"port_delay", "5202:50ms, 5203:0"}});
  EXPECT_EQ(send(0s, {.to_port = 5202}).arrival, 50ms);
  EXPECT_EQ(send(0s).arrival, 10ms);
  EXPECT_EQ(send(0s, {.port = 5203, .to_port = 40000}).arrival, 0ms);
  EXPECT_EQ(send(0s, {.to_port = 5202, .protocol = 1}).arrival, 10ms);
}

TEST_F(Path, AClientsPortDoesNotChooseTheDelay) {
  const Settings both = settings({{"delay", "10ms"}, {"port_delay", "5202:50ms"}});
  link_ = Link(sent_by(End::client, both));
  EXPECT_EQ(send(0s, {.port = 5202, .to_port = 5201}).arrival, 10ms);
  link_ = Link(sent_by(End::server, both));
  EXPECT_EQ(send(0s, {.port = 5201, .to_port = 5202}).arrival, 10ms);
  EXPECT_EQ(send(0s, {.port = 5202, .to_port = 5201}).arrival, 50ms);
}

TEST(PathSettings, RefuseABadListOfDelays) {
  for (const char* text :
       {"5201", "0:1ms", "65536:1ms", "5201:5", "5201:61s", "1:1ms,", "1:2:3ms"}) {
    EXPECT_THROW(settings({{"port_delay", text}}), ConfigError) << text;
  }
}

}  // namespace
}  // namespace ackclock::path
