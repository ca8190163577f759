// What the sending connections of a test went through, which is all that a verdict rests on.
#pragma once

#include <array>
#include <optional>

#include "congestion/controller.h"
#include "telemetry/link_use.h"

namespace ackclock::tcp {
class Connection;
}

namespace ackclock::telemetry {

struct Limit {
  std::string_view name;  // As `limited_by` spells it.
  Duration TimeLimited::*field;
};

inline constexpr std::array kLimits{
    Limit{"congestion-window", &TimeLimited::congestion_window},
    Limit{"receive-window", &TimeLimited::receive_window},
    Limit{"rate-limit", &TimeLimited::rate_limit},
    Limit{"link", &TimeLimited::link},
    Limit{"cpu", &TimeLimited::cpu},
    Limit{"application", &TimeLimited::application},
};

// What senders found out about the path and the peer.
struct Discoveries {
  std::uint32_t path_mtu = 0;  // The least, or 0 if no sender had to lower its segment size.
  bool black_hole = false;     // A sender lowered it after timeouts, with no ICMP message.
  bool no_window_scaling = false;
  bool peer_refused_scaling = false;
  std::uint64_t ecn_reductions = 0;
  bool dctcp_without_ecn = false;  // A sender was to run DCTCP, and could not.
  bool dctcp_lost_syn = false;     // The same, after its SYN was sent again.
  bool no_sack = false;
  std::uint32_t laws = 0;  // A bit for each congestion::Algorithm that a sender ran.

  [[nodiscard]] bool ran(congestion::Algorithm law) const { return (laws & bit_of(law)) != 0; }
  [[nodiscard]] bool ran_only(congestion::Algorithm law) const { return laws == bit_of(law); }
  static std::uint32_t bit_of(congestion::Algorithm law) {
    return 1U << static_cast<unsigned>(law);
  }

  static Discoveries of(const tcp::Connection& sender);
  void add(const Discoveries& other);
};

// What a test's user asked for, so that advice can name a better value. 0 is not set.
struct TestFlags {
  std::uint32_t streams = 1;
  std::uint64_t window = 0;
  std::uint64_t rate = 0;  // Of each stream.
  std::uint64_t bytes = 0;
  Duration time{};
  Duration omit{};
  bool rate_is_fq_rate = false;
  bool raw = false;               // The peer is not told the flags.
  bool classic_receiver = false;  // The peer has said that it does not run DCTCP.
  bool has_flows = false;         // --flow may override the flags.
  bool shares_endpoint = false;   // Other tests may be using the rest of the link.
};

struct Senders {
  TimeLimited limited;  // After charge_to_link().
  LinkUse link;
  Discoveries found;
  std::optional<TestFlags> flags;  // A running endpoint does not know them.
  std::uint64_t count = 0;
  std::uint64_t bytes_acked = 0;
  std::uint64_t segments = 0;  // Sent for the first time.
  std::uint64_t retransmits = 0;
  std::uint64_t fast_retransmits = 0;
  std::uint64_t timeouts = 0;
  std::uint32_t send_window = 0;  // The largest, as are the next three.
  std::uint32_t mss = 0;
  Duration rtt{};
  Duration min_rtt{};

  // Counts in a connection that carries the test's data away from its host.
  void add(const ConnectionInfo& sender);
  void add(const Senders& others);
};

}  // namespace ackclock::telemetry
