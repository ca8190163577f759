#include "path/link.h"

namespace ackclock::path {
namespace {

Random seeded(std::uint32_t seed, unsigned stream) {
  return Random(std::uint64_t{stream} << 32 | seed);
}

// How many queues CoDel has, or 0 if it is not in use.
std::size_t codel_queues(const Settings& settings) {
  if (settings.link_rate.value_or(0) == 0) return 0;
  return settings.aqm == Aqm::fq_codel ? FqCoDel::kQueues : settings.aqm == Aqm::codel ? 1 : 0;
}

}  // namespace

Link::Link(const Settings& settings, unsigned stream)
    : stream_(stream), random_(seeded(settings_.seed, stream)) {
  configure(settings);
}

void Link::configure(const Settings& settings) {
  if (const std::size_t queues = codel_queues(settings); queues != codel_queues(settings_)) {
    while (codel_ && codel_->packets() != 0) {
      starts_.push_back(sent_until_);
      dequeue_one({.target = Duration::max(), .interval = settings_.codel_interval});
    }
    if (queues == 0) {
      codel_.reset();
    } else {
      codel_.emplace(queues);
    }
  }
  if (settings.seed != settings_.seed) random_ = seeded(settings.seed, stream_);
  if (settings.drop != settings_.drop) drop_list_ = DropListFilter(settings.drop);
  settings_ = settings;
  active_ = impairs(settings);
  rate_ = settings.link_rate.value_or(0);
  remainder_ = 0;
  queue_limit_ = queue_limit(settings);
  red_.configure(settings);
}

Time Link::busy_until() const {
  if (!codel_) return sent_until_;
  const double seconds = 8 * static_cast<double>(codel_->bytes()) / static_cast<double>(rate_);
  return sent_until_ + Duration(static_cast<Duration::rep>(std::min(seconds, 1e9) * 1e9));
}

FrameOutcome Link::admit(Time now, ByteView headers, ByteView payload, std::uint64_t ticket) {
  if (!settings_.drop.empty() && is_listed(headers, payload)) return {.drop = DropReason::listed};
  if (random_.chance(settings_.loss)) return {.drop = DropReason::random};

  const std::size_t l2 = l2_size(headers);
  QueuedPacket packet{.ticket = ticket,
                      .enqueued = now,
                      .size = static_cast<std::uint32_t>(headers.size() + payload.size() - l2),
                      .port = port_with_own_delay(headers),
                      .l2_size = static_cast<std::uint8_t>(l2)};
  if (rate_ == 0) return transmit(now, packet);
  if (settings_.aqm != Aqm::fifo) packet.markable = settings_.aqm_ecn && is_ecn_capable(headers);
  if (codel_) return enqueue(headers, packet);

  const std::size_t ahead = waiting(now);
  const bool chosen = settings_.aqm == Aqm::red && red_chooses(now, ahead);
  if (chosen && !packet.markable) return {.drop = DropReason::aqm};
  if (sent_until_ > now) {
    if (ahead >= queue_limit_) return {.drop = DropReason::queue_full};
    starts_.push_back(sent_until_);
  }
  packet.marked = chosen || is_above_threshold(ahead, headers);
  return transmit(std::max(now, sent_until_), packet);
}

bool Link::is_listed(ByteView headers, ByteView payload) {
  const wire::RxFrame frame{headers, {&payload, payload.empty() ? 0U : 1U}, wire::RxChecksum::good};
  wire::Packet packet;
  return wire::parse(frame, packet) == wire::Parsed::tcp && drop_list_.drops(packet);
}

std::uint16_t Link::port_with_own_delay(ByteView headers) const {
  if (settings_.port_delay.empty()) return 0;
  const Ports ports = tcp_ports(headers).value_or(Ports{});
  const auto is_server = [this](std::uint16_t port, ServerPort other) {
    return settings_.server_port != other && settings_.port_delay.contains(port);
  };
  if (is_server(ports.destination, ServerPort::source)) return ports.destination;
  return is_server(ports.source, ServerPort::destination) ? ports.source : 0;
}

std::size_t Link::waiting(Time now) {
  while (!starts_.empty() && starts_.front() <= now) starts_.pop_front();
  return starts_.size();
}

bool Link::is_above_threshold(std::size_t ahead, ByteView headers) const {
  return settings_.ecn_threshold != 0 && ahead >= settings_.ecn_threshold &&
         is_ecn_capable(headers);
}

// A packet that RED drops leaves the link idle, so the next counts only the time since then.
bool Link::red_chooses(Time now, std::size_t ahead) {
  constexpr double kTypicalPacketBits = 1500 * 8;
  const Duration idle = now - std::max(sent_until_, red_idle_since_);
  red_idle_since_ = std::max(red_idle_since_, now);
  return red_.on_arrival(ahead, to_seconds(idle) * static_cast<double>(rate_) / kTypicalPacketBits,
                         random_);
}

FrameOutcome Link::enqueue(ByteView headers, QueuedPacket packet) {
  const Time now = packet.enqueued;
  dequeue_until(now);
  const std::size_t ahead = waiting(now) + codel_->packets();
  const bool has_flows = settings_.aqm == Aqm::fq_codel;
  if (sent_until_ <= now) {
    dequeue_one({});  // The link asked for a packet when it fell idle.
    sent_until_ = now;
  } else if (ahead >= queue_limit_ && !has_flows) {
    return {.drop = DropReason::queue_full};
  }
  packet.marked = is_above_threshold(ahead, headers);
  codel_->enqueue(has_flows ? flow_hash(headers) : 0, packet);
  dequeue_until(now);
  if (has_flows && codel_->packets() > queue_limit_) {
    codel_->drop_from_longest(dropped_);
    report_drops(DropReason::queue_full);
  }
  return {.waits = true};
}

// Each packet leaves when the one before it ends, however late this is called.
void Link::dequeue_until(Time now) {
  while (codel_ && codel_->packets() != 0 && sent_until_ <= now) {
    dequeue_one({settings_.codel_target, settings_.codel_interval});
  }
}

void Link::dequeue_one(const CoDel::Parameters& parameters) {
  if (!codel_) return;
  const std::optional<QueuedPacket> packet = codel_->dequeue(sent_until_, parameters, dropped_);
  report_drops(DropReason::aqm);
  if (packet) late_.push_back({packet->ticket, transmit(sent_until_, *packet)});
}

void Link::report_drops(DropReason reason) {
  for (const QueuedPacket& packet : dropped_) late_.push_back({packet.ticket, {.drop = reason}});
  dropped_.clear();
}

FrameOutcome Link::transmit(Time start, const QueuedPacket& packet) {
  FrameOutcome outcome{.mark = packet.marked,
                       .first_bit_sent = start,
                       .last_bit_sent = rate_ == 0 ? start : serialise(start, packet.size)};
  outcome.arrival = propagate(outcome.last_bit_sent, packet.port);
  outcome.duplicate = random_.chance(settings_.duplicate);
  if (random_.chance(settings_.corrupt)) {
    // Damage to the Ethernet header would only be a loss: the FCS is not modelled.
    outcome.corrupt_at = static_cast<std::uint32_t>(packet.l2_size + random_.below(packet.size));
    outcome.corrupt_mask = static_cast<std::uint8_t>(1U << random_.below(8));
  }
  return outcome;
}

// Returns when the packet's last bit leaves. The remainder keeps a fast link's rate exact.
Time Link::serialise(Time start, std::size_t bytes) {
  const std::uint64_t work = bytes * 8 * std::nano::den + remainder_;
  remainder_ = work % rate_;
  return sent_until_ = start + Duration(work / rate_);
}

Time Link::propagate(Time departure, std::uint16_t port) {
  const auto own = port == 0 ? settings_.port_delay.end() : settings_.port_delay.find(port);
  const bool has_own = own != settings_.port_delay.end();
  const Duration mean = has_own ? own->second : settings_.delay.value_or(0s);
  Duration delay = mean;
  if (settings_.jitter != 0s) {
    const auto choices = static_cast<std::uint64_t>(2 * settings_.jitter.count() + 1);
    delay = std::max<Duration>(delay - settings_.jitter + Duration(random_.below(choices)), 0s);
  }
  Time& last = has_own ? last_arrival_by_port_[port] : last_arrival_;
  last = std::max(last, departure + delay);
  return last + (random_.chance(settings_.reorder) ? reorder_delay(settings_, mean) : 0s);
}

}  // namespace ackclock::path
