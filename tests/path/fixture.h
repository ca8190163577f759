// A link, and frames to send over it.
#pragma once

#include <gmock/gmock.h>

#include "path/link.h"

namespace ackclock::path {

inline constexpr std::size_t kIp = 14;
inline constexpr std::size_t kTcp = kIp + 20;

inline std::uint16_t ones_complement_sum(ByteView bytes) {
  std::uint32_t sum = 0;
  for (std::size_t i = 0; i < bytes.size(); i += 2) sum += wire::load_be16(&bytes[i]);
  return static_cast<std::uint16_t>(sum % 0xffff);
}

// Ethernet, IPv4 and TCP, with 40 bytes of headers above Ethernet's.
struct Frame {
  std::uint32_t seq = 0;
  std::uint16_t size = 1000;
  std::uint16_t port = 40000;
  std::uint8_t flags = wire::kAck;
  std::uint8_t tos = 0;
  std::uint16_t to_port = 5201;
  std::uint8_t protocol = 6;

  [[nodiscard]] std::vector<std::uint8_t> headers() const {
    std::vector<std::uint8_t> bytes(kTcp + 20);
    wire::store_be16(&bytes[kIp - 2], 0x0800);
    bytes[kIp] = 0x45;
    bytes[kIp + 1] = tos;
    wire::store_be16(&bytes[kIp + 2], size + 40);
    bytes[kIp + 8] = 64;
    bytes[kIp + 9] = protocol;
    wire::store_be32(&bytes[kIp + 12], 0xc6120001);
    wire::store_be32(&bytes[kIp + 16], 0xc6120002);
    wire::store_be16(&bytes[kIp + 10], ~ones_complement_sum({&bytes[kIp], 20}));
    wire::store_be16(&bytes[kTcp], port);
    wire::store_be16(&bytes[kTcp + 2], to_port);
    wire::store_be32(&bytes[kTcp + 4], seq);
    bytes[kTcp + 12] = 0x50;
    bytes[kTcp + 13] = flags;
    return bytes;
  }
};

inline Settings settings(const Options& options) {
  Settings result;
  SettingList list;
  declare(list, result);
  for (const auto& [key, value] : options) list.set("path." + key, value);
  return result;
}

class Path : public testing::Test {
 protected:
  void given(const Options& options) { link_ = Link(settings(options)); }

  FrameOutcome send(Time now, const Frame& frame = {}) {
    return link_.admit(now, frame.headers(), ByteView(payload_).first(frame.size));
  }

  // One frame every millisecond.
  std::vector<FrameOutcome> send_many(int count) {
    std::vector<FrameOutcome> outcomes(count);
    for (int i = 0; i < count; ++i) outcomes[i] = send(i * 1ms);
    return outcomes;
  }

  // Sends the segments with those numbers, and returns the ones that were dropped.
  std::vector<int> dropped_of(const std::vector<int>& numbers, Frame first = {}) {
    std::vector<int> dropped;
    for (const int number : numbers) {
      Frame frame = first;
      frame.seq += static_cast<std::uint32_t>(number - 1) * first.size;
      if (send(0s, frame).dropped()) dropped.push_back(number);
    }
    return dropped;
  }

  Link link_;
  std::array<std::uint8_t, 1500> payload_{};
};

}  // namespace ackclock::path
