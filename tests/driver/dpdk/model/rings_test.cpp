// The model's rings: the line rate, drops, when buffers are taken and freed, and limits.

#include "driver/dpdk/model/fixture.h"
#include "driver/dpdk/model/tx_prepare.h"

namespace ackclock::dpdk::model {
namespace {

using testing::IsEmpty;
using testing::SizeIs;

using ModelRate = ModelNics;
using ModelRxRing = ModelNics;
using ModelTxRing = ModelNics;
using ModelLimits = ModelNics;

// A full frame is 1,538 bytes on the wire, which take 1,230.4 ns at 10 Gb/s.
TEST_F(ModelRate, FramesArriveAtTheLineRateAndNeverEarly) {
  open("ice,rate=10G");
  const Time start = now;
  for (int i = 0; i < 10; ++i) send({.payload = 14'600, .mss = 1460});
  for (int frame = 1; frame <= 100; ++frame) {
    now = start + Duration((frame * 12'304 + 9) / 10 - 1);
    ASSERT_THAT(receive(), IsEmpty()) << frame;
    now += 1ns;
    ASSERT_THAT(receive(), SizeIs(1)) << frame;
  }
}

// IEEE 802.3's 1,488,095 frames a second.
TEST_F(ModelRate, AShortFrameTakesTheTimeOfTheShortestLegalOne) {
  open("mlx5,rate=1G");
  for (int i = 0; i < 200; ++i) send({.payload = 0});
  now += 100 * 672ns - 1ns;
  EXPECT_THAT(receive(), SizeIs(99));
}

TEST_F(ModelRate, AnIdleLinkSavesNoTimeForLater) {
  open("ice,rate=1G");
  send({.payload = 1460});
  now += 1s;
  send({.payload = 14'600, .mss = 1460});
  now += 3 * 12'304ns;
  EXPECT_THAT(receive(), SizeIs(4));
}

TEST_F(ModelRate, QueuesShareTheLinkInTurn) {
  open("ice,rate=1G", {.queues = 2});
  for (int i = 0; i < 10; ++i) send({.payload = 1460, .source_port = 1}, 0);
  for (int i = 0; i < 10; ++i) send({.payload = 1460, .source_port = 2}, 1);
  now += 10 * 12'304ns;
  const std::vector<Received> frames = receive();
  ASSERT_THAT(frames, SizeIs(10));
  for (std::size_t i = 1; i < frames.size(); ++i) {
    EXPECT_NE(frames[i].tcp().src_port, frames[i - 1].tcp().src_port);
  }
}

TEST_F(ModelRate, IsReportedAsTheLinksSpeedWhereTheDriverReportsOne) {
  const auto speed = [this](const char* model) {
    open(model);
    rte_eth_link link{};
    EXPECT_EQ(rte_eth_link_get_nowait(client, &link), 0);
    return link.link_speed;
  };
  EXPECT_EQ(speed("ice,rate=25G"), RTE_ETH_SPEED_NUM_25G);
  EXPECT_EQ(speed("ice"), RTE_ETH_SPEED_NUM_UNKNOWN);
  EXPECT_EQ(speed("ena,rate=25G"), RTE_ETH_SPEED_NUM_NONE);
}

TEST_F(ModelRxRing, OverflowsWhileItsWorkerIsAwayAndTheSenderGoesOn) {
  open("ena,rate=10G", {.ring = 128});
  for (int i = 0; i < 10; ++i) send({.payload = 20'000, .mss = 1000});
  now += 1ms;
  EXPECT_EQ(rte_eth_tx_done_cleanup(client, 0, 0), 10);
  EXPECT_THAT(receive(), SizeIs(128));
  EXPECT_EQ(stats_of(server).imissed, 72U);
}

TEST_F(ModelRxRing, WithoutARateOverflowsOnlyIfItIsVeryShort) {
  open("ice");
  for (int i = 0; i < 10; ++i) send({.payload = 20'000, .mss = 100});
  EXPECT_THAT(receive(), SizeIs(2000));
  open("ice", {.ring = 64});
  send({.payload = 10'000, .mss = 100});
  EXPECT_THAT(receive(), SizeIs(64));
  EXPECT_EQ(stats_of(server).imissed, 36U);
}

TEST_F(ModelRxRing, RunsDryIfThePoolCannotRefillIt) {
  open("ice", {.ring = 64, .rx_buffers = 64});
  std::array<rte_mbuf*, 64> held{};
  send({.payload = 6400, .mss = 100});
  ASSERT_EQ(rte_eth_rx_burst(server, 0, held.data(), 64), 64);
  send(Tcp{});
  EXPECT_THAT(receive(), IsEmpty());
  EXPECT_EQ(stats_of(server).imissed, 1U);
  EXPECT_GT(stats_of(server).rx_nombuf, 0U);

  rte_pktmbuf_free_bulk(held.data(), held.size());
  receive();
  send(Tcp{});
  EXPECT_THAT(receive(), SizeIs(1));
}

TEST_F(ModelRxRing, BnxtTakesFiveRingsOfBuffersAndMoreForLro) {
  open("bnxt", {.ring = 128});
  EXPECT_EQ(rx_pool().in_use(), 2 * 128U);
  open("bnxt", {.rx_offloads = RTE_ETH_RX_OFFLOAD_SCATTER, .ring = 128});
  EXPECT_EQ(rx_pool().in_use(), 2 * 5 * 128U);
  EXPECT_EQ(try_open("bnxt", {.rx_offloads = kRxLro, .ring = 128, .rx_buffers = 1663}), -ENOMEM);
  EXPECT_EQ(try_open("bnxt", {.rx_offloads = kRxLro, .ring = 128, .rx_buffers = 1664}), 0);
}

TEST_F(ModelRxRing, AJumboFrameIsChainedOrLostAsTheDriverHasIt) {
  open("ice", {.mtu = 9000});
  send({.payload = 8960});
  const Received frame = receive_one();
  EXPECT_EQ(frame.buffers, 5);
  EXPECT_TRUE(frame.has_right_payload() && frame.has_right_checksums());

  open("netvsc", {.mtu = 9000});
  send({.payload = 8960});
  EXPECT_THAT(receive(), IsEmpty());
  EXPECT_EQ(stats_of(server).ierrors, 1U);

  EXPECT_EQ(try_open("mlx5", {.mtu = 9000}), -ENOSPC);
  // Every frame takes eight descriptors.
  open("mlx5", {.rx_offloads = RTE_ETH_RX_OFFLOAD_SCATTER, .mtu = 9000});
  send({.payload = 10'000, .mss = 100});
  EXPECT_THAT(receive(), SizeIs(512 / 8));
}

TEST_F(ModelRxRing, AFrameOverTheMtuIsAnErrorOrIsLostInACloudsNetwork) {
  for (const auto& [model, errors] : {std::pair("ice", 1U), std::pair("gve", 0U)}) {
    open(model, {.mtu = 1460});
    send({.payload = 1420});
    send({.payload = 1421});
    EXPECT_THAT(receive(), SizeIs(1));
    EXPECT_EQ(stats_of(server).ierrors, errors);
  }
  EXPECT_EQ(info_of(client).max_mtu, 1460);
  EXPECT_EQ(info_of(client).max_rx_pktlen, 1474U);
}

// In these, a frame has two buffers.
TEST_F(ModelTxRing, IntelFreesABufferOnlyToReuseItsDescriptorOrIfAsked) {
  open("ice");
  for (int i = 0; i < 1000; ++i) {
    ASSERT_TRUE(send(Tcp{}));
    receive();
  }
  EXPECT_EQ(tx_pool().in_use(), 510U);
  // The NIC reports every 32 descriptors, and the last 16 have had no report.
  rte_eth_tx_done_cleanup(client, 0, 0);
  EXPECT_EQ(tx_pool().in_use(), 16U);

  open("ice", {.tx_offloads = 0});
  EXPECT_EQ(rte_eth_tx_done_cleanup(client, 0, 0), -ENOTSUP);
}

TEST_F(ModelTxRing, OtherDriversFreeAtTheirThresholds) {
  const auto most_held = [this](const char* model) {
    open(model);
    std::uint32_t most = 0;
    for (int i = 0; i < 600; ++i) {
      send(Tcp{});
      receive();
      most = std::max(most, tx_pool().in_use());
    }
    return most;
  };
  EXPECT_EQ(most_held("ideal"), 2U);
  EXPECT_EQ(most_held("netvsc"), 2U);
  EXPECT_EQ(most_held("bnxt"), 22U);  // 33 descriptors.
  EXPECT_EQ(most_held("mlx5"), 32U);
  EXPECT_EQ(most_held("ena"), 512U / 8);
  EXPECT_EQ(most_held("gve"), 512U - 32);
}

TEST_F(ModelTxRing, IsFullUntilTheLinkHasDrainedIt) {
  open("mlx5,rate=1G", {.ring = 128});
  int taken = 0;
  while (send({.payload = 1460})) ++taken;
  EXPECT_EQ(taken, 63);
  now += 16 * 12'304ns - 1ns;
  receive();
  EXPECT_FALSE(send(Tcp{}));
  now += 1ns;
  receive();
  EXPECT_TRUE(send(Tcp{}));
}

TEST_F(ModelTxRing, DescriptorStatusMeansWhatItDoesOnEachDriver) {
  const auto done = [this](std::uint16_t offset) {
    return rte_eth_tx_descriptor_status(client, 0, offset) == RTE_ETH_TX_DESC_DONE;
  };
  const auto send_twenty = [this](const char* model) {
    open(model);
    for (int i = 0; i < 20; ++i) send(Tcp{});
  };
  send_twenty("ideal");
  EXPECT_TRUE(done(471));
  EXPECT_FALSE(done(472));
  receive();
  EXPECT_TRUE(done(511));

  send_twenty("mlx5");
  EXPECT_FALSE(done(39));
  receive();
  EXPECT_TRUE(done(8));
  EXPECT_FALSE(done(7));
  EXPECT_EQ(tx_pool().in_use(), 8U);

  // Descriptor 31 asked for the report, but the driver reads descriptors 0 and 32.
  send_twenty("ice");
  receive();
  EXPECT_TRUE(done(0));
  EXPECT_FALSE(done(472));
  EXPECT_FALSE(done(503));

  send_twenty("gve");
  EXPECT_EQ(rte_eth_tx_descriptor_status(client, 0, 0), -ENOTSUP);
}

TEST_F(ModelLimits, IntelsOwnChecksAreLinkedIn) {
  for (const char* model : {"ice", "i40e", "iavf", "ixgbe"}) {
    const Profile profile = profile_of(Options::parse(model), 1500);
    EXPECT_TRUE(TxPrepare(profile.tx, 512).calls_real_driver())
        << "DPDK's static library for " << model << " was not found by the build";
  }
}

// The real driver's prepare judges each frame, and the profile's limits must agree with it.
TEST_F(ModelLimits, IntelsNicsHangOnExactlyWhatTheirDriversPrepareRefuses) {
  for (const char* model : {"ice", "i40e", "iavf", "ixgbe"}) {
    std::vector<Tcp> frames;
    for (const std::uint16_t mss : {63, 64, 255, 256, 9668, 9669, 9674, 9675, 9728, 9729}) {
      frames.push_back({.payload = 2000, .mss = mss});
    }
    for (const std::uint32_t buffers : {8, 9, 40, 41}) {
      frames.push_back({.payload = 10 * (buffers - 1), .piece = 10});
    }
    for (const std::uint32_t buffers : {40, 41, 255, 256}) {
      frames.push_back({.payload = 10 * (buffers - 1), .mss = 1000, .piece = 10});
    }
    unsigned refused = 0;
    open(model, {.rx_offloads = kRxChecksum, .mtu = 3000});
    for (const Tcp& frame : frames) {
      const bool fit = prepare_error(frame) == 0;
      ASSERT_TRUE(send(frame) && send(Tcp{}));
      EXPECT_EQ(!receive().empty(), fit) << model << " " << frame.mss << " " << frame.payload;
      refused += fit ? 0 : 1;
      ASSERT_EQ(rte_eth_dev_stop(client), 0);
      ASSERT_EQ(rte_eth_dev_start(client), 0);
    }
    EXPECT_GE(refused, 4U);
  }
}

TEST_F(ModelLimits, IceAndIavfRefuseMoreBuffersThanTheirRingHas) {
  for (const char* model : {"ice", "iavf"}) {
    open(model, {.ring = 64});
    EXPECT_EQ(prepare_error({.payload = 630, .mss = 300, .piece = 10}), 0);
    EXPECT_EQ(prepare_error({.payload = 640, .mss = 300, .piece = 10}), EINVAL);
  }
}

TEST_F(ModelLimits, BnxtNeverTakesMoreThan32DescriptorsOrLaterDropsThem) {
  open("bnxt");
  EXPECT_EQ(info_of(client).tx_desc_lim.nb_seg_max, UINT16_MAX);
  EXPECT_TRUE(send({.payload = 3000, .mss = 1000, .piece = 100}));
  EXPECT_THAT(receive(), SizeIs(3));
  EXPECT_FALSE(send({.payload = 3001, .mss = 1000, .piece = 100}));

  open("bnxt,release=24.11");
  EXPECT_TRUE(send({.payload = 3001, .mss = 1000, .piece = 100}));
  EXPECT_THAT(receive(), IsEmpty());
  EXPECT_EQ(stats_of(client).oerrors, 1U);
  send(Tcp{});
  EXPECT_THAT(receive(), SizeIs(1));
}

TEST_F(ModelLimits, NetvscDropsAFrameWhoseBuffersTouchTooManyPages) {
  open("netvsc");
  send({.payload = 140, .piece = 10});
  EXPECT_THAT(receive(), SizeIs(1));
  send({.payload = 310, .piece = 10});
  EXPECT_THAT(receive(), IsEmpty());
}

TEST_F(ModelLimits, EnaHasNoOffloadsForIpv6) {
  open("ena");
  EXPECT_EQ(prepare_error({.mss = 500}), 0);
  EXPECT_EQ(prepare_error({.ipv6 = true}), ENOTSUP);
  EXPECT_EQ(prepare_error({.ipv6 = true, .offloaded = false}), 0);
  EXPECT_EQ(prepare_error({.payload = 170, .piece = 10}), EINVAL);
}

TEST_F(ModelLimits, EachFrameOfABurstIsJudgedByItself) {
  for (const char* model : {"ideal", "ideal,dma=headers", "ideal,dma=frames", "ideal,rate=10T"}) {
    open(model, {.rx_offloads = kRxChecksum});
    std::vector<rte_mbuf*> burst;
    std::vector<std::uint32_t> expected;
    for (std::uint32_t i = 0; i < 100; ++i) {
      const bool stray = i % 10 == 3;
      const bool faulty = i % 10 == 6;
      burst.push_back(build({.payload = i % 20 == 9 ? 700U : 1000U,
                             .ipv6 = i >= 50,
                             .sequence = 1000 * i,
                             .to = stray ? wire::Mac{{2, 9}} : kMacs[1]}));
      if (faulty) burst.back()->l3_len = 0;
      if (!stray && !faulty) expected.push_back(1000 * i);
    }
    ASSERT_EQ(rte_eth_tx_burst(client, 0, burst.data(), burst.size()), burst.size());
    now += 1ms;
    std::vector<std::uint32_t> sequences;
    for (const Received& frame : receive()) {
      sequences.push_back(frame.sequence());
      EXPECT_EQ(frame.ip_end(), frame.bytes.size()) << model;
      EXPECT_TRUE(frame.has_right_payload()) << model;
    }
    EXPECT_EQ(sequences, expected) << model;
    EXPECT_EQ(stats_of(client).oerrors, 10U) << model;
    EXPECT_EQ(stats_of(client).opackets, 90U) << model;
    EXPECT_EQ(stats_of(server).ipackets, 80U) << model;
  }
}

TEST_F(ModelRxRing, WithDmaIdealGoesRoundItsWholeRing) {
  const auto buffers_used = [this](const char* model) {
    open(model, {.rx_offloads = kRxChecksum, .rx_buffers = 600});
    const std::uint32_t stocked = rx_pool().in_use() / 2;
    EXPECT_TRUE(send(Tcp{}));
    EXPECT_TRUE(receive_one().has_right_payload());
    return stocked;
  };
  EXPECT_EQ(buffers_used("ideal"), 64U);
  EXPECT_EQ(buffers_used("ideal,dma=headers"), 512U);
  EXPECT_EQ(buffers_used("ideal,dma=frames"), 512U);
}

TEST_F(ModelRxRing, WithDmaOfFramesThePayloadIsInTheRingsBuffers) {
  open("ideal,dma=frames", {.rx_offloads = kRxLro, .ring = 64, .max_lro_size = 65535});
  for (int lap = 0; lap < 3; ++lap) {
    send({.payload = 60'000, .mss = 1000});
    send({.payload = 60'000, .mss = 1000, .sequence = 60'000});
    const std::vector<Received> frames = receive();
    ASSERT_THAT(frames, SizeIs(2));
    for (const Received& frame : frames) {
      EXPECT_EQ(frame.buffers, 30);  // Of 2 KiB. The sender's chain had 31.
      EXPECT_TRUE(frame.has_right_payload());
    }
  }
}

TEST_F(ModelLimits, OffloadFieldsThatDoNotFitTheFrameAreAnError) {
  open("ideal");
  for (const std::uint64_t fields :
       {rte_mbuf_tx_offload(0, 20, 20, 500, 0, 0, 0), rte_mbuf_tx_offload(14, 0, 20, 500, 0, 0, 0),
        rte_mbuf_tx_offload(14, 511, 20, 500, 0, 0, 0),
        rte_mbuf_tx_offload(14, 20, 0, 500, 0, 0, 0),
        rte_mbuf_tx_offload(14, 20, 20, 0, 0, 0, 0)}) {
    rte_mbuf* packet = build({.mss = 500});
    packet->tx_offload = fields;
    send(packet);
  }
  EXPECT_THAT(receive(), IsEmpty());
  EXPECT_EQ(stats_of(client).oerrors, 5U);
}

}  // namespace
}  // namespace ackclock::dpdk::model
