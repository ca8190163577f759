#pragma once

#include <algorithm>
#include <deque>
#include <vector>

#include "base/fifo.h"
#include "base/time.h"
#include "wire/frame.h"

namespace ackclock::ip {

// Control frames that wait for the device: immediate ACKs, resets, SYN cookies, ARP and ICMP. Each
// is built when the frame that causes it arrives, and they are all sent before any data.
class ControlQueue {
 public:
  static constexpr std::uint32_t kCapacity = 1024;
  // How long a sender of many frames waits for room before it goes on.
  static constexpr Duration kRetryWhenFull = 1ms;

  [[nodiscard]] bool empty() const { return frames_.empty(); }
  [[nodiscard]] bool has_room() const { return frames_.size() < kCapacity; }
  // Frames that belong to no connection may fill only half of the queue, so that a flood leaves
  // room for the ACKs of open connections.
  [[nodiscard]] bool has_room_for_reply() const { return frames_.size() < kCapacity / 2; }

  // Adds a frame without payload. The caller writes its headers.
  wire::TxFrame& add() {
    wire::TxFrame& frame = frames_.append();
    frame.payload = {};
    frame.region = nullptr;
    frame.lease = nullptr;
    frame.tso_mss = 0;
    return frame;
  }

  // Adds a complete frame, checksums included.
  void add(std::vector<std::uint8_t> bytes) {
    wire::TxFrame& frame = frames_.append() = {};
    frame.header_size = static_cast<std::uint8_t>(std::min(bytes.size(), frame.header.size()));
    std::copy_n(bytes.begin(), frame.header_size, frame.header.begin());
    if (bytes.size() == frame.header_size) return;
    frame.payload =
        ByteView(long_frames_.emplace_back(std::move(bytes))).subspan(frame.header_size);
  }

  // Moves the oldest frames to `out`, and returns how many. Their payloads last until the next
  // call.
  std::size_t take(std::span<wire::TxFrame> out) {
    for (; long_frames_taken_ > 0; --long_frames_taken_) long_frames_.pop_front();
    std::size_t count = 0;
    for (; count < out.size() && !frames_.empty(); frames_.pop_front()) {
      out[count] = frames_.front();
      long_frames_taken_ += out[count++].payload.empty() ? 0 : 1;
    }
    return count;
  }

 private:
  Fifo<wire::TxFrame, 1> frames_;
  std::deque<std::vector<std::uint8_t>> long_frames_;
  std::size_t long_frames_taken_ = 0;
};

}  // namespace ackclock::ip
