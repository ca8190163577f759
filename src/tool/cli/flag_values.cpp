#include "tool/cli/flag_values.h"

#include <fmt/core.h>

#include <cstdlib>

#include "base/text.h"
#include "base/units.h"
#include "config/test_settings.h"

namespace ackclock::cli {
namespace {

std::optional<unsigned> c_integer(const std::string& text, unsigned max) {
  char* end = nullptr;
  const unsigned long value = std::strtoul(text.c_str(), &end, 0);
  if (text.empty() || *end != '\0' || value > max) return std::nullopt;
  return static_cast<unsigned>(value);
}

std::optional<unsigned> named_dscp(const std::string& name) {
  if (name == "ef") return 46;  // RFC 3246
  if (name == "va") return 44;  // RFC 5865
  if (name == "le") return 1;   // RFC 8622
  for (unsigned level = 0; level < 8; ++level) {
    if (name == fmt::format("cs{}", level)) return 8 * level;  // RFC 2474 §4.2.2
  }
  for (unsigned level = 1; level <= 4; ++level) {
    for (unsigned drop = 1; drop <= 3; ++drop) {
      if (name == fmt::format("af{}{}", level, drop)) return 8 * level + 2 * drop;  // RFC 2597 §6
    }
  }
  // RFC 791's bits, which iperf3 also takes.
  if (name == "lowdelay") return 4;
  if (name == "throughput") return 2;
  if (name == "reliability") return 1;
  return std::nullopt;
}

// The rate, and the number after its slash. The slash of `Gbit/s` is part of the rate.
std::pair<std::string_view, std::string_view> split_rate(std::string_view value) {
  const std::size_t last = value.find_last_not_of("0123456789.");
  if (last == std::string_view::npos || value[last] != '/') return {value, ""};
  return {value.substr(0, last), value.substr(last + 1)};
}

}  // namespace

std::string seconds(std::string_view value) { return print_duration(parse_duration(value, 1s)); }

std::string milliseconds(std::string_view value) {
  return print_duration(parse_duration(value, 1ms));
}

std::string microseconds(std::string_view value) {
  // iperf3 reads it as a size.
  const bool is_size = value.find_first_of("sS") == std::string_view::npos;
  return is_size ? std::to_string(parse_bytes(value)) + "us" : std::string(value);
}

std::string bit_rate(std::string_view value) { return std::string(split_rate(value).first); }

std::string block_size(std::string_view value) {
  const std::uint64_t size = parse_bytes(value);
  return size == 0 ? print_bytes(config::TestSettings{}.block_size) : std::string(value);
}

std::string block_count(std::string_view value) { return std::to_string(parse_bytes(value)); }

std::string tos_byte(std::string_view value) {
  if (const auto tos = c_integer(std::string(value), 255)) return std::to_string(*tos);
  throw ConfigError(quote(value) + " is not a number from 0 to 255");
}

std::string dscp_as_tos(std::string_view value) {
  const std::string text = to_lower(trim(value));
  auto dscp = named_dscp(text);
  if (!dscp) dscp = c_integer(text, 63);
  if (dscp) return std::to_string(*dscp << 2);
  throw ConfigError(quote(value) + " is neither a number from 0 to 63, nor EF, CSn or AFnn");
}

std::string not_empty(std::string_view value) {
  if (value.empty()) throw ConfigError("the value is empty");
  return std::string(value);
}

std::string flow_label(std::string_view value) {
  if (const auto label = c_integer(std::string(value), 0xfffff)) return std::to_string(*label);
  throw ConfigError(quote(value) + " is not a number from 0 to 1048575");
}

Options rate_and_burst(std::string_view value) {
  const auto [rate, burst] = split_rate(value);
  Options options{{"tcp.rate", std::string(rate)}};
  if (!burst.empty()) options.emplace_back("test.burst", burst);
  return options;
}

Options server_rate_limit(std::string_view value) {
  const auto [rate, period] = split_rate(value);
  Options options{{"server.max_rate", std::string(rate)}};
  if (!period.empty()) options.emplace_back("server.max_rate_period", seconds(period));
  return options;
}

// The control connection is always probed, and the test's own timeouts say when to give up.
Options control_keepalive(std::string_view value) {
  const std::vector<std::string_view> parts = split(value, '/');
  if (parts.size() > 3) throw ConfigError(quote(value) + " is not IDLE/INTERVAL/COUNT");
  for (const std::string_view part : parts) {
    if (!part.empty()) parse_count(part);
  }
  if (parts.empty() || parts[0].empty()) return {};
  return {{"tcp.keepalive", seconds(parts[0])}};
}

Options congestion(std::string_view value) {
  const std::string name = to_lower(trim(value));
  // Linux calls NewReno `reno`.
  return {{"tcp.congestion", name}, {"test.peer_congestion", name == "newreno" ? "reno" : name}};
}

Options transactions(const char* workload, std::string_view sizes) {
  Options options{{"test.workload", workload}};
  if (sizes.empty()) return options;
  const std::size_t comma = sizes.find(',');
  const auto add = [&options](const char* key, std::string_view size) {
    if (parse_bytes(size) == 0) throw ConfigError("a request and a response have at least 1 byte");
    options.emplace_back(key, size);
  };
  add("test.request_size", sizes.substr(0, comma));
  if (comma != std::string_view::npos) add("test.response_size", sizes.substr(comma + 1));
  return options;
}

Options affinity(std::string_view value) {
  const std::vector<std::string_view> cpus = split(value);
  if (cpus.empty() || cpus.size() > 2) throw ConfigError("it takes N or N,M; --cores takes a list");
  Options options{{"device.cores", std::to_string(parse_count(cpus[0]))}};
  if (cpus.size() == 2) options.emplace_back("test.peer_cpu", cpus[1]);
  return options;
}

Options::value_type assignment(std::string_view text) {
  const std::size_t equals = text.find('=');
  if (equals == std::string_view::npos) throw ConfigError(quote(text) + " is not KEY=VALUE");
  return {std::string(trim(text.substr(0, equals))), std::string(trim(text.substr(equals + 1)))};
}

}  // namespace ackclock::cli
