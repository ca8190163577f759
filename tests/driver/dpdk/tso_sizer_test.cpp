#include "driver/dpdk/port/tso_sizer.h"

#include <gtest/gtest.h>

namespace ackclock::dpdk {
namespace {

class TsoSizing : public testing::Test {
 protected:
  std::uint32_t after_sending(std::uint64_t megabits, Duration time) {
    for (const Time end = now + time; now < end;)
      sizer.update(now += 100us, sent += megabits * 100 / 8);
    return sizer.payload();
  }

  TsoSizer sizer{1500};
  Time now{};
  std::uint64_t sent = 0;
};

TEST_F(TsoSizing, AFrameIsAQuarterOfAMillisecondAtTheRate) {
  EXPECT_EQ(after_sending(100, 50ms), 0);
  EXPECT_NEAR(after_sending(1000, 50ms), 31250, 400);
  EXPECT_EQ(after_sending(10'000, 3ms), UINT16_MAX);
  EXPECT_NEAR(after_sending(400, 100ms), 12500, 200);
}

TEST_F(TsoSizing, ATokenBucketsBurstIsNotTakenForTheRate) {
  sizer.update(now += 10us, sent += 128 << 10);
  EXPECT_EQ(sizer.payload(), 0);
}

TEST_F(TsoSizing, AShortPauseKeepsLongFramesAndALongOneDoesNot) {
  after_sending(20'000, 50ms);
  sizer.update(now += 15ms, sent);
  EXPECT_EQ(sizer.payload(), UINT16_MAX);
  sizer.update(now += 1h, sent);
  EXPECT_EQ(sizer.payload(), 0);
}

}  // namespace
}  // namespace ackclock::dpdk
