#include "congestion/rate_sampler.h"

#include <utility>

namespace ackclock::congestion {
namespace {

// Beyond this many packets, those in flight are kept about this many to a round trip.
constexpr std::uint32_t kPacketsInRound = 512;

}  // namespace

// A run that shares the state of an earlier one gives a sample that is as true, over an interval
// that is slightly longer. So memory does not grow with the window.
bool RateSampler::shares_last_packet(Time at) const {
  if (packets_.size() < kPacketsInRound) return false;
  const Duration round = std::max(at - packets_[packets_.first()].send_time, min_rtt_);
  return packets_.size() == kMostPackets ||
         at - packets_.back().send_time < round / kPacketsInRound;
}

void RateSampler::on_packet_sent(const Transmitted& run) {
  const bool nothing_in_flight = run.inflight <= run.size;
  if (nothing_in_flight) first_send_time_ = delivered_time_ = run.at;
  if (run.retransmission) retransmitted_ = std::min(retransmitted_ + run.size, run.inflight);
  if (!shares_last_packet(run.at)) {
    packets_.push_back({.send_time = run.at,
                        .first_send_time = first_send_time_,
                        .delivered_time = delivered_time_,
                        .delivered = delivered_,
                        .lost = lost_,
                        .end = 0,
                        .tx_in_flight = 0,
                        .is_app_limited = false});
  }
  Packet& packet = packets_.back();
  packet.end = std::max(packet.end, run.end);
  packet.tx_in_flight = static_cast<std::int32_t>(std::min(run.inflight, kMaxWindow));
  packet.is_app_limited |= app_limited();
}

// A spurious retransmission used the path too. A copy that the path itself made did not.
void RateSampler::on_delivered(const Delivered& ack) {
  const Bytes spurious = std::min(ack.duplicate, retransmitted_);
  retransmitted_ -= spurious;
  newly_acked_ = ack.bytes + spurious;
  delivered_ += newly_acked_;
  if (newly_acked_ != 0) delivered_time_ = ack.now;
}

const RateSampler::Packet* RateSampler::find(Time sent) const {
  auto index = packets_.first();
  if (packets_.empty() || sent < packets_[index].send_time) return nullptr;
  for (std::uint32_t left = packets_.size(); left > 1;) {
    const std::uint32_t half = left / 2;
    if (packets_[index + half].send_time <= sent) index += half;
    left -= half;
  }
  return &packets_[index];
}

RateSample RateSampler::describe(const Packet& packet) const {
  return {.has_data = true,
          .is_app_limited = packet.is_app_limited,
          .delivered = delivered_ - packet.delivered,
          .prior_delivered = packet.delivered,
          .tx_in_flight = packet.tx_in_flight,
          .lost = lost_ - packet.lost};
}

RateSample RateSampler::on_lost(const MarkedLost& loss) {
  lost_ += loss.size;
  const Packet* packet = find(loss.sent);
  return packet == nullptr ? RateSample{} : describe(*packet);
}

// UpdateRateSample() for the newest packet, and then GenerateRateSample().
RateSample RateSampler::generate_rate_sample(const AckHandled& ack) {
  if (delivered_ > app_limited_) app_limited_ = 0;
  min_rtt_ = ack.min_rtt;
  RateSample rs;
  if (const Packet* packet = newly_acked_ == 0 ? nullptr : find(ack.newest_sent)) {
    rs = describe(*packet);
    // Without SACK, the ACK that fills a hole may also report what arrived long ago.
    if (ack.estimated) rs.delivered = std::min(rs.delivered, rs.tx_in_flight);
    const Duration send_elapsed = ack.newest_sent - packet->first_send_time;
    const Duration ack_elapsed = delivered_time_ - packet->delivered_time;
    const Duration interval = std::max(send_elapsed, ack_elapsed);
    first_send_time_ = std::max(first_send_time_, ack.newest_sent);
    if (interval >= std::max(min_rtt_, 1ns)) {
      rs.delivery_rate = static_cast<Rate>(rs.delivered) / static_cast<Rate>(interval.count());
    }
  }
  rs.newly_acked = std::exchange(newly_acked_, 0);
  while (!packets_.empty() && packets_.front().end <= ack.snd_una) packets_.pop_front();
  return rs;
}

}  // namespace ackclock::congestion
