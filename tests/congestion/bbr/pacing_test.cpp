// What leaves follows BBR's pacing rate, from 100 kb/s to 100 Gb/s, with and without TSO.
#include <tuple>

#include "congestion/bbr/flow.h"

namespace ackclock::congestion {
namespace {

// Megabits a second, and the longest run.
using RateAndRun = std::tuple<double, Bytes>;

// The pacer alone. Until the first ACK, BBR's rate follows from the handshake's RTT.
class FixedRate : public testing::TestWithParam<RateAndRun> {
 protected:
  FixedRate() {
    s_.context = &context_;
    s_.settings = &settings_;
    s_.cc.configure(Algorithm::bbr, {.initial_window = 1000});
    s_.cc.on(MssChanged{kSmss});
    const double rtt = bbr::kStartupPacingGain * 1000 * kSmss / rate_;
    s_.cc.sample(SamplingStarted{.srtt = Duration(std::llround(rtt))});
  }

  // Every other timer is `late`.
  double share_of_rate(Duration late) {
    constexpr Bytes kTotal = 20'000 * kSmss;
    bool is_late = false;
    for (Bytes sent = 0, burst = 0; sent < kTotal;) {
      const Bytes size = pacer_.grant(s_, std::get<1>(GetParam())).size;
      pacer_.on_sent(s_, size);
      sent += size;
      burst = size == 0 ? 0 : burst + size;
      longest_burst = std::max(longest_burst, burst);
      longest_run = std::max(longest_run, size);
      if (size == 0) context_.now = pacer_.deadline() + ((is_late = !is_late) ? late : 0ns);
    }
    return kTotal / static_cast<double>(context_.now.count()) / rate_;
  }

  [[nodiscard]] Bytes send_quantum() const { return s_.cc.send_quantum(); }

  Bytes longest_burst = 0;
  Bytes longest_run = 0;

 private:
  Rate rate_ = megabits(std::get<0>(GetParam()));
  tcp::Context context_;
  tcp::Settings settings_;
  tcp::Pacer pacer_;
  tcp::SendState s_;
};

TEST_P(FixedRate, IsMetInBurstsOfAQuantumAtMost) {
  EXPECT_NEAR(share_of_rate(0ns), 1, 0.004);
  EXPECT_LE(longest_burst, send_quantum());
  // TSO frames are as long as the quantum allows.
  EXPECT_GE(longest_run + kSmss, std::min(std::get<1>(GetParam()), send_quantum()));
}

TEST_P(FixedRate, IsMetThoughTimersAreLate) { EXPECT_NEAR(share_of_rate(20us), 1, 0.02); }

INSTANTIATE_TEST_SUITE_P(, FixedRate,
                         testing::Combine(testing::Values(0.1, 1, 10, 100, 1000, 10'000, 100'000),
                                          testing::Values(kSmss, 64 * kSmss)));

// A whole flow, whose ACKs wake the sender between the pacer's timers.
struct Cruising : Flow, testing::WithParamInterface<RateAndRun> {};

TEST_P(Cruising, SendsAtThePacingRate) {
  path.rate = megabits(std::get<0>(GetParam()));
  path.tso = std::get<1>(GetParam());
  const bool fast = path.rate >= megabits(10'000);
  const Duration per_segment(static_cast<Duration::rep>(kSmss / path.rate));
  path.rtt = per_segment * (fast ? 500 : 60);
  path.ack_every = fast ? 16 : 1;
  open();
  ASSERT_TRUE(run_until(BbrState::probe_bw_cruise));
  run_rounds(1);
  const Rate pacing_rate = bbr().pacing_rate;
  EXPECT_NEAR(pacing_rate / path.rate, 0.99, 0.03);
  longest_burst = 0;
  EXPECT_NEAR(goodput_over(20 * path.rtt) / pacing_rate, 1, 0.01);
  EXPECT_LE(longest_burst, bbr().send_quantum);

  // Time in which there was nothing to send is not made up for.
  write_at(0);
  run_for(10ms);
  write_at(kUnlimited);
  ASSERT_TRUE(run_until([&, before = sent] { return sent > before + path_bdp(); }));
  EXPECT_LE(longest_burst, bbr().send_quantum + kSmss);
}

INSTANTIATE_TEST_SUITE_P(, Cruising,
                         testing::Values(RateAndRun{10, kSmss}, RateAndRun{1000, 64 * kSmss},
                                         RateAndRun{100'000, 64 * kSmss}));

}  // namespace
}  // namespace ackclock::congestion
