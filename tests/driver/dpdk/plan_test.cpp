// All that is worked out before DPDK is called.

#include "driver/dpdk/port/plan.h"

#include <gmock/gmock.h>

#include <algorithm>
#include <bit>
#include <set>

#include "driver/dpdk/eal/eal_arguments.h"
#include "driver/dpdk/port/driver_arguments.h"
#include "driver/dpdk/port/steering.h"

namespace ackclock::dpdk {
namespace {

using testing::AllOf;
using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;
using testing::ThrowsMessage;

// What each driver's dev_infos_get() reports in DPDK 22.11. Limits that come from firmware have
// a typical value.
Capabilities full_nic(std::string driver) {
  return {.driver = std::move(driver),
          .rx_ipv4_checksum = true,
          .rx_tcp_checksum = true,
          .tx_ipv4_checksum = true,
          .tx_tcp_checksum = true,
          .tso = true,
          .scatter = true,
          .multi_segment = true,
          .rss_ipv4 = true,
          .rss_ipv6 = true,
          .rss_key_size = 40};
}

Capabilities mlx5() {
  Capabilities nic = full_nic("mlx5_pci");
  nic.queues = 1024;
  nic.max_mtu = 9978;
  nic.rx_ring = nic.tx_ring = {0, 32768, 1};
  nic.max_tso_buffers = 40;
  nic.lro = true;
  nic.max_lro_size = 65280;
  nic.rss_table_size = 512;
  return nic;
}

Capabilities ice() {
  Capabilities nic = full_nic("net_ice");
  nic.queues = 256;
  nic.max_mtu = 9702;
  nic.rx_ring = nic.tx_ring = {64, 4096, 32};
  nic.max_tso_buffers = 4096;
  nic.rss_key_size = 52;
  nic.rss_table_size = 512;
  return nic;
}

// Without its DDP package.
Capabilities ice_in_safe_mode() {
  Capabilities nic = ice();
  nic.rx_ipv4_checksum = nic.rx_tcp_checksum = nic.tx_ipv4_checksum = nic.tx_tcp_checksum = false;
  nic.rss_ipv4 = nic.rss_ipv6 = false;
  return nic;
}

Capabilities i40e() {
  Capabilities nic = ice();
  nic.driver = "net_i40e";
  nic.queues = 320;
  nic.max_tso_buffers = 255;
  return nic;
}

Capabilities ixgbe() {
  Capabilities nic = full_nic("net_ixgbe");
  nic.queues = 64;
  nic.max_mtu = 15854;
  nic.rx_ring = nic.tx_ring = {64, 4096, 8};
  nic.max_tso_buffers = 40;
  nic.lro = true;
  nic.rss_table_size = 128;
  return nic;
}

Capabilities ena() {
  Capabilities nic = full_nic("net_ena");
  nic.queues = 8;
  nic.max_mtu = 9216;
  nic.rx_ring = {128, 8192, 1};
  nic.tx_ring = {128, 1024, 1};
  nic.max_tso_buffers = 17;
  nic.rss_table_size = 128;
  return nic;
}

// Behind a host without VIRTIO_NET_F_RSS.
Capabilities virtio() {
  return {.driver = "net_virtio",
          .queues = 2,
          .max_mtu = 9698,
          .rx_ring = {32, 32768, 1},
          .tx_ring = {32, 32768, 1},
          .rx_tcp_checksum = true,
          .tx_tcp_checksum = true,
          .tso = true,
          .lro = true,
          .scatter = true,
          .multi_segment = true,
          .vlan_filter = true};
}

Capabilities vmxnet3() {
  Capabilities nic = full_nic("net_vmxnet3");
  nic.queues = 16;
  nic.rx_ring = {128, 4096, 1};
  nic.tx_ring = {512, 4096, 1};
  return nic;
}

std::string summary(const Capabilities& device, const Settings& settings = {},
                    const host::NetSettings& net = {}) {
  return describe(plan_port(device, settings, net, 4));
}

TEST(PortPlan, UsesWhatEachDriverHas) {
  const std::string all = "4 queues, offloads: rx-checksum tx-checksum tso ";
  EXPECT_EQ(summary(mlx5()), all + "lro scatter multi-segment rss");
  EXPECT_EQ(summary(ixgbe()), all + "lro scatter multi-segment rss");
  EXPECT_EQ(summary(ice()), all + "multi-segment rss");
  EXPECT_EQ(summary(i40e()), all + "multi-segment rss");
  EXPECT_EQ(summary(ena()), all + "multi-segment rss");
  EXPECT_EQ(summary(virtio()),
            "2 queues, offloads: rx-checksum tx-checksum tso lro scatter multi-segment");
  EXPECT_EQ(summary(ice_in_safe_mode()), "4 queues, offloads: multi-segment");
}

void expect_within(const PortPlan& plan, const Capabilities& device, std::uint32_t mtu) {
  for (const auto& [ring, limits] :
       {std::pair(plan.rx_ring, device.rx_ring), std::pair(plan.tx_ring, device.tx_ring)}) {
    EXPECT_TRUE(ring >= limits.min && ring <= limits.max && ring % limits.align == 0) << ring;
  }
  EXPECT_LE(plan.queues, device.queues);
  EXPECT_TRUE(plan.mtu >= mtu && plan.mtu <= device.max_mtu);
  EXPECT_TRUE(plan.rx.scatter || plan.rx.buffer_size >= plan.mtu + 26);
  EXPECT_GE(plan.tx.copy_size, mtu + 18);
  EXPECT_GT(plan.rx.buffers, plan.rx_ring);
  EXPECT_GT(plan.tx.buffers, plan.tx_ring);

  EXPECT_LE(plan.rx.ipv4_checksum, device.rx_ipv4_checksum);
  EXPECT_LE(plan.tx.offloads.ipv4_checksum, device.tx_ipv4_checksum);
  EXPECT_LE(plan.rx.lro, device.lro && plan.rx.tcp_checksum && plan.rx.scatter);
  EXPECT_LE(plan.rx.max_lro_size, device.max_lro_size);
  if (const std::uint32_t payload = plan.tx.offloads.tso_max_payload; payload != 0) {
    EXPECT_TRUE(plan.tx.offloads.tcp_checksum && plan.tx.multi_segment);
    const std::uint32_t pieces =
        2 + payload / std::min(plan.tx.copy_size, plan.tx.max_descriptor_bytes);
    EXPECT_LT(pieces, std::min(device.max_tso_buffers, plan.tx_ring));
  }
  if (!plan.rss.table.empty()) {
    EXPECT_EQ(plan.rss.key.size(), device.rss_key_size);
    EXPECT_EQ(plan.rss.table.size(), device.rss_table_size);
    EXPECT_EQ(std::set(plan.rss.table.begin(), plan.rss.table.end()).size(), plan.queues);
  }
}

TEST(PortPlan, NeverAsksForMoreThanADriverHas) {
  for (const Capabilities& device :
       {mlx5(), ice(), ice_in_safe_mode(), i40e(), ixgbe(), ena(), virtio()}) {
    for (unsigned off = 0; off < 128; ++off) {
      const auto on = [off](unsigned bit) { return (off >> bit & 1) == 0; };
      for (const std::uint32_t ring : {0, 1, 1000, 32768}) {
        for (const std::uint32_t mtu : {576, 1500, 9000}) {
          const Settings settings{.rx_ring = ring,
                                  .tx_ring = ring,
                                  .buffers = ring,
                                  .offloads = {on(0), on(1), on(2), on(3), on(4), on(5), on(6)}};
          expect_within(plan_port(device, settings, {.mtu = mtu}, 1 + off % 13), device, mtu);
          ASSERT_FALSE(HasFailure()) << device.driver << " " << off << " " << ring << " " << mtu;
        }
      }
    }
  }
}

TEST(PortPlan, EachSwitchTurnsOffItsOffloadAndThoseThatNeedIt) {
  const auto without = [](bool OffloadSwitches::*offload) {
    Settings settings;
    settings.offloads.*offload = false;
    return summary(mlx5(), settings).substr(std::string_view("4 queues, offloads: ").size());
  };
  using Use = OffloadSwitches;
  EXPECT_EQ(without(&Use::rx_checksum), "tx-checksum tso multi-segment rss");
  EXPECT_EQ(without(&Use::tx_checksum), "rx-checksum lro scatter multi-segment rss");
  EXPECT_EQ(without(&Use::tso), "rx-checksum tx-checksum lro scatter multi-segment rss");
  EXPECT_EQ(without(&Use::lro), "rx-checksum tx-checksum tso multi-segment rss");
  EXPECT_EQ(without(&Use::scatter), "rx-checksum tx-checksum tso multi-segment rss");
  EXPECT_EQ(without(&Use::multi_segment), "rx-checksum tx-checksum lro scatter rss");
  EXPECT_EQ(without(&Use::rss), "rx-checksum tx-checksum tso lro scatter multi-segment");
}

TEST(PortPlan, Mlx5sRingHoldsItsFramesHoweverLongAChainEachTakes) {
  for (const bool lro : {true, false}) {
    for (const std::uint32_t mtu : {1500, 9000}) {
      for (const std::uint32_t asked : {0, 4096}) {
        const PortPlan plan =
            plan_port(mlx5(), {.rx_ring = asked, .offloads = {.lro = lro}}, {.mtu = mtu}, 1);
        // As mlx5_rxq_new() counts them.
        const std::uint32_t longest = lro ? plan.rx.max_lro_size : mtu + 18;
        const std::uint32_t chain = std::bit_ceil((longest + 2047) / plan.rx.buffer_size);
        EXPECT_GE(longest, mtu + 18);
        EXPECT_GE(plan.rx_ring / chain, std::max(asked, 1024U));
        EXPECT_GE(plan.rx.buffers, plan.rx_ring + kMaxBurst * chain);
      }
    }
  }
}

TEST(PortPlan, IntelsVectorPathsAreAskedForNoMoreThanTheyRefill) {
  for (const Capabilities& nic : {i40e(), ice(), ixgbe()}) {
    EXPECT_EQ(plan_port(nic, {}, {}, 1).rx.step, 32U);
  }
}

TEST(PortPlan, Vmxnet3NeverHasMoreBuffersThanDescriptors) {
  for (const std::uint32_t ring : {0, 512}) {
    const PortPlan plan = plan_port(vmxnet3(), {.tx_ring = ring}, {}, 3);
    EXPECT_LT(3 * plan.tx.buffers, plan.tx_ring);
    EXPECT_GT(plan.tx.buffers, plan.tx.offloads.tso_max_payload / plan.tx.copy_size);
    EXPECT_EQ(plan.tx.reclaim, Reclaim::empty_burst);
    EXPECT_EQ(plan.queues, 2U) << "it takes only a power of two";
  }
}

TEST(PortPlan, AVlanIsLetThroughTheFilterIfThereIsOne) {
  EXPECT_EQ(plan_port(virtio(), {}, {.vlan = 7}, 1).vlan, 7);
  EXPECT_EQ(plan_port(ena(), {}, {.vlan = 7}, 1).vlan, 0);
}

TEST(PortPlan, ASleepIsShorterThanTheRingLastsAtTheLinksRate) {
  EXPECT_EQ(longest_sleep(plan_port(ice(), {}, {}, 1), 100'000), 122'880ns);
  EXPECT_EQ(longest_sleep(plan_port(mlx5(), {}, {}, 1), 100'000), 61'440ns);
  EXPECT_EQ(longest_sleep(plan_port(virtio(), {}, {}, 1), 0), Duration::max());
}

TEST(PortPlan, EnaSendsIpv6WithoutOffloads) {
  EXPECT_EQ(summary(ena(), {}, {.addresses = {wire::Prefix::parse("2001:2::1/64")}}),
            "4 queues, offloads: rx-checksum multi-segment rss");
}

TEST(PortPlan, AnMtuBeyondTheDeviceIsAnError) {
  EXPECT_THAT([] { summary(ena(), {}, {.mtu = 9600}); }, ThrowsMessage<Error>(HasSubstr("9216")));
}

TEST(PortPlan, AfPacketKeepsTheKernelsMtuAndTakesWholeFrames) {
  const PortPlan plan = plan_port({.driver = "net_af_packet"}, {}, {.mtu = 9000}, 1);
  EXPECT_EQ(plan.mtu, 1500U);
  EXPECT_GE(plan.rx.buffer_size, 65408U - 32);
  EXPECT_TRUE(plan.rx.unfinished_checksums);
  EXPECT_FALSE(plan_port(virtio(), {}, {}, 1).rx.unfinished_checksums);
}

TEST(PortPlan, VhostOffloadsOnlyWhatItsPeerAgreedTo) {
  constexpr std::uint64_t kAll = ~std::uint64_t{0};
  EXPECT_FALSE(vhost_offloads(0, {}).tcp_checksum);
  EXPECT_NE(vhost_offloads(kAll, {}).tso_max_payload, 0U);
  for (const unsigned missing : {1, 7, 8, 15}) {
    EXPECT_EQ(vhost_offloads(kAll ^ 1U << missing, {}).tso_max_payload, 0U) << missing;
  }
  EXPECT_FALSE(vhost_offloads(kAll, {.tx_checksum = false}).tcp_checksum);
}

wire::FourTuple arriving(std::string_view source, std::uint16_t source_port,
                         std::string_view destination, std::uint16_t destination_port) {
  return {Address::parse(destination), Address::parse(source), destination_port, source_port};
}

// Microsoft's "Verifying the RSS Hash Calculation".
TEST(Steering, ToeplitzMatchesThePublishedVectors) {
  const std::vector<std::pair<wire::FourTuple, std::uint32_t>> vectors{
      {arriving("66.9.149.187", 2794, "161.142.100.80", 1766), 0x51ccc178},
      {arriving("199.92.111.2", 14230, "65.69.140.83", 4739), 0xc626b0ea},
      {arriving("24.19.198.95", 12898, "12.22.207.184", 38024), 0x5c2b394a},
      {arriving("38.27.205.30", 48228, "209.142.163.6", 2217), 0xafc7327f},
      {arriving("153.39.163.191", 44251, "202.188.127.2", 1303), 0x10e828a2},
      {arriving("3ffe:2501:200:1fff::7", 2794, "3ffe:2501:200:3::1", 1766), 0x40207d3d},
      {arriving("3ffe:501:8::260:97ff:fe40:efab", 14230, "ff02::1", 4739), 0xdde51bbf},
      {arriving("3ffe:1900:4545:3:200:f8ff:fe21:67cf", 44251, "fe80::200:f8ff:fe21:67cf", 38024),
       0x02d1feef}};
  for (const Capabilities& nic : {ixgbe(), ice()}) {
    const RssPlan rss = plan_port(nic, {}, {}, 6).rss;
    for (const auto& [tuple, hash] : vectors) {
      EXPECT_EQ(toeplitz(rss.key, tuple), hash);
      EXPECT_EQ(Steering(6, rss).owner(tuple), hash % nic.rss_table_size % 6);
    }
  }
}

TEST(Steering, WithoutRssBothEndsAgreeAndRunsOfPortsSpreadEvenly) {
  for (const unsigned workers : {2, 3, 4, 8}) {
    for (const unsigned step : {1, 2}) {
      const Steering steering(workers);
      std::vector<int> flows(workers);
      for (unsigned i = 0; i < 96; ++i) {
        const wire::FourTuple tuple = arriving("198.18.0.2", 40000 + i * step, "198.18.0.1", 5201);
        EXPECT_EQ(steering.owner(tuple), steering.owner(tuple.reversed()));
        ++flows.at(steering.owner(tuple));
      }
      for (const int count : flows) EXPECT_NEAR(count, 96.0 / workers, 2);
    }
  }
}

TEST(Steering, WorkersBeyondTheQueuesStillOwnFlows) {
  const Steering steering(12, plan_port(ena(), {}, {}, 12).rss);
  std::set<unsigned> owners;
  for (std::uint16_t port = 1; port < 100; ++port) {
    owners.insert(steering.owner(arriving("198.18.0.2", port, "198.18.0.1", 5201)));
  }
  EXPECT_EQ(owners.size(), 12U);
}

TEST(Spec, ReadsEveryForm) {
  using Kind = Spec::Kind;
  const auto parts = [](std::string_view text) {
    const Spec spec = Spec::parse(text);
    return std::tuple(spec.kind, spec.target, spec.arguments);
  };
  EXPECT_EQ(parts("3B:00.1"), std::tuple(Kind::pci, "0000:3b:00.1", ""));
  EXPECT_EQ(parts("0001:3b:00.0,a=1,b=2"), std::tuple(Kind::pci, "0001:3b:00.0", "a=1,b=2"));
  EXPECT_EQ(parts("af_packet:veth0"), std::tuple(Kind::af_packet, "veth0", ""));
  EXPECT_EQ(parts("af_xdp:eth0.5"), std::tuple(Kind::af_xdp, "eth0.5", ""));
  EXPECT_EQ(parts("tap:t"), std::tuple(Kind::tap, "t", ""));
  EXPECT_EQ(parts("memif:@name"), std::tuple(Kind::memif, "@name", ""));
  EXPECT_EQ(parts("vhost:/run/a:b"), std::tuple(Kind::vhost, "/run/a:b", ""));
  EXPECT_EQ(parts("virtio-user:/run/v"), std::tuple(Kind::virtio_user, "/run/v", ""));
  EXPECT_EQ(parts("vdev:net_null0,size=64"), std::tuple(Kind::vdev, "net_null0", "size=64"));
  EXPECT_THAT(Spec::parse("memif:m.sock").target, testing::MatchesRegex("/.*m.sock"));
}

TEST(Spec, SaysWhatIsWrong) {
  for (const auto& bad : std::vector<std::pair<std::string, std::string>>{
           {"eth0", "use af_packet:eth0"},
           {"3b:00", "is not a device"},
           {"af_packet:", "needs an interface"},
           {"memif", "needs the path"},
           {"af_packet:a,qpairs=2", "use vdev:ARGS"},
           {"tap:sixteen_letters_", "up to 15"},
           {"vhost:/" + std::string(107, 'x'), "too long"}}) {
    EXPECT_THAT([&] { Spec::parse(bad.first); }, ThrowsMessage<ConfigError>(HasSubstr(bad.second)));
  }
}

TEST(DeviceSettings, CoresAreListsAndRanges) {
  Settings settings;
  SettingList list;
  declare(list, settings);
  list.set("device.cores", "0,0,4-6");
  EXPECT_THAT(settings.cores, ElementsAre(0, 0, 4, 5, 6));
  for (const char* bad : {"3-1", "-1", "a", "0,,1", "0-500", "5000"}) {
    EXPECT_THROW(list.set("device.cores", bad), ConfigError) << bad;
  }
}

std::vector<std::string> arguments_for(std::string_view spec, std::string eal = "") {
  EalNeeds needs{.spare_cpus = {0, 3}, .file_prefix = "p"};
  if (!spec.empty()) needs.device = Spec::parse(spec);
  return eal_arguments({.eal = std::move(eal)}, needs);
}

TEST(EalArguments, VirtualDevicesNeedNoHugepagesAndTouchNoPciDevice) {
  for (const char* spec : {"", "af_packet:a", "af_xdp:a", "tap:a", "memif:/a", "vhost:/a",
                           "virtio-user:/a", "vdev:net_null0"}) {
    EXPECT_THAT(arguments_for(spec), AllOf(Contains("--no-huge"), Contains("--no-pci"))) << spec;
  }
  EXPECT_THAT(arguments_for("memif:/a"), Not(Contains("--no-shconf")));
}

TEST(EalArguments, OnlyTheNamedPciDeviceIsAllowed) {
  EXPECT_THAT(arguments_for("3b:00.0,x=1"),
              ElementsAre("--lcores", "0@(0,3)", "--file-prefix", "p", "-a", "0000:3b:00.0,x=1",
                          "--in-memory", "--match-allocations"));
  EXPECT_THAT(arguments_for("3b:00.0", "--legacy-mem"), Not(Contains("--match-allocations")));
}

TEST(EalArguments, TheUsersChoicesReplaceOurs) {
  EXPECT_THAT(arguments_for("", "-l0-1 --file-prefix=mine --huge-dir '/a b'"),
              ElementsAre("--no-pci", "-l0-1", "--file-prefix=mine", "--huge-dir", "/a b"));
  EXPECT_THAT(arguments_for("", "-m 99"), Contains("-m").Times(1));
  EXPECT_THROW(arguments_for("", "'-m"), ConfigError);
}

TEST(DriverArguments, AfPacketsRingsFitInWhatCanBeLocked) {
  const auto arguments = [](std::uint64_t lockable) {
    return driver_arguments(Spec::parse("af_packet:v"), {}, {.lockable_bytes = lockable})
        .front()
        .arguments;
  };
  EXPECT_EQ(arguments(UINT64_MAX),
            "iface=v,qpairs=1,blocksz=2093056,framesz=65408,framecnt=1024,qdisc_bypass=0");
  EXPECT_THAT(arguments(8U << 20), HasSubstr("framecnt=64,"));
}

TEST(DriverArguments, MemifHasAPortForEachWorker) {
  const auto ports = driver_arguments(Spec::parse("memif:/m"), {.listen = true}, {.workers = 2});
  ASSERT_EQ(ports.size(), 2U);
  EXPECT_THAT(ports[1].arguments,
              HasSubstr("role=server,id=1,socket=/m,socket-abstract=no,rsize=12,bsize=1600"));
}

}  // namespace
}  // namespace ackclock::dpdk
