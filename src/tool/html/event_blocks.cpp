#include "tool/html/event_blocks.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "tool/html/packing.h"

namespace ackclock::html {
namespace {

// The bits of an event's kind, above its TraceEvent.
constexpr unsigned kHasQueue = 0x10;
constexpr unsigned kHasBbr = 0x20;
constexpr unsigned kHasAlpha = 0x40;
constexpr unsigned kRecovering = 0x80;
static_assert(kTraceEventNames.size() <= kHasQueue);

constexpr double kAlphaScale = 1e9;
// A script's numbers are exact up to twice this.
constexpr std::int64_t kLargestOffset = std::int64_t{1} << 52;

// With its bits reversed, an index sorts as 0, 1/2, 1/4, 3/4 and so on of the way through a flow.
std::uint64_t rank_of(std::uint32_t index, bool has_loss) {
  std::uint64_t reversed = 0;
  for (unsigned bit = 0; bit < 32; ++bit) reversed = reversed << 1 | (index >> bit & 1);
  return index == 0 || has_loss ? reversed : reversed + (std::uint64_t{1} << 32);
}

}  // namespace

// Zigzag, and then seven bits to a byte, as in Protocol Buffers.
void EventPacker::put(Column column, std::int64_t difference) {
  std::uint64_t bits = static_cast<std::uint64_t>(difference) << 1;
  if (difference < 0) bits = ~bits;
  for (; bits >= 0x80; bits >>= 7) columns_[column] += static_cast<char>(bits | 0x80);
  columns_[column] += static_cast<char>(bits);
}

void EventPacker::put_change(Column column, std::int64_t value) {
  put(column, value - std::exchange(context_.last[column], value));
}

void EventPacker::put_segment(const TraceRecord& record) {
  const std::int64_t len = record.len;
  const std::int64_t seq = std::clamp<std::int64_t>(record.seq, 0, kLargestOffset);
  put(kLen, len - std::exchange(context_.len[static_cast<std::size_t>(record.event)], len));
  if (record.event == TraceEvent::send) {
    put(kSeq, seq - std::exchange(context_.sent_to, seq + len));
    context_.last[kFlight] += len;
  } else if (record.event == TraceEvent::retransmit) {
    put(kSeq, seq - std::exchange(context_.resent_to, seq + len));
  } else {
    put(kSeq, seq - len - std::exchange(context_.acked_to, seq));
    context_.last[kFlight] -= len;
  }
  put_change(kFlight, record.flight);
}

void EventPacker::add(const TraceRecord& record, bool recovering) {
  block_.to = to_seconds(record.since_syn);
  if (block_.events++ == 0) block_.from = block_.to;
  has_loss_ = has_loss_ || record.event == TraceEvent::recovery_enter ||
              record.event == TraceEvent::timeout;

  columns_[kKind] +=
      static_cast<char>(static_cast<unsigned>(record.event) | (record.has_queue() ? kHasQueue : 0) |
                        (record.has_bbr() ? kHasBbr : 0) | (record.has_alpha() ? kHasAlpha : 0) |
                        (recovering ? kRecovering : 0));
  put_change(kTime, record.since_syn.count());
  put_segment(record);
  put_change(kCwnd, record.cwnd);
  put_change(kSsthresh, record.ssthresh);
  put_change(kSrtt, record.srtt_us);
  if (record.has_queue()) put_change(kQueue, record.queue_us);
  if (record.has_bbr()) {
    put_change(kState, record.bbr_state);
    put_change(kBw, std::llround(record.bw_bps));
    put_change(kPacing, std::llround(record.pacing_bps));
    put_change(kMinRtt, record.min_rtt_us);
  }
  if (record.has_alpha()) put_change(kAlpha, std::llround(record.alpha * kAlphaScale));
}

EventBlock EventPacker::take(std::uint64_t useless_rank) {
  EventBlock block = std::exchange(block_, {.index = block_.index + 1});
  block.rank = rank_of(block.index, std::exchange(has_loss_, false));
  if (block.rank < useless_rank) {
    std::string bytes;
    for (const std::string& column : columns_) bytes += column;
    block.packed = pack(bytes);
  }
  for (std::string& column : columns_) column.clear();
  context_ = {};
  return block;
}

void BlockStore::add(std::uint64_t owner, EventBlock block) {
  if (block.rank >= useless_rank_) return;
  used_ += block.packed.size();
  heap_.push_back({owner, std::move(block)});
  std::push_heap(heap_.begin(), heap_.end());
  while (used_ > room_) {
    std::pop_heap(heap_.begin(), heap_.end());
    used_ -= heap_.back().block.packed.size();
    useless_rank_ = heap_.back().block.rank;
    heap_.pop_back();
  }
}

std::vector<EventBlock> BlockStore::take(std::uint64_t owner) {
  std::vector<EventBlock> blocks;
  for (Entry& entry : heap_) {
    if (entry.owner != owner) continue;
    used_ -= entry.block.packed.size();
    blocks.push_back(std::move(entry.block));
  }
  std::erase_if(heap_, [owner](const Entry& entry) { return entry.owner == owner; });
  std::make_heap(heap_.begin(), heap_.end());
  std::ranges::sort(blocks, {}, &EventBlock::index);
  return blocks;
}

}  // namespace ackclock::html
