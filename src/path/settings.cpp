#include "path/settings.h"

#include <fmt/core.h>

#include <algorithm>
#include <memory>

#include "base/text.h"
#include "base/units.h"

namespace ackclock::path {
namespace {

constexpr SettingList::Range<Duration> kDelays{0s, 60s};
constexpr std::uint32_t kMaxQueue = 1U << 22;

// Declares a setting that is `auto` or else what `declare_plain` would make it.
template <typename T, typename Declare>
void declare_optional(SettingList& list, std::optional<T>& field, Declare declare_plain) {
  const auto value = std::make_shared<T>();
  SettingList plain;
  declare_plain(plain, *value);
  Setting setting = plain.all().front();
  setting.allowed += ", or auto";
  setting.type = Setting::Type::text;
  setting.live = true;
  setting.parse = [&field, value, parse = setting.parse](std::string_view text) {
    if (to_lower(trim(text)) == "auto") return field.reset();
    parse(text);
    field = *value;
  };
  setting.print = [&field, value, print = setting.print]() -> std::string {
    if (!field) return "auto";
    *value = *field;
    return print();
  };
  list.custom(std::move(setting));
}

std::map<std::uint16_t, Duration> parse_port_delays(std::string_view text) {
  std::map<std::uint16_t, Duration> delays;
  for (const std::string_view item : split(text)) {
    const std::vector<std::string_view> parts = split(item, ':');
    if (parts.size() != 2) throw ConfigError(quote(item) + " is not PORT:DELAY");
    const std::uint64_t port = parse_count(parts[0]);
    const Duration delay = parse_duration(parts[1]);
    if (port == 0 || port > UINT16_MAX || delay > kDelays.max) {
      throw ConfigError(quote(item) + " is out of range");
    }
    delays[static_cast<std::uint16_t>(port)] = delay;
  }
  return delays;
}

void declare_link(SettingList& list, Settings& settings) {
  declare_optional(list, settings.link_rate, [](SettingList& plain, std::uint64_t& value) {
    plain.bit_rate("path.link_rate", value,
                   "The bottleneck's rate, counting IP packets with their headers. auto is 1 Gb/s "
                   "in sim, and no limit elsewhere");
  });
  declare_optional(list, settings.delay, [](SettingList& plain, Duration& value) {
    plain.duration("path.delay", value, kDelays,
                   "One-way delay. auto is 10ms in sim, and none elsewhere");
  });
  list.custom(
      {.key = "path.port_delay",
       .help = "The one-way delay of connections to these server ports, in place of path.delay. "
               "--flow delay= sets it",
       .allowed = "a list such as 5201:5ms,5202:25ms, with delays up to 60s",
       .live = true,
       .parse =
           [&settings](std::string_view text) { settings.port_delay = parse_port_delays(text); },
       .print = [&settings] { return print_port_delays(settings.port_delay); }});
  list.duration("path.jitter", settings.jitter, kDelays,
                "The delay varies evenly by up to this much either way, without reordering");
  declare_optional(list, settings.queue, [](SettingList& plain, std::uint32_t& value) {
    plain.count("path.queue", value, {0, kMaxQueue},
                "Packets that can wait for the bottleneck. auto is the bandwidth-delay product, "
                "but at least 5 ms of the link and 64 packets");
  });
  list.count("path.ecn_threshold", settings.ecn_threshold, {0, kMaxQueue},
             "Mark an ECN-capable packet that finds this many waiting; 0 marks none");
}

void declare_aqm(SettingList& list, Settings& settings) {
  list.choice<Aqm>(
      "path.aqm", settings.aqm,
      {{"fifo", Aqm::fifo},
       {"red", Aqm::red},
       {"codel", Aqm::codel},
       {"fq_codel", Aqm::fq_codel},
       {"fq-codel", Aqm::fq_codel}},
      "The bottleneck's queue: drop-tail, RED, CoDel (RFC 8289) or FQ-CoDel (RFC 8290)");
  list.flag("path.aqm_ecn", settings.aqm_ecn,
            "RED and CoDel mark an ECN-capable packet instead of dropping it");
  list.duration("path.codel_target", settings.codel_target, {1us, 60s},
                "The standing queue that CoDel accepts");
  list.duration("path.codel_interval", settings.codel_interval, {1us, 60s},
                "How long CoDel lets a longer queue stand; about the longest round trip");
  declare_optional(list, settings.red_min, [](SettingList& plain, std::uint32_t& value) {
    plain.count("path.red_min", value, {0, kMaxQueue},
                "The average queue, in packets, at which RED begins to drop. auto is a third of "
                "path.red_max");
  });
  declare_optional(list, settings.red_max, [](SettingList& plain, std::uint32_t& value) {
    plain.count("path.red_max", value, {1, kMaxQueue},
                "The average queue from which RED drops every packet. auto is three times "
                "path.red_min if that is set, or else a quarter of path.queue, but at least 3");
  });
  list.fraction("path.red_probability", settings.red_probability,
                "RED's max_p: its drop probability just below path.red_max");
  list.fraction("path.red_weight", settings.red_weight,
                "RED's w_q: the weight of each arrival in the average queue");
}

void declare_faults(SettingList& list, Settings& settings) {
  list.fraction("path.loss", settings.loss, "The chance that a packet is lost");
  list.fraction("path.reorder", settings.reorder, "The chance that a packet is held back");
  declare_optional(list, settings.reorder_delay, [](SettingList& plain, Duration& value) {
    plain.duration("path.reorder_delay", value, kDelays,
                   "How long a reordered packet is held back. auto is half of path.delay, so a "
                   "quarter of the round trip, or 1ms with no delay");
  });
  list.fraction("path.duplicate", settings.duplicate, "The chance that a packet arrives twice");
  list.fraction("path.corrupt", settings.corrupt, "The chance that one bit of a packet is flipped");
  list.custom(
      {.key = "path.drop",
       .help = "Data segments of each flow, counted from 1, whose first copy is dropped; "
               "30x2 drops the first two copies",
       .allowed = "a list such as 14-21,25,30x2",
       .live = true,
       .parse = [&settings](std::string_view text) { settings.drop = DropList::parse(text); },
       .print = [&settings] { return settings.drop.to_string(); }});
}

}  // namespace

void declare(SettingList& list, Settings& settings) {
  list.live(true);
  declare_link(list, settings);
  declare_aqm(list, settings);
  declare_faults(list, settings);
  list.count("path.seed", settings.seed, {0, UINT32_MAX},
             "Seeds the path's chances and, in sim, sequence numbers and ports");
  list.choice<Direction>("path.direction", settings.direction,
                         {{"auto", Direction::automatic},
                          {"forward", Direction::forward},
                          {"reverse", Direction::reverse},
                          {"both", Direction::both}},
                         "In sim and loop, the direction that gets more than the delay; forward "
                         "is from the client. auto follows the test's data");
  list.live(false);
}

bool impairs(const Settings& settings) {
  return settings.link_rate.value_or(0) != 0 || settings.delay.value_or(0s) != 0s ||
         settings.jitter != 0s || settings.loss != 0 || settings.reorder != 0 ||
         settings.duplicate != 0 || settings.corrupt != 0 || !settings.drop.empty() ||
         !settings.port_delay.empty();
}

Settings sent_by(End end, const Settings& settings) {
  const End data_sender = settings.direction == Direction::reverse ? End::server : End::client;
  Settings sent{.delay = settings.delay, .seed = settings.seed, .port_delay = settings.port_delay};
  if (end == data_sender || settings.direction == Direction::both) sent = settings;
  // A client's own port may happen to be one of the server's.
  if (!sent.port_delay.empty()) {
    sent.server_port = end == End::client ? ServerPort::destination : ServerPort::source;
  }
  return sent;
}

std::uint32_t queue_limit(const Settings& settings) {
  constexpr double kPacketBits = 1500 * 8;
  constexpr double kLeast = 64;
  if (settings.queue) return *settings.queue;
  Duration span = std::max<Duration>(2 * settings.delay.value_or(0s), 5ms);
  for (const auto& [port, delay] : settings.port_delay) span = std::max(span, 2 * delay);
  const double bits = static_cast<double>(settings.link_rate.value_or(0)) * to_seconds(span);
  return static_cast<std::uint32_t>(std::clamp<double>(bits / kPacketBits, kLeast, kMaxQueue));
}

Duration reorder_delay(const Settings& settings, std::optional<Duration> delay) {
  const Duration one_way = delay.value_or(settings.delay.value_or(0s));
  return settings.reorder_delay.value_or(one_way == 0s ? 1ms : one_way / 2);
}

std::string print_port_delays(const std::map<std::uint16_t, Duration>& delays) {
  std::string text;
  for (const auto& [port, delay] : delays) {
    text += fmt::format("{}{}:{}", text.empty() ? "" : ",", port, print_duration(delay));
  }
  return text;
}

}  // namespace ackclock::path
