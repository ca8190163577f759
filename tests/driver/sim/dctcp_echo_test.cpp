// What a DCTCP sender hears is what the path marked, byte for byte.
#include <gtest/gtest.h>

#include "driver/sim/transfer.h"

namespace ackclock::sim {
namespace {

TEST(DctcpEcho, AcksEchoExactlyTheBytesThatWereMarked) {
  // Jitter bunches the frames, so that the receiver takes them in runs.
  for (const Options& variant : {Options{}, Options{{"path.jitter", "300us"}},
                                 Options{{"tcp.ack_every", "7"}, {"net.address", "2001:2::1/64"}},
                                 Options{{"path.aqm", "red"}, {"path.ecn_threshold", "0"}}}) {
    Options options{{"tcp.congestion", "dctcp"}, {"path.link_rate", "100M"},
                    {"path.delay", "1ms"},       {"path.queue", "200"},
                    {"path.ecn_threshold", "8"}, {"tcp.window", "100K"}};
    options.insert(options.end(), variant.begin(), variant.end());
    std::int64_t marked = 0;
    std::int64_t echoed = 0;
    std::optional<wire::Seq> last_ack;
    const auto count = [&](const TapEvent& event) {
      wire::Packet packet;
      if (event.kind != TapEvent::Kind::arrived) return;
      ASSERT_EQ(wire::parse(event.frame, packet), wire::Parsed::tcp);
      const wire::Segment& segment = packet.segment;
      if (event.sender == path::End::client) {
        marked += segment.ecn == wire::Ecn::ce
                      ? segment.payload.size + (segment.has(wire::kFin) ? 1 : 0)
                      : 0;
        return;
      }
      if (last_ack && segment.has(wire::kEce)) echoed += segment.ack - *last_ack;
      last_ack = segment.ack;
    };
    const Outcome outcome = run({.options = options, .bytes = 4'000'000, .tap = count});
    EXPECT_EQ(outcome.sender().retransmits, 0);
    EXPECT_GT(marked, 10'000);
    EXPECT_LT(marked, 3'000'000);
    EXPECT_EQ(echoed, marked) << testing::PrintToString(variant);
  }
}

}  // namespace
}  // namespace ackclock::sim
