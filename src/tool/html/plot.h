// A plot, and how it is drawn as SVG. web/chart.js draws the same where scripts run.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "tool/html/series.h"

namespace ackclock::html {

// Text as HTML or XML takes it, in an element or in a quoted attribute.
std::string escape(std::string_view text);

enum class Mark : std::uint8_t {
  line,  // The first four are lines.
  steps,
  dashes,  // These two are steps too.
  dotted,
  dots,
  crosses,
  rings,
  ticks,  // Along the time axis.
  bands,  // From a point's time until its value.
};
inline constexpr std::array<std::string_view, 9> kMarkNames{
    "line", "steps", "dashes", "dotted", "dots", "crosses", "rings", "ticks", "bands"};

// `nines` is a percentile: 2 stands for 99%.
enum class Quantity : std::uint8_t { rate, size, time, frequency, fraction, bbr_state, nines };
inline constexpr std::array<std::string_view, 7> kQuantityNames{
    "rate", "size", "time", "frequency", "fraction", "bbr_state", "nines"};

struct Plot {
  static constexpr int kWidth = 960;

  struct Layer {
    std::size_t track = 0;  // Chooses the colour, and is the N of the class `trackN`.
    Mark mark = Mark::line;
    std::string_view meaning;
    std::string_view field;     // What web/events.js calls it, if a trace's events have it.
    bool may_overflow = false;  // It does not stretch the axis.
    std::span<const Point> points;
  };

  std::string_view name;  // For --plots.
  std::string_view title;
  Quantity quantity = Quantity::size;
  int height = 300;
  Quantity across = Quantity::time;
  double end = 0;  // Of the axis across, which starts at 0.
  bool logarithmic = false;
  std::vector<Layer> layers;

  // The lowest value above 0 and the highest, of those that stretch the axis.
  [[nodiscard]] std::pair<double, double> extremes() const;
  // One layer of each mark that needs explaining.
  [[nodiscard]] std::vector<const Layer*> keys() const;
};

// An <svg> element, `top` pixels down if it lies in another.
std::string draw(const Plot& plot, int top = 0);
// A small <svg> element with a sample of the mark.
std::string draw_key(Mark mark);

// The classes that give an element a track's colour, as `currentColor`.
std::string track_classes(std::size_t track);

}  // namespace ackclock::html
