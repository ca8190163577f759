// How fast the modern profile sends: CUBIC, HyStart++, pacing, window sizing and ECN.
#include <cmath>

#include "tcp/transcript.h"

namespace ackclock::test {
namespace {

using wire::Ecn;

struct Cubic : TcpTest {
  Cubic() : TcpTest(Options{{"tcp.congestion", "cubic"}, {"tcp.pacing", "false"}}) {}

  void start_with(int window, Duration rtt, const Options& options = {}) {
    connect(Options{{"tcp.initial_window", std::to_string(window)}} + options, rtt);
    write_endlessly();
  }
  // The first segment of what is in flight is lost, and repaired.
  void lose_one(Duration rtt) {
    const Transcript flight = sent();
    wait(rtt);
    for (const Sent& one : std::span(flight).subspan(1)) peer.receives(one.bytes);
    EXPECT_TRUE(in_recovery());
    round_trip(rtt);
    EXPECT_FALSE(in_recovery());
  }
  double window() { return static_cast<double>(cwnd()) / kMss; }
};

struct HyStart : Cubic {
  // As over a bottleneck, each ACK comes a little after the one before.
  void rounds(std::initializer_list<Duration> rtts) {
    for (const Duration rtt : rtts) {
      const Transcript flight = sent();
      wait(rtt);
      for (const Sent& one : flight) {
        peer.receives(one.bytes);
        wait(1us);
      }
    }
  }
};

TEST_F(Cubic, LossLeavesSevenTenths) {
  start_with(100, kRtt);
  lose_one(kRtt);
  EXPECT_EQ(ssthresh(), 70 * kMss);
}

TEST_F(Cubic, TimeoutLeavesSevenTenthsAsSsthreshAndOneSegment) {
  start_with(100, kRtt, {{"tcp.tail_loss_probe", "false"}});
  forget_sent();
  silence();
  EXPECT_EQ(ssthresh(), 70 * kMss);
  EXPECT_EQ(cwnd(), kMss);
}

// RFC 9438 figures 1 and 2. For a while after the plateau, Reno's estimate is the higher.
TEST_F(Cubic, WindowFollowsTheCurveThroughItsPlateau) {
  start_with(100, kRtt);
  lose_one(kRtt);
  const Time epoch = bench.now();
  const double k = std::cbrt((100 - 70) / 0.4);
  double w_est = 70;
  for (int round = 0; round < 90; ++round) {
    round_trip();
    const double t = to_seconds(bench.now() - epoch);
    w_est += w_est < 100 ? 3 * 0.3 / 1.7 : 1;
    ASSERT_NEAR(window(), std::max(0.4 * std::pow(t - k, 3) + 100, w_est), 1.5) << t;
  }
}

TEST_F(Cubic, IsNoSlowerThanRenoOnAShortPath) {
  start_with(40, 1ms);
  lose_one(1ms);
  const double before = window();
  for (int round = 0; round < 10; ++round) round_trip(1ms);
  EXPECT_NEAR(window() - before, 10 * 3 * 0.3 / 1.7, 0.2);
  for (int round = 0; round < 15; ++round) round_trip(1ms);
  const double past_the_old_window = window();
  for (int round = 0; round < 10; ++round) round_trip(1ms);
  EXPECT_NEAR(window() - past_the_old_window, 10, 0.3);
}

TEST_F(Cubic, LossBelowTheLastPlateauLowersTheNext) {
  constexpr Duration kLong = 300ms;
  start_with(100, kLong);
  lose_one(kLong);
  lose_one(kLong);
  const double at_the_loss = static_cast<double>(ssthresh()) / kMss / 0.7;
  for (int round = 0; round < 10; ++round) round_trip(kLong);
  EXPECT_NEAR(window(), at_the_loss * 1.7 / 2, 0.5);
}

TEST_F(Cubic, GrowsByAtMostAHalfInARoundTrip) {
  start_with(10, 5s, {{"tcp.min_rto", "30s"}});
  lose_one(5s);
  round_trip(5s);
  const double before = window();
  const std::size_t acks = round_trip(5s).size();
  EXPECT_NEAR(window() - before, 0.5 * static_cast<double>(acks), 0.01);
}

TEST_F(Cubic, TimeWithNothingToSendDoesNotCount) {
  start_with(100, kRtt, {{"tcp.min_rto", "30s"}});
  lose_one(kRtt);
  connection().stop_pattern();
  round_trip();
  wait(10s);
  write_endlessly();
  round_trip();
  EXPECT_LT(window(), 80);
}

TEST_F(Cubic, AfterATimeoutTheCurveStartsAtItsPlateau) {
  start_with(100, kRtt, {{"tcp.tail_loss_probe", "false"}});
  forget_sent();
  silence();
  while (window() < 70) round_trip();
  for (int round = 0; round < 10; ++round) round_trip();
  EXPECT_NEAR(window(), 70 + 10 * 3 * 0.3 / 1.7, 1);
}

TEST_F(HyStart, RisingRttGivesFiveSlowerRoundsAndThenAvoidance) {
  start_with(10, kRtt);
  rounds({100ms, 113ms});
  EXPECT_EQ(window(), 20 + 8 + 12 / 4);
  rounds({113ms});
  EXPECT_EQ(window(), 31 * 1.25);
  rounds({113ms, 113ms, 113ms});
  const Bytes reached = cwnd();
  EXPECT_GT(ssthresh(), reached);
  rounds({113ms});
  EXPECT_EQ(ssthresh(), reached);
}

TEST_F(HyStart, ThresholdIsAnEighthOfTheRttFrom4To16Ms) {
  for (const auto& [rtt, rise] : {std::pair(10ms, 4000us), {100ms, 12500us}, {200ms, 16000us}}) {
    for (const Duration margin : {-100us, 100us}) {
      start_with(10, rtt);
      rounds({rtt, rtt + rise + margin});
      EXPECT_EQ(window(), margin > 0ns ? 31 : 40) << rtt.count();
    }
  }
}

TEST_F(HyStart, RttThatFallsAgainResumesSlowStart) {
  start_with(10, kRtt);
  rounds({100ms, 120ms, 100ms});
  EXPECT_EQ(window(), 31 + 8 / 4 + 23);
}

TEST_F(HyStart, CanBeTurnedOff) {
  start_with(10, kRtt, {{"tcp.hystart", "false"}});
  rounds({100ms, 120ms});
  EXPECT_EQ(window(), 40);
}

struct Pacing : TcpTest {
  // What one ACK of a whole first window lets out in the next round trip.
  Transcript second_flight(int first, const Options& options = {}, Duration rtt = kRtt,
                           std::uint8_t flags = kAck) {
    connect(Options{{"tcp.initial_window", std::to_string(first)}} + options, rtt);
    write_endlessly();
    wait(rtt);
    forget_sent();
    peer.sends({.flags = flags, .ack = first * kMss});
    wait(rtt);
    return sent();
  }
  static double span_in_ms(const Transcript& flight) {
    return 1000 * to_seconds(flight.back().at - flight.front().at);
  }
};

TEST_F(Pacing, SpreadsSlowStartOverHalfARoundTrip) {
  const Transcript flight = second_flight(20);
  ASSERT_THAT(flight, NewSegments(segments(20, 59)));
  for (std::size_t i = 2; i < flight.size(); ++i) {
    EXPECT_NEAR(to_seconds(flight[i].at - flight[i - 1].at), 0.050 / 40, 1e-6) << i;
  }
}

TEST_F(Pacing, SpreadsAvoidanceOverFiveSixthsOfARoundTrip) {
  const Transcript flight = second_flight(40, {{"tcp.ecn", "true"}}, kRtt, kAck | kEce);
  ASSERT_THAT(flight, SizeIs(20));
  EXPECT_NEAR(span_in_ms(flight), 18 * 100 / 1.2 / 20, 0.01);
}

// PRR would let out two segments for each of these ACKs, which arrive together.
TEST_F(Pacing, SpreadsRecoveryAtSsthreshForEachRoundTrip) {
  connect({{"tcp.initial_window", "40"}});
  write(40 * kMss);
  wait(kRtt);
  forget_sent();
  peer.receives(segments(20, 39));
  wait(kRtt);
  const Transcript flight = sent();
  ASSERT_THAT(flight, SizeIs(18));
  for (std::size_t i = 3; i < flight.size(); ++i) {
    EXPECT_NEAR(to_seconds(flight[i].at - flight[i - 1].at), 0.100 / 20, 1e-6) << i;
  }
}

TEST_F(Pacing, CanBeTurnedOff) {
  const Transcript flight = second_flight(20, {{"tcp.pacing", "false"}});
  ASSERT_THAT(flight, SizeIs(40));
  EXPECT_EQ(span_in_ms(flight), 0);
}

TEST_F(Pacing, SizesTsoFramesToTheRate) {
  offloads = {.ipv4_checksum = true, .tcp_checksum = true, .tso_max_payload = 65000};
  // 128 segments in half a round trip, and 125 microseconds of them in a frame.
  for (const auto& [rtt, size] : {std::pair(100ms, 1), {10ms, 3}, {2ms, 16}}) {
    EXPECT_EQ(second_flight(64, {}, rtt).at(3).bytes.size(), size * kMss);
  }
}

TEST_F(Pacing, KeepsToTheRateThatIsSet) {
  connect({{"tcp.rate", "800K"}});
  write_endlessly();
  for (int number = 0; number < 5; ++number) {
    EXPECT_THAT(sent(), NewSegments(segment(number)));
    EXPECT_NEAR(to_seconds(silence()), 0.010, 1e-6);
  }
}

// A peer that is often descheduled draws a probe each time, and a probe takes new data.
TEST_F(Pacing, TailLossProbesCountAgainstTheRate) {
  connect({{"tcp.rate", "8M"}}, 20us);
  write_endlessly();
  int count = 0;
  for (int pause = 0; pause < 100; ++pause) {
    wait(3ms);
    count += static_cast<int>(sent().size());
    peer.acks_up_to(segment(count));
  }
  EXPECT_NEAR(count, 300, 3);
}

using Sizing = TcpTest;

TEST_F(Sizing, WindowGrowsByTwiceWhatIsReadUpToItsLimit) {
  for (const auto& [sinks, most] : {std::pair(false, 200'000), {true, 400'000}}) {
    accept({{"tcp.receive_buffer", "200000"}, {"tcp.max_window", "400000"}});
    if (sinks) connection().sink(false);
    peer.sends_each(segments(0, 49));
    EXPECT_NEAR(sent().back().window, 65535 + 100'000, 8);
    peer.sends_each(segments(50, 199));
    EXPECT_EQ(sent().back().window, most);
  }
}

TEST_F(Sizing, FixedWindowAlsoBoundsWhatIsInFlight) {
  connect({{"profile", "rfc2582"}, {"tcp.window", "3000"}});
  write_endlessly();
  for (const int count : {2, 3, 3}) EXPECT_THAT(round_trip(), SizeIs(count));
}

TEST_F(Sizing, CwndThatIsNotUsedDoesNotGrow) {
  for (const bool validates : {true, false}) {
    connect({{"tcp.validate_cwnd", validates ? "true" : "false"}});
    write(4 * kMss);
    round_trip();
    EXPECT_EQ(cwnd(), (validates ? 10 : 14) * kMss);
  }
}

struct Marks : TcpTest {
  Marks() : TcpTest(Options{{"tcp.ecn", "true"}, {"tcp.pacing", "false"}}) {}

  bool sends_ect() {
    forget_sent();
    write(1);
    return sent().at(0).header.ecn == Ecn::ect0;
  }
  bool echoes_ce() {
    peer.sends({.size = kMss, .ecn = Ecn::ce});
    peer.sends({.size = kMss});
    return sent().back().header.has(kEce);
  }
};

TEST_F(Marks, NeedBothEnds) {
  for (const auto& [ours, theirs] : {std::pair(true, true), {true, false}, {false, true}}) {
    peer.offer.ecn = theirs;
    connect({{"tcp.ecn", ours ? "true" : "false"}});
    EXPECT_EQ(peer.history()[0].header.flags, ours ? kSyn | kEce | kCwr : kSyn);
    EXPECT_EQ(sends_ect(), ours && theirs);
    accept({{"tcp.ecn", ours ? "true" : "false"}});
    EXPECT_EQ(peer.history()[0].header.flags, kSyn | kAck | (ours && theirs ? kEce : 0));
    EXPECT_EQ(echoes_ce(), ours && theirs);
  }
}

TEST_F(Marks, SynAckThatReflectsBothFlagsIsNoAgreement) {
  dial();
  peer.sends({.flags = kSyn | kAck | kEce | kCwr});
  EXPECT_FALSE(sends_ect());
}

TEST_F(Marks, SecondSynWithdrawsTheOfferButMarksAreStillEchoed) {
  dial();
  wait(1s);
  EXPECT_EQ(sent().at(1).header.flags, kSyn);
  peer.sends({.flags = kSyn | kAck | kEce});
  EXPECT_FALSE(sends_ect());
  EXPECT_TRUE(echoes_ce());
}

TEST_F(Marks, PeersSecondSynMayWithdrawTheOffer) {
  listen();
  peer.sends({.flags = kSyn});
  peer.offer.ecn = false;
  peer.connects();
  EXPECT_FALSE(sent().at(1).header.has(kEce));
  EXPECT_FALSE(sends_ect());
}

TEST_F(Marks, AreInvitedOnlyOnNewData) {
  enter_recovery({.in_flight = 10, .lost = {1}});
  peer.sends_each(segments(0, 1));
  for (const Sent& one : peer.history()) {
    EXPECT_EQ(one.header.ecn, NewData().Matches(one) ? Ecn::ect0 : Ecn::not_ect) << one;
  }

  peer.offer.window = 0;
  connect();
  write(1);
  silence();
  EXPECT_EQ(sent().at(0).header.ecn, Ecn::not_ect);
}

TEST_F(Marks, AreEchoedAtOnceAndUntilCwr) {
  accept();
  peer.sends({.size = kMss, .ecn = Ecn::ce});
  peer.sends_each(segments(1, 2));
  peer.sends({.flags = kAck | kCwr, .size = kMss, .ecn = Ecn::ce});
  peer.sends({.flags = kAck | kCwr, .size = kMss});
  peer.sends_data(segment(5));
  EXPECT_THAT(sent(), ElementsAre(Bare(kAck | kEce, 0, 1000), Bare(kAck | kEce, 0, 3000),
                                  Bare(kAck | kEce, 0, 4000), Ack(6000)));
}

TEST_F(Marks, HalveTheWindowOnceInARoundTripAndDrawOneCwr) {
  fill_window(20);
  for (int number = 1; number <= 20; ++number) {
    peer.sends({.flags = kAck | kEce, .ack = segment(number).to});
    EXPECT_EQ(cwnd(), 10 * kMss);
  }
  const Transcript flight = sent();
  ASSERT_THAT(flight, NewSegments(segments(21, 30)));
  for (const Sent& one : flight) EXPECT_EQ(one.header.has(kCwr), one.bytes == segment(21));
  peer.sends({.flags = kAck | kEce, .ack = segment(21).to});
  EXPECT_EQ(cwnd(), 5 * kMss);
}

TEST_F(Marks, DrawCwrOnlyOnTheFirstSegmentOfARun) {
  fill_window(20);
  peer.sends({.flags = kAck | kEce, .ack = segment(20).to});
  const Transcript flight = sent();
  ASSERT_THAT(flight, SizeIs(10));
  for (const Sent& one : flight) EXPECT_EQ(one.header.has(kCwr), one.bytes == segment(21));
}

TEST_F(Marks, CountOnDataAndOnWindowUpdatesThatAcknowledgeNothingNew) {
  for (const char* recovery : {"newreno", "sack"}) {
    for (const Script& script : {Script{.flags = kAck | kEce, .size = 100},
                                 Script{.flags = kAck | kEce, .window = 2'048'000}}) {
      fill_window(20, {{"tcp.recovery", recovery}});
      peer.sends(script);
      EXPECT_EQ(cwnd(), 10 * kMss) << recovery;
    }
  }
}

// RFC 3168 §6.1.2, and RFC 9438 §4.6.
TEST_F(Marks, LowerTheWindowToOneSegmentAndThenWaitForTheTimer) {
  for (const char* law : {"newreno", "cubic"}) {
    connect({{"tcp.initial_window", "2"}, {"tcp.congestion", law}});
    write_endlessly();
    wait(kRtt);
    forget_sent();
    peer.sends({.flags = kAck | kEce, .ack = segment(1).to});
    EXPECT_THAT(sent(), NewSegments(segment(2))) << law;
    wait(kRtt);
    peer.sends({.flags = kAck | kEce, .ack = segment(2).to});
    const Duration rto = info().rto;
    EXPECT_EQ(silence(), rto) << law;
    EXPECT_THAT(round_trip(), NewSegments(segment(3))) << law;
    EXPECT_THAT(sent(), NewSegments(segments(4, 5))) << law;
    EXPECT_EQ(info().timeouts, 0);
  }
}

// The echo and the probe's answer report the same window of data.
TEST_F(Marks, AndALossThatAProbeRepairedHalveItOnce) {
  connect({{"tcp.initial_window", "20"}, {"tcp.validate_cwnd", "false"}});
  write(20 * kMss);
  wait(kRtt);
  forget_sent();
  silence();
  forget_sent();
  peer.sends({.flags = kAck | kEce, .ack = segment(19).to});
  write(10 * kMss);
  round_trip();
  EXPECT_EQ(ssthresh(), 10 * kMss);
}

TEST_F(Marks, AndALossInOneWindowHalveItOnce) {
  for (const char* recovery : {"newreno", "sack"}) {
    fill_window(20, {{"tcp.recovery", recovery}});
    peer.sends({.flags = kAck | kEce, .ack = segment(1).to});
    peer.receives(segments(3, 5));
    EXPECT_THAT(sent(), ElementsAre(Retransmission(segment(2)))) << recovery;
    EXPECT_EQ(ssthresh(), 10 * kMss) << recovery;
  }
}

}  // namespace
}  // namespace ackclock::test
