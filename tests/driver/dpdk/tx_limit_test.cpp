// The bound on a transmit ring, against a NIC in virtual time.

#include "driver/dpdk/port/tx_limit.h"

#include <gtest/gtest.h>

#include <deque>

namespace ackclock::dpdk {
namespace {

constexpr std::uint64_t kGigabit = 1'000'000'000;

// Senders that always have data, each on a queue of one link.
class Uplink {
 public:
  struct Setup {
    std::uint64_t rate = 10 * kGigabit;  // At which it really sends.
    TxLimit::Device device;              // What the senders are told.
    std::uint32_t frees_in_batches_of = 1;
    Duration completion_delay = 0us;
    bool tso = true;
    unsigned queues = 1;
    Duration turn = 10us;
  };
  struct Figures {
    double busy = 0;  // The share of the time.
    Duration mean_wait{};
    Duration longest_wait{};
    Duration worst_estimate{};         // The largest error of TxLimit::wait().
    std::vector<std::uint64_t> bytes;  // From each queue.
    std::uint64_t counts = 0;
  };

  explicit Uplink(const Setup& given) : setup(given) {
    for (unsigned i = 0; i < setup.queues; ++i) {
      senders_.push_back({TxLimit(clock_, 2048)});
      senders_.back().limit.reset(setup.device);
    }
  }

  // With `away`, the senders lose their CPU for that long in each 20 ms.
  Figures run(Duration length, Duration away = 0us) {
    figures_ = {.bytes = std::vector<std::uint64_t>(setup.queues)};
    idle_ = waited_ = 0ns;
    frames_ = 0;
    for (const Time end = now_ + length; now_ < end; now_ += setup.turn) {
      if (now_ % 20ms < away) continue;
      for (unsigned i = 0; i < setup.queues; ++i) take_turn(i);
    }
    idle_ += std::max(now_ - idle_at_, 0ns);
    idle_at_ = std::max(idle_at_, now_);
    figures_.busy = 1 - static_cast<double>(idle_.count()) / static_cast<double>(length.count());
    figures_.mean_wait = waited_ / std::max<std::int64_t>(frames_, 1);
    return figures_;
  }

  // Once the limit has found its level.
  Figures steady(Duration away = 0us) {
    run(800ms, away);
    return run(400ms, away);
  }

  [[nodiscard]] std::uint32_t tso_payload() const { return senders_.front().limit.tso_payload(); }

  Setup setup;

 private:
  struct Sender {
    TxLimit limit;
    std::deque<std::pair<Time, std::uint32_t>> unsent;  // Each frame's departure and buffers.
    std::uint32_t held = 0;
    std::uint32_t sent_and_held = 0;
  };

  std::uint32_t count_buffers(Sender& sender) {
    ++figures_.counts;
    while (!sender.unsent.empty() && sender.unsent.front().first + setup.completion_delay <= now_) {
      sender.sent_and_held += sender.unsent.front().second;
      sender.unsent.pop_front();
      if (sender.sent_and_held >= setup.frees_in_batches_of) {
        sender.held -= std::exchange(sender.sent_and_held, 0);
      }
    }
    return sender.held;
  }

  void take_turn(unsigned queue) {
    Sender& sender = senders_[queue];
    const std::uint64_t budget = std::min<std::uint64_t>(
        sender.limit.budget(now_, [&] { return count_buffers(sender); }), 512U << 10);
    const std::uint32_t payload = setup.tso ? sender.limit.tso_payload() : 1448;
    const std::uint32_t size = payload + (payload + 1447) / 1448 * 90;
    const std::uint32_t buffers = 2 + payload / 15'360;
    if (budget != 0) {
      const Duration error = sender.limit.wait(now_) - std::max(idle_at_ - now_, 0ns);
      figures_.worst_estimate = std::max(figures_.worst_estimate, std::chrono::abs(error));
    }

    std::uint32_t count = 0;
    for (; std::uint64_t{count} * payload < budget; ++count) {
      idle_ += std::max(now_ - idle_at_, 0ns);
      const Duration wait = std::max(idle_at_ - now_, 0ns);
      waited_ += wait;
      figures_.longest_wait = std::max(figures_.longest_wait, wait);
      const std::uint64_t bits = std::uint64_t{size} * 8 * kGigabit + carried_;
      carried_ = bits % setup.rate;
      idle_at_ = now_ + wait + Duration(bits / setup.rate);
      sender.unsent.emplace_back(idle_at_, buffers);
    }
    if (count == 0) return;
    frames_ += count;
    sender.held += count * buffers;
    figures_.bytes[queue] += std::uint64_t{count} * size;
    sender.limit.on_queued(now_, std::uint64_t{count} * size, count * buffers);
  }

