#include "tcp/send_state.h"

namespace ackclock::tcp {
namespace {

void add_estimates(TraceRecord& record, const congestion::Estimates& estimates) {
  if (estimates.alpha) record.alpha = static_cast<float>(*estimates.alpha);
  if (!estimates.bbr) return;
  constexpr double kToBitsPerSecond = 8e9;
  record.bbr_state = static_cast<std::uint8_t>(estimates.bbr->state);
  record.bw_bps = static_cast<float>(estimates.bbr->bw * kToBitsPerSecond);
  record.pacing_bps = static_cast<float>(estimates.bbr->pacing_rate * kToBitsPerSecond);
  record.min_rtt_us = static_cast<std::uint32_t>(estimates.bbr->min_rtt / 1us);
}

}  // namespace

void SendState::record(TraceEvent event, Range range) const {
  // The trace counts payload, which the FIN is not.
  const auto payload = [this](Position position) { return std::min(position, fin_at); };
  const Position sent = event == TraceEvent::send ? range.to : snd_max;
  context->trace.push_back({
      .since_syn = now() - opened,
      .flow = id,
      .seq = payload(event == TraceEvent::ack ? range.to : range.from),
      .len = static_cast<std::uint32_t>(payload(range.to) - payload(range.from)),
      .cwnd = static_cast<std::uint32_t>(cc.cwnd()),
      .ssthresh = static_cast<std::uint32_t>(cc.ssthresh()),
      .flight = static_cast<std::uint32_t>(payload(sent) - payload(snd_una)),
      .srtt_us = static_cast<std::uint32_t>(rtt.recent() / 1us),
      .event = event,
  });
  TraceRecord& added = context->trace.back();
  if (event == TraceEvent::send) {
    if (range.from == 0) added.syn_at = opened;
  } else if (event != TraceEvent::retransmit) {
    add_estimates(added, cc.estimates());
  }
}

}  // namespace ackclock::tcp
