// The model's options, and the faults that they turn on.

#include <semaphore>

#include "driver/dpdk/model/fixture.h"

namespace ackclock::dpdk::model {
namespace {

using testing::HasSubstr;
using testing::ThrowsMessage;

TEST(ModelOptions, AreRead) {
  const Options options = Options::parse("GVE, rate=2.5G,format=dqo,lie=tso,lie=rx-ring,end=both");
  EXPECT_EQ(options.driver, Driver::gve);
  EXPECT_EQ(options.rate, 2'500'000'000U);
  EXPECT_EQ(options.gve_format, GveFormat::dqo);
  EXPECT_TRUE(options.faults.has(Lie::tso) && options.faults.has(Lie::rx_ring));
  EXPECT_FALSE(options.faults.has(Lie::lro));
  EXPECT_THAT(options.faulty, testing::ElementsAre(true, true));
  EXPECT_EQ(Spec::parse("model:ice,rate=10G").kind, Spec::Kind::model);
}

TEST(ModelOptions, ErrorsSayWhatToWrite) {
  for (const auto& bad : std::vector<std::pair<std::string, std::string>>{
           {"model", "as in model:ice,rate=10G"},
           {"model:e1000", "one of ideal, mlx5, ice,"},
           {"model:,rate=1G", "one of ideal, mlx5, ice,"},
           {"model:ice,10G", "use KEY=VALUE"},
           {"model:ice,", "use KEY=VALUE"},
           {"model:ice,speed=10G", "one of rate, release,"},
           {"model:ice,rate=10", "as in rate=25G"},
           {"model:ice,rate=fast", "'fast'"},
           {"model:ice,lie=all", "one of rx_checksum,"},
           {"model:ideal,dma=all", "one of none, headers, frames"},
           {"model:ice,dma=frames", "leave dma= out"},
           {"model:ideal,dma=headers,rate=10G", "leave dma= out"},
           {"model:ice,format=qpl", "only gve"},
           {"model:gve,format=dqo,release=22.11", "use release=23.11"}}) {
    EXPECT_THAT([&] { Spec::parse(bad.first); }, ThrowsMessage<ConfigError>(HasSubstr(bad.second)));
  }
}

class ModelFaults : public ModelNics {
 protected:
  ~ModelFaults() override {
    rte_eth_dev_callback_unregister(client, RTE_ETH_EVENT_INTR_RESET, note_reset, &resets_);
  }

  void watch_for_resets() {
    rte_eth_dev_callback_register(client, RTE_ETH_EVENT_INTR_RESET, note_reset, &resets_);
  }
  // The event comes from another thread.
  bool asked_for_reset() { return resets_.try_acquire_for(60s); }
  bool has_asked_for_reset() { return resets_.try_acquire(); }

  bool carries_a_frame() { return send(Tcp{}) && receive().size() == 1; }

  static bool has_link(std::uint16_t port) {
    rte_eth_link link{};
    return rte_eth_link_get_nowait(port, &link) == 0 && link.link_status != 0;
  }

 private:
  static int note_reset(std::uint16_t, rte_eth_event_type, void* resets, void*) {
    static_cast<std::counting_semaphore<>*>(resets)->release();
    return 0;
  }

  std::counting_semaphore<> resets_{0};
};

TEST_F(ModelFaults, ALostLinkCarriesNothingUntilItReturns) {
  open("ice,link_down_after=2000,link_down_for=50ms");
  EXPECT_TRUE(carries_a_frame());
  EXPECT_FALSE(carries_a_frame());
  now += 49ms;
  EXPECT_FALSE(has_link(client) || has_link(server) || carries_a_frame());
  now += 1ms;
  EXPECT_TRUE(has_link(client) && has_link(server) && carries_a_frame());
}

TEST_F(ModelFaults, ANicThatHasAskedForAResetIsDeadUntilItGetsOne) {
  open("ice,reset_after=1");
  watch_for_resets();
  carries_a_frame();
  ASSERT_TRUE(asked_for_reset());
  EXPECT_FALSE(carries_a_frame());
  ASSERT_EQ(rte_eth_dev_stop(client), 0);
  ASSERT_EQ(rte_eth_dev_start(client), 0);
  EXPECT_FALSE(carries_a_frame());
  close_port(0);
  ASSERT_EQ(start_port(0, {}), 0);
  EXPECT_TRUE(carries_a_frame());
}

TEST_F(ModelFaults, AHungNicSaysNothingAndRecoversWhenItIsRestarted) {
  open("mlx5,hang_after=1");
  carries_a_frame();
  EXPECT_FALSE(carries_a_frame());
  EXPECT_TRUE(has_link(client));
  ASSERT_EQ(rte_eth_dev_stop(client), 0);
  ASSERT_EQ(rte_eth_dev_start(client), 0);
  EXPECT_TRUE(carries_a_frame());
}

TEST_F(ModelFaults, EnaAsksForAResetAfterAFrameThatItsPrepareWouldHaveRefused) {
  open("ena");
  watch_for_resets();
  EXPECT_TRUE(send({.payload = 170, .piece = 10}));
  EXPECT_TRUE(asked_for_reset());
}

TEST_F(ModelFaults, IavfReportsTheResetThatItMakesToGetMoreThan16Queues) {
  open("iavf");
  watch_for_resets();
  ASSERT_EQ(rte_eth_dev_stop(client), 0);
  const rte_eth_conf conf{};
  ASSERT_EQ(rte_eth_dev_configure(client, 16, 16, &conf), 0);
  EXPECT_FALSE(has_asked_for_reset());
  ASSERT_EQ(rte_eth_dev_configure(client, 17, 17, &conf), 0);
  EXPECT_TRUE(has_asked_for_reset());
}

TEST_F(ModelFaults, EachLieSpoilsTheDataOnlyWhereItsFeatureIsUsed) {
  struct Case {
    const char* lie;
    Tcp spoiled;
    Tcp unharmed;
  };
  const auto intact = [this](const Tcp& frame) {
    send(frame);
    now += 1ms;
    std::size_t bytes = 0;
    for (const Received& got : receive()) {
      const bool good = (got.flags & RTE_MBUF_F_RX_L4_CKSUM_GOOD) != 0;
      bytes += good && got.has_right_payload() ? got.payload().size() : 0;
    }
    return bytes == frame.payload;
  };
  const Tcp cut{.payload = 10'000, .mss = 1000};
  for (const Case& one : std::vector<Case>{{"tx_checksum", {}, {.offloaded = false}},
                                           {"tso", cut, {}},
                                           {"tso_payload", cut, {}},
                                           {"lro", cut, {}},
                                           {"scatter", {.payload = 3000}, {}},
                                           {"multi_segment", {}, {.payload = 0}},
                                           {"mtu", {.payload = 1461}, {.payload = 1460}},
                                           {"rx_ring", {.payload = 80'000, .mss = 1000}, cut}}) {
    const PortConfig config{.rx_offloads = kRxLro, .mtu = 9000, .max_lro_size = 65535};
    open("ideal,rate=10G", config);
    EXPECT_TRUE(intact(one.spoiled)) << one.lie;
    open(std::string("ideal,rate=10G,end=both,lie=") + one.lie, config);
    EXPECT_TRUE(intact(one.unharmed)) << one.lie;
    EXPECT_FALSE(intact(one.spoiled)) << one.lie;
  }
}

TEST_F(ModelFaults, ALieAboutReceiveChecksumsCallsADamagedFrameGood) {
  open("ideal,end=server,lie=rx_checksum", {.rx_offloads = kRxChecksum});
  rte_mbuf* packet = build({.offloaded = false});
  ++*rte_pktmbuf_mtod(packet->next, std::uint8_t*);
  send(packet);
  const Received frame = receive_one();
  EXPECT_FALSE(frame.has_right_checksums());
  EXPECT_EQ(frame.flags & RTE_MBUF_F_RX_L4_CKSUM_MASK, RTE_MBUF_F_RX_L4_CKSUM_GOOD);
}

TEST_F(ModelFaults, LiesAboutRssMoveFlowsToOtherQueues) {
  const auto ports_on_second_queue = [this](const char* model) {
    open(model, {.queues = 2, .rss_key = stream_bytes(0, 40)});
    for (std::uint16_t port = 0; port < 32; ++port) send({.source_port = port});
    std::vector<std::uint16_t> ports;
    for (const Received& frame : receive(1)) ports.push_back(frame.tcp().src_port);
    EXPECT_EQ(ports.size() + receive(0).size(), 32U);
    return ports;
  };
  const std::vector<std::uint16_t> right = ports_on_second_queue("ideal");
  EXPECT_FALSE(right.empty());
  EXPECT_EQ(ports_on_second_queue("ideal,end=client,lie=rss"), right);
  EXPECT_NE(ports_on_second_queue("ideal,end=server,lie=rss"), right);
  EXPECT_THAT(ports_on_second_queue("ideal,end=server,lie=rss_table"), testing::IsEmpty());
}

}  // namespace
}  // namespace ackclock::dpdk::model
