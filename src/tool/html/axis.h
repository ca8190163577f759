// The axes of a plot in SVG.
#pragma once

#include <string>
#include <vector>

#include "tool/html/plot.h"

namespace ackclock::html {

struct Axis {
  struct Tick {
    double value = 0;
    std::string label;
  };

  // From 0, with no more than about `most_ticks` at round numbers.
  static Axis linear(Quantity quantity, double largest, double most_ticks);
  // Of times, which are above 0.
  static Axis logarithmic(double least, double largest);

  // From 0 to 1. A value beyond the axis is at its end.
  [[nodiscard]] double position(double value) const;

  double low = 0;
  double high = 1;
  bool is_logarithmic = false;
  std::string_view unit;  // Empty if the labels have their own.
  std::vector<Tick> ticks;
};

}  // namespace ackclock::html
