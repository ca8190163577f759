#include "driver/sim/simulated_host.h"

#include "host/stack.h"
#include "path/pair.h"

namespace ackclock::sim {
namespace {

constexpr path::End other(path::End end) {
  return end == path::End::client ? path::End::server : path::End::client;
}

host::Node::Setup node_setup(path::End end, const Setup& setup) {
  // Far above the client's, and still exact in a JSON reader's double.
  constexpr std::uint64_t kFirstServerFlow = 1'000'000'001;
  const bool is_server = end == path::End::server;
  return {.settings = path::settings_of(end, setup.host),
          .cores = setup.cores,
          .tracing = setup.recorder != nullptr && setup.recorder->tracing(),
          .seed = std::uint64_t{setup.path.seed} * 2 + (is_server ? 1 : 0),
          .first_flow_id = is_server ? kFirstServerFlow : 1};
}

}  // namespace

SimulatedHost::SimulatedHost(path::End end, const Setup& setup)
    : end_(end),
      setup_(setup),
      capturing_(end == path::End::client && setup.recorder != nullptr &&
                 setup.recorder->capturing()),
      tapped_(capturing_ || setup.tap),
      node_(node_setup(end, setup), *this),
      outgoing_(end, setup.path),
      queues_(setup.cores),
      tx_burst_(kBurst) {
  rx_burst_.reserve(kBurst);  // Views of its frames must survive its growth.
  const host::NetSettings peer = path::settings_of(other(end), setup.host).net;
  for (const wire::Prefix& prefix : peer.addresses) {
    for (std::uint32_t i = 0; i < peer.address_count; ++i) {
      node_.add_neighbour(wire::add(prefix.address, i), peer.mac.value_or(wire::Mac{}));
    }
  }
}

unsigned SimulatedHost::owner(const wire::FourTuple& tuple) const {
  return (tuple.local_port + tuple.remote_port) % setup_.cores;
}

std::shared_ptr<wire::Region> SimulatedHost::allocate(std::size_t size) {
  struct HeapRegion : wire::Region {
    std::vector<std::uint8_t> storage;
  };
  const auto region = std::make_shared<HeapRegion>();
  try {
    region->storage.resize(size);
  } catch (const std::exception&) {
    throw Error("cannot allocate " + std::to_string(size) + " bytes to send from; ask for less");
  }
  region->bytes = region->storage;
  return region;
}

void SimulatedHost::start(const ApplicationFactory& application) {
  for (unsigned core = 0; core < node_.cores(); ++core) {
    node_.stack(core).transmit_path().line_rates = [this] {
      return host::LineRates{.ip = outgoing_.rate()};
    };
    node_.stack(core).start(0s, application);
  }
}

void SimulatedHost::serve_queue(Time now) {
  outgoing_.serve(
      now, [&](unsigned core, const FrameInFlight& frame, const path::FrameOutcome& outcome) {
        node_.stack(core).counters().drop_impairment += outcome.dropped() ? 1 : 0;
        if (setup_.tap) setup_.tap({now, TapEvent::Kind::dequeued, end_, frame.view(), outcome});
      });
}

void SimulatedHost::turn(Time now, OneWayPath& incoming) {
  if (outgoing_.next_service() <= now) serve_queue(now);
  if (node_.done()) {
    while (incoming.next_arrival() <= now) incoming.pop();
    return;
  }
  if (incoming.next_arrival() <= now) receive(now, incoming);
  for (unsigned core = 0; core < node_.cores(); ++core) {
    node_.stack(core).advance(now);
    if (setup_.recorder != nullptr) {
      add_queue_delay(node_.stack(core).trace(), outgoing_.queue_delay(now));
    }
    transmit(now, core);
    flush_trace(core);
  }
}

Time SimulatedHost::next_deadline() {
  Time next = outgoing_.next_service();
  if (node_.done()) return next;
  for (unsigned core = 0; core < node_.cores(); ++core) {
    const host::Stack& stack = node_.stack(core);
    next = std::min(next, stack.wants_transmit() ? Time{} : stack.next_deadline());
  }
  return next;
}

void SimulatedHost::finish(Time now) {
  for (unsigned core = 0; core < node_.cores(); ++core) {
    node_.stack(core).finish(now);
    flush_trace(core);
  }
}

// The receive queue that RSS would choose.
unsigned SimulatedHost::queue_of(wire::RxFrame frame) const {
  if (setup_.cores == 1) return 0;
  frame.checksum = wire::RxChecksum::good;
  wire::Packet packet;
  return wire::parse(frame, packet) == wire::Parsed::tcp ? owner(packet.tuple) : 0;
}

void SimulatedHost::receive(Time now, OneWayPath& incoming) {
  while (rx_burst_.size() < kBurst && incoming.next_arrival() <= now) {
    const FrameInFlight& held = rx_burst_.emplace_back(incoming.pop());
    const wire::RxFrame frame = held.view();
    const unsigned core = queue_of(frame);
    if (tapped_) tap({now, TapEvent::Kind::arrived, other(end_), frame}, core);
    queues_[core].push_back(frame);
    CoreCounters& counters = node_.stack(core).counters();
    ++counters.rx_packets;
    counters.rx_bytes += held.size();
  }
  for (unsigned core = 0; core < node_.cores(); ++core) {
    if (!queues_[core].empty()) deliver(now, core);
  }
  rx_burst_.clear();
}

void SimulatedHost::deliver(Time now, unsigned core) {
  host::Stack& stack = node_.stack(core);
  ++stack.counters().rx_bursts;
  stack.receive(now, queues_[core]);
  for (wire::RxFrame& frame : queues_[core]) {
    if (frame.hand_over_to == wire::RxFrame::kConsumed) continue;
    host::Stack& home = node_.stack(static_cast<unsigned>(frame.hand_over_to));
    ++stack.counters().handovers_out;
    ++home.counters().handovers_in;
    frame.hand_over_to = wire::RxFrame::kConsumed;
    home.receive(now, {&frame, 1});
  }
  queues_[core].clear();
}

void SimulatedHost::transmit(Time now, unsigned core) {
  host::Stack& stack = node_.stack(core);
  if (!stack.wants_transmit()) return;
  const std::size_t count = stack.transmit(now, tx_burst_);
  CoreCounters& counters = stack.counters();
  counters.tx_packets += count;
  counters.tx_bursts += count == 0 ? 0 : 1;
  for (const wire::TxFrame& frame : std::span(tx_burst_).first(count)) {
    counters.tx_bytes += frame.size();
    const path::FrameOutcome outcome = outgoing_.send(now, frame, core);
    counters.drop_impairment += outcome.dropped() ? 1 : 0;
    if (!tapped_) continue;
    const wire::RxFrame view{frame.headers(), {&frame.payload, frame.payload.empty() ? 0U : 1U}};
    tap({now, TapEvent::Kind::sent, end_, view, outcome}, core);
  }
  if (outgoing_.next_service() <= now) serve_queue(now);
}

void SimulatedHost::flush_trace(unsigned core) {
  if (setup_.recorder == nullptr) return;
  std::vector<TraceRecord>& records = node_.stack(core).trace();
  if (records.empty()) return;
  setup_.recorder->trace(core + (end_ == path::End::server ? setup_.cores : 0), records);
  records.clear();
}

void SimulatedHost::tap(const TapEvent& event, unsigned core) const {
  if (setup_.tap) setup_.tap(event);
  if (capturing_) {
    setup_.recorder->capture(core, event.now, event.frame.head, event.frame.rest);
  }
}

}  // namespace ackclock::sim
