// A flow's events, each of them exact, in blocks that a page unpacks only when they come into view.
// web/events.js reads what this writes.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <vector>

#include "base/trace_record.h"

namespace ackclock::html {

struct EventBlock {
  static constexpr std::size_t kMaxEvents = 8192;

  std::uint32_t index = 0;  // Among its flow's blocks.
  std::uint32_t events = 0;
  // The times of its first and last event, in seconds since the flow's SYN.
  double from = 0;
  double to = 0;
  // Where a page has no room for all blocks, it keeps those of the lowest rank: a flow's first,
  // then those in which a loss is found, then the rest. Each kind is thinned evenly.
  std::uint64_t rank = 0;
  std::string packed;
};

// Each key of an event has a column, which holds how far it is from what the events before it
// predict. Most of those numbers are 0, and deflate to almost nothing.
class EventPacker {
 public:
  // Events must come in order of time. `recovering` is the state after this one.
  void add(const TraceRecord& record, bool recovering);

  [[nodiscard]] bool empty() const { return block_.events == 0; }
  [[nodiscard]] bool full() const { return block_.events == EventBlock::kMaxEvents; }
  // Ends the block. Its events are not packed if its rank is `useless_rank` or above.
  EventBlock take(std::uint64_t useless_rank = UINT64_MAX);

 private:
  enum Column : std::uint8_t {
    kKind,
    kTime,
    kLen,
    kSeq,
    kFlight,
    kCwnd,
    kSsthresh,
    kSrtt,
    kQueue,
    kState,
    kBw,
    kPacing,
    kMinRtt,
    kAlpha,
    kColumns
  };

  // What the next event is compared with.
  struct Context {
    std::array<std::int64_t, kColumns> last{};
    std::array<std::int64_t, kTraceEventNames.size()> len{};
    std::int64_t sent_to = 0;
    std::int64_t resent_to = 0;
    std::int64_t acked_to = 0;
  };

  void put(Column column, std::int64_t difference);
  void put_change(Column column, std::int64_t value);
  void put_segment(const TraceRecord& record);

  std::array<std::string, kColumns> columns_;
  Context context_;
  EventBlock block_;
  bool has_loss_ = false;
};

// Keeps the blocks of the lowest ranks that fit in `room` bytes, of any number of flows.
class BlockStore {
 public:
  explicit BlockStore(std::uint64_t room) : room_(room) {}

  void add(std::uint64_t owner, EventBlock block);
  // A block of this rank or above would not be kept.
  [[nodiscard]] std::uint64_t useless_rank() const { return useless_rank_; }
  // In order of time.
  std::vector<EventBlock> take(std::uint64_t owner);

 private:
  struct Entry {
    std::uint64_t owner;
    EventBlock block;

    bool operator<(const Entry& other) const { return block.rank < other.block.rank; }
  };

  std::vector<Entry> heap_;
  std::uint64_t room_;
  std::uint64_t used_ = 0;
  std::uint64_t useless_rank_ = room_ == 0 ? 0 : UINT64_MAX;
};

}  // namespace ackclock::html
