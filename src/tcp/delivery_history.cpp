#include "tcp/delivery_history.h"

namespace ackclock::tcp {

void DeliveryHistory::restart(Time now, bool has_link, Duration extra_rtt) {
  record_.samples.clear();
  record_ = {.samples = std::move(record_.samples), .has_link = has_link, .extra_rtt = extra_rtt};
  latest_ = {.at = now};
  sample_end_ = now;
  sent_ = flight_ = largest_mss_ = 0;
  detector_ = {};
  round_start_ = 0;
  resolution_ = kFinestResolution;
}

void DeliveryHistory::join(Duration handshake_rtt) {
  record_.most_connections = std::max(record_.most_connections, ++connections_);
  if (handshake_rtt == 0ns) return;
  record_.handshake_rtt = std::min(record_.handshake_rtt, handshake_rtt);
  record_.least_rtt = std::min(record_.least_rtt, handshake_rtt);
}

Deliveries DeliveryHistory::copy() const {
  Deliveries copy = record_;
  copy.samples.push_back(marked(latest_));
  return copy;
}

// Without an RTT, as in Reno's recovery, nothing shows that the queue still stood.
DeliverySample DeliveryHistory::marked(DeliverySample sample) const {
  sample.queued = queue_stands() && sample.rtt != 0 ? 1 : 0;
  return sample;
}

void DeliveryHistory::on_new_moment(const Moment& moment) {
  if (moment.now >= sample_end_) {
    start_sample(moment);
    // While a queue holds our segments, ACKs keep coming. So a far longer silence, as before a
    // timeout, gets a sample of its own, which has no RTT and therefore no queue.
    constexpr Duration kShortestSilence = 100ms;
    if (moment.rtt != 0ns && moment.now - latest_.at > kShortestSilence + 2 * moment.rtt) {
      latest_.at = moment.now - moment.rtt;
      start_sample(moment);
    }
  }
  latest_.at = moment.now;
  latest_.sent = sent_;
  latest_.mss = static_cast<float>(moment.mss);
  largest_mss_ = std::max(largest_mss_, moment.mss);
  if (moment.rtt == 0ns) return;
  record_.least_rtt = std::min(record_.least_rtt, moment.rtt);
  if (detector_.on_sample(moment.now, moment.rtt, flight_)) mark_round();
}

void DeliveryHistory::start_sample(const Moment& moment) {
  if (record_.samples.size() == kMostSamples) thin_out();
  record_.samples.push_back(marked(latest_));
  latest_.rtt = latest_.pair_rtt = 0;
  latest_.device_full = moment.device_full ? 1 : 0;
  sample_end_ = moment.now + (record_.least_rtt == kNever ? 0ns : record_.least_rtt / 16) + 1ns;
}

// The round's samples were stored with the detector's answer for the round before.
void DeliveryHistory::mark_round() {
  for (; round_start_ < record_.samples.size(); ++round_start_) {
    record_.samples[round_start_] = marked(record_.samples[round_start_]);
  }
  for (auto sample = record_.samples.rbegin();
       sample != record_.samples.rend() && sample->at > detector_.longer_route_since(); ++sample) {
    sample->queued = 0;
  }
}

// Merges neighbouring samples until a quarter of the room is free. A sample's age is counted in
// the bytes delivered since, so that a long silence does not blur what came before it.
void DeliveryHistory::thin_out() {
  std::vector<DeliverySample>& samples = record_.samples;
  for (;; --resolution_) {
    std::size_t last = 1;  // Of those that are kept. The next may be merged with it.
    for (std::size_t next = 2; next < samples.size(); ++next) {
      DeliverySample sample = samples[next];
      const Time start = samples[last - 1].at;
      const congestion::Bytes before = samples[last - 1].delivered;
      if (sample.delivered - before > (latest_.delivered - before) >> resolution_) {
        ++last;
      } else {
        const float earlier = static_cast<float>((samples[last].at - start).count()) /
                              static_cast<float>((sample.at - start).count());
        sample.queued += earlier * (samples[last].queued - sample.queued);
        sample.device_full += earlier * (samples[last].device_full - sample.device_full);
      }
      samples[last] = sample;
    }
    samples.resize(last + 1);
    if (samples.size() <= kMostSamples / 4 * 3) break;
  }
  round_start_ = samples.size();
}

DeliveryHistory* DeliveryHistories::of(const Address& peer, Time now, bool has_link,
                                       Duration extra_rtt) {
  auto unused = histories_.end();
  std::size_t others = 0;
  for (auto entry = histories_.begin(); entry != histories_.end(); ++entry) {
    if (entry->second.use_count() == 1 && !entry->second->has_connections()) {
      unused = entry;
    } else if (entry->first == peer && entry->second->extra_rtt() == extra_rtt) {
      return entry->second.get();
    } else if (entry->first != peer) {
      ++others;
    }
  }
  if (unused == histories_.end()) {
    if (others >= most_peers_) return nullptr;
    unused = histories_.emplace(unused, peer, std::make_shared<DeliveryHistory>());
  }
  unused->first = peer;
  unused->second->restart(now, has_link, extra_rtt);
  return unused->second.get();
}

}  // namespace ackclock::tcp
