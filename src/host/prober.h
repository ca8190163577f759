// Probes of the round trip that belong to no connection, so a path queues them as another flow.
#pragma once

#include <map>
#include <vector>

#include "ackclock/core.h"
#include "host/listeners.h"
#include "host/port_allocator.h"
#include "host/steering.h"
#include "host/transmit_path.h"

namespace ackclock::host {

enum class ProbeKind : std::uint8_t {
  icmp,  // An echo request.
  syn,   // To the peer's port. Its SYN-ACK is reset, so the peer's program never sees it.
};

// Sends one core's probes, and answers those of another ackclock. A probe goes before all other
// frames, and is timed from when it will leave the device's ring. An answer says how long it waited
// at this end, so that the round trip is the path's alone.
class Prober {
 public:
  // Echo replies are handed over to this core, since a device may give them to any.
  static constexpr unsigned kCore = 0;

  class Listener {
   public:
    // It has gone to the device, which will send it after `ring_wait`.
    virtual void on_probe_sent(std::uint32_t number, Duration ring_wait) = 0;
    // Numbers come from the wire, so one may repeat, or never have been sent.
    virtual void on_probe_answered(std::uint32_t number, Duration wait_at_peer) = 0;

   protected:
    ~Listener() = default;
  };

  Prober(Context& context, FlowTable& flows, const Listeners& listeners, const Steering& steering,
         const TransmitPath& path);

  // For the application, on kCore.

  // Returns false if there is no way to `peer`. Several peers can be open at once.
  bool open(const SocketAddress& peer, std::uint8_t tos, Listener& listener);
  void close(const Address& peer);
  [[nodiscard]] std::size_t open_peers() const { return open_peers_; }
  // Returns false, and sends nothing, while the next hop is unknown or the device takes no frames.
  bool send(const Address& peer, ProbeKind kind, std::uint32_t number);

  // For the stack. The first two return whether the frame was a probe or an answer to one.

  bool on_icmp(wire::RxFrame& frame, const wire::Packet& packet);
  bool on_unmatched_segment(const wire::Packet& packet);
  [[nodiscard]] bool has_output() const { return !output_.empty(); }
  std::size_t transmit(std::span<wire::TxFrame> frames);

 private:
  static constexpr std::size_t kEchoSize = 24;
  using Echo = std::array<std::uint8_t, kEchoSize>;

  struct Outgoing {
    enum class Kind : std::uint8_t { echo_request, echo_reply, syn };

    Kind kind;
    wire::Mac mac;
    wire::FourTuple tuple;
    std::uint8_t tos = 0;
    std::uint32_t number = 0;
    Time queued_at{};
    Echo echo{};
  };

  struct OpenSyn {
    std::uint32_t number;
    Time sent_at;
  };

  // It stays after close(), so that the late answers to its SYNs are still reset.
  struct Target final : ip::NeighbourCache::Waiter {
    void on_resolved(const wire::Mac* found) override {
      if (found != nullptr) mac = *found;
    }

    Listener* listener = nullptr;  // Null once it is closed.
    wire::FourTuple tuple;         // Its local port is the echo identifier.
    Address next_hop;
    std::optional<wire::Mac> mac;
    std::uint32_t token = 0;  // Tells our answers from an earlier run's, and from forgeries.
    std::uint8_t tos = 0;
    std::map<std::uint16_t, OpenSyn> open_syns;  // By local port.
  };

  Target* find(const Address& peer);
  std::optional<wire::FourTuple> free_tuple(Target& target);
  void answer(const wire::RxFrame& frame, const wire::Packet& packet, Echo echo);
  void write_echo(const Outgoing& probe, wire::TxFrame& frame) const;
  void write_syn(const Outgoing& probe, std::uint32_t token, wire::TxFrame& frame) const;

  std::vector<Outgoing> output_;
  Context& context_;
  FlowTable& flows_;
  const Listeners& listeners_;
  const Steering& steering_;
  const TransmitPath& path_;
  PortAllocator ports_;

  std::map<decltype(Address::bytes), Target> targets_;
  std::size_t open_peers_ = 0;
};

// The parts of a core's stack that the public API does not offer.
Prober& prober_of(Core& core);
LineRates line_rates_of(Core& core);
// The TCP payload that all the endpoint's cores have delivered and received.
std::uint64_t payload_moved(Core& core);

}  // namespace ackclock::host
