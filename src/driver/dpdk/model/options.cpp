#include "driver/dpdk/model/options.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/text.h"
#include "base/units.h"

namespace ackclock::dpdk::model {
namespace {

// Each list is in the order of its enumeration.
using Names = std::initializer_list<std::string_view>;
const Names kDriverNames{"ideal", "mlx5", "ice", "i40e", "iavf",
                         "ixgbe", "bnxt", "ena", "gve",  "netvsc"};
const Names kLieNames{"rx_checksum", "tx_checksum", "tso",           "tso_payload", "lro",    "rss",
                      "rss_table",   "scatter",     "multi_segment", "mtu",         "rx_ring"};

enum class Key : std::uint8_t {
  rate,
  release,
  format,
  lie,
  reset_after,
  hang_after,
  link_down_after,
  link_down_for,
  end,
  dma,
};
const Names kKeyNames{"rate",       "release",         "format",        "lie", "reset_after",
                      "hang_after", "link_down_after", "link_down_for", "end", "dma"};

template <typename Choice>
Choice choose(std::string_view text, Names names, std::string_view what) {
  std::string name = to_lower(trim(text));
  std::ranges::replace(name, '-', '_');
  const auto* found = std::ranges::find(names, name);
  if (found == names.end()) {
    throw ConfigError(
        fmt::format("{} is not {} (use one of {})", quote(text), what, fmt::join(names, ", ")));
  }
  return static_cast<Choice>(found - names.begin());
}

std::uint64_t parse_line_rate(std::string_view text) {
  const std::uint64_t rate = parse_bit_rate(text);
  if (rate != 0 && (rate < 1'000'000 || rate > 10'000'000'000'000)) {
    throw ConfigError(quote(text) + " is not a line rate (use 1M to 10T, as in rate=25G)");
  }
  return rate;
}

void set_option(Key key, std::string_view value, Options& options) {
  Faults& faults = options.faults;
  switch (key) {
    case Key::rate:
      options.rate = parse_line_rate(value);
      break;
    case Key::release:
      options.release =
          choose<DpdkRelease>(value, {"22.11", "23.11", "24.11"}, "a modelled release of DPDK");
      break;
    case Key::format:
      if (options.driver != Driver::gve) {
        throw ConfigError("only gve has a choice of queue format (leave format= out)");
      }
      options.gve_format = choose<GveFormat>(value, {"qpl", "rda", "dqo"}, "a queue format");
      break;
    case Key::lie:
      faults.lies |= 1U << choose<unsigned>(value, kLieNames, "a feature to lie about");
      break;
    case Key::reset_after:
      faults.reset_after = parse_bytes(value);
      break;
    case Key::hang_after:
      faults.hang_after = parse_bytes(value);
      break;
    case Key::link_down_after:
      faults.link_down_after = parse_bytes(value);
      break;
    case Key::link_down_for:
      faults.link_down_for = std::min<Duration>(parse_duration(value), 24h);
      break;
    case Key::end: {
      const auto end = choose<unsigned>(value, {"client", "server", "both"}, "an end");
      options.faulty = {end != 1, end != 0};
      break;
    }
    case Key::dma:
      options.dma = choose<Dma>(value, {"none", "headers", "frames"}, "a part of a frame to write");
      break;
  }
}

}  // namespace

std::span<const std::string_view> driver_names() { return kDriverNames; }

Options Options::parse(std::string_view text) {
  const std::vector<std::string_view> parts = split(text);
  Options options{
      .driver = choose<Driver>(parts.empty() ? "" : parts.front(), kDriverNames, "a model NIC")};
  for (const std::string_view part : std::span(parts).subspan(1)) {
    const std::size_t equals = part.find('=');
    if (equals == part.npos) {
      throw ConfigError(quote(part) + " is not an option of a model NIC (use KEY=VALUE, as in " +
                        "model:ice,rate=10G)");
    }
    set_option(choose<Key>(part.substr(0, equals), kKeyNames, "an option of a model NIC"),
               part.substr(equals + 1), options);
  }
  if (options.gve_format == GveFormat::dqo && options.release == DpdkRelease::v22_11) {
    throw ConfigError("gve has no dqo format in DPDK 22.11 (use release=23.11 or release=24.11)");
  }
  if (options.dma != Dma::none && !options.zero_copy()) {
    throw ConfigError(
        "only model:ideal with no rate and no fault has a choice of DMA; any other copies whole "
        "frames (leave dma= out)");
  }
  return options;
}

}  // namespace ackclock::dpdk::model
