#include "host/flow.h"

#include <algorithm>

namespace ackclock::host {
namespace {

// So that a TSO frame's length fits the IP header's field.
constexpr tcp::Bytes kLongestRun = 0xffff - wire::kIpv6Size - 60;

}  // namespace

Flow::Flow(Context& core, const wire::FourTuple& four_tuple, SharedSettings initial_settings,
           const tcp::Identity& identity, Handler& initial_handler, std::uint64_t id)
    : context(core),
      settings(std::move(initial_settings)),
      tuple(four_tuple),
      tcp(core.tcp, *this, *settings, identity, id),
      handler(&initial_handler),
      headers(core.ip.interface().link_to({}), four_tuple,
              static_cast<std::uint8_t>(settings->tos)),
      neighbour_generation(core.ip.neighbours().generation()) {
  headers.set_flow_label(settings->flow_label);
}

void Flow::set_settings(SharedSettings changed) {
  tcp.configure(*changed);
  settings = std::move(changed);
  headers.set_tos(static_cast<std::uint8_t>(settings->tos));
  headers.set_flow_label(settings->flow_label);
  mark_pending();
}

void Flow::set_endpoint_rate(std::uint64_t rate) {
  if (rate == settings->endpoint_rate) return;
  set_settings(context.settings_cache.with_endpoint_rate(settings, rate));
}

void Flow::on_established() {
  known_to_application = true;
  if (!tcp.piggybacks_acks()) tcp.record_deliveries(tuple.remote);
  handler->on_connected(*this);
}

std::size_t Flow::on_data(ByteView data) { return handler->on_data(*this, data); }

bool Flow::send_now(const wire::TcpHeader& header) {
  if (!context.ip.queue().has_room()) return false;
  update_destination_mac();
  headers.write(header, 0, context.offloads, context.ip.queue().add());
  return true;
}

void Flow::on_resolved(const wire::Mac* mac) {
  if (mac == nullptr) {
    tcp.abort(CloseReason::no_neighbour);
  } else {
    headers.set_destination(*mac);
    tcp.open();
  }
  mark_pending();
}

void Flow::update_destination_mac() {
  if (neighbour_generation == context.ip.neighbours().generation()) [[likely]]
    return;
  neighbour_generation = context.ip.neighbours().generation();
  if (const std::optional<Address> hop = context.ip.routes().next_hop(tuple.remote)) {
    if (const wire::Mac* mac = context.ip.neighbours().find(context.now(), *hop))
      headers.set_destination(*mac);
  }
}

// Most changes move the deadline later. Those leave the wheel alone: the timer expires early, and
// is started again.
void Flow::arm_timer() {
  const Time deadline = tcp.deadline();
  if (deadline < due_at()) context.timers.start(*this, deadline);
  if (deadline == kNever) cancel();
}

void Flow::expire() {
  if (tcp.deadline() > context.now()) return arm_timer();
  tcp.on_deadline();
  mark_pending();
}

// The next hop may have a new MAC address.
void Flow::on_repeated_timeout() {
  if (const std::optional<Address> hop = context.ip.routes().next_hop(tuple.remote)) {
    context.ip.neighbours().refresh(context.now(), *hop);
  }
}

void Flow::process_events() {
  if (wants_resume) {
    wants_resume = false;
    tcp.resume();
  }
  tcp.settle();
  if (!known_to_application) return;
  report_progress();
  if (tcp.receiver().fin_in_order() || tcp.state() == tcp::State::closed) report_end();
}

void Flow::report_progress() {
  const tcp::Sender& sender = tcp.sender();
  const bool acked = std::min(sender.snd_una(), sender.queue().end()) >= acked_mark;
  const bool received = tcp.receiver().in_order() >= received_mark;
  if (acked) acked_mark = tcp::kNowhere;
  if (received) received_mark = tcp::kNowhere;
  if (acked || received) handler->on_progress(*this);

  // It waits until a quarter of the buffer is free, so that the application writes in large pieces.
  if (!wants_writable || sender.finished() || tcp.state() == tcp::State::closed) return;
  if (4 * sender.queue().copied() > 3 * static_cast<tcp::Bytes>(settings->send_buffer)) return;
  wants_writable = false;
  handler->on_writable(*this);
}

void Flow::report_end() {
  const tcp::Receiver& receiver = tcp.receiver();
  if (!receiver.is_stopped()) {
    if (receiver.unread() != 0) return;
    if (!reported_end_of_stream) {
      reported_end_of_stream = true;
      handler->on_end_of_stream(*this);
    }
    if (tcp.state() != tcp::State::closed && tcp.state() != tcp::State::time_wait) return;
  }
  known_to_application = false;
  const CloseReason reason = tcp.close_reason();
  if (reason != CloseReason::finished && reason != CloseReason::aborted) {
    ++context.counters().flows_failed;
  }
  handler->on_closed(*this, reason);
  tcp.forget_deliveries();
}

std::size_t Flow::write_run(std::span<wire::TxFrame> frames, tcp::Bytes& budget) {
  const wire::TxOffloads& offloads = context.offloads;
  const bool tso = offloads.tso_max_payload != 0 && tcp.sender().smss() >= offloads.tso_min_mss;
  const tcp::Bytes most =
      std::min({budget, kLongestRun, tso ? offloads.tso_max_payload : kLongestRun});
  tcp::Output output;
  if (!tcp.next(tso ? kLongestRun : frames.size(), most, output)) return 0;
  update_destination_mac();

  const ByteView bytes = output.payload.bytes;
  budget -= std::ssize(bytes);
  const wire::Pattern& pattern = *context.tcp.pattern;
  const bool is_pattern = output.payload.region == pattern.region();
  const auto sum = [&](ByteView part) -> std::uint64_t {
    if (offloads.tcp_checksum || part.empty()) return 0;
    return is_pattern ? pattern.sum(part) : wire::sum(part);
  };

  const std::size_t mss = output.mss;
  wire::TxFrame& first = frames[0];
  first.payload = tso ? bytes : bytes.first(std::min(mss, bytes.size()));
  first.region = output.payload.region;
  first.lease = output.payload.lease;
  first.tso_mss = static_cast<std::uint16_t>(first.payload.size() > mss ? mss : 0);
  const std::uint64_t first_sum = sum(first.payload);
  headers.write(output.header, first_sum, offloads, first);
  if (first.payload.size() == bytes.size()) return 1;

  wire::RunWriter writer(first, first_sum);
  std::size_t count = 1;
  for (std::size_t at = mss; at < bytes.size(); at += mss) {
    const ByteView part =
        is_pattern ? pattern.nearest(bytes.subspan(at, mss)) : bytes.subspan(at, mss);
    writer.write_next(part, sum(part), frames[count++]);
  }
  return count;
}

}  // namespace ackclock::host
