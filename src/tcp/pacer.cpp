#include "tcp/pacer.h"

namespace ackclock::tcp {
namespace {

// A worker that was paused for up to this long still meets `tcp.rate`.
constexpr Duration kCatchUp = 100ms;

TokenBucket::Rate limit_rate(const SendState& s) {
  return static_cast<double>(s.settings->rate) / 8e9;
}

Bytes bytes_in(Duration time, TokenBucket::Rate rate) {
  return static_cast<Bytes>(static_cast<double>(time.count()) * rate);
}

}  // namespace

void Pacer::on_idle_end(const SendState& s) {
  if (s.settings->rate == 0) return;
  const Bytes saved = limit_.fill(s.now(), limit_rate(s), s.smss());
  limit_.reset(s.now(), std::min<Bytes>(saved, s.smss()));
}

Pacer::Grant Pacer::meter(const SendState& s, Bytes wanted) {
  if (s.settings->rate != 0) {
    wanted = sends_bursts(s) ? draw_burst(s, wanted)
                             : draw(limit_, s, limit_rate(s), kCatchUp, wanted, wanted);
    if (wanted == 0) return {0, Hold::rate_limit};
  }
  return {pace(s, wanted)};
}

// The stream is cut into bursts by position. One may begin once the rate has paid for the last, and
// it ends with the segment that crosses into the next.
Bytes Pacer::draw_burst(const SendState& s, Bytes wanted) {
  const auto burst = static_cast<Bytes>(s.settings->rate_burst);
  const Bytes smss = s.smss();
  const Bytes sent = s.snd_max % burst;
  const Bytes tokens =
      limit_.fill(s.now(), limit_rate(s), burst + bytes_in(kCatchUp, limit_rate(s)));
  if (sent >= smss || tokens >= 0) return std::min(wanted, (burst - sent + smss - 1) / smss * smss);
  held_until_ = limit_.holds_at(0, limit_rate(s));
  return 0;
}

Bytes Pacer::pace(const SendState& s, Bytes wanted) {
  const double rate = may_pace(s) ? s.cc.pacing_rate(s.rtt.recent(), s.phase) : 0;
  if (rate == 0) return wanted;
  const Bytes quantum = s.cc.samples_delivery() ? std::min(s.cc.send_quantum(), wanted) : wanted;
  return draw(window_, s, rate, kBurstTime, wanted, quantum);
}

void Pacer::on_stall_end(const SendState& s) {
  const double rate = s.cc.pacing_rate(s.rtt.recent(), s.phase);
  window_.fill(s.now(), rate, s.cc.send_quantum());
}

// It waits for half a burst, so that runs, and TSO frames, grow with the rate.
Bytes Pacer::draw(TokenBucket& bucket, const SendState& s, TokenBucket::Rate rate, Duration depth,
                  Bytes wanted, Bytes longest_quantum) {
  const Bytes smss = s.smss();
  const Bytes tokens = bucket.fill(s.now(), rate, std::max(bytes_in(depth, rate), 2 * smss));
  const Bytes quantum = std::min(std::max(bytes_in(kBurstTime / 2, rate), smss), longest_quantum);
  if (tokens >= quantum) return tokens >= wanted ? wanted : tokens - tokens % smss;
  held_until_ = bucket.holds_at(quantum, rate);
  return 0;
}

}  // namespace ackclock::tcp
