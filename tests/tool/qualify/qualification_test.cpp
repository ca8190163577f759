// The checks' reasoning, against a device that exists only as the observations it gives.

#include "tool/qualify/qualification.h"

#include <gmock/gmock.h>

#include <map>

namespace ackclock::qualify {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::IsSupersetOf;
using Result = Check::Result;

class Qualify : public testing::Test {
 protected:
  // A device with every offload, on a clean path.
  [[nodiscard]] Observation healthy(const Trial& trial) const {
    const dpdk::OffloadSwitches& on = trial.offloads;
    const std::uint32_t mtu = trial.mtu != 0 ? trial.mtu : mtu_;
    const std::uint32_t mss = trial.mss != 0 ? trial.mss : mtu - 40;
    const bool lro = on.lro && on.rx_checksum && on.scatter;
    Observation seen{.stage = Stage::finished, .workers = std::max(trial.workers, 1U), .mss = mss};
    seen.port = {.max_queues = 8, .queues = seen.workers, .offered = {}, .enabled = on};
    const Observation::Flow flow{.bytes = 10'000'000, .verified = 10'000'000};
    if (trial.sends()) seen.sent = flow;
    if (trial.receives()) seen.received = flow;
    dpdk::FrameEvidence& frames = seen.frames;
    frames.sent = frames.received = {.frames = 7000,
                                     .largest_packet = mss + 40,
                                     .largest_payload = mss,
                                     .mss_option = mss,
                                     .mtu = mss + 40};
    if (lro) frames.received.largest_payload = std::min<std::uint64_t>(trial.window, 65000);
    frames.received.chained = on.scatter && frames.received.largest_payload > 2048 ? 100 : 0;
    frames.sent.chained = on.multi_segment ? 100 : 0;
    frames.checksum_requests = on.tx_checksum ? 100 : 0;
    frames.tso_requests = on.tso && on.tx_checksum && on.multi_segment ? 100 : 0;
    frames.checksums_vouched_for = on.rx_checksum ? 100 : 0;
    frames.bad_not_called_good = on.rx_checksum && trial.damages_frames ? 30 : 0;
    frames.queues_with_data = on.rss ? seen.workers : 1;
    frames.longest_burst = {trial.window / mss, trial.window};
    return seen;
  }

  void run(const std::function<void(const Trial&, Observation&)>& fault) {
    checks_.clear();
    trials_ = 0;
    run_checks(
        choices_,
        [&](const Trial& trial) {
          ++trials_;
          Observation seen = healthy(trial);
          fault(trial, seen);
          return seen;
        },
        [this](const Check& check) { checks_[check.name] = check; });
    EXPECT_EQ(checks_.size(), 17U);
  }

  [[nodiscard]] std::vector<std::string> names(Result result) const {
    std::vector<std::string> found;
    for (const auto& [name, check] : checks_) {
      if (check.result == result) found.push_back(name);
    }
    return found;
  }

  void expect_only_failure(const std::string& name, const std::string& workaround) {
    EXPECT_THAT(names(Result::failed), ElementsAre(name));
    EXPECT_EQ(checks_[name].workaround, workaround);
    EXPECT_THAT(checks_[name].detail, HasSubstr(workaround));
  }

  static void never_connects(Observation& seen, const char* error) {
    seen.stage = Stage::connecting;
    seen.ending = Ending::failed;
    seen.error = error;
  }

