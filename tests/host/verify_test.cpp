// --verify on a burst, where one comparison with the pattern also stands in for the checksum's
// pass.
#include <gtest/gtest.h>

#include "host/pair.h"

namespace ackclock::host {
namespace {

class VerifiedBurst : public testing::TestWithParam<std::size_t> {
 protected:
  VerifiedBurst() {
    while (pair_.round() < kFrames) continue;
    pair_.transmit(pair_.client());
    pair_.prepare();
    before_ = counters();
    // The frame that the parameter names gets bytes of its own.
    wire::RxFrame& frame = pair_.arriving()[GetParam()];
    head_.assign(frame.head.begin(), frame.head.end());
    payload_.assign(frame.rest[0].begin(), frame.rest[0].end());
    view_ = payload_;
    frame = {head_, {&view_, 1}};
  }

  const CoreCounters& counters() { return pair_.server().counters(); }
  std::uint64_t arrive() {
    pair_.receive(pair_.server());
    return (counters().verified_bytes - before_.verified_bytes) / payload_.size();
  }

  static constexpr std::size_t kFrames = 16;
  Pair pair_{{.verify = true}};
  CoreCounters before_;
  std::vector<std::uint8_t> head_;
  std::vector<std::uint8_t> payload_;
  ByteView view_;
};
INSTANTIATE_TEST_SUITE_P(Frame, VerifiedBurst, testing::Values(0, 1, 7));

TEST_P(VerifiedBurst, PassesWhenItIsThePattern) {
  EXPECT_EQ(arrive(), pair_.arriving().size());
  EXPECT_EQ(counters().verify_errors, 0);
  EXPECT_EQ(counters().drop_checksum, 0);
}

TEST_P(VerifiedBurst, CountsWrongBytesThatTheChecksumCannotSee) {
  ASSERT_NE(payload_[100], payload_[900]);
  std::swap(payload_[100], payload_[900]);
  EXPECT_EQ(arrive(), pair_.arriving().size());
  EXPECT_EQ(counters().verify_errors, 2);
  EXPECT_EQ(counters().drop_checksum, 0);
}

TEST_P(VerifiedBurst, DropsDamagedPayloadAsABadChecksum) {
  payload_[100] ^= 1;
  EXPECT_EQ(arrive(), GetParam());
  EXPECT_EQ(counters().verify_errors, 0);
  EXPECT_EQ(counters().drop_checksum, 1);
}

TEST_P(VerifiedBurst, DropsTheRightPayloadUnderAWrongChecksum) {
  constexpr std::size_t kChecksumAt = 14 + 20 + 16;
  head_[kChecksumAt] ^= 1;
  EXPECT_EQ(arrive(), GetParam());
  EXPECT_EQ(counters().drop_checksum, 1);
}

}  // namespace
}  // namespace ackclock::host
