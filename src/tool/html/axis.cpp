#include "tool/html/axis.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "congestion/estimates.h"

namespace ackclock::html {
namespace {

struct Unit {
  std::string_view name;
  double size = 1;
};

Unit unit_for(Quantity quantity, double largest) {
  constexpr double kKibi = 1024;
  using Units = std::array<Unit, 4>;
  constexpr Units kRates{{{"bit/s", 1}, {"kbit/s", 1e3}, {"Mbit/s", 1e6}, {"Gbit/s", 1e9}}};
  constexpr Units kSizes{
      {{"bytes", 1}, {"KiB", kKibi}, {"MiB", kKibi * kKibi}, {"GiB", kKibi * kKibi * kKibi}}};
  constexpr Units kTimes{{{"ns", 1e-9}, {"µs", 1e-6}, {"ms", 1e-3}, {"s", 1}}};
  constexpr Units kFrequencies{{{"a second", 1},
                                {"thousands a second", 1e3},
                                {"millions a second", 1e6},
                                {"billions a second", 1e9}}};
  if (quantity == Quantity::fraction) return {};
  const Units& units = quantity == Quantity::rate        ? kRates
                       : quantity == Quantity::size      ? kSizes
                       : quantity == Quantity::frequency ? kFrequencies
                                                         : kTimes;
  Unit chosen = units.front();
  for (const Unit& unit : units) {
    if (largest >= unit.size) chosen = unit;
  }
  return chosen;
}

Axis state_axis() {
  Axis axis{.low = -0.5, .high = congestion::kBbrStateNames.size() - 0.5};
  for (std::string_view name : congestion::kBbrStateNames) {
    if (name.starts_with("probe_bw_")) name.remove_prefix(name.rfind('_') + 1);
    axis.ticks.push_back({static_cast<double>(axis.ticks.size()), std::string(name)});
  }
  return axis;
}

Axis percentile_axis(double nines) {
  Axis axis{.high = std::max(nines, 2.0), .ticks = {{0, "0%"}, {std::log10(2), "50%"}}};
  for (int tick = 1; tick <= axis.high; ++tick) {
    const int decimals = std::max(tick - 2, 0);
    axis.ticks.push_back({static_cast<double>(tick),
                          fmt::format("{:.{}f}%", 100 - std::pow(10, 2 - tick), decimals)});
  }
  return axis;
}

}  // namespace

Axis Axis::linear(Quantity quantity, double largest, double most_ticks) {
  if (quantity == Quantity::bbr_state) return state_axis();
  if (quantity == Quantity::nines) return percentile_axis(largest);
  const Unit chosen = unit_for(quantity, largest);
  Axis axis{.high = std::max(largest, chosen.size), .unit = chosen.name};
  const double least = axis.high / chosen.size / most_ticks;
  const double decade = std::pow(10, std::floor(std::log10(least)));
  const double step = decade * (least > 5 * decade   ? 10
                                : least > 2 * decade ? 5
                                : least > decade     ? 2
                                                     : 1);
  for (int tick = 0; tick * step * chosen.size <= axis.high * 1.0001; ++tick) {
    axis.ticks.push_back({tick * step * chosen.size, fmt::format("{:g}", tick * step)});
  }
  return axis;
}

Axis Axis::logarithmic(double least, double largest) {
  const auto first = static_cast<int>(std::floor(std::log10(least)));
  Axis axis{.low = std::pow(10, first), .high = largest * 1.3, .is_logarithmic = true};
  for (int power = first; std::pow(10, power) <= axis.high; ++power) {
    const double value = std::pow(10, power);
    const Unit chosen = unit_for(Quantity::time, value * 1.0001);
    axis.ticks.push_back({value, fmt::format("{:g} {}", value / chosen.size, chosen.name)});
  }
  return axis;
}

double Axis::position(double value) const {
  value = std::clamp(value, low, high);
  return is_logarithmic ? std::log(value / low) / std::log(high / low)
                        : (value - low) / (high - low);
}

}  // namespace ackclock::html
