#include "congestion/bbr/flow.h"

namespace ackclock::congestion {
namespace {

const wire::Pattern& pattern() {
  static std::vector<std::uint8_t> storage(wire::Pattern::kRegionSize);
  static const wire::Pattern kPattern(std::make_shared<wire::Region>(wire::Region{storage}));
  return kPattern;
}

}  // namespace

void Flow::open(const Options& options) {
  context_.pattern = &pattern();
  context_.now = 1s;
  settings_ = tcp::with_options(tcp::with_options({}, {{"tcp.congestion", "bbr"}}), options);
  sender_.emplace(context_, settings_, 1);
  sender_->limit_mss(kSmss, true);
  sender_->start(
      {.window = kMaxWindow, .sack = path.sack, .ecn = path.marks_above != 0, .rtt = path.rtt});
  write();
}

void Flow::configure(const Options& options) {
  settings_ = tcp::with_options(settings_, options);
  sender_->configure(settings_);
}

void Flow::write() {
  constexpr Duration kPeriod = 5ms;
  if (write_rate_ == kUnlimited) {
    sender_->queue_to_append().append_pattern(kSmss << 20);
  } else {
    if (sender_->queue().end() - sender_->snd_max() > kSmss << 10) sender_->cut_pattern();
    write_credit_ += write_rate_ * static_cast<double>(kPeriod.count());
    const Bytes size = static_cast<Bytes>(write_credit_) / kSmss * kSmss;
    write_credit_ -= static_cast<double>(size);
    if (size != 0) sender_->queue_to_append().append_pattern(size);
  }
  events_.emplace(now() + kPeriod, [this] { write(); });
}

bool Flow::run_until(const std::function<bool()>& done, Duration most) {
  const Time end = now() + most;
  while (!done()) {
    if (send_run()) continue;
    const Time event = events_.begin()->first;
    Time timer = sender_->deadline();
    if (timer != kNever && timer_is_late_) timer += path.timers_late;
    context_.now = std::max(now(), std::min({event, timer, end}));
    if (now() >= end) return false;
    if (event <= timer) {
      events_.extract(events_.begin()).mapped()();
    } else {
      timer_is_late_ = !timer_is_late_;
      sender_->on_deadline();
    }
  }
  return true;
}

void Flow::run_for(Duration time, const std::function<void()>& watch) {
  run_until([&] { return watch(), false; }, time);
}

void Flow::run_rounds(int count) {
  const std::int64_t last = bbr().round_count + count;
  EXPECT_TRUE(run_until([&] { return bbr().round_count >= last; }, 100s));
}

BbrState Flow::run_to_next_state(const std::function<void()>& watch) {
  const BbrState state = bbr().state;
  run_until([&] { return bbr().state != state || (watch(), false); });
  return bbr().state;
}

Rate Flow::goodput_over(Duration time) {
  const Bytes before = received_;
  run_for(time);
  return static_cast<Rate>(received_ - before) / static_cast<Rate>(time.count());
}

bool Flow::send_run() {
  if (!sender_->has_work()) return false;
  context_.scratch.clear();
  const std::optional<tcp::Run> run = sender_->next(path.tso);
  if (!run) return false;
  const Bytes size = std::ssize(run->payload.bytes);
  sent += size;
  burst_ = size + (std::exchange(burst_at_, now()) == now() ? burst_ : 0);
  longest_burst = std::max(longest_burst, burst_);
  for (Position from = run->from; from < run->from + size; from += kSmss) {
    enter_path({.range = {from, std::min(from + kSmss, run->from + size)},
                .sent = now(),
                .cwr = (run->flags & wire::kCwr) != 0});
  }
  return true;
}

// A policer is a queue in which nothing waits: it passes at once all that would fit.
void Flow::enter_path(Segment segment) {
  const auto time = static_cast<double>(now().count());
  busy_until_ = std::max(busy_until_, time);
  const auto backlog = static_cast<Bytes>((busy_until_ - time) * path.rate);
  if (backlog > (path.bucket != 0 ? path.bucket : path.queue * kSmss) ||
      (path.loses && path.loses())) {
    dropped += segment.range.size();
    return;
  }
  segment.ce = path.marks_above != 0 && backlog > path.marks_above * kSmss;
  busy_until_ += static_cast<double>(segment.range.size()) / path.rate;
  Time arrival = path.bucket != 0 ? now() : Time(static_cast<Time::rep>(busy_until_));
  arrival += path.rtt / 2 + (path.holds_back ? path.holds_back() : 0ns);
  events_.emplace(arrival, [this, segment] { receive(segment); });
}

void Flow::receive(const Segment& segment) {
  echoes_ce_ = segment.ce || (echoes_ce_ && !segment.cwr);
  tcp::Range block = segment.range;
  auto next = above_hole_.upper_bound(block.from);
  const bool is_held = next != above_hole_.begin() && std::prev(next)->second >= block.to;
  if (block.to <= rcv_nxt_ || is_held) return send_ack({}, block);

  received_ += block.size();
  if (next != above_hole_.begin() && std::prev(next)->second == block.from) {
    block.from = std::prev(next)->first;
  }
  const bool had_hole = !above_hole_.empty();
  if (next != above_hole_.end() && next->first == block.to) {
    block.to = next->second;
    above_hole_.erase(next);
  }
  if (block.from > rcv_nxt_) {
    above_hole_[block.from] = block.to;
    return send_ack(block);
  }
  rcv_nxt_ = block.to;
  if (unacked_ == 0) ts_recent_ = segment.sent;
  if (had_hole || ++unacked_ >= path.ack_every) return send_ack();
  if (unacked_ > 1) return;
  events_.emplace(now() + path.ack_delay, [this, acks = acks_] {
    if (acks == acks_) send_ack();
  });
}

// No ACK is lost, so one SACK block is enough.
void Flow::send_ack(tcp::Range sack, tcp::Range dsack) {
  unacked_ = 0;
  ++acks_;
  tcp::AckFields fields{.ack = rcv_nxt_, .window = kMaxWindow, .bare = true};
  fields.ecn_echo = echoes_ce_;
  if (path.timestamps) fields.echoed = ts_recent_ - ts_recent_ % tcp::kTimestampTick;
  if (path.sack) fields.dsack = dsack;
  Time arrival = now() + path.rtt / 2;
  if (path.ack_batches != 0ns) arrival += path.ack_batches - arrival % path.ack_batches;
  events_.emplace(arrival, [this, fields, sack]() mutable {
    if (path.sack && !sack.empty()) fields.sack = {&sack, 1};
    sender_->on_ack(fields, true);
  });
}

}  // namespace ackclock::congestion
