#pragma once

#include "base/fifo.h"
#include "tcp/page_store.h"

namespace ackclock::tcp {

// Payload for a run of segments, and where it lies.
struct Slice {
  ByteView bytes;
  const wire::Region* region = nullptr;  // Null if it lasts only for this burst.
  wire::Lease* lease = nullptr;
};

// The stream from the oldest unacknowledged byte on. It lists where bytes are; originals and
// retransmissions are both read from it by position.
class SendQueue {
 public:
  [[nodiscard]] Position end() const { return end_; }
  // Unacknowledged bytes that were copied in.
  [[nodiscard]] Bytes copied() const { return copies_ ? copies_->held : 0; }

  void append_copy(ByteView data, Context& context);
  void append_zero_copy(std::unique_ptr<ZeroCopyBuffer> buffer);
  void append_pattern(Bytes size);
  // From the first byte on, the pattern is the digits of iperf3's --repeating-payload.
  void use_digits_for_pattern() { digits_ = digits_ || pattern_queued_ == 0; }
  // Takes back the pattern at the end of the queue, down to `sent` at most.
  void cut_pattern(Position sent);

  // The bytes of `range`, or else as many whole segments from its start as lie in one place.
  Slice slice(Range range, Bytes smss, Context& context) const;
  void acknowledge(Range range, Context& context) {
    if (copies_ || (!pieces_.empty() && pieces_.front().end <= range.to)) release(range, context);
  }
  // Gives up every zero-copy buffer. Nothing is sliced after this.
  void abandon(Context& context);

 private:
  // It starts where the one before it ends.
  struct Piece {
    static constexpr Position kCopied = kNowhere;

    Position end = 0;
    Position origin = kCopied;  // The position of byte 0 of its buffer, or of the pattern.
    std::unique_ptr<ZeroCopyBuffer> buffer;

    [[nodiscard]] bool is_copy() const { return origin == kCopied; }
    [[nodiscard]] bool is_pattern() const { return !is_copy() && !buffer; }
  };
  struct Copies {
    explicit Copies(Context& context) : pages(context, nullptr) {}
    PageStore pages;
    Bytes held = 0;
  };
  using Index = Fifo<Piece, 1>::Index;

  [[nodiscard]] Index piece_at(Position position) const;
  [[nodiscard]] Slice view(const Piece& piece, Range range, const Context& context) const;
  Slice gather(Index index, Range range, Context& context) const;
  void release(Range range, Context& context);

  Position end_ = 0;
  std::uint64_t pattern_queued_ : 63 = 0;
  bool digits_ : 1 = false;  // A byte of its own would cost each flow a cache line.
  std::unique_ptr<Copies> copies_;
  Fifo<Piece, 1> pieces_;
};

}  // namespace ackclock::tcp
