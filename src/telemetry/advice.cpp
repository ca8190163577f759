#include "telemetry/advice.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "telemetry/formatting.h"

namespace ackclock::telemetry {
namespace {

using State = LinkUse::State;
using Law = congestion::Algorithm;

constexpr double kUnscaledWindow = 65535;
constexpr double kLargestWindowFlag = 512U << 20;
constexpr std::uint32_t kMostStreams = 128;  // That an iperf3 peer takes.
// Above this share of the link, more load can cost more in losses than it gains.
constexpr double kRoomToGrow = 0.7;
constexpr double kFarFromFull = 0.4;

std::string counted(std::uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

// As -w and -n take it, rounded up.
std::string size_flag(double bytes) {
  constexpr std::uint64_t kKibi = 1024;
  const auto kibibytes = static_cast<std::uint64_t>(std::ceil(bytes / kKibi));
  if (kibibytes < 4 * kKibi && kibibytes % kKibi != 0) return fmt::format("{}K", kibibytes);
  return fmt::format("{}M", (kibibytes + kKibi - 1) / kKibi);
}

std::string rate_flag(double bits_a_second) {
  const char* unit = "KMG";
  double value = bits_a_second / 1000;
  for (; value >= 999.5 && unit[1] != 0; ++unit) value /= 1000;
  return value >= 999.5 ? fmt::format("{:.0f}G", value) : fmt::format("{:.3g}{}", value, *unit);
}

// As -t and -O take it. Both take fractions.
std::string time_flag(Duration time) {
  const double seconds = to_seconds(time);
  return seconds >= 2 ? fmt::format("{:.0f}", std::ceil(seconds)) : fmt::format("{:.2g}", seconds);
}

double streams_of(const Senders& senders) {
  return senders.flags ? senders.flags->streams
                       : static_cast<double>(std::max<std::uint64_t>(senders.count, 1));
}

bool has_room(const LinkUse& link) {
  return link.state != State::spare || link.share() < kRoomToGrow;
}

// Then what the test left of the link need not have been free.
bool shares_endpoint(const Senders& senders) {
  return senders.flags && senders.flags->shares_endpoint;
}

std::string link_share(const Senders& senders) {
  const LinkUse& link = senders.link;
  if (link.state != State::spare) return "";
  const std::string share = fmt::format("{}{:.0f}%", link.capacity_is_known ? "" : "at most ",
                                        std::max(100 * link.share(), 1.0));
  return shares_endpoint(senders) ? "; this test took " + share + " of the link"
                                  : "; the link was " + share + " full";
}

double seconds_held(const Senders& senders) {
  double total = 0;
  for (const Limit& limit : kLimits) total += to_seconds(senders.limited.*limit.field);
  return total;
}

// More load surely helps where the losses or marks are not of the test's own making. That is in
// doubt near the link's rate, where streams were so crowded that some opened late, and where
// timeouts took so much of the test that chance set its rate.
bool more_load_helps(const Senders& senders) {
  const LinkUse& link = senders.link;
  constexpr double kShortestTimeout = 0.2;
  const double timed_out =
      kShortestTimeout * static_cast<double>(senders.timeouts) / streams_of(senders);
  return timed_out < seconds_held(senders) / 2 && senders.flags && link.state == State::spare &&
         link.share() < kFarFromFull && !shares_endpoint(senders) &&
         seconds_held(senders) > 0.9 * to_seconds(senders.flags->time);
}

std::string more_streams(const Senders& senders) {
  if (!has_room(senders.link) && senders.link.capacity_is_known) return "";
  const double streams = std::max(2 * streams_of(senders), 4.0);
  if (streams > kMostStreams || !more_load_helps(senders)) return "; more streams may carry more";
  return fmt::format("; more streams would carry more, as with -P {:.0f}", streams);
}

// BBR backs off too when more than 2% of a round trip is lost, and it needs SACK to measure well.
std::string try_bbr(const Senders& senders, double lost) {
  constexpr double kBbrLossThresh = 0.02;
  const Discoveries& found = senders.found;
  const bool loss_based = found.ran_only(Law::newreno) || found.ran_only(Law::cubic);
  const bool helps = loss_based && !found.no_sack && lost < kBbrLossThresh && senders.flags &&
                     !senders.flags->has_flows && more_load_helps(senders);
  return helps ? "; BBR would carry more at this loss, with -C bbr" : "";
}

// A full window hides what the path could carry. Unless that is known, this names the window for
// the next round rate.
std::string larger_window(const Senders& senders, double window, double rtt) {
  const LinkUse& link = senders.link;
  double target = 1e6;
  while (target < 2 * 8 * window / rtt) target *= 10;
  if (link.capacity_is_known) {
    target = link.capacity / streams_of(senders);
    rtt = to_seconds(senders.min_rtt);
  }
  // The receiver may delay the ACK of one segment, and a window holds only whole ones.
  double needed = std::max(target / 8 * rtt, window + 2.0 * senders.mss);
  if (senders.found.no_window_scaling && needed > kUnscaledWindow) {
    needed = kUnscaledWindow;
    target = 8 * needed / rtt;
  }
  if (needed > kLargestWindowFlag) return more_streams(senders);
  return fmt::format("; for {} use -w {}", show_rate(target), size_flag(needed));
}

std::string advise_window(const Senders& senders) {
  const double rtt = to_seconds(std::max(senders.rtt, senders.min_rtt));
  if (senders.send_window == 0 || rtt <= 0) {
    return "the receiver's window was closed: its application reads too slowly";
  }
  // -w binds the sender too, whatever the peer offers.
  const TestFlags flags = senders.flags.value_or(TestFlags{});
  const bool own = flags.window != 0 && flags.window <= senders.send_window;
  const double window = own ? static_cast<double>(flags.window) : senders.send_window;
  const std::string held = fmt::format("a window of {} allows {} a stream at {}", show_size(window),
                                       show_rate(8 * window / rtt), show_time(rtt));
  if (senders.found.no_window_scaling && window + 4.0 * senders.mss > kUnscaledWindow) {
    return fmt::format("{}, and cannot be larger, since {}", held,
                       senders.found.peer_refused_scaling
                           ? "the receiver does not use window scaling; turn it on there"
                           : "window scaling is off; the setting is tcp.window_scaling");
  }
  if (flags.raw && !own) return held + "; give the receiver a larger socket buffer";
  if (!has_room(senders.link)) {
    return held + link_share(senders) +
           (senders.link.capacity_is_known
                ? ", so a larger window has little to gain"
                : "; a run with twice the window would show whether it has more to give");
  }
  if (shares_endpoint(senders)) {
    return held + "; a larger -w carries more if the other tests leave room on the link";
  }
  if (senders.retransmits > senders.segments / 200) {
    return held + "; segments were lost too, so a larger window may only lose more";
  }
  return held + larger_window(senders, window, rtt);
}

std::string advise_slow_start(const Senders& senders) {
  const std::string cause = "nothing was lost and the window was still opening; ";
  const TestFlags flags = senders.flags.value_or(TestFlags{});
  if (flags.bytes != 0) {
    return cause + "send more, as with -n " + size_flag(10.0 * static_cast<double>(flags.bytes));
  }
  if (flags.time == 0s) return cause + "it needs more time";
  return cause + "leave out the start with -O " + time_flag(flags.omit + flags.time);
}

// Each stream sends an even share of a given size, so the test ends with the last. Returns ""
// unless most of its time went on waiting for that.
std::string advise_stragglers(const Senders& senders) {
  const TestFlags flags = senders.flags.value_or(TestFlags{});
  if (flags.bytes == 0 || flags.streams == 1 || flags.has_flows || senders.retransmits == 0 ||
      senders.link.rate <= 0) {
    return "";
  }
  const double seconds = 8 * static_cast<double>(flags.bytes) / senders.link.rate;
  if (seconds_held(senders) > seconds / 3) return "";
  return fmt::format(
      "a stream sent for {} on average, and the test then waited for those that had lost a SYN or "
      "data ({}){}; look for loss, or for a queue too short for {} streams at once (incast)",
      show_time(seconds_held(senders)), counted(senders.timeouts, "timeout"), link_share(senders),
      flags.streams);
}

std::string advise_congestion(const Senders& senders) {
  const LinkUse& link = senders.link;
  if (link.full_after > 0s && senders.flags && senders.flags->time > 0s) {
    return fmt::format(
        "the link was full once the window had opened; leave out the start with -O {}",
        time_flag(senders.flags->omit + link.full_after));
  }
  if (std::string advice = advise_stragglers(senders); !advice.empty()) return advice;
  const std::uint64_t marks = senders.found.ecn_reductions;
  if (senders.retransmits == 0 && marks == 0) return advise_slow_start(senders);
  const std::string rtt = show_time(to_seconds(senders.rtt));
  if (marks > senders.fast_retransmits + senders.timeouts) {
    return fmt::format(
        "ECN marks lowered the window {} at {}{}; look for a queue that marks too early{}",
        counted(marks, "time"), rtt, link_share(senders), more_streams(senders));
  }
  const double lost = static_cast<double>(senders.retransmits) /
                      static_cast<double>(senders.segments + senders.retransmits);
  return fmt::format(
      "{:.2g}% of segments were sent again ({}) at {}{}; look for loss or a short queue on the "
      "path{}{}",
      std::min(lost * 100, 99.0), counted(senders.timeouts, "timeout"), rtt, link_share(senders),
      try_bbr(senders, lost), more_streams(senders));
}

std::string advise_rate(const Senders& senders) {
  const LinkUse& link = senders.link;
  if (!senders.flags) return "the rate was held to its limit: the test's, or the server's max_rate";
  const auto asked = static_cast<double>(senders.flags->rate);
  const double reached = link.rate / streams_of(senders);
  const double expected = asked * to_seconds(senders.limited.rate_limit) / seconds_held(senders);
  if (asked == 0 || (link.state != State::unknown && reached < 0.85 * expected)) {
    return "the rate was held below what the test asked for, as by the server's server.max_rate";
  }
  const std::string held = "the rate was held as asked";
  if (!has_room(link) || shares_endpoint(senders)) return held + link_share(senders);
  const double higher =
      link.capacity_is_known ? std::min(2.0, 0.9 / link.share()) * asked : 1.5 * asked;
  return fmt::format("{}; for more, raise it, as with {} {}", held,
                     senders.flags->rate_is_fq_rate ? "--fq-rate" : "-b", rate_flag(higher));
}

std::string advise_link(const Senders& senders) {
  const Duration queue =
      senders.link.state == State::full ? senders.link.queue : senders.rtt - senders.min_rtt;
  return fmt::format(
      "the link is full{}: this is {}what the path can carry or, on a virtual device, what the "
      "peer's CPU can take",
      queue < 100us ? "" : ", with " + show_time(to_seconds(queue)) + " of queue",
      shares_endpoint(senders) ? "the test's share of " : "");
}

std::string advise_cpu() {
  return "a core could do no more; more cores, each with streams of its own, or a larger MTU would "
         "carry more";
}

std::string advise_application(const Senders& senders) {
  if (std::string advice = advise_stragglers(senders); !advice.empty()) return advice;
  const std::string cause = "the sender ran out of data";
  const std::uint64_t bytes = senders.flags ? senders.flags->bytes : 0;
  if (bytes == 0) return cause + ": its application, or the file that it reads, is too slow";
  return fmt::format("{}: {} is too little to fill the path; send more, as with -n {}", cause,
                     show_size(static_cast<double>(bytes)),
                     size_flag(10.0 * static_cast<double>(bytes)));
}

std::string advise_in_doubt(Duration TimeLimited::*limit, const Senders& senders) {
  const bool by_cwnd = limit == &TimeLimited::congestion_window;
  const char* const cause = !by_cwnd                            ? "a full window"
                            : senders.found.ecn_reductions != 0 ? "ECN marks"
                                                                : "the congestion window";
  return fmt::format(
      "the evidence does not decide between {} and a full link: the rate was steady at {}, and "
      "jitter could hide a queue; run again with twice the {}, and if that is no faster, the link "
      "is full",
      cause, show_rate(senders.link.rate), by_cwnd ? "streams" : "window");
}

std::string describe_path_mtu(const Senders& senders) {
  const std::uint32_t mtu = senders.found.path_mtu;
  if (!senders.found.black_hole) {
    return fmt::format(
        "a router reported a path MTU of {} bytes, and the test went on with smaller segments",
        mtu);
  }
  // Behind a black hole the smaller segments get through. Heavy loss can look like one.
  const bool lossy = senders.retransmits > senders.segments / 20;
  return fmt::format(
      "full-size packets timed out with no ICMP message, so the test went on with an MTU of {} "
      "bytes: {}",
      mtu,
      lossy ? "the cause is heavy loss, or an MTU black hole" : "the path has an MTU black hole");
}

// What kept DCTCP from working as it should, or "".
std::string describe_dctcp(const Senders& senders) {
  const Discoveries& found = senders.found;
  if (found.dctcp_without_ecn) {
    return "the peer refused ECN, which DCTCP needs, so the sender behaved as Reno; allow it there "
           "with "
           "net.ipv4.tcp_ecn=2 on Linux, or tcp.ecn=true in ackclock";
  }
  if (found.dctcp_lost_syn) {
    return "a stream whose SYNs were lost opened without ECN, which DCTCP needs, and so behaved as "
           "Reno; look for a queue that overflows while the streams open";
  }
  if (!found.ran(Law::dctcp)) return "";
  if (found.ecn_reductions == 0 && senders.fast_retransmits + senders.timeouts != 0) {
    return "segments were lost and none was marked, so DCTCP behaved as Reno; it needs a "
           "bottleneck that marks with ECN before it drops";
  }
  if (found.ecn_reductions != 0 && senders.flags && senders.flags->classic_receiver) {
    return "the receiver does not run DCTCP, so it echoed each mark for a whole round trip (RFC "
           "3168), and the window fell further than DCTCP intends";
  }
  return "";
}

}  // namespace

bool is_in_doubt(Duration TimeLimited::*limit, const Senders& senders) {
  return senders.link.state == State::undecided &&
         (limit == &TimeLimited::congestion_window || limit == &TimeLimited::receive_window);
}

std::string advise(Duration TimeLimited::*limit, const Senders& senders) {
  if (is_in_doubt(limit, senders)) return advise_in_doubt(limit, senders);
  if (limit == &TimeLimited::congestion_window) return advise_congestion(senders);
  if (limit == &TimeLimited::receive_window) return advise_window(senders);
  if (limit == &TimeLimited::rate_limit) return advise_rate(senders);
  if (limit == &TimeLimited::link) return advise_link(senders);
  return limit == &TimeLimited::cpu ? advise_cpu() : advise_application(senders);
}

std::vector<std::string> describe_discoveries(const Senders& senders) {
  const Discoveries& found = senders.found;
  std::vector<std::string> notes;
  if (found.path_mtu != 0) notes.push_back(describe_path_mtu(senders));
  if (found.peer_refused_scaling) {
    notes.emplace_back(
        "the receiver does not use window scaling (RFC 7323), so a stream has at most 64 KiB in "
        "flight");
  }
  if (found.ecn_reductions != 0) {
    notes.push_back(
        fmt::format("ECN marks lowered the window {}", counted(found.ecn_reductions, "time")));
  }
  if (std::string note = describe_dctcp(senders); !note.empty()) notes.push_back(std::move(note));
  return notes;
}

}  // namespace ackclock::telemetry
