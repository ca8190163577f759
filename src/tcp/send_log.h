#pragma once

#include "base/fifo.h"
#include "tcp/context.h"

namespace ackclock::tcp {

// When each outstanding byte was first sent: one entry for a run of segments, not one for each.
class SendLog {
 public:
  struct Entry {
    Position end : 63;
    bool exact : 1;  // If not, some of it left before `sent`.
    Time sent;
  };
  using Cursor = std::uint32_t;
  static constexpr std::uint32_t kMostEntries = 1U << 16;

  void record(Position end, Time sent) {
    if (entries_.size() < kMostEntries) {
      entries_.push_back({end, true, sent});
    } else {
      entries_.back() = {end, false, sent};
    }
  }

  // When the oldest outstanding byte was first sent.
  [[nodiscard]] Time oldest_sent() const { return entries_[entries_.first()].sent; }

  // Forgets what lies below `ack`, and returns the entry of the last byte that it covers.
  Entry acknowledge(Position ack) {
    while (entries_.front().end < ack) entries_.pop_front();
    const Entry last = entries_.front();
    if (last.end == ack) entries_.pop_front();
    return last;
  }

  // The entry of an outstanding byte. A cursor that only moves up makes this constant in time.
  [[nodiscard]] Entry find(Position position, Cursor& cursor) const {
    if (!entries_.holds(cursor)) cursor = entries_.first();
    while (cursor != entries_.first() && entries_[cursor - 1].end > position) --cursor;
    while (entries_[cursor].end <= position) ++cursor;
    return entries_[cursor];
  }

 private:
  Fifo<Entry, 1> entries_;
};

}  // namespace ackclock::tcp
