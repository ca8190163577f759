#pragma once

#include "host/listeners.h"
#include "host/prober.h"
#include "host/steering.h"

namespace ackclock::host {

// Gives each received frame to its flow, to a listener, to the IP layer or to another core, and
// resets the segments that belong to none of them.
class Demux {
 public:
  Demux(Context& context, FlowTable& flows, Listeners& listeners, const Steering& steering,
        Prober& prober)
      : context_(context),
        flows_(flows),
        listeners_(listeners),
        steering_(steering),
        prober_(prober) {}

  // Takes one burst. The flows that it reached are pending afterwards.
  void receive(std::span<wire::RxFrame> frames);

 private:
  std::size_t receive_next(std::span<wire::RxFrame> frames);
  std::size_t on_run(Flow& flow, std::span<const wire::RxFrame> frames);
  void on_syn_or_unmatched(wire::RxFrame& frame, Flow* flow);
  void on_other_protocol(wire::Parsed kind, wire::RxFrame& frame);
  bool hand_over(wire::RxFrame& frame, const wire::FourTuple& tuple);

  Context& context_;
  FlowTable& flows_;
  Listeners& listeners_;
  const Steering& steering_;
  Prober& prober_;
  wire::Packet packet_;            // The one that is being received.
  std::array<ByteView, 256> run_;  // The payloads of its run.
};

}  // namespace ackclock::host
