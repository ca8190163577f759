// DCTCP (RFC 8257): the receiver's echo, and the sender's answer to it.
#include <cmath>

#include "tcp/transcript.h"

namespace ackclock::test {
namespace {

using wire::Ecn;

struct Dctcp : TcpTest {
  Dctcp() : TcpTest(Options{{"tcp.congestion", "dctcp"}, {"tcp.pacing", "false"}}) {}

  // A full segment for each letter: `x` is marked, and `.` is not.
  void arrive(std::string_view marks) {
    for (const char mark : marks)
      peer.sends({.size = kMss, .ecn = mark == 'x' ? Ecn::ce : Ecn::ect0});
  }
  static Is Echo(Position ack) { return Bare(kAck | kEce, 0, ack); }

  double alpha() { return protocol().sender().state().cc.estimates().alpha.value_or(-1); }
  // The peer acknowledges each segment that is in flight, and echoes a mark for every `nth` of all.
  void round_with_marks(int nth) {
    const Transcript flight = sent();
    wait(kRtt);
    for (const Sent& one : flight) {
      Script ack{.ack = one.bytes.to};
      if (nth != 0 && ++acknowledged % nth == 0) ack.flags |= kEce;
      peer.sends(ack);
    }
  }

  int acknowledged = 0;
};

TEST_F(Dctcp, TurnsEcnOn) {
  dial();
  const Sent syn = sent().at(0);
  EXPECT_EQ(syn.header.flags, kSyn | kEce | kCwr);
  EXPECT_EQ(syn.header.ecn, Ecn::not_ect);
}

TEST_F(Dctcp, OffersEcnInTwoSynsAndThenGivesItUp) {
  dial();
  wait(4s);
  const Transcript syns = sent();
  EXPECT_TRUE(syns.at(1).header.has(kEce));
  EXPECT_FALSE(syns.at(2).header.has(kEce));
}

TEST_F(Dctcp, IsRenoIfThePeerRefusesEcn) {
  peer.offer.ecn = false;
  fill_window(20);
  EXPECT_EQ(info().congestion, "newreno");
  peer.sends({.flags = kAck | kEce, .ack = segment(2).to});
  EXPECT_GE(cwnd(), 20 * kMss);
  EXPECT_EQ(sent().at(0).header.ecn, Ecn::not_ect);
}

TEST_F(Dctcp, ControlSegmentsAreEcnCapableOnlyIfAsked) {
  for (const bool asked : {false, true}) {
    connect({{"tcp.ect_on_control", asked ? "true" : "false"}});
    arrive("x");
    write(1);
    wait(2s);
    for (const Sent& one : peer.history()) {
      const bool new_data = !one.bytes.empty() && !one.again;
      EXPECT_EQ(one.header.ecn, asked || new_data ? Ecn::ect0 : Ecn::not_ect) << one;
    }
  }
}

TEST_F(Dctcp, ReceiverDelaysAcksInEitherState) {
  accept();
  arrive("....xxxxx");
  EXPECT_THAT(sent(), ElementsAre(Ack(2000), Ack(4000), Echo(5000), Echo(7000), Echo(9000)));
  arrive("x");
  EXPECT_EQ(silence(), 40ms);
  EXPECT_THAT(sent(), ElementsAre(Echo(10000)));
}

TEST_F(Dctcp, ReceiverAcknowledgesTheOldStateBeforeAChange) {
  accept();
  arrive(".xx.");
  EXPECT_THAT(sent(), ElementsAre(Ack(1000), Echo(2000), Echo(3000), Ack(4000)));
}

TEST_F(Dctcp, RunsInABurstEndWhereTheMarksChange) {
  accept();
  bench.in_one_burst([this] { arrive("....xxx.x...."); });
  EXPECT_THAT(sent(), ElementsAre(Ack(4000), Echo(7000), Ack(8000), Echo(9000), Ack(13000)));
}

TEST_F(Dctcp, ASegmentFromLroIsEchoedWhole) {
  accept({{"net.mtu", "9000"}});
  arrive(".");
  peer.sends({.size = 5 * kMss, .ecn = Ecn::ce});
  EXPECT_THAT(sent(), ElementsAre(Ack(1000), Echo(6000)));
}

TEST_F(Dctcp, CwrDrawsAnAckAndLeavesTheEchoAlone) {
  accept();
  arrive("x");
  peer.sends({.flags = kAck | kCwr, .size = kMss, .ecn = Ecn::ce});
  EXPECT_THAT(sent(), ElementsAre(Echo(1000), Echo(2000)));
}

TEST_F(Dctcp, AlphaStartsAtOneAndFallsByASixteenthInEachRoundTrip) {
  connect({{"tcp.window", "20000"}});
  EXPECT_EQ(alpha(), 1);
  write_endlessly();
  for (int round = 1; round <= 10; ++round) {
    round_with_marks(0);
    EXPECT_NEAR(alpha(), std::pow(15.0 / 16, round), 1e-9) << round;
  }
}

TEST_F(Dctcp, AlphaSettlesAtTheShareThatIsMarked) {
  connect();
  write_endlessly();
  for (int round = 0; round < 150; ++round) round_with_marks(4);
  EXPECT_NEAR(alpha(), 0.25, 0.04);
}

TEST_F(Dctcp, MarksLowerTheWindowByHalfOfAlphaOnceInARoundTrip) {
  connect({{"tcp.window", "20000"}});
  write_endlessly();
  for (int round = 0; round < 20; ++round) round_with_marks(0);
  const auto before = static_cast<double>(cwnd());
  const Transcript flight = sent();
  wait(kRtt);
  peer.sends({.flags = kAck | kEce, .ack = flight.front().bytes.to});
  const Bytes reduced = cwnd();
  EXPECT_NEAR(static_cast<double>(reduced), before * (1 - alpha() / 2), 1);
  EXPECT_GT(static_cast<double>(reduced), 0.85 * before);
  EXPECT_EQ(ssthresh(), reduced);
  EXPECT_TRUE(sent().at(0).header.has(kCwr));
  peer.sends({.flags = kAck | kEce, .ack = flight.back().bytes.to});
  EXPECT_EQ(cwnd(), reduced);
}

TEST_F(Dctcp, MarksOnEverySegmentLeaveTwoSegmentsAndNoPause) {
  connect();
  write_endlessly();
  for (int round = 0; round < 12; ++round) round_with_marks(1);
  EXPECT_EQ(cwnd(), 2 * kMss);
  EXPECT_THAT(sent(), SizeIs(2));
}

TEST_F(Dctcp, ALossHalvesTheWindowWhateverAlphaIs) {
  enter_recovery({.in_flight = 20, .lost = {1}});
  EXPECT_TRUE(in_recovery());
  EXPECT_EQ(ssthresh(), 10 * kMss);
}

}  // namespace
}  // namespace ackclock::test
