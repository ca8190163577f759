#pragma once

#include <algorithm>
#include <functional>

#include "ip/conflict_detector.h"
#include "ip/icmp.h"
#include "ip/mld_listener.h"
#include "ip/neighbour_cache.h"
#include "ip/routes.h"

namespace ackclock::ip {

class Layer;

// The IP layers of the host's other cores. A device delivers ARP and multicast to one queue, but
// every core may need what they say.
class OtherCores {
 public:
  using Task = std::function<void(Time, Layer&)>;

  enum class Delivery : std::uint8_t {
    always,
    unless_busy,  // For tasks that a peer can cause, so that a flood of them takes bounded memory.
  };

  // Runs `task` on each of them.
  virtual void post_to_others(const Task& task, Delivery delivery) = 0;

 protected:
  ~OtherCores() = default;
};

// One core's share of everything below TCP. It has no I/O and no clock: it is given frames and the
// time, and puts what it sends in queue().
class Layer {
 public:
  // Throws ConfigError if the addresses or gateways are unusable.
  Layer(const NetSettings& net, CoreCounters& counters, OtherCores& other_cores);

  // The host's one `primary` core probes for the addresses, announces them and reports their
  // groups. For `probe_time`, no core sends ARP or neighbour discovery from them. None of this is
  // done on a link with static neighbours, such as a modelled path, or for the kernel's addresses.
  void start(Time now, bool primary, Duration probe_time = ConflictDetector::kProbeTime);
  // It may be another link now (RFC 5227 §2.1), so the primary core does those three again.
  void on_link_up(Time now);
  void set_limits(const Limits& limits) { context_.limits = limits; }

  // Takes a frame that wire::parse() found to be anything but a sound TCP segment. If it is an ICMP
  // error that TCP should see, that is returned.
  std::optional<wire::IcmpError> receive(Time now, const wire::RxFrame& frame, wire::Parsed kind,
                                         const wire::Packet& packet);
  // Whether a segment that belongs to no connection may be reset now.
  bool may_send_reset(Time now) { return reset_limiter_.allow(now, context_); }

  [[nodiscard]] Time deadline() const {
    return std::min({neighbours_.deadline(), conflicts_.deadline(), mld_.deadline()});
  }
  // Throws Error if another host was found to have one of our addresses first.
  void on_deadline(Time now);

  [[nodiscard]] const Interface& interface() const { return context_.interface; }
  [[nodiscard]] const Routes& routes() const { return routes_; }
  [[nodiscard]] const std::optional<Conflict>& last_conflict() const {
    return conflicts_.last_conflict();
  }
  NeighbourCache& neighbours() { return neighbours_; }
  ControlQueue& queue() { return context_.queue; }
  [[nodiscard]] const ControlQueue& queue() const { return context_.queue; }

 private:
  std::optional<wire::IcmpError> on_icmp(Time now, const wire::RxFrame& frame,
                                         const wire::Packet& packet);
  void on_arp(Time now, const wire::Packet& packet);
  void on_neighbour_message(Time now, const wire::NeighbourMessage& message);
  void end_tentative(Time now);

  Context context_;
  NeighbourCache neighbours_;
  Routes routes_;
  ConflictDetector conflicts_;
  MldListener mld_;
  Icmp icmp_;
  ReplyLimiter reset_limiter_;
  OtherCores& other_cores_;
  Duration probe_time_{};
  bool primary_ = false;
};

}  // namespace ackclock::ip
