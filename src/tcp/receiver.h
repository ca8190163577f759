#pragma once

#include <utility>

#include "ackclock/connection.h"
#include "tcp/owner.h"
#include "tcp/reassembly.h"
#include "tcp/settings.h"

namespace ackclock::tcp {

// The receiving half of a connection: order, delivery and the window.
class Receiver {
 public:
  enum class Arrival : std::uint8_t {
    in_order,
    needs_ack_now,  // Above a gap, into one, seen before, or not kept: RFC 2581 §4.2.
  };

  // The shift to offer, so that the largest window that these settings allow can be advertised.
  static std::uint8_t scale_for(const Settings& settings);
  // The window that a SYN offers.
  static std::uint16_t first_window(const Settings& settings);

  Receiver(Context& context, Owner& owner, const Settings& settings)
      : context_(context), owner_(owner), right_edge_(first_window(settings)) {}

  // `payload` starts at `from`, and may reach outside the window on either side.
  Arrival on_payload(Position from, const wire::Payload& payload) {
    const Range range{from, from + payload.size};
    if (from != rcv_nxt_ || range.to > right_edge_ || reassembly_ || fin_at_ != kNowhere ||
        !is_sink())
      return on_payload_slow_path(range, payload);
    if (mode_ == Mode::verify) verify(range, from, payload);
    advance(range.to);
    return Arrival::in_order;
  }
  void on_duplicate(Range range);
  void on_fin(Position position);

  void resume();
  void sink(bool verify);
  void pause() {
    if (mode_ == Mode::deliver) mode_ = Mode::paused;
  }
  // The application gets no more data, even if some is held.
  void stop() { stopped_ = true; }

  [[nodiscard]] Owner& owner() const { return owner_; }
  [[nodiscard]] Position in_order() const { return rcv_nxt_; }
  // Payload that has arrived: in order, or held above a gap. It counts no byte twice.
  [[nodiscard]] Bytes bytes_arrived() const {
    return rcv_nxt_ + (reassembly_ ? reassembly_->above_gap.bytes() : 0);
  }
  [[nodiscard]] bool fin_in_order() const { return rcv_nxt_ == fin_at_; }
  [[nodiscard]] Position rcv_nxt() const { return rcv_nxt_ + (fin_in_order() ? 1 : 0); }
  [[nodiscard]] Position right_edge() const { return right_edge_; }
  [[nodiscard]] Bytes unread() const { return rcv_nxt_ - read_; }
  [[nodiscard]] bool is_sink() const { return mode_ >= Mode::discard; }
  // Where in the test pattern the byte at `at` belongs, if it is to be verified.
  [[nodiscard]] std::optional<std::uint64_t> pattern_offset(Position at) const {
    if (mode_ != Mode::verify || at < pattern_origin_) return std::nullopt;
    return static_cast<std::uint64_t>(at - pattern_origin_);
  }
  [[nodiscard]] bool is_stopped() const { return stopped_; }

  // The window field for a segment that is about to leave.
  std::uint16_t advertise(const Settings& settings, std::uint8_t scale, Bytes rmss);
  // Whether reading has opened the window far enough to tell a peer that may be waiting.
  [[nodiscard]] bool needs_window_update(const Settings& settings, std::uint8_t scale,
                                         Bytes rmss) const;
  // Calls visit(block) for each block of a SACK option, the most important first.
  template <typename Visit>
  void for_each_sack_block(Visit visit) {
    if (!reassembly_) return;
    const Range duplicate = std::exchange(reassembly_->duplicate, {});
    if (!duplicate.empty()) visit(duplicate);
    reassembly_->for_each_recent_block(visit);
    free_reassembly_if_empty();
  }
  [[nodiscard]] bool has_sack_blocks() const {
    return reassembly_ && !(reassembly_->above_gap.empty() && reassembly_->duplicate.empty());
  }
  void describe(ConnectionInfo& info) const;

 private:
  enum class Mode : std::uint8_t { deliver, paused, discard, verify };

  void advance(Position to) {
    const auto size = static_cast<std::uint64_t>(to - rcv_nxt_);
    context_.counters.rx_payload_bytes += size;
    if (mode_ == Mode::verify) count_verified(size);
    rcv_nxt_ = to;
    if (is_sink()) read_ = to;
  }
  void count_verified(std::uint64_t size) {
    verified_ += size;
    context_.counters.verified_bytes += size;
  }

  Reassembly& reassembly();
  void free_reassembly_if_empty();
  Arrival on_payload_slow_path(Range whole, const wire::Payload& payload);
  bool take_in_order(Range range, Position start, const wire::Payload& payload);
  void hold_above_gap(Range range, Position start, const wire::Payload& payload);
  bool store(Range range, Position start, const wire::Payload& payload);
  bool deliver(ByteView data);
  void deliver_stored();
  void become_sink();
  void verify(Range range, Position start, const wire::Payload& payload);
  void verify(Position at, ByteView data);
  void verify_stored(Range range);
  [[nodiscard]] Bytes capacity(const Settings& settings, std::uint8_t scale) const;

  Context& context_;
  Owner& owner_;
  Position rcv_nxt_ = 0;  // Not counting the FIN.
  Position read_ = 0;     // What the application has taken.
  Position right_edge_;   // The right edge of the window: the highest ever offered.
  Position fin_at_ = kNowhere;
  Position pattern_origin_ = 0;
  std::uint64_t verified_ = 0;
  std::uint64_t verify_errors_ = 0;
  std::unique_ptr<Reassembly> reassembly_;
  Mode mode_ = Mode::deliver;
  std::optional<Mode> requested_sink_;
  bool delivering_ = false;
  bool stopped_ = false;
};

}  // namespace ackclock::tcp
