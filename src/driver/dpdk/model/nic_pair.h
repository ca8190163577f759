#pragma once

#include <memory>

#include "driver/dpdk/model/options.h"
#include "driver/dpdk/spec.h"
#include "wire/address.h"

namespace ackclock::dpdk::model {

// Two model NICs on one link, and the DPDK driver that makes a port of each. The EAL must have
// started, there can be one pair at a time, and it must outlive the ports.
class NicPair {
 public:
  struct Setup {
    Options options;
    std::uint32_t network_mtu = 1500;  // Of a cloud's network.
    std::array<wire::Mac, 2> macs;     // The client's NIC comes first.
    Time (*clock)() = nullptr;         // For tests. It never returns 0.
  };

  explicit NicPair(const Setup& setup);  // Throws Error.
  NicPair(const NicPair&) = delete;
  NicPair& operator=(const NicPair&) = delete;
  ~NicPair();

  // Names one of the two as a NIC on its bus would be named, so that the port code treats it as
  // one. rte_dev_probe() takes the target.
  [[nodiscard]] Spec spec(unsigned end) const;
  // TSC cycles that the workers of one end have spent on the driver's and the hardware's work.
  [[nodiscard]] std::uint64_t cycles(unsigned end) const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace ackclock::dpdk::model
