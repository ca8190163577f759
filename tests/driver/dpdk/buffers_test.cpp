// Frames as mbufs, on a real EAL.

#include <gmock/gmock.h>
#include <rte_mbuf.h>

#include <numeric>

#include "driver/dpdk/port/ring_queue.h"
#include "test_eal.h"

namespace ackclock::dpdk {
namespace {

using Bytes = std::vector<std::uint8_t>;

class Mbufs : public testing::Test {
 protected:
  static void SetUpTestSuite() { start_test_eal(); }

  Mbufs() { std::iota(region_->bytes.begin(), region_->bytes.end(), 0); }

  wire::TxFrame frame_of(std::size_t payload, std::size_t offset = 3) {
    wire::TxFrame frame{.payload = region_->bytes.subspan(offset, payload),
                        .region = region_.get(),
                        .header_size = 66,
                        .l2_size = 14,
                        .l3_size = 20};
    std::iota(frame.header.begin(), frame.header.end(), 100);
    return frame;
  }

  static rte_mbuf* build(MbufBuilder& builder, const wire::TxFrame& frame) {
    rte_mbuf* packet = nullptr;
    return builder.build({&frame, 1}, &packet) == 1 ? packet : nullptr;
  }

  static Bytes joined(const wire::TxFrame& frame) {
    Bytes bytes(frame.headers().begin(), frame.headers().end());
    bytes.insert(bytes.end(), frame.payload.begin(), frame.payload.end());
    return bytes;
  }

  // As a device reads it: by each buffer's IOVA, which is its address here.
  static Bytes read(const rte_mbuf* packet) {
    const char* fault = "";
    EXPECT_EQ(rte_mbuf_check(packet, 1, &fault), 0) << fault;
    Bytes bytes;
    for (; packet != nullptr; packet = packet->next) {
      const auto* data = rte_pktmbuf_mtod(packet, const std::uint8_t*);
      EXPECT_EQ(rte_mbuf_data_iova(packet), reinterpret_cast<std::uintptr_t>(data));
      bytes.insert(bytes.end(), data, data + packet->data_len);
    }
    return bytes;
  }

