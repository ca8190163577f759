#include "driver/dpdk/model/nic_pair.h"

#include "driver/dpdk/model/ethdev_port.h"

namespace ackclock::dpdk::model {
namespace {

constexpr const char* kDevicePrefix = "net_model";

// DPDK tells a driver which device to probe, and nothing else.
std::array<EthdevPort, 2>* registered_ports = nullptr;

std::string device_name(unsigned end) { return kDevicePrefix + std::to_string(end); }

EthdevPort* port_named(const abi::VirtualDevice& device) {
  for (unsigned end = 0; end < 2; ++end) {
    if (device.device.name == device_name(end)) return &(*registered_ports)[end];
  }
  return nullptr;
}

int probe_device(abi::VirtualDevice* device) {
  EthdevPort* port = port_named(*device);
  return port != nullptr ? port->probe(*device) : -ENODEV;
}

int remove_device(abi::VirtualDevice* device) { return port_named(*device)->remove(); }

Time steady_time() { return std::chrono::steady_clock::now().time_since_epoch(); }

}  // namespace

struct NicPair::State {
  explicit State(const Setup& setup)
      : link(setup.options, setup.network_mtu, setup.macs,
             setup.clock != nullptr ? setup.clock : steady_time),
        ports{EthdevPort(link, 0), EthdevPort(link, 1)},
        // ethdev reports the name, and the bus finds the driver by the alias.
        driver{.name = link.nic(0).port.profile.name,
               .alias = kDevicePrefix,
               .probe = probe_device,
               .remove = remove_device},
        bus(setup.options.driver == Driver::netvsc ? Spec::Kind::vmbus : Spec::Kind::pci) {}

  Link link;
  std::array<EthdevPort, 2> ports;
  abi::VirtualDriver driver;
  Spec::Kind bus;
};

NicPair::NicPair(const Setup& setup) {
  if (!abi::kLayoutsKnown) {
    throw Error(std::string("the model NIC works with DPDK 22.11 to 24.11, and this is ") +
                rte_version() + "; run `ackclock loop` without --dev");
  }
  if (registered_ports != nullptr) throw Error("a process can have one pair of model NICs");
  state_ = std::make_unique<State>(setup);
  registered_ports = &state_->ports;
  abi::rte_vdev_register(&state_->driver);
}

NicPair::~NicPair() {
  abi::rte_vdev_unregister(&state_->driver);
  registered_ports = nullptr;
}

Spec NicPair::spec(unsigned end) const { return {.kind = state_->bus, .target = device_name(end)}; }

std::uint64_t NicPair::cycles(unsigned end) const { return state_->ports[end].cycles(); }

}  // namespace ackclock::dpdk::model
