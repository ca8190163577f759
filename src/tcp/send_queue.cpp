#include "tcp/send_queue.h"

namespace ackclock::tcp {
namespace {

ByteView repeating_digits(std::size_t offset, std::size_t size) {
  static const auto digits = [] {
    std::array<std::uint8_t, wire::Pattern::kLongestView + 10> bytes{};
    for (std::size_t at = 0; at < bytes.size(); ++at) bytes[at] = '0' + at % 10;
    return bytes;
  }();
  return {&digits[offset % 10], size};
}

}  // namespace

void SendQueue::append_copy(ByteView data, Context& context) {
  if (data.empty()) return;
  if (!copies_) copies_ = std::make_unique<Copies>(context);
  copies_->pages.write(end_, data);
  copies_->held += std::ssize(data);
  end_ += std::ssize(data);
  if (pieces_.empty() || !pieces_.back().is_copy()) pieces_.push_back({});
  pieces_.back().end = end_;
}

void SendQueue::append_zero_copy(std::unique_ptr<ZeroCopyBuffer> buffer) {
  const Position origin = end_;
  end_ += std::ssize(buffer->bytes);
  pieces_.push_back({end_, origin, std::move(buffer)});
}

void SendQueue::append_pattern(Bytes size) {
  if (size <= 0) return;
  if (pieces_.empty() || !pieces_.back().is_pattern()) {
    pieces_.push_back({.origin = end_ - static_cast<Bytes>(pattern_queued_)});
  }
  pattern_queued_ += size;
  end_ += size;
  pieces_.back().end = end_;
}

void SendQueue::cut_pattern(Position sent) {
  if (pieces_.empty() || !pieces_.back().is_pattern()) return;
  const Position start = pieces_.size() > 1 ? pieces_[pieces_.end() - 2].end : sent;
  const Position cut = std::min(std::max(start, sent), end_);
  pattern_queued_ -= end_ - cut;
  end_ = pieces_.back().end = cut;
  if (pieces_.size() > 1 && cut == start) pieces_.pop_back();
}

SendQueue::Index SendQueue::piece_at(Position position) const {
  Index index = pieces_.first();
  for (std::uint32_t count = pieces_.size(); count > 1;) {
    const std::uint32_t half = count / 2;
    if (pieces_[index + half - 1].end <= position) index += half;
    count -= half;
  }
  return index;
}

// It ends where the piece does, or a page.
Slice SendQueue::view(const Piece& piece, Range range, const Context& context) const {
  range.to = std::min(range.to, piece.end);
  if (piece.is_copy()) return {copies_->pages.view(range)};
  const auto offset = static_cast<std::size_t>(range.from - piece.origin);
  const auto size = static_cast<std::size_t>(range.size());
  if (digits_ && !piece.buffer) [[unlikely]]
    return {repeating_digits(offset, size)};
  if (!piece.buffer) return {context.pattern->view(offset, size), context.pattern->region()};
  return {piece.buffer->bytes.subspan(offset, size), piece.buffer->region.get(),
          &piece.buffer->lease};
}

Slice SendQueue::gather(Index index, Range range, Context& context) const {
  const auto whole = context.scratch.take(static_cast<std::size_t>(range.size()));
  for (auto out = whole.begin(); !range.empty();) {
    while (pieces_[index].end <= range.from) ++index;
    const ByteView part = view(pieces_[index], range, context).bytes;
    out = std::copy(part.begin(), part.end(), out);
    range.from += std::ssize(part);
  }
  return {whole};
}

Slice SendQueue::slice(Range range, Bytes smss, Context& context) const {
  const Index index = piece_at(range.from);
  const Piece& piece = pieces_[index];
  if (piece.is_copy()) return gather(index, range, context);
  if (range.to > piece.end) {
    const Bytes segments = (piece.end - range.from) / smss;
    range.to = std::min(range.to, range.from + std::max<Bytes>(segments, 1) * smss);
    if (segments == 0) return gather(index, range, context);
  }
  return view(piece, range, context);
}

void SendQueue::release(Range range, Context& context) {
  for (Position from = range.from; !pieces_.empty(); pieces_.pop_front()) {
    Piece& piece = pieces_.front();
    if (piece.is_copy()) copies_->held -= std::min(piece.end, range.to) - from;
    if (piece.end > range.to) break;
    from = piece.end;
    if (piece.buffer) context.buffers_to_release.push_back(std::move(piece.buffer));
  }
  if (copied() == 0) {
    copies_.reset();
  } else {
    copies_->pages.release_below(range.to);
  }
}

void SendQueue::abandon(Context& context) {
  for (; !pieces_.empty(); pieces_.pop_front()) {
    if (pieces_.front().buffer)
      context.buffers_to_release.push_back(std::move(pieces_.front().buffer));
  }
  copies_.reset();
}

}  // namespace ackclock::tcp
