#include "driver/sim/wire_checker.h"

#include <fmt/core.h>

namespace ackclock::sim {
namespace {

// RFC 2883 §5.
bool is_dsack(const wire::Segment& segment) {
  if (segment.sack_count == 0) return false;
  const wire::SackBlock& first = segment.sack[0];
  const wire::SackBlock& second = segment.sack[1];
  return first.right - segment.ack <= 0 ||
         (segment.sack_count > 1 && first.left - second.left >= 0 &&
          first.right - second.right <= 0);
}

}  // namespace

void WireChecker::Ranges::add(Offset start, Offset end) {
  auto next = ends_.upper_bound(start);
  if (next != ends_.begin() && std::prev(next)->second >= start) start = (--next)->first;
  for (; next != ends_.end() && next->first <= end; next = ends_.erase(next)) {
    end = std::max(end, next->second);
  }
  ends_[start] = end;
}

bool WireChecker::Ranges::covers(Offset start, Offset end) const {
  const auto next = ends_.upper_bound(start);
  return next != ends_.begin() && std::prev(next)->second >= end;
}

void WireChecker::see(const TapEvent& event) {
  if (event.kind == TapEvent::Kind::dequeued) return;  // A drop there may pass for reordering.
  const bool leaving = event.kind == TapEvent::Kind::sent;
  if (!fault_.empty() || leaving != (event.sender == end_)) return;
  wire::Packet packet;
  const bool intact = wire::parse(event.frame, packet) == wire::Parsed::tcp;
  const wire::Segment& segment = packet.segment;
  std::string rule;
  if (!intact) {
    if (leaving) rule = "it is malformed, or its checksum is wrong";
  } else if (segment.has(wire::kRst)) {
    return;
  } else if (!leaving) {
    on_arrival(event.now, segment);
  } else if (segment.has(wire::kSyn)) {
    our_syn_ = segment;
    first_syn_at_ = std::min(first_syn_at_, event.now);
    // A sooner one answers a copy that the path made.
    stream_.syn_was_lost = event.now - first_syn_at_ >= 1s;
  } else {
    rule = check_acknowledgment(segment);
    if (rule.empty()) rule = check_data(event.now, segment, event.outcome.dropped());
  }
  if (rule.empty()) return;
  fault_ = fmt::format("at {:.6f} s the {} sent {}+{}, with {} acknowledged of {}: {}",
                       to_seconds(event.now), end_ == path::End::client ? "client" : "server",
                       ours(segment.seq), segment.payload.size, stream_.acked, stream_.sent, rule);
}

void WireChecker::on_arrival(Time now, const wire::Segment& segment) {
  if (segment.has(wire::kSyn)) {
    if (model_) return;
    their_syn_ = segment;
    window_ = max_window_ = right_edge_ = segment.window;
  }
  // RFC 9293 §3.10.7.4: the ACK on a segment that is wholly old does not count.
  const Offset end = theirs(segment.seq) + std::max<Offset>(segment.length(), 1);
  if (model_ && arrived_.covers(-1, end)) return;
  // RFC 5961 §5.2: nor does a segment whose ACK is more than a window old.
  if (model_ && ours(segment.ack) < stream_.acked - max_window_) return;
  arrived_.add(theirs(segment.seq), theirs(segment.seq) + segment.length());
  if (!segment.has(wire::kAck)) return;
  if (!model_) start_stream();
  if (!segment.has(wire::kSyn)) on_ack(now, segment);
}

void WireChecker::start_stream() {
  constexpr Offset kTimestamps = 12;
  stream_.smss = std::min(our_syn_.mss, their_syn_.mss) -
                 (agreed(&wire::TcpHeader::has_timestamps) ? kTimestamps : 0);
  model_ = settings_.profile == tcp::Profile::modern ? envelope_model(stream_, settings_)
                                                     : exact_model(stream_, settings_);
}

void WireChecker::on_ack(Time now, const wire::Segment& segment) {
  constexpr auto kNone = wire::TcpHeader::kNoWindowScale;
  const bool scaled = our_syn_.window_scale != kNone && their_syn_.window_scale != kNone;
  const Offset window = Offset{segment.window} << (scaled ? their_syn_.window_scale : 0);
  const Offset ack = ours(segment.ack);
  const Offset seq = theirs(segment.seq);
  right_edge_ = std::max(right_edge_, ack + window);
  for (const wire::SackBlock& block : segment.sack_blocks()) {
    stream_.highest_sacked = std::max(stream_.highest_sacked, ours(block.right));
  }
  if (is_dsack(segment)) model_->on_dsack();
  if (segment.has(wire::kEce)) model_->on_ecn_echo();
  if (ack < stream_.acked) return;
  const bool advances = ack > stream_.acked;
  if (advances) {
    model_->on_new_ack(now, ack);
    stream_.acked = ack;
  } else if (stream_.flight_size() > 0 && segment.length() == 0 && window == window_ &&
             segment.sack_count == 0) {
    model_->on_duplicate_ack();  // As RFC 5681 §2 defines it.
  }
  // A higher ACK proves a newer window, also on a retransmission.
  if (advances || seq >= window_seq_) {
    window_seq_ = std::max(window_seq_, seq);
    window_ = window;
    max_window_ = std::max(max_window_, window);
  }
}

std::string WireChecker::check_acknowledgment(const wire::Segment& segment) {
  if (!model_) return "";
  const Offset ack = theirs(segment.ack);
  if (ack < std::exchange(last_ack_sent_, ack)) return "its ACK goes back";
  if (!arrived_.covers(-1, ack)) return "it acknowledges what has not arrived";
  if (segment.sack_count != 0 && !agreed(&wire::TcpHeader::sack_permitted)) {
    return "RFC 2018 §4: SACK was not agreed";
  }
  for (const wire::SackBlock& block : segment.sack_blocks()) {
    if (block.right - block.left <= 0 ||
        !arrived_.covers(theirs(block.left), theirs(block.right))) {
      return "RFC 2018 §4: a SACK block holds what has not arrived";
    }
  }
  if (segment.ecn != wire::Ecn::not_ect &&
      (!settings_.offers_ecn() || segment.length() == 0 || ours(segment.seq) < stream_.sent)) {
    return "RFC 3168 §6.1: only new data is ECN-capable, and only by agreement";
  }
  return "";
}

std::string WireChecker::check_data(Time now, const wire::Segment& segment, bool lost) {
  if (segment.length() == 0) return "";
  if (!model_) return "the handshake is not complete";
  const Offset start = ours(segment.seq);
  const Offset payload = segment.payload.size;
  if (payload > stream_.smss) return "it is larger than the MSS";
  if (start > stream_.sent) return "it leaves a gap";
  if (start < stream_.acked) return "it has been acknowledged";
  if (payload != 0 && start + payload > right_edge_) return "it is beyond the receiver's window";

  const Offset end = start + segment.length();
  std::string rule =
      model_->on_send({now, start, end, payload, !not_lost_.covers(start, start + 1)});
  if (!rule.empty()) return rule;
  if (!lost) not_lost_.add(start, end);
  stream_.sent = std::max(stream_.sent, end);
  return "";
}

}  // namespace ackclock::sim
