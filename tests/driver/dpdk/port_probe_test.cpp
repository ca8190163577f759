#include "driver/dpdk/checks/port_probe.h"

#include <gtest/gtest.h>
#include <rte_mbuf.h>

#include <array>
#include <vector>

namespace ackclock::test {
namespace {

// What is concluded from a bare ACK with this checksum field, which the device called bad.
dpdk::FrameEvidence audit_ack_called_bad(std::uint16_t checksum) {
  std::array<std::uint8_t, 54> frame{
      2,    0, 0, 0,  0, 2, 2, 0, 0,  0, 0,    1,    8,    0,                          // Ethernet
      0x45, 0, 0, 40, 0, 0, 0, 0, 64, 6, 0xee, 0xa8, 198,  18,   0, 1, 198, 18, 0, 2,  // IPv4
      0,    1, 0, 2,  0, 0, 0, 0, 0,  0, 0,    0,    0x50, 0x10, 0, 0, 0,   0,  0, 0};
  frame[50] = checksum >> 8;
  frame[51] = checksum & 0xff;
  rte_mbuf buffer{};
  buffer.buf_addr = frame.data();
  buffer.data_len = frame.size();
  buffer.ol_flags = RTE_MBUF_F_RX_IP_CKSUM_GOOD | RTE_MBUF_F_RX_L4_CKSUM_BAD;
  dpdk::FrameEvidence seen;
  dpdk::audit_checksums(buffer, seen);
  return seen;
}

// One wrong value is the pseudo-header's sum, which an unfinished checksum has too.
TEST(PortProbe, OnlyTheRightChecksumMakesAFrameIntact) {
  std::vector<unsigned> intact;
  std::uint64_t damaged = 0;
  for (unsigned checksum = 0; checksum <= 0xffff; ++checksum) {
    const dpdk::FrameEvidence seen = audit_ack_called_bad(checksum);
    if (seen.good_called_bad != 0) intact.push_back(checksum);
    damaged += seen.bad_not_called_good;
  }
  EXPECT_EQ(intact, std::vector<unsigned>{0x23aa});
  EXPECT_EQ(damaged, 0x10000 - 2);
}

}  // namespace
}  // namespace ackclock::test
