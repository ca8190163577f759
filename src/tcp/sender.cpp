#include "tcp/sender.h"

namespace ackclock::tcp {
namespace {

congestion::Parameters parameters_of(const Settings& settings) {
  const bool per_ack = settings.increase == congestion::Increase::per_ack;
  return {.initial_window = static_cast<std::uint16_t>(settings.initial_window),
          .slow_start_limit = static_cast<std::uint16_t>(per_ack ? 1 : settings.slow_start_limit),
          .increase = settings.increase,
          .full_ack_to_ssthresh = settings.full_ack == FullAck::ssthresh,
          .full_ack_floor = settings.full_ack_floor,
          .prr = settings.prr,
          .pacing = settings.pacing,
          .hystart = settings.hystart};
}

}  // namespace

Sender::Sender(Context& context, const Settings& settings, std::uint64_t id) {
  s_.context = &context;
  s_.id = id;
  s_.opened = context.now;
  configure(settings);
}

void Sender::configure(const Settings& settings) {
  const Settings* old = std::exchange(s_.settings, &settings);
  choose_law();
  if (old != nullptr && old->rate != settings.rate) pacer_.on_idle_end(s_);
}

// DCTCP cannot work without ECN, and falls back to Reno's rules.
void Sender::choose_law() {
  const Congestion wanted = s_.settings->congestion;
  const bool falls_back = wanted == Congestion::dctcp && started_ && !uses_ecn_;
  s_.cc.configure(falls_back ? Congestion::newreno : wanted, parameters_of(*s_.settings));
  const bool was_sampling = samples_delivery_;
  samples_delivery_ = started_ && s_.cc.samples_delivery();
  if (samples_delivery_ && !was_sampling) start_sampling();
}

void Sender::limit_mss(std::uint16_t mss, bool v4) {
  path_mss_.agree(mss, v4);
  adopt_mss();
}

void Sender::adopt_mss() {
  s_.cc.on(congestion::MssChanged{static_cast<std::uint16_t>(path_mss_.get() - options_size_)});
}

void Sender::start(const Negotiated& agreed) {
  options_size_ = agreed.options_size;
  s_.sack_permitted = agreed.sack;
  uses_ecn_ = agreed.ecn;
  snd_wnd_ = max_snd_wnd_ = static_cast<std::uint32_t>(agreed.window);
  adopt_mss();
  s_.cc.on(congestion::Opened{.syn_was_lost = agreed.syn_was_lost});
  // RFC 6298 (2.1) and (5.7).
  s_.rtt.assume(
      std::max(agreed.syn_was_lost ? RttEstimator::kRtoAfterSyn : RttEstimator::kInitialRto,
               s_.settings->min_rto));
  if (agreed.rtt != 0ns) s_.on_rtt_sample(agreed.rtt);
  started_ = true;
  choose_law();
  initial_segments_left_ = static_cast<std::uint16_t>(s_.cc.cwnd() / s_.smss());
  s_.last_sent = s_.now() - 1ns;
  pacer_.start(s_);
  limits_.hold(Hold::application, s_);
}

void Sender::stop() {
  limits_.hold(Hold::nothing, s_);
  DeliveryMeter::stop(s_);
  queue_.abandon(*s_.context);
  recovery_.reset();
  recovery_active_ = false;
}

SendQueue& Sender::queue_to_append() {
  if (s_.snd_max == queue_.end()) pacer_.on_idle_end(s_);
  if (samples_delivery_) [[unlikely]] {
    end_stall();
    check_if_application_limited();
  }
  return queue_;
}

void Sender::cut_pattern() {
  queue_.cut_pattern(highest_sent());
  if (finished()) finish();
}

LossRecovery& Sender::recovery() {
  if (!recovery_) recovery_ = LossRecovery::make(s_);
  return *recovery_;
}

LossRecovery& Sender::activate_recovery() {
  recovery_active_ = true;
  return recovery();
}

void Sender::describe(ConnectionInfo& info) const {
  info.id = s_.id;
  info.congestion = name_of(s_.cc.algorithm());
  info.recovery = name_of(LossRecovery::kind(s_));
  info.bytes_sent = static_cast<std::uint64_t>(std::min(s_.snd_max, s_.fin_at));
  info.bytes_acked = static_cast<std::uint64_t>(std::min(s_.snd_una, s_.fin_at));
  info.retransmits = retransmits_;
  info.fast_retransmits = s_.fast_retransmits;
  info.timeouts = timeouts_;
  info.cwnd = static_cast<std::uint32_t>(s_.cc.cwnd());
  info.ssthresh = static_cast<std::uint32_t>(s_.cc.ssthresh());
  info.flight = static_cast<std::uint32_t>(info.bytes_sent - info.bytes_acked);
  info.send_window = snd_wnd_;
  info.mss = static_cast<std::uint32_t>(s_.smss());
  info.rtt = s_.rtt.recent();
  info.rtt_variation = s_.rtt.variation();
  info.min_rtt = s_.rtt.min();
  info.rto = s_.rtt.rto();
  info.age = s_.now() - s_.opened;
  info.limited = limits_.totals(s_);
}

}  // namespace ackclock::tcp
