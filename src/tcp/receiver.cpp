#include "tcp/receiver.h"

namespace ackclock::tcp {
namespace {

constexpr Bytes kUnscaledWindow = 0xffff;
constexpr std::uint8_t kMostScale = 14;  // RFC 7323 §2.3.

template <typename Visit>
void for_each_piece(Range range, Position start, const wire::Payload& payload, Visit visit) {
  payload.for_each(static_cast<std::size_t>(range.from - start),
                   static_cast<std::size_t>(range.to - start), [&](ByteView piece) {
                     range.from += std::ssize(piece);
                     return visit(range.from - std::ssize(piece), piece);
                   });
}

}  // namespace

std::uint8_t Receiver::scale_for(const Settings& settings) {
  const std::uint64_t most = settings.window != 0
                                 ? settings.window
                                 : std::max(settings.max_window, settings.receive_buffer);
  std::uint8_t scale = 0;
  while (scale < kMostScale && (most - 1) >> scale > kUnscaledWindow) ++scale;
  return scale;
}

std::uint16_t Receiver::first_window(const Settings& settings) {
  const std::uint64_t size = settings.window != 0
                                 ? settings.window
                                 : std::min(settings.max_window, settings.receive_buffer);
  return static_cast<std::uint16_t>(std::min<std::uint64_t>(size, kUnscaledWindow));
}

Reassembly& Receiver::reassembly() {
  if (!reassembly_) reassembly_ = std::make_unique<Reassembly>(context_);
  return *reassembly_;
}

void Receiver::free_reassembly_if_empty() {
  if (reassembly_ && !delivering_ && unread() == 0 && !has_sack_blocks()) reassembly_.reset();
}

// RFC 9293 §3.10.7.4, seventh step. Where copies overlap, the first to arrive stands.
Receiver::Arrival Receiver::on_payload_slow_path(Range whole, const wire::Payload& payload) {
  if (whole.to > fin_at_) fin_at_ = kNowhere;  // A FIN with data beyond it was not the peer's.
  if (whole.from < rcv_nxt_) on_duplicate(whole.within({0, rcv_nxt_}));
  const Range range = whole.within({rcv_nxt_, right_edge_});
  if (range.empty()) return Arrival::needs_ack_now;

  const bool had_gap = (reassembly_ && !reassembly_->above_gap.empty()) || fin_at_ != kNowhere;
  if (range.from > rcv_nxt_) {
    hold_above_gap(range, whole.from, payload);
    return Arrival::needs_ack_now;
  }
  if (reassembly_ &&
      whole.from == rcv_nxt_) {  // RFC 2883 §4.2: the first duplicate part is reported.
    const Range duplicate = reassembly_->above_gap.first_part(range).range;
    if (!duplicate.empty()) on_duplicate(duplicate);
  }
  bool kept = true;
  while (kept && !stopped_ && rcv_nxt_ < range.to) {
    const Range fresh = reassembly_ ? reassembly_->above_gap.first_gap({rcv_nxt_, range.to})
                                    : Range{rcv_nxt_, range.to};
    kept = take_in_order(fresh, whole.from, payload);
    if (!reassembly_ || reassembly_->above_gap.empty() ||
        reassembly_->above_gap.front().from != rcv_nxt_)
      continue;
    const Range joined = reassembly_->above_gap.front();
    reassembly_->above_gap.remove(joined);
    advance(joined.to);
    deliver_stored();
  }
  free_reassembly_if_empty();
  return kept && !had_gap && range == whole ? Arrival::in_order : Arrival::needs_ack_now;
}

// The application sees the frame itself. Only what it leaves is copied.
bool Receiver::take_in_order(Range range, Position start, const wire::Payload& payload) {
  if (mode_ == Mode::deliver && unread() == 0) {
    for_each_piece(range, start, payload, [this](Position at, ByteView piece) {
      rcv_nxt_ = at + std::ssize(piece);  // For the application to see, and taken back below.
      const bool wants_more = deliver(piece);
      rcv_nxt_ = read_;
      context_.counters.rx_payload_bytes += static_cast<std::uint64_t>(read_ - at);
      return wants_more;
    });
    become_sink();
    range.from = rcv_nxt_;
  }
  if (range.empty() || stopped_) return true;
  if (!store(range, start, payload)) return false;
  advance(range.to);
  return true;
}

void Receiver::hold_above_gap(Range range, Position start, const wire::Payload& payload) {
  Reassembly& held = reassembly();
  const Range duplicate = held.above_gap.first_part(range).range;
  if (!duplicate.empty()) on_duplicate(duplicate);
  if (duplicate != range) ++context_.counters.out_of_order_segments;
  if (!held.above_gap.has_room_for(range)) {
    ++context_.counters.drop_buffer_limit;
    return;
  }
  held.above_gap.for_each_gap(range, [&](Range gap) {
    if (store(gap, start, payload)) held.above_gap.add(gap);
  });
  held.on_arrival(range.from);
}

// A sink looks at bytes as they come, in any order, and keeps none.
bool Receiver::store(Range range, Position start, const wire::Payload& payload) {
  if (mode_ == Mode::verify) verify(range, start, payload);
  if (is_sink()) return true;
  bool kept = true;
  for_each_piece(range, start, payload, [&](Position at, ByteView piece) {
    return kept = reassembly().pages.write(at, piece);
  });
  if (!kept) ++context_.counters.drop_buffer_limit;
  return kept;
}

// Returns whether the application wants more.
bool Receiver::deliver(ByteView data) {
  delivering_ = true;
  const std::size_t taken = std::min(owner_.on_data(data), data.size());
  delivering_ = false;
  read_ += static_cast<Bytes>(taken);
  if (taken < data.size()) mode_ = Mode::paused;
  return mode_ == Mode::deliver && !requested_sink_ && !stopped_;
}

void Receiver::deliver_stored() {
  if (is_sink() || unread() == 0) return;
  for (bool more = mode_ == Mode::deliver && !stopped_; more && unread() > 0;) {
    more = deliver(reassembly_->pages.view({read_, rcv_nxt_}));
  }
  reassembly_->pages.release_below(read_);
  become_sink();
}

void Receiver::resume() {
  if (mode_ != Mode::paused) return;
  mode_ = Mode::deliver;
  deliver_stored();
  free_reassembly_if_empty();
}

void Receiver::sink(bool verify) {
  requested_sink_ = verify ? Mode::verify : Mode::discard;
  if (!delivering_) become_sink();
}

void Receiver::become_sink() {
  if (!requested_sink_) return;
  const bool was_sink = is_sink();
  mode_ = *std::exchange(requested_sink_, std::nullopt);
  if (was_sink) return;
  pattern_origin_ = read_;
  if (reassembly_ && mode_ == Mode::verify) {
    verify_stored({read_, rcv_nxt_});
    count_verified(static_cast<std::uint64_t>(unread()));
    reassembly_->above_gap.for_each_part(
        {rcv_nxt_, kNowhere}, [this](const RangeMap::Entry& part) { verify_stored(part.range); });
  }
  if (reassembly_) reassembly_->pages.clear();
  read_ = rcv_nxt_;
}

void Receiver::verify(Position at, ByteView data) {
  const std::size_t errors =
      context_.pattern->mismatches(static_cast<std::uint64_t>(at - pattern_origin_), data);
  verify_errors_ += errors;
  context_.counters.verify_errors += errors;
}

void Receiver::verify(Range range, Position start, const wire::Payload& payload) {
  if (payload.is_verified) return;
  for_each_piece(range, start, payload, [this](Position at, ByteView piece) {
    verify(at, piece);
    return true;
  });
}

void Receiver::verify_stored(Range range) {
  while (!range.empty()) {
    const ByteView piece = reassembly_->pages.view(range);
    verify(range.from, piece);
    range.from += std::ssize(piece);
  }
}

void Receiver::on_duplicate(Range range) {
  ++context_.counters.duplicate_segments;
  reassembly().duplicate = range;
}

void Receiver::on_fin(Position position) {
  const Position highest =
      reassembly_ && !reassembly_->above_gap.empty() ? reassembly_->above_gap.back().to : 0;
  if (position >= std::max(rcv_nxt_, highest) && position <= right_edge_) fin_at_ = position;
}

// Without `tcp.window` it grows by twice what is read, which keeps it ahead of any slow start. No
// memory is set aside for it: pages are taken only for data that has to be held.
Bytes Receiver::capacity(const Settings& settings, std::uint8_t scale) const {
  const auto most = static_cast<Bytes>(is_sink() ? settings.max_window : settings.receive_buffer);
  const Bytes size = settings.window != 0 ? static_cast<Bytes>(settings.window)
                                          : std::min(kUnscaledWindow + 2 * read_, most);
  return std::min(size, kUnscaledWindow << scale);
}

// RFC 9293 §3.8.6.2.2: a window that is running out opens only by a useful amount.
std::uint16_t Receiver::advertise(const Settings& settings, std::uint8_t scale, Bytes rmss) {
  const Bytes size = capacity(settings, scale);
  const Bytes free = size - unread();
  const Bytes offered = right_edge_ - rcv_nxt_;
  const bool opens = 2 * free >= size || free - offered >= std::min(size / 2, rmss);
  const Bytes field =
      std::min((opens ? std::max(free, offered) : offered) >> scale, kUnscaledWindow);
  // A buffer smaller than the scale's unit must still be able to open.
  const Bytes least = unread() == 0 ? 1 : 0;
  right_edge_ = std::max(right_edge_, rcv_nxt_ + (std::max(field, least) << scale));
  return static_cast<std::uint16_t>(std::max(field, least));
}

bool Receiver::needs_window_update(const Settings& settings, std::uint8_t scale, Bytes rmss) const {
  const Bytes size = capacity(settings, scale);
  const Bytes free = (size - unread()) >> scale << scale;
  const Bytes offered = (right_edge_ - rcv_nxt_) >> scale << scale;
  if (offered == 0 && unread() == 0) return true;
  return free >= 2 * offered && free - offered >= std::max<Bytes>(std::min(size / 2, 2 * rmss), 1);
}

void Receiver::describe(ConnectionInfo& info) const {
  info.bytes_received = static_cast<std::uint64_t>(rcv_nxt_);
  info.bytes_verified = verified_;
  info.verify_errors = verify_errors_;
  info.receive_window = static_cast<std::uint32_t>(right_edge_ - rcv_nxt_);
}

}  // namespace ackclock::tcp