  LinkClock clock_;
  std::vector<Sender> senders_;
  Time now_{};
  Time idle_at_{};
  std::uint64_t carried_ = 0;  // Of a nanosecond.
  Figures figures_;
  Duration idle_{};
  Duration waited_{};
  std::int64_t frames_ = 0;
};

TEST(TxLimit, CountsEverySegmentsHeadersAndFraming) {
  const std::vector<std::uint8_t> payload(2 * 1448 + 1);
  EXPECT_EQ(bytes_on_wire({.header_size = 54}), 84U);
  EXPECT_EQ(bytes_on_wire({.payload = ByteView(payload).first(1448), .header_size = 66}), 1538U);
  EXPECT_EQ(bytes_on_wire({.payload = payload, .header_size = 66, .tso_mss = 1448}),
            2 * 1538U + 91);
}

TEST(TxLimit, ByTheClockAloneTheLinkStaysFullWithLittleWaiting) {
  for (const std::uint64_t rate : {kGigabit / 10, kGigabit, 10 * kGigabit, 100 * kGigabit}) {
    for (const bool tso : {true, false}) {
      Uplink link({.rate = rate, .device = {.bits_per_second = rate}, .tso = tso});
      const Uplink::Figures figures = link.run(30ms);
      EXPECT_GT(figures.busy, 0.995) << rate << " " << tso;
      EXPECT_LT(figures.longest_wait, rate <= kGigabit ? 800us : 160us) << rate << " " << tso;
      EXPECT_EQ(figures.counts, 0U);
    }
  }
}

TEST(TxLimit, ATsoFrameIsAShortTimeOnTheLink) {
  const auto payload_at = [](std::uint64_t rate) {
    return Uplink({.device = {.bits_per_second = rate}}).tso_payload();
  };
  EXPECT_EQ(payload_at(kGigabit / 100), 3000U);
  EXPECT_NEAR(payload_at(kGigabit), 15'625, 10);
  EXPECT_EQ(payload_at(10 * kGigabit), 65'536U);
}

TEST(TxLimit, AnOscillatorThatIsSlowBuildsNoBacklog) {
  Uplink link({.rate = kGigabit - kGigabit / 10'000,
               .device = {.bits_per_second = kGigabit},
               .turn = 100us});
  EXPECT_LT(link.run(10s).longest_wait, 700us);
}

TEST(TxLimit, GrowsToCoverASenderThatLosesItsCpuAndShrinksAfterwards) {
  Uplink link({.device = {.bits_per_second = 10 * kGigabit}});
  link.run(200ms, 300us);
  const Uplink::Figures disturbed = link.run(400ms, 300us);
  EXPECT_GT(disturbed.busy, 0.997);
  EXPECT_GT(disturbed.mean_wait, 250us);
  EXPECT_LT(link.steady().mean_wait, 130us);
}

TEST(TxLimit, LongAbsencesDoNotBuildALongQueue) {
  for (const TxLimit::Device device : {TxLimit::Device{.bits_per_second = 10 * kGigabit},
                                       TxLimit::Device{.counts_buffers = true}}) {
    EXPECT_LT(Uplink({.device = device}).steady(4ms).longest_wait, 1ms);
  }
}

TEST(TxLimit, QueuesShareTheLimitAndTheLink) {
  Uplink link({.rate = 100 * kGigabit, .device = {.bits_per_second = 100 * kGigabit}, .queues = 8});
  link.run(10ms);
  const Uplink::Figures figures = link.run(40ms);
  EXPECT_GT(figures.busy, 0.995);
  EXPECT_LT(figures.longest_wait, 300us);
  EXPECT_GT(std::ranges::min(figures.bytes), std::ranges::max(figures.bytes) / 10 * 9);
}

TEST(TxLimit, ByCountingAloneItFindsTheRateOfALinkThatReportsNone) {
  for (const std::uint64_t rate : {kGigabit / 10, kGigabit, 10 * kGigabit}) {
    for (const bool tso : {true, false}) {
      Uplink link({.rate = rate, .device = {.counts_buffers = true}, .tso = tso, .turn = 20us});
      link.run(500ms);
      const Uplink::Figures figures = link.steady();
      EXPECT_GT(figures.busy, 0.99) << rate << " " << tso;
      EXPECT_LT(figures.mean_wait, 700us) << rate << " " << tso;
    }
  }
}

TEST(TxLimit, KnowsHowLongAFrameWillWait) {
  const Uplink::Figures clocked =
      Uplink({.rate = kGigabit, .device = {.bits_per_second = kGigabit}}).steady();
  EXPECT_LT(clocked.worst_estimate, clocked.longest_wait / 10);

  // Also while it has yet to learn the rate, and the ring is at its fullest.
  Uplink unknown({.rate = kGigabit / 10, .device = {.counts_buffers = true}});
  unknown.run(20ms);
  const Uplink::Figures counted = unknown.run(80ms);
  EXPECT_GT(counted.longest_wait, 50ms);
  EXPECT_LT(counted.worst_estimate, counted.longest_wait / 4);
}

TEST(TxLimit, CoversADeviceThatReportsLate) {
  const Uplink::Figures figures =
      Uplink({.device = {.counts_buffers = true}, .completion_delay = 2ms}).steady();
  EXPECT_GT(figures.busy, 0.98);
}

TEST(TxLimit, CoversADriverThatFreesInBatches) {
  const Uplink::Figures figures =
      Uplink(
          {.device = {.counts_buffers = true, .unreported_buffers = 32}, .frees_in_batches_of = 32})
          .steady();
  EXPECT_GT(figures.busy, 0.995);
  EXPECT_LT(figures.mean_wait, 800us);
}

TEST(TxLimit, ADriverThatKeepsMoreThanWasThoughtDoesNotStopTheSender) {
  Uplink link({.device = {.counts_buffers = true}, .frees_in_batches_of = 1024});
  EXPECT_GT(link.run(1s).bytes[0], 20U << 20);
}

TEST(TxLimit, FollowsALinkThatIsPausedBelowItsSpeedAndRecovers) {
  Uplink link({.device = {10 * kGigabit, true, 32}, .frees_in_batches_of = 32});
  const Uplink::Figures at_speed = link.run(300ms);
  EXPECT_GT(at_speed.busy, 0.995);
  EXPECT_LT(at_speed.counts, at_speed.bytes[0] / 100'000) << "a count is slow on some drivers";

  link.setup.rate = kGigabit;
  const Uplink::Figures slowed = link.steady();
  EXPECT_GT(slowed.busy, 0.995);
  EXPECT_LT(slowed.longest_wait, 7ms) << "a ring of 2,048 would hold 160 ms";
  EXPECT_LT(link.tso_payload(), 40'000U);

  link.setup.rate = 10 * kGigabit;
  EXPECT_GT(link.steady().busy, 0.995);
  EXPECT_EQ(link.tso_payload(), 65'536U);
}

TEST(TxLimit, SeesAHungNicButNotAFewBuffersThatAreLeftInTheRing) {
  LinkClock clock;
  TxLimit limit(clock, 2048);
  limit.reset({.counts_buffers = true, .unreported_buffers = 32});
  std::uint32_t held = 0;
  const auto send_and_wait = [&](Time now, std::uint32_t buffers) {
    limit.budget(now, [&] { return held; });
    limit.on_queued(now, 1000 * buffers, buffers);
    held += buffers;
    limit.budget(now + 6s, [&] { return held; });
    return limit.stalled_for();
  };
  EXPECT_EQ(send_and_wait(10s, 40), 0s);
  EXPECT_EQ(send_and_wait(20s, 100), 6s);
}

TEST(TxLimit, SaysFullOnlyWhenTheLinkIsWhatItWaitsFor) {
  LinkClock clock;
  TxLimit limit(clock, 2048);
  limit.reset({.bits_per_second = 10 * kGigabit});
  const auto spend_budget = [&limit](Time now) {
    limit.on_queued(now, limit.budget(now, [] { return 0U; }), 1);
  };
  spend_budget(1s);
  EXPECT_FALSE(limit.full());
  spend_budget(1s);
  EXPECT_TRUE(limit.full());
  EXPECT_NEAR((limit.empty_by(1s) - 1s).count(), 105'000, 1000) << "two frames of 64 KiB";
  spend_budget(2s);
  EXPECT_FALSE(limit.full());
}

}  // namespace
}  // namespace ackclock::dpdk
