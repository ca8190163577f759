#include "ip/layer.h"

namespace ackclock::ip {

Layer::Layer(const NetSettings& net, CoreCounters& counters, OtherCores& other_cores)
    : context_{.counters = counters, .interface = Interface(net)},
      neighbours_(context_),
      routes_(context_.interface),
      conflicts_(context_),
      mld_(context_),
      icmp_(context_),
      other_cores_(other_cores) {}

void Layer::start(Time now, bool primary, Duration probe_time) {
  if (neighbours_.has_static_entries() || interface().kernel() != nullptr) return;
  primary_ = primary;
  probe_time_ = probe_time;
  context_.tentative = interface().settings().probe_address;
  on_link_up(now);
}

// RFC 4862 §5.4.2: the groups are joined before the first probe.
void Layer::on_link_up(Time now) {
  if (!primary_) return;
  mld_.start(now);
  conflicts_.start(now, probe_time_);
}

void Layer::on_deadline(Time now) {
  if (now >= conflicts_.deadline()) conflicts_.on_deadline(now);
  if (primary_ && context_.tentative && !conflicts_.is_probing()) {
    end_tentative(now);
    other_cores_.post_to_others([](Time then, Layer& layer) { layer.end_tentative(then); },
                                OtherCores::Delivery::always);
  }
  mld_.on_deadline(now);
  neighbours_.on_deadline(now);
}

void Layer::end_tentative(Time now) {
  context_.tentative = false;
  neighbours_.send_deferred(now);
}

std::optional<wire::IcmpError> Layer::receive(Time now, const wire::RxFrame& frame,
                                              wire::Parsed kind, const wire::Packet& packet) {
  CoreCounters& counters = context_.counters;
  const bool for_us =
      (packet.destination_mac == interface().mac() || packet.destination_mac.is_group()) &&
      packet.vlan == interface().settings().vlan && !packet.source_mac.is_group();
  if (kind == wire::Parsed::malformed) {
    ++counters.drop_malformed;
  } else if (kind == wire::Parsed::bad_checksum) {
    ++counters.drop_checksum;
  } else if (!for_us) {
    ++counters.drop_other_host;
  } else if (kind == wire::Parsed::fragment) {
    ++counters.drop_fragment;
  } else if (kind == wire::Parsed::icmp) {
    return on_icmp(now, frame, packet);
  } else if (kind == wire::Parsed::arp) {
    on_arp(now, packet);
  } else {
    ++counters.drop_unknown_protocol;
  }
  return std::nullopt;
}

void Layer::on_arp(Time now, const wire::Packet& packet) {
  if (const auto message = wire::parse_arp(packet)) return on_neighbour_message(now, *message);
  ++context_.counters.drop_malformed;
}

std::optional<wire::IcmpError> Layer::on_icmp(Time now, const wire::RxFrame& frame,
                                              const wire::Packet& packet) {
  std::vector<std::uint8_t> message;
  const wire::Payload& body = packet.segment.payload;
  body.for_each(0, body.size, [&message](ByteView piece) {
    message.insert(message.end(), piece.begin(), piece.end());
    return true;
  });
  if (const auto discovery = wire::parse_neighbour_discovery(packet, message)) {
    on_neighbour_message(now, *discovery);
    return std::nullopt;
  }
  if (const auto query = wire::parse_mld_query(frame, packet, message)) {
    const auto answer = [query = *query](Time then, Layer& layer) {
      layer.mld_.on_query(then, query);
    };
    primary_ ? answer(now, *this)
             : other_cores_.post_to_others(answer, OtherCores::Delivery::unless_busy);
    return std::nullopt;
  }
  return icmp_.on_message(now, packet, message);
}

void Layer::on_neighbour_message(Time now, const wire::NeighbourMessage& message) {
  if (interface().kernel() != nullptr) return;
  // Some links send our own broadcasts back to us (RFC 5227 §2.1.1).
  if (message.sender_mac == interface().mac() && !interface().is_peer(message.sender)) return;
  if (!conflicts_.on_message(now, message)) neighbours_.on_message(now, message);
  const auto learn = [message](Time then, Layer& layer) {
    if (layer.conflicts_.on_message(then, message)) return;
    layer.neighbours_.update(then, message.sender, message.sender_mac);
  };
  other_cores_.post_to_others(learn, OtherCores::Delivery::unless_busy);
}

}  // namespace ackclock::ip
