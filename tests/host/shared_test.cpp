// The stack on addresses that are the kernel's too.

#include <gmock/gmock.h>

#include <set>

#include "host/port_allocator.h"
#include "ip/fixtures.h"
#include "ip/kernel_stack.h"

namespace ackclock::host {
namespace {

struct FakeKernel final : ip::KernelStack, ip::OtherCores {
  bool is_own(const Address& address) override { return address == Address::parse("198.19.0.1"); }
  Address source_for(const Address& /*remote*/) override { return Address::parse("198.19.0.1"); }
  std::uint32_t mtu(const Address& /*local*/, const Address& /*remote*/) override {
    return route_mtu;
  }
  void reserve_listening_port(std::uint16_t /*port*/) override {}
  void reserve_port(std::uint16_t /*port*/) override {}
  std::vector<std::uint16_t> reserve_ephemeral_ports(std::size_t count) override {
    while (ports.size() < std::min(count, most_ports)) ports.push_back(40000 + ports.size());
    return ports;
  }
  void post_to_others(const Task& /*task*/, Delivery /*delivery*/) override {}

  std::uint32_t route_mtu = 1500;
  std::size_t most_ports = 2000;
  std::vector<std::uint16_t> ports;
};

class SharedAddresses : public testing::Test {
 protected:
  ip::NetSettings settings() {
    ip::NetSettings net = ip::net_settings({{"net.mtu", "9000"}});
    net.kernel = &kernel;
    return net;
  }
  std::optional<std::uint16_t> take_port(const SocketAddress& remote) {
    const auto tuple = allocator.allocate(own, remote, [this](const wire::FourTuple& one) {
      return !taken.contains(one.local_port);
    });
    if (!tuple) return std::nullopt;
    taken.insert(tuple->local_port);
    return tuple->local_port;
  }

  const Address own = Address::parse("198.19.0.1");
  const Address peer = Address::parse("198.18.0.2");
  FakeKernel kernel;
  CoreCounters counters;
  ip::Layer layer{settings(), counters, kernel};
  Secrets secrets{1};
  PortAllocator allocator{secrets, 1, &kernel};
  std::set<std::uint16_t> taken;
};

TEST_F(SharedAddresses, ArpAndPingAreLeftToTheKernel) {
  layer.start(Time{}, /*primary=*/true);
  EXPECT_EQ(layer.deadline(), kNever);
  const wire::Link from_peer{ip::kPeerMac, ip::kOurMac};
  const std::array<std::uint8_t, 8> echo_request{8};
  for (const ip::Frame& frame :
       {wire::build_icmp_frame(from_peer, peer, own, echo_request),
        wire::build_neighbour_frame(
            from_peer,
            {.is_request = true, .sender = peer, .sender_mac = ip::kPeerMac, .target = own})}) {
    wire::Packet packet;
    layer.receive(Time{}, {frame}, wire::parse({frame}, packet), packet);
  }
  ip::TestWaiter waiter;
  layer.neighbours().resolve(Time{}, peer, waiter);
  layer.neighbours().refresh(Time{1h}, peer);
  EXPECT_EQ(waiter.answers.size(), 1);
  EXPECT_EQ(counters.drop_other_host, 0);
  EXPECT_TRUE(layer.queue().empty());
}

TEST_F(SharedAddresses, TheMssFollowsEachRouteUpToTheEndpointsMtu) {
  const auto mss_at = [this](std::uint32_t mtu) {
    kernel.route_mtu = mtu;
    return layer.interface().route_mss({own, peer});
  };
  EXPECT_EQ(mss_at(1400), 1360);
  EXPECT_EQ(mss_at(65536), 8960);
  EXPECT_EQ(mss_at(0), 536);
}

TEST_F(SharedAddresses, PortsAreReservedAsTheyAreNeededAndManyOnlyOnRequest) {
  EXPECT_EQ(take_port({peer, 5201}), 40000);
  EXPECT_LE(kernel.ports.size(), 8);
  while (take_port({peer, 5201})) {
  }
  EXPECT_THAT(taken.size(), testing::AllOf(testing::Ge(1024), testing::Lt(2000)));
  while (take_port({peer, 5201}) || allocator.reserve_more()) {
  }
  EXPECT_THAT(taken, testing::ElementsAreArray(kernel.ports));
  EXPECT_EQ(taken.size(), 2000);
}

TEST_F(SharedAddresses, AConnectionToThisHostNeverReachesItself) {
  EXPECT_EQ(take_port({own, 40000}), 40001);
}

}  // namespace
}  // namespace ackclock::host