  std::shared_ptr<wire::Region> region_ = allocate_region(70'000, kAnyNode);
};

TEST_F(Mbufs, PayloadIsAttachedWithNoCopyAndNoSharedCount) {
  MbufBuilder builder({.buffers = 8}, kAnyNode);
  const wire::TxFrame frame = frame_of(1448);
  rte_mbuf* packet = build(builder, frame);
  ASSERT_EQ(packet->nb_segs, 2);
  EXPECT_EQ(rte_pktmbuf_mtod(packet->next, const std::uint8_t*), frame.payload.data());
  EXPECT_TRUE(RTE_MBUF_DIRECT(packet->next));
  EXPECT_EQ(rte_mbuf_refcnt_read(packet->next), 1);
}

TEST_F(Mbufs, EveryShapeOfFrameSurvivesEveryWayOfBeingFreed) {
  for (const bool multi_segment : {true, false}) {
    MbufBuilder builder(
        {.multi_segment = multi_segment, .max_descriptor_bytes = 15'360, .buffers = 40}, kAnyNode);
    wire::Lease lease = 0;
    for (unsigned i = 0; i < 600; ++i) {
      constexpr std::array kSizes{0, 1, 126, 127, 1448, 15'360, 15'361, 65'160};
      wire::TxFrame frame = frame_of(kSizes[i * 7 / 3 % (multi_segment ? 8 : 5)], i);
      frame.header_size = i % 11 == 0 ? 118 : 66;
      if (i % 5 == 1) frame.region = nullptr;
      if (i % 5 == 2) frame.lease = &lease;
      rte_mbuf* packet = build(builder, frame);
      ASSERT_NE(packet, nullptr) << i;
      ASSERT_EQ(read(packet), joined(frame)) << i;
      EXPECT_TRUE(multi_segment || packet->nb_segs == 1);
      for (const rte_mbuf* piece = packet; piece != nullptr; piece = piece->next) {
        EXPECT_LE(piece->data_len, 15'360);
      }
      i % 13 < 6 ? rte_pktmbuf_free(packet) : builder.recycle({&packet, 1});
      ASSERT_EQ(builder.in_use(), 0U) << i;
      ASSERT_EQ(lease, 0U) << i;
    }
  }
}

TEST_F(Mbufs, ALeaseLastsUntilTheDeviceFreesTheFrame) {
  MbufBuilder builder({.buffers = 8}, kAnyNode);
  wire::Lease lease = 0;
  wire::TxFrame frame = frame_of(1448);
  frame.lease = &lease;
  rte_mbuf* first = build(builder, frame);
  rte_mbuf* second = build(builder, frame);
  EXPECT_EQ(rte_pktmbuf_mtod(first->next, const std::uint8_t*), frame.payload.data());
  EXPECT_EQ(lease, 2U);
  rte_pktmbuf_free(first);
  EXPECT_EQ(lease, 1U);

  builder.forget_leases();
  rte_pktmbuf_free(second);
  EXPECT_EQ(lease, 1U);
}

TEST_F(Mbufs, EachLeaseInABurstCountsItsOwnFrames) {
  MbufBuilder builder({.buffers = 8}, kAnyNode);
  wire::Lease first = 0;
  wire::Lease second = 0;
  std::vector<wire::TxFrame> frames;
  for (wire::Lease* lease :
       std::to_array<wire::Lease*>({&first, &first, &second, nullptr, &first})) {
    frames.push_back(frame_of(1448, frames.size()));
    frames.back().lease = lease;
  }
  std::array<rte_mbuf*, 5> packets{};
  ASSERT_EQ(builder.build(frames, packets.data()), 5U);
  for (std::size_t i = 0; i < packets.size(); ++i) EXPECT_EQ(read(packets[i]), joined(frames[i]));
  EXPECT_EQ(first, 3U);
  EXPECT_EQ(second, 1U);
  builder.recycle(packets);
  EXPECT_EQ(first + second + builder.in_use(), 0U);
}

TEST_F(Mbufs, OffloadsAreAskedForAndDoNotLinger) {
  MbufBuilder builder({.buffers = 1}, kAnyNode);
  wire::TxFrame frame = frame_of(5000);
  frame.needs_ipv4_checksum = frame.needs_tcp_checksum = true;
  frame.tso_mss = 1448;
  rte_mbuf* packet = build(builder, frame);
  EXPECT_EQ(packet->ol_flags, RTE_MBUF_F_TX_IPV4 | RTE_MBUF_F_TX_IP_CKSUM |
                                  RTE_MBUF_F_TX_TCP_CKSUM | RTE_MBUF_F_TX_TCP_SEG);
  EXPECT_EQ(packet->tx_offload, rte_mbuf_tx_offload(14, 20, 32, 1448, 0, 0, 0));
  builder.recycle({&packet, 1});
  EXPECT_EQ(build(builder, frame_of(0))->ol_flags, 0U);
}

TEST_F(Mbufs, ShortFramesArePaddedWithZerosForANic) {
  MbufBuilder builder({.pad = true, .buffers = 1}, kAnyNode);
  wire::TxFrame frame = frame_of(0);
  frame.header_size = 42;
  Bytes expected = joined(frame);
  expected.resize(60);
  EXPECT_EQ(read(build(builder, frame)), expected);
}

TEST_F(Mbufs, AnEmptyPoolStopsTheBurstAndLeaksNothing) {
  MbufBuilder builder({.buffers = 5}, kAnyNode);
  std::vector frames(8, frame_of(1448));
  std::array<rte_mbuf*, 8> packets{};
  ASSERT_EQ(builder.build(frames, packets.data()), 5U);
  builder.recycle({packets.data(), 5});

  wire::TxFrame long_copy = frame_of(20'000);
  long_copy.region = nullptr;
  EXPECT_EQ(build(builder, long_copy), nullptr);
  EXPECT_EQ(builder.in_use(), 0U);
}

TEST_F(Mbufs, ARingsSenderFreesAFrameOnlyOnceItIsReleased) {
  const Ring there = make_ring(8);
  const Ring back = make_ring(8);
  RingQueue sender(back.get(), there.get());
  RingQueue receiver(there.get(), back.get());
  MbufBuilder builder({.buffers = 16}, kAnyNode);
  std::array<rte_mbuf*, 10> packets{};
  builder.build(std::vector(10, frame_of(0)), packets.data());
  ASSERT_EQ(sender.send(packets, builder).taken, 7U);

  std::array<rte_mbuf*, 4> got{};
  ASSERT_EQ(receiver.receive(got), 4U);
  EXPECT_EQ(got[0], packets[0]);
  sender.free_sent(builder);
  EXPECT_EQ(builder.in_use(), 10U);
  receiver.release(got);
  sender.free_sent(builder);
  EXPECT_EQ(builder.in_use(), 6U);

  EXPECT_EQ(sender.send(std::span(packets).subspan(7), builder).taken, 3U);
  sender.free_all_sent(builder);
  EXPECT_EQ(builder.in_use(), 0U);
}

TEST_F(Mbufs, BuffersThatThisThreadFreedCanBeGivenBackToTheWorkers) {
  const Pool pool({.count = 64, .data_size = 256}, kAnyNode);
  rte_pktmbuf_free(rte_pktmbuf_alloc(pool.get()));
  const rte_mempool_cache* cache = rte_mempool_default_cache(pool.get(), rte_lcore_id());
  ASSERT_GT(cache->len, 0U);
  return_cached_buffers();
  EXPECT_EQ(cache->len, 0U);
  EXPECT_EQ(pool.in_use(), 0U);
}

TEST_F(Mbufs, TooMuchMemoryIsAnErrorWithAdvice) {
  EXPECT_THAT([] { allocate_region(std::size_t{1} << 36, kAnyNode); },
              testing::ThrowsMessage<Error>(testing::HasSubstr("device.memory")));
}

}  // namespace
}  // namespace ackclock::dpdk
