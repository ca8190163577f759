#include "tool/run/flows.h"

#include <algorithm>
#include <optional>

#include "base/text.h"
#include "base/units.h"
#include "driver/sim/simulator.h"

namespace ackclock::run {
namespace {

struct GivenFlow {
  Options options;
  std::optional<Duration> delay;
  Duration start{};
};

Duration duration_up_to(Duration most, std::string_view key, std::string_view text,
                        std::optional<Duration> bare_unit) {
  try {
    const Duration value = parse_duration(text, bare_unit);
    if (value <= most) return value;
    throw ConfigError(quote(text) + " is above " + print_duration(most));
  } catch (const ConfigError& error) {
    throw ConfigError(std::string(key) + ": " + error.what());
  }
}

GivenFlow read_flow(std::string_view text, const tcp::Settings& base) {
  GivenFlow flow;
  for (const std::string_view item : split(text)) {
    const std::size_t equals = item.find('=');
    if (equals == std::string_view::npos) {
      throw ConfigError(quote(item) + " is not KEY=VALUE, such as delay=25ms or congestion=cubic");
    }
    const std::string key = to_lower(trim(item.substr(0, equals)));
    const std::string_view value = trim(item.substr(equals + 1));
    if (key == "delay" || key == "path.delay") {
      flow.delay = duration_up_to(60s, key, value, std::nullopt);
    } else if (key == "start") {
      flow.start = duration_up_to(std::chrono::days(366), key, value, 1s);  // As -t.
    } else {
      const bool whole = key == "profile" || key.find('.') != std::string::npos;
      flow.options.emplace_back(whole ? key : "tcp." + key, value);
    }
  }
  tcp::with_options(base, flow.options);
  return flow;
}

// The path gives each flow its delay, and the senders are told by how much their paths differ.
void add_delays(std::span<const GivenFlow> given, const config::Settings& settings, bool simulated,
                Flows& flows) {
  path::Settings path = simulated ? sim::with_defaults(settings.path) : settings.path;
  const Duration common = path.delay.value_or(0s);
  // The streams that -P adds share the port after those of the flows.
  const bool has_plain_streams = settings.test.parallel > given.size();
  std::vector<Duration> delays;
  for (const GivenFlow& flow : given) {
    if (flow.delay) path.port_delay[port_of_flow(settings.test.port, delays.size())] = *flow.delay;
    delays.push_back(flow.delay.value_or(common));
  }
  if (has_plain_streams) delays.push_back(common);
  const auto [shortest, longest] = std::ranges::minmax(delays);

  flows.common_settings = {{"path.port_delay", path::print_port_delays(path.port_delay)}};
  // The simulator's own delay must not size the queue of flows that all have shorter ones.
  if (!settings.path.delay && longest < common) {
    flows.common_settings.emplace_back("path.delay", print_duration(longest));
  }
  const auto extra_rtt = [least = shortest](Duration delay) {
    return Options::value_type("tcp.extra_rtt", print_duration(2 * (delay - least)));
  };
  if (has_plain_streams) flows.common_settings.push_back(extra_rtt(common));
  for (std::size_t i = 0; i < given.size(); ++i) flows.options[i].push_back(extra_rtt(delays[i]));
}

}  // namespace

Flows read_flows(std::span<const std::string> texts, const config::Settings& settings,
                 bool simulated) {
  std::vector<GivenFlow> given;
  Flows flows;
  for (const std::string& text : texts) {
    try {
      given.push_back(read_flow(text, settings.host.tcp));
    } catch (const ConfigError& error) {
      throw ConfigError(std::string("--flow: ") + error.what());
    }
    flows.options.push_back(given.back().options);
    flows.starts.push_back(given.back().start);
  }
  if (std::ranges::any_of(given, [](const GivenFlow& flow) { return flow.delay.has_value(); })) {
    add_delays(given, settings, simulated, flows);
  }
  return flows;
}

}  // namespace ackclock::run
