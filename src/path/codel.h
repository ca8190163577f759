// CoDel (RFC 8289 §5), under its names. It holds no packets: its queue asks it about each one.
#pragma once

#include <cstdint>

#include "base/time.h"

namespace ackclock::path {

class CoDel {
 public:
  struct Parameters {
    Duration target;
    Duration interval;
  };
  struct Head {
    Duration sojourn_time;
    bool leaves_backlog;  // More than the largest packet waits behind it (§4.1).
    bool markable;        // It will be marked and sent, instead of being dropped.
  };

  // Whether the packet that has just been taken from the queue is to be dropped or marked. After a
  // drop, ask about the next one at the same `now`.
  bool should_signal(Time now, const Head& head, const Parameters& parameters);
  // The link asked for a packet, and there was none.
  void on_empty();

 private:
  // Where §5.5 has got to, when it calls dodequeue() again after a drop.
  enum class After : std::uint8_t { nothing, first_drop, later_drop };

  bool ok_to_drop(Time now, const Head& head, const Parameters& parameters);
  [[nodiscard]] Time control_law(Time t, const Parameters& parameters) const;

  Time first_above_time_ = kNever;
  Time drop_next_{};
  std::uint32_t count_ = 0;
  std::uint32_t lastcount_ = 0;
  bool dropping_ = false;
  After after_ = After::nothing;
};

}  // namespace ackclock::path
