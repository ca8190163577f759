#pragma once

#include "base/fifo.h"
#include "tcp/range_map.h"

namespace ackclock::tcp {

// What SACK has shown of the outstanding bytes (RFC 6675 §3), kept by range, not by segment.
class Scoreboard {
 public:
  // The stamp of bytes that were sent only once.
  static constexpr Time kNotResent = Time::min();

  explicit Scoreboard(Budget& budget) : sacked_(budget), lost_(budget), resent_(budget) {}

  [[nodiscard]] const RangeMap& sacked() const { return sacked_; }
  // Marked lost, and not sent again since.
  [[nodiscard]] const RangeMap& lost() const { return lost_; }
  // Sent again and not yet delivered, with the time of the last copy.
  [[nodiscard]] const RangeMap& resent() const { return resent_; }
  [[nodiscard]] bool empty() const { return sacked_.empty() && lost_.empty() && resent_.empty(); }

  // RFC 6675's SetPipe(), from running totals.
  [[nodiscard]] Bytes pipe(Bytes flight_size) const {
    return flight_size - sacked_.bytes() - lost_.bytes();
  }

  // Both call delivered(part, time of its last retransmission) for what is newly delivered in
  // `range`.
  template <typename Visit>
  void acknowledge(Range range, Visit delivered) {
    sacked_.for_each_gap(range, [&](Range fresh) { deliver(fresh, delivered); });
    sacked_.remove(range);
  }
  template <typename Visit>
  bool sack(Range range, Visit delivered) {
    if (!sacked_.has_room_for(range)) return false;
    sacked_.for_each_gap(range, [&](Range fresh) {
      deliver(fresh, delivered);
      sacked_.add(fresh);
    });
    return true;
  }

  // Marks what is not SACKed. Returns whether any of it was not marked before.
  bool mark_lost(Range range) {
    const Bytes before = lost_.bytes();
    sacked_.for_each_gap(range, [&](Range hole) {
      lost_.for_each_gap(hole, [&](Range fresh) {
        lost_.add(fresh);
        if (lists_losses_) newly_lost_.push_back(fresh);
      });
    });
    return lost_.bytes() != before;
  }
  // The same for the parts that were never retransmitted.
  bool mark_originals_lost(Range range) {
    bool marked = false;
    resent_.for_each_gap(range, [&](Range part) { marked |= mark_lost(part); });
    return marked;
  }

  // If `wanted`, what is marked from now on is listed until take_losses() visits it.
  void list_losses(bool wanted) { lists_losses_ = wanted; }
  template <typename Visit>
  void take_losses(Visit visit) {
    lists_losses_ = false;
    for (; !newly_lost_.empty(); newly_lost_.pop_front()) visit(newly_lost_.front());
  }

  // Returns false if there was no room to note the time.
  bool on_resent(Range range, Time stamp) {
    lost_.remove(range);
    resent_.remove(range);
    if (!resent_.has_room_for({})) return false;
    resent_.add(range, stamp);
    return true;
  }

  void forget_losses() { lost_.clear(); }
  void forget_sacks() { sacked_.clear(); }

 private:
  template <typename Visit>
  void deliver(Range fresh, Visit& delivered) {
    resent_.for_each_gap(fresh, [&](Range part) { delivered(part, kNotResent); });
    resent_.for_each_part(fresh,
                          [&](const RangeMap::Entry& part) { delivered(part.range, part.stamp); });
    resent_.remove(fresh);
    lost_.remove(fresh);
  }

  RangeMap sacked_;
  RangeMap lost_;
  RangeMap resent_;
  Fifo<Range, 1> newly_lost_;
  bool lists_losses_ = false;
};

}  // namespace ackclock::tcp