  Choices choices_{.server_in_process = true};
  std::uint32_t mtu_ = 1500;
  std::map<std::string, Check> checks_;
  int trials_ = 0;
};

TEST_F(Qualify, AHealthyDevicePassesEveryCheckInFewTrials) {
  for (const std::uint32_t mtu : {1500, 9000}) {
    mtu_ = mtu;
    run([](const Trial&, Observation&) {});
    EXPECT_EQ(names(Result::passed).size(), checks_.size());
    EXPECT_LE(trials_, 14);
  }
}

TEST_F(Qualify, WhatWasNotExercisedIsSkipped) {
  run([](const Trial&, Observation& seen) {
    seen.frames = {.sent = {.frames = 1, .mss_option = 1460, .mtu = 1500}, .queues_with_data = 3};
    seen.mss = 536;
  });
  EXPECT_THAT(names(Result::passed),
              ElementsAre("largest-mss", "link", "neighbour", "receive", "send", "server"));
  EXPECT_THAT(names(Result::failed), IsEmpty());
}

TEST_F(Qualify, ASkippedOffloadSaysWhoTurnedItOff) {
  choices_.offloads.multi_segment = false;
  run([](const Trial&, Observation& seen) {
    seen.port.offered.lro = seen.port.enabled.tx_checksum = false;
    seen.frames.checksum_requests = 0;
  });
  EXPECT_EQ(checks_["lro"].detail, "the driver does not offer it");
  EXPECT_EQ(checks_["tso"].detail, "device.multi_segment is false");
  EXPECT_THAT(checks_["tx-checksum"].detail, HasSubstr("ackclock does not use it"));
}

TEST_F(Qualify, ABrokenOffloadIsNamedAndThenLeftOff) {
  run([](const Trial& trial, Observation& seen) {
    if (trial.offloads.tx_checksum) never_connects(seen, "no answer");
  });
  expect_only_failure("tx-checksum", "--set device.tx_checksum=false");
  EXPECT_THAT(names(Result::skipped), ElementsAre("tso"));
}

TEST_F(Qualify, ACrashCountsAsAFailure) {
  run([](const Trial& trial, Observation& seen) {
    if (trial.offloads.lro) seen.ending = Ending::crashed;
  });
  expect_only_failure("lro", "--set device.lro=false");
}

TEST_F(Qualify, AFaultOfLongMergedFramesOnlyIsScatters) {
  run([](const Trial&, Observation& seen) { seen.received.wrong = seen.frames.received.chained; });
  expect_only_failure("scatter", "--set device.scatter=false");
}

TEST_F(Qualify, AFaultOfTwoThingsTogetherGetsTheLeastWorkaround) {
  run([](const Trial& trial, Observation& seen) {
    if (seen.frames.tso_requests != 0 && trial.mss == 88) seen.sent.wrong = 5;
  });
  expect_only_failure("smallest-mss", "--set device.tso=false");
}

TEST_F(Qualify, AWorkaroundThatDoesNotWorkIsNotGiven) {
  run([](const Trial& trial, Observation& seen) { seen.sent.wrong = trial.mss == 88 ? 5 : 0; });
  expect_only_failure("smallest-mss", "");
}

TEST_F(Qualify, ALyingReceiveChecksumIsCaughtWhenDamagedFramesCome) {
  const auto lies = [](const Trial&, Observation& seen) {
    std::swap(seen.frames.bad_called_good, seen.frames.bad_not_called_good);
  };
  run(lies);
  expect_only_failure("rx-checksum-errors", "--set device.rx_checksum=false");

  choices_.server_in_process = false;
  run(lies);
  EXPECT_THAT(names(Result::skipped), ElementsAre("rx-checksum-errors"));

  run([](const Trial& trial, Observation& seen) {
    if (!trial.receives()) return;
    (trial.offloads.rx_checksum ? seen.frames.bad_called_good : seen.counters.drop_checksum) = 9;
  });
  EXPECT_THAT(names(Result::failed), ElementsAre("receive", "rx-checksum"));
  EXPECT_EQ(checks_["rx-checksum"].workaround, "--set device.rx_checksum=false");
}

TEST_F(Qualify, APathThatChangesPayloadBlamesNoOffload) {
  run([](const Trial& trial, Observation& seen) { seen.sent.wrong = trial.sends() ? 1 : 0; });
  expect_only_failure("send", "");
  EXPECT_THAT(names(Result::skipped), IsSupersetOf({"tso", "tx-checksum", "largest-mss"}));
  EXPECT_THAT(names(Result::passed), IsSupersetOf({"receive", "lro", "rss"}));
}

TEST_F(Qualify, LossIsAFaultUnlessASmallerWindowEndsIt) {
  run([](const Trial& trial, Observation& seen) { seen.sent.losses = trial.sends() ? 20 : 0; });
  expect_only_failure("send", "");
  run([](const Trial& trial, Observation& seen) {
    seen.sent.losses = trial.window > 10'000 ? 20 : 0;
  });
  EXPECT_THAT(names(Result::failed), IsEmpty());
  EXPECT_THAT(checks_["send"].detail, HasSubstr("a queue on the path is short"));
}

TEST_F(Qualify, LossMustRepeatToBlameAnOffload) {
  int times = 1;
  const auto loses = [&times](const Trial& trial, Observation& seen) {
    if (trial.offloads.tso && times-- > 0) seen.sent.losses = 20;
  };
  run(loses);
  EXPECT_THAT(names(Result::failed), IsEmpty());
  times = 2;
  run(loses);
  expect_only_failure("tso", "--set device.tso=false");
}

TEST_F(Qualify, AWrongByteFailsEvenWhileALossIsLookedInto) {
  int lossy_trials = 0;
  run([&](const Trial& trial, Observation& seen) {
    if (lossy_trials == 2) seen.sent.wrong = ++lossy_trials;
    if (!trial.offloads.tx_checksum || lossy_trials >= 2) return;
    seen.sent.losses = 9;
    ++lossy_trials;
  });
  expect_only_failure("tx-checksum", "");
  EXPECT_THAT(checks_["tx-checksum"].detail, HasSubstr("with the wrong value"));
}

TEST_F(Qualify, RssIsNotSkippedOnceItsWorkersHaveRun) {
  int rss_trials = 0;
  run([&](const Trial& trial, Observation& seen) {
    if (trial.workers == 0) return;
    seen.received.wrong = 1;
    if (++rss_trials > 3) seen = {.stage = Stage::opening, .ending = Ending::failed};
  });
  expect_only_failure("rss", "");
}

TEST_F(Qualify, AFaultThatDoesNotRepeatFailsAndBlamesNoSetting) {
  int times = 1;
  run([&times](const Trial& trial, Observation& seen) {
    if (trial.offloads.tso && times-- > 0) seen.sent.wrong = 1;
  });
  expect_only_failure("tso", "");
}

TEST_F(Qualify, TheLargestUsualMtuThatWorksIsFound) {
  mtu_ = 9000;
  for (const std::uint32_t carried : {8896, 1500, 1460, 1280}) {
    run([carried](const Trial&, Observation& seen) {
      if (seen.frames.sent.mtu > carried + 10) seen.sent = {};
    });
    expect_only_failure("full-mtu", "--mtu " + std::to_string(carried));
  }
}

TEST_F(Qualify, FramesOnTheWrongQueueFailRss) {
  run([](const Trial&, Observation& seen) { seen.counters.handovers_out = seen.workers - 1; });
  expect_only_failure("rss", "--set device.rss=false");
}

TEST_F(Qualify, NoRoomForMoreWorkersIsNoFaultOfRss) {
  run([](const Trial& trial, Observation& seen) {
    if (trial.workers > 1) seen = {.ending = Ending::failed};
  });
  EXPECT_THAT(names(Result::failed), IsEmpty());
  EXPECT_THAT(names(Result::skipped), ElementsAre("rss"));
}

TEST_F(Qualify, ADropInTheDeviceFailsTheBurst) {
  run([](const Trial& trial, Observation& seen) {
    seen.drops.rx_missed = trial.pauses && trial.rx_ring == 0 ? 1 : 0;
  });
  expect_only_failure("burst", "--set device.rx_ring=4096");
}

TEST_F(Qualify, AFailureToStartEndsTheRunAtOnce) {
  const std::map<std::string, std::function<void(Observation&)>> faults{
      {"link", [](Observation& seen) { seen = {.ending = Ending::hung}; }},
      {"neighbour",
       [](Observation& seen) { seen = {.stage = Stage::connecting, .ending = Ending::failed}; }},
      {"server", [](Observation& seen) { never_connects(seen, "refused"); }}};
  for (const auto& entry : faults) {
    run([&entry](const Trial&, Observation& seen) { entry.second(seen); });
    expect_only_failure(entry.first, "");
    EXPECT_EQ(trials_, 1);
  }
}

TEST_F(Qualify, AServerThatGoesAwayEndsTheRun) {
  run([this](const Trial&, Observation& seen) {
    if (trials_ > 3) never_connects(seen, "refused");
  });
  expect_only_failure("tx-checksum", "");
  EXPECT_THAT(checks_["tx-checksum"].detail, HasSubstr("Is the server still running"));
  EXPECT_EQ(trials_, 5);
}

TEST_F(Qualify, AnInterruptFailsNothing) {
  run([this](const Trial&, Observation& seen) {
    if (trials_ == 2) seen.ending = Ending::interrupted;
  });
  EXPECT_THAT(names(Result::passed), ElementsAre("link", "neighbour", "send", "server"));
  EXPECT_THAT(names(Result::failed), IsEmpty());
  EXPECT_EQ(trials_, 2);
}

}  // namespace
}  // namespace ackclock::qualify
