#include "tcp/settings.h"

#include "base/text.h"
#include "base/units.h"
#include "congestion/laws.h"

namespace ackclock::tcp {
namespace {

constexpr std::uint64_t kLargestWindow = congestion::kMaxWindow;
constexpr Duration kLongest = std::chrono::days(365);

// The settings that profiles differ in. The two RFC profiles have none of the later additions.
void apply(Profile profile, Settings& settings) {
  const Settings defaults;
  const bool modern = profile == Profile::modern;
  const bool newreno = profile == Profile::rfc2582;
  settings.profile = profile;
  settings.congestion = defaults.congestion;
  settings.recovery = modern ? defaults.recovery : newreno ? Recovery::newreno : Recovery::reno;
  settings.initial_window = modern ? defaults.initial_window : 2;
  settings.increase = modern ? defaults.increase : congestion::Increase::per_ack;
  settings.partial_ack_timer = defaults.partial_ack_timer;
  settings.recover_check = modern || newreno ? RecoverCheck::careful : RecoverCheck::off;
  settings.full_ack = defaults.full_ack;
  settings.ack_every = modern ? defaults.ack_every : 2;
  settings.min_rto = modern ? defaults.min_rto : 1s;
  settings.slow_start_limit = modern ? defaults.slow_start_limit : 1;
  for (bool* addition :
       {&settings.validate_cwnd, &settings.full_ack_floor, &settings.limited_transmit,
        &settings.timestamps, &settings.rack, &settings.tail_loss_probe, &settings.prr,
        &settings.undo, &settings.pacing, &settings.black_hole_detection}) {
    *addition = modern;
  }
}

// A number, or one word that stands for `special`.
template <typename T>
Setting number_or(std::string_view key, T& field, SettingList::Range<std::uint32_t> range,
                  const std::string& word, T special, std::string_view help) {
  return {.key = std::string(key),
          .help = std::string(help),
          .allowed = "a number from " + std::to_string(range.min) + " to " +
                     std::to_string(range.max) + ", or " + word,
          .parse =
              [&field, range, word, special](std::string_view text) {
                if (to_lower(trim(text)) == word) {
                  field = special;
                  return;
                }
                const std::uint64_t number = parse_count(text);
                if (number < range.min || number > range.max) {
                  throw ConfigError(quote(text) + " is out of range");
                }
                field = static_cast<std::uint32_t>(number);
              },
          .print =
              [&field, word, special] {
                return field == special
                           ? word
                           : std::to_string(std::optional<std::uint32_t>(field).value_or(0));
              }};
}

void declare_profile(SettingList& list, Settings& settings) {
  SettingList own;
  own.choice(
      "profile", settings.profile,
      {{"modern", Profile::modern}, {"rfc2581", Profile::rfc2581}, {"rfc2582", Profile::rfc2582}},
      "A named set of tcp.* settings. Any of them that is set beats it");
  Setting profile = own.all().front();
  profile.parse = [&settings, parse = profile.parse](std::string_view text) {
    parse(text);
    apply(settings.profile, settings);
  };
  list.custom(std::move(profile));
}

void declare_congestion(SettingList& list, Settings& s) {
  list.choice("tcp.congestion", s.congestion, congestion::Controller::names(),
              "The window law: RFC 2581, CUBIC (RFC 9438), BBR version 3 or DCTCP (RFC 8257)");
  list.custom(number_or("tcp.initial_window", s.initial_window, {1, 1000}, "rfc2414",
                        Settings::kRfc2414, "Segments that may be sent before the first ACK"));
  list.choice("tcp.increase", s.increase,
              {{"per-ack", congestion::Increase::per_ack},
               {"byte-counting", congestion::Increase::byte_counting}},
              "Whether cwnd grows for each ACK, or for the bytes acknowledged (RFC 3465)");
  list.count("tcp.slow_start_limit", s.slow_start_limit, {1, 1000},
             "With byte counting, the most segments that one ACK adds in slow start");
  list.flag("tcp.validate_cwnd", s.validate_cwnd,
            "Raise cwnd only while half of it is in use (RFC 7661)");
  list.flag("tcp.hystart", s.hystart, "CUBIC leaves slow start when the RTT rises (RFC 9406)");
  list.flag("tcp.pacing", s.pacing, "Spread each window over its round trip");
  list.flag("tcp.ecn", s.ecn,
            "Negotiate Explicit Congestion Notification (RFC 3168). It is on with DCTCP, and by "
            "default in a server of the iperf3 protocol");
  list.flag("tcp.ect_on_control", s.ect_on_control,
            "With ECN, let SYNs, ACKs and retransmissions be marked too, so that a switch need not "
            "drop them (RFC 8257 §4.1)");
  list.bit_rate("tcp.rate", s.rate, "The most payload that each connection sends");
  list.bytes("tcp.rate_burst", s.rate_burst, {0, 1U << 30},
             "Keep to tcp.rate by a pause after each burst of this size; 0 paces smoothly");
}

void declare_recovery(SettingList& list, Settings& s) {
  list.choice("tcp.recovery", s.recovery,
              {{"reno", Recovery::reno}, {"newreno", Recovery::newreno}, {"sack", Recovery::sack}},
              "Loss recovery. With a peer that has no SACK, sack is newreno");
  list.choice("tcp.partial_ack_timer", s.partial_ack_timer,
              {{"impatient", PartialAckTimer::impatient},
               {"slow-but-steady", PartialAckTimer::slow_but_steady}},
              "NewReno restarts the timer on the first partial ACK, or on each (RFC 2582 §4)");
  list.choice("tcp.recover_check", s.recover_check,
              {{"careful", RecoverCheck::careful},
               {"less-careful", RecoverCheck::less_careful},
               {"off", RecoverCheck::off}},
              "Which duplicate ACKs start fast retransmit after a timeout (RFC 2582 §5)");
  list.choice("tcp.full_ack", s.full_ack,
              {{"flight", FullAck::flight}, {"ssthresh", FullAck::ssthresh}},
              "What NewReno sets cwnd from when recovery ends (RFC 2582 §3 step 5)");
  list.flag("tcp.full_ack_floor", s.full_ack_floor,
            "Leave NewReno recovery with room for two segments (RFC 6582 §3.2)");
  list.flag("tcp.limited_transmit", s.limited_transmit,
            "Send new data on the first two duplicate ACKs (RFC 3042)");
  list.flag("tcp.rack", s.rack,
            "With SACK, detect loss by time (RFC 8985), not by count (RFC 6675)");
  list.flag("tcp.tail_loss_probe", s.tail_loss_probe,
            "With RACK, probe before a timeout (RFC 8985 §7)");
  list.flag("tcp.prr", s.prr, "With SACK, lower the window ACK by ACK (RFC 9937)");
  list.flag("tcp.undo", s.undo, "With SACK, take back a reduction that proves spurious");
  list.duration("tcp.min_rto", s.min_rto, {1ms, 60s}, "The shortest retransmission timeout");
  list.flag("tcp.black_hole_detection", s.black_hole_detection,
            "Try smaller segments after repeated timeouts (RFC 4821)");
}

void declare_windows(SettingList& list, Settings& s) {
  list.custom(number_or("tcp.ack_every", s.ack_every, {1, 1000}, "burst", Settings::kBurst,
                        "Segments for each ACK, or one ACK for each receive burst"));
  list.duration("tcp.ack_delay", s.ack_delay, {0ms, 500ms}, "The longest that an ACK waits");
  list.flag("tcp.timestamps", s.timestamps, "Negotiate timestamps and PAWS (RFC 7323)");
  list.flag("tcp.window_scaling", s.window_scaling, "Negotiate window scaling (RFC 7323)");
  list.bytes("tcp.window", s.window, {0, kLargestWindow},
             "A fixed receive window, and the most in flight; 0 lets both size themselves");
  list.bytes("tcp.max_window", s.max_window, {1024, kLargestWindow},
             "How far the window of a sink grows. It takes no memory");
  list.bytes("tcp.receive_buffer", s.receive_buffer, {1024, kLargestWindow},
             "How far the window grows when data is read, and may have to be held");
  list.bytes("tcp.send_buffer", s.send_buffer, {1, kLargestWindow},
             "The most unacknowledged bytes that are held as copies");
}

void declare_connection(SettingList& list, Settings& s) {
  list.flag("tcp.no_delay", s.no_delay, "Turn Nagle's algorithm off");
  list.custom(number_or("tcp.mss", s.mss, {48, 65495}, "0", 0U,
                        "The MSS to offer and the most to send; 0 takes it from the MTU"));
  list.count("tcp.min_mss", s.min_mss, {48, 1220},
             "A peer or a router cannot lower the MSS below this");
  list.count("tcp.tos", s.tos, {0, 255},
             "The IP header's traffic class. Its two ECN bits are ignored");
  list.count("tcp.flow_label", s.flow_label, {0, 0xfffff}, "The IPv6 header's flow label");
  list.flag("tcp.repeating_payload", s.repeating_payload,
            "Send the digits 0 to 9 over and over, which compress well, in place of the pattern");
  list.duration("tcp.connect_timeout", s.connect_timeout, {1ms, kLongest},
                "How long a handshake may take");
  list.duration("tcp.user_timeout", s.user_timeout, {0s, kLongest},
                "Give up when nothing has got through for this long, after three tries at least; "
                "0 never does");
  list.duration("tcp.keepalive", s.keepalive, {0s, kLongest},
                "Probe a peer after this much silence; 0 never does");
  list.duration("tcp.extra_rtt", s.extra_rtt, {0s, 120s},
                "How much longer this connection's path is than the shortest to the same peer, so "
                "that the verdict does not take that for a queue. --flow delay= sets it");
  list.duration("tcp.time_wait", s.time_wait, {0s, 1h}, "How long TIME-WAIT lasts");
  list.custom(number_or<std::optional<std::uint32_t>>(
      "tcp.initial_sequence", s.initial_sequence, {0, 0xffffffff}, "random", std::nullopt,
      "A fixed initial sequence number, to test the wrap. It makes connections easy to forge"));
}

}  // namespace

std::string_view name_of(Congestion congestion) {
  return congestion::Controller::name_of(congestion);
}

std::string_view name_of(Recovery recovery) {
  return recovery == Recovery::sack ? "sack" : recovery == Recovery::reno ? "reno" : "newreno";
}

void declare(SettingList& list, Settings& settings) {
  list.live(true);
  declare_profile(list, settings);
  declare_congestion(list, settings);
  declare_recovery(list, settings);
  declare_windows(list, settings);
  declare_connection(list, settings);
  list.live(false);
}

void assign(const SettingList& list, const Options& assignments) {
  for (const bool profiles : {true, false}) {
    for (const auto& [key, value] : assignments) {
      if ((list.find(key).key == "profile") == profiles) list.set(key, value);
    }
  }
}

Settings with_options(Settings base, const Options& options) {
  SettingList list;
  declare(list, base);
  assign(list, options);
  return base;
}

}  // namespace ackclock::tcp
