#include <gmock/gmock.h>

#include <set>

#include "path/delay_line.h"
#include "path/fixture.h"
#include "path/pair.h"

namespace ackclock::path {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::ThrowsMessage;

template <typename Predicate>
double share(const std::vector<FrameOutcome>& outcomes, Predicate predicate) {
  return static_cast<double>(std::count_if(outcomes.begin(), outcomes.end(), predicate)) /
         static_cast<double>(outcomes.size());
}

TEST_F(Path, IsInactiveUntilSomethingImpairsIt) {
  EXPECT_FALSE(link_.active());
  given({{"seed", "7"}, {"queue", "8"}, {"link_rate", "0"}, {"delay", "0"}});
  EXPECT_FALSE(link_.active());
  for (const auto& option : Options{{"link_rate", "1M"},
                                    {"delay", "1us"},
                                    {"jitter", "1us"},
                                    {"loss", "1%"},
                                    {"reorder", "1%"},
                                    {"duplicate", "1%"},
                                    {"corrupt", "1%"},
                                    {"drop", "1"}}) {
    given({option});
    EXPECT_TRUE(link_.active()) << option.first;
  }
}

TEST_F(Path, RateCountsTheIpPacket) {
  given({{"link_rate", "800k"}, {"delay", "100ms"}});
  EXPECT_EQ(send(0s).arrival, 110400us);
  EXPECT_EQ(send(0s).arrival, 120800us);
  EXPECT_EQ(send(1s).arrival, 1110400us);
}

TEST_F(Path, FastLinkLosesNoFractionOfANanosecond) {
  given({{"link_rate", "400G"}, {"queue", "1000"}});
  for (int i = 1; i < 1000; ++i) send(0s);
  EXPECT_EQ(send(0s).arrival, 20800ns);
}

TEST_F(Path, QueueCountsWaitingPacketsOnly) {
  given({{"link_rate", "800k"}, {"queue", "8"}});
  for (int i = 0; i < 9; ++i) EXPECT_FALSE(send(0s).dropped());
  EXPECT_EQ(send(10399us).drop, DropReason::queue_full);
  EXPECT_FALSE(send(10400us).dropped());
  EXPECT_TRUE(send(10400us).dropped());
}

TEST_F(Path, QueueOfNoneServesAnIdleLink) {
  given({{"link_rate", "800k"}, {"queue", "0"}});
  EXPECT_FALSE(send(0s).dropped());
  EXPECT_TRUE(send(1ms).dropped());
  EXPECT_FALSE(send(11ms).dropped());
}

TEST_F(Path, QueueDefaultsToTheBandwidthDelayProduct) {
  EXPECT_EQ(queue_limit(settings({{"link_rate", "1.2G"}, {"delay", "50ms"}})), 10000);
  EXPECT_EQ(queue_limit(settings({{"link_rate", "1.2G"}})), 500);
  EXPECT_EQ(queue_limit(settings({{"link_rate", "1M"}})), 64);
}

TEST_F(Path, JitterSpreadsEvenlyAboutTheDelay) {
  given({{"delay", "10ms"}, {"jitter", "400us"}});
  std::vector<Duration> delays(2000);
  for (int i = 0; i < 2000; ++i) delays[i] = send(i * 1ms).arrival - i * 1ms;
  std::sort(delays.begin(), delays.end());
  EXPECT_NEAR(to_seconds(delays.front()), 9.605e-3, 5e-6);
  EXPECT_NEAR(to_seconds(delays[1000]), 10e-3, 30e-6);
  EXPECT_NEAR(to_seconds(delays.back()), 10.395e-3, 5e-6);
}

TEST_F(Path, JitterNeitherReordersNorArrivesEarly) {
  given({{"delay", "1ms"}, {"jitter", "20ms"}});
  Time last{};
  for (int i = 0; i < 2000; ++i) {
    const Time arrival = send(i * 5ms).arrival;
    ASSERT_GE(arrival, std::max<Time>(last, i * 5ms));
    last = arrival;
  }
}

TEST_F(Path, ReorderingHoldsBackOnlyTheChosen) {
  for (const auto& [setting, late] : {std::pair{"auto", 60ms}, std::pair{"3ms", 43ms}}) {
    given({{"delay", "40ms"}, {"reorder", "10%"}, {"reorder_delay", setting}});
    std::map<Duration, int> delays;
    for (int i = 0; i < 5000; ++i) ++delays[send(i * 1ms).arrival - i * 1ms];
    EXPECT_EQ(delays.size(), 2);
    EXPECT_NEAR(delays[40ms], 4500, 80);
    EXPECT_NEAR(delays[late], 500, 80);
  }
}

TEST_F(Path, FaultsComeAtTheirRates) {
  given({{"loss", "20%"}, {"duplicate", "10%"}, {"corrupt", "5%"}});
  const std::vector<FrameOutcome> outcomes = send_many(20000);
  EXPECT_NEAR(share(outcomes, [](const FrameOutcome& outcome) { return outcome.dropped(); }), 0.2,
              0.01);
  EXPECT_NEAR(share(outcomes, [](const FrameOutcome& outcome) { return outcome.duplicate; }), 0.08,
              0.008);
  EXPECT_NEAR(
      share(outcomes, [](const FrameOutcome& outcome) { return outcome.corrupt_mask != 0; }), 0.04,
      0.006);
}

TEST_F(Path, CorruptionFlipsOneBitAnywhereInTheIpPacket) {
  given({{"corrupt", "100%"}});
  std::set<std::uint32_t> places;
  for (int i = 0; i < 1000; ++i) {
    const FrameOutcome outcome = send(0s, {.size = 10});
    ASSERT_EQ(std::popcount(outcome.corrupt_mask), 1);
    places.insert(outcome.corrupt_at);
  }
  EXPECT_EQ(places.size(), 50);
  EXPECT_EQ(*places.begin(), kIp);
  EXPECT_EQ(*places.rbegin(), kIp + 49);
}

TEST_F(Path, SeedAndStreamDecideTheLosses) {
  const auto losses = [this](const char* seed, unsigned stream) {
    link_ = Link(settings({{"loss", "50%"}, {"seed", seed}}), stream);
    std::string pattern;
    for (const FrameOutcome& outcome : send_many(64)) pattern += outcome.dropped() ? 'x' : '.';
    return pattern;
  };
  EXPECT_EQ(losses("1", 0), losses("1", 0));
  EXPECT_NE(losses("1", 0), losses("2", 0));
  EXPECT_NE(losses("1", 0), losses("1", 1));
}

TEST_F(Path, MarksEcnCapablePacketsAtTheThreshold) {
  given({{"link_rate", "1M"}, {"ecn_threshold", "2"}});
  for (int i = 0; i < 3; ++i) EXPECT_FALSE(send(0s, {.tos = 2}).mark);
  EXPECT_TRUE(send(0s, {.tos = 2}).mark);
  EXPECT_FALSE(send(0s, {.tos = 0xfc}).mark);
}

TEST_F(Path, MarkKeepsTheIpv4ChecksumRight) {
  for (std::uint16_t size = 0; size < 65000; size += 7) {
    std::vector<std::uint8_t> headers = Frame{.size = size, .tos = 0xba}.headers();
    mark_congestion(headers);
    ASSERT_EQ(headers[kIp + 1], 0xbb);
    ASSERT_EQ(ones_complement_sum({&headers[kIp], 20}), 0);
  }
}

TEST_F(Path, MarksIpv6BehindAVlanTag) {
  std::vector<std::uint8_t> headers(12);
  headers.insert(headers.end(), {0x81, 0, 0, 7, 0x86, 0xdd, 0x60, 0x25});
  mark_congestion(headers);
  EXPECT_EQ(headers.back(), 0x35);
}

TEST_F(Path, DropsOnlyTheFirstCopyOfListedSegments) {
  given({{"drop", "2,4-5"}});
  EXPECT_FALSE(send(0s, {.size = 0}).dropped());
  EXPECT_THAT(dropped_of({1, 2, 3, 2, 4, 5, 6, 4, 5}), ElementsAre(2, 4, 5));
}

TEST_F(Path, DropsLaterCopiesAcrossTheSequenceWrap) {
  given({{"drop", "3x3"}});
  EXPECT_THAT(dropped_of({1, 2, 3, 4, 2, 3, 4, 3, 3}, {.seq = UINT32_MAX - 2500}),
              ElementsAre(3, 3, 3));
}

TEST_F(Path, CountsEachConnectionFromOne) {
  given({{"drop", "2"}});
  EXPECT_THAT(dropped_of({1, 2, 3}), ElementsAre(2));
  EXPECT_THAT(dropped_of({1, 2, 3}, {.port = 40001}), ElementsAre(2));
  send(0s, {.size = 0, .flags = wire::kSyn});
  EXPECT_THAT(dropped_of({1, 2, 3}), ElementsAre(2));
}

TEST_F(Path, ChangeKeepsTheQueueAndTheCount) {
  given({{"link_rate", "800k"}, {"drop", "2"}});
  send(0s);
  link_.configure(settings({{"link_rate", "8M"}, {"drop", "2"}}));
  EXPECT_TRUE(send(0s, {.seq = 1000}).dropped());
  EXPECT_EQ(send(0s, {.seq = 2000}).arrival, 10400us + 1040us);
}

TEST(PathSettings, PrintWhatTheyParse) {
  Settings original = settings({{"link_rate", "10 Gbit/s"},
                                {"delay", "0"},
                                {"queue", "8"},
                                {"drop", " 14 - 21, 25,30X2"},
                                {"reorder_delay", " Auto"}});
  SettingList list;
  declare(list, original);
  Options printed;
  for (const Setting& setting : list.all()) {
    EXPECT_TRUE(setting.live) << setting.key;
    printed.emplace_back(setting.key.substr(5), setting.print());
  }
  EXPECT_EQ(settings(printed), original);
  EXPECT_EQ(original.drop.to_string(), "14-21,25,30x2");
  EXPECT_EQ(original.delay, 0s);
}

TEST(PathSettings, RefuseABadDropList) {
  for (const char* text : {"0", "5-3", "1,", ",1", "1 2", "x2", "3x0", "3x1001", "-1", "1.5",
                           "99999999999999999999"}) {
    EXPECT_THAT(
        [text] {
          settings({{"drop", text}});
        },
        ThrowsMessage<ConfigError>(HasSubstr("such as 14-21")))
        << text;
  }
}

TEST(PathSettings, GiveTheOtherDirectionOnlyTheDelay) {
  Settings lossy = settings({{"delay", "5ms"}, {"loss", "1%"}, {"link_rate", "1M"}});
  const Settings clean = settings({{"delay", "5ms"}});
  EXPECT_EQ(sent_by(End::client, lossy), lossy);
  EXPECT_EQ(sent_by(End::server, lossy), clean);
  lossy.direction = Direction::reverse;
  EXPECT_EQ(sent_by(End::client, lossy), clean);
  EXPECT_EQ(sent_by(End::server, lossy), lossy);
  lossy.direction = Direction::both;
  EXPECT_EQ(sent_by(End::client, lossy), lossy);
  EXPECT_EQ(sent_by(End::server, lossy), lossy);
}

TEST(Pair, ServerFollowsTheClientsAddresses) {
  host::Settings host;
  EXPECT_EQ(server_address(host).to_string(), "198.18.0.2");
  EXPECT_NE(settings_of(End::client, host).net.mac, settings_of(End::server, host).net.mac);
  host.net.addresses = {wire::Prefix::parse("2001:2::10/64")};
  host.net.address_count = 4;
  EXPECT_EQ(server_address(host).to_string(), "2001:2::14");
  host.net.addresses = {wire::Prefix::parse("198.18.0.253/24")};
  EXPECT_THROW(server_address(host), ConfigError);
}

TEST(DelayLine, ReleasesByTimeAndThenByOrder) {
  Random random(1);
  DelayLine<int> line(1000);
  std::set<std::pair<Time, int>> expected;
  for (int i = 0; i < 20000; ++i) {
    const Time arrival(i / 4 + (random.chance(0.2) ? random.below(100) : 0));
    line.push(arrival, i);
    expected.emplace(arrival, i);
    while (line.room() == 0 || (!line.empty() && random.chance(0.45))) {
      ASSERT_EQ(line.next_arrival(), expected.begin()->first);
      ASSERT_EQ(line.pop(), expected.begin()->second);
      expected.erase(expected.begin());
    }
    ASSERT_EQ(line.size(), expected.size());
  }
  while (!line.empty()) line.pop();
  EXPECT_EQ(line.next_arrival(), kNever);
}

}  // namespace
}  // namespace ackclock::path
