#include "tool/html/plot.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <limits>

#include "base/text.h"
#include "tool/html/axis.h"

namespace ackclock::html {
namespace {

constexpr double kLeft = 72;
constexpr double kRight = Plot::kWidth - 28;
constexpr double kTop = 38;
constexpr double kLaneHeight = 4;
constexpr std::size_t kColours = 10;

struct Frame {
  [[nodiscard]] double x(double time) const {
    return kLeft + (kRight - kLeft) * across.position(time);
  }
  [[nodiscard]] double y(double value) const {
    return bottom - (bottom - kTop) * up.position(value);
  }

  Axis across;
  Axis up;
  double bottom;
};

Frame frame_of(const Plot& plot) {
  const auto [least, largest] = plot.extremes();
  Frame frame{Axis::linear(plot.across, plot.end, 12),
              plot.logarithmic ? Axis::logarithmic(least, largest)
                               : Axis::linear(plot.quantity, largest, 6),
              plot.height - 40.0};
  if (frame.up.low == 0) frame.up.high *= 1.06;
  return frame;
}

std::string band(const Frame& frame, Point point, double top, double bottom) {
  const double x = frame.x(point.time);
  return fmt::format("M{:.1f} {}H{:.1f}V{}H{:.1f}z", x, top, std::max(frame.x(point.value), x + 1),
                     bottom, x);
}

// The path's commands for one point.
std::string stroke(Mark mark, const Frame& frame, Point point, bool first) {
  const double x = frame.x(point.time);
  const double y = frame.y(point.value);
  switch (mark) {
    case Mark::line:
    case Mark::steps:
    case Mark::dashes:
    case Mark::dotted:
      if (point.value == Point::kNoValue) return first ? "" : fmt::format("H{:.1f}", x);
      if (first) return fmt::format("M{:.1f} {:.1f}h0", x, y);
      return mark == Mark::line ? fmt::format("L{:.1f} {:.1f}", x, y)
                                : fmt::format("H{:.1f}V{:.1f}", x, y);
    case Mark::dots:
      return fmt::format("M{:.1f} {:.1f}h0", x, y);
    case Mark::crosses:
      return fmt::format("M{:.0f} {:.0f}m-4-4l8 8m0-8l-8 8", x, y);
    case Mark::rings:
      return fmt::format("M{:.0f} {:.0f}m-9 0a9 9 0 1 0 18 0a9 9 0 1 0-18 0", x, y);
    case Mark::ticks:
      return fmt::format("M{:.0f} {}v-8", x, frame.bottom);
    case Mark::bands:
      return band(frame, point, kTop, frame.bottom);
  }
  return {};
}

std::string path(Mark mark, std::string_view classes, std::string_view commands) {
  return fmt::format(R"(<path class="mark {} {}" d="{}"/>)"
                     "\n",
                     kMarkNames.at(static_cast<std::size_t>(mark)), classes, commands);
}

// A point adds nothing to a line if those on both sides of it are drawn at its height.
bool is_in_level_stretch(const Plot::Layer& layer, const Frame& frame, std::size_t index) {
  if (layer.mark > Mark::dotted || index == 0 || index + 1 == layer.points.size()) return false;
  const auto height = [&](std::size_t at) {
    const double value = layer.points[at].value;
    return value == Point::kNoValue ? -1 : std::lround(frame.y(value) * 10);
  };
  return height(index - 1) == height(index) && height(index) == height(index + 1);
}

std::string draw_layer(const Plot::Layer& layer, const Frame& frame) {
  std::string commands;
  std::string last;
  bool first = true;
  for (std::size_t index = 0; index < layer.points.size(); ++index) {
    if (is_in_level_stretch(layer, frame, index)) continue;
    const Point point = layer.points[index];
    std::string next = stroke(layer.mark, frame, point, first);
    first = point.value == Point::kNoValue;
    if (next != last) commands += next;
    last = std::move(next);
  }
  return path(layer.mark, track_classes(layer.track), commands);
}

// The shades of several tracks blend, so each also has a solid strip of its own along the top.
std::string draw_lane(const Plot::Layer& layer, const Frame& frame, std::size_t lane) {
  const double top = kTop + kLaneHeight * static_cast<double>(lane % kColours);
  std::string commands;
  for (const Point& point : layer.points) commands += band(frame, point, top, top + kLaneHeight);
  return path(Mark::bands, "lane " + track_classes(layer.track), commands);
}

std::string draw_axes(const Frame& frame) {
  std::string grid;
  std::string labels;
  const auto label = [&](double x, double y, std::string_view anchor, const std::string& text) {
    labels += fmt::format(R"(<text x="{:.1f}" y="{:.1f}" text-anchor="{}">{}</text>)", x, y, anchor,
                          text);
  };
  for (const Axis::Tick& tick : frame.across.ticks) {
    grid += fmt::format("M{:.1f} {}V{}", frame.x(tick.value), kTop, frame.bottom + 4);
    label(frame.x(tick.value), frame.bottom + 18, "middle", tick.label);
  }
  for (const Axis::Tick& tick : frame.up.ticks) {
    grid += fmt::format("M{} {:.1f}H{}", kLeft - 4, frame.y(tick.value), kRight);
    label(kLeft - 8, frame.y(tick.value) + 4, "end", tick.label);
  }
  if (!frame.across.unit.empty()) {
    label(kRight, frame.bottom + 34, "end", fmt::format("time ({})", frame.across.unit));
  }
  return fmt::format(R"(<path class="grid" d="{}"/><path class="axis" d="M{} {}H{}"/>{})"
                     "\n",
                     grid, kLeft, frame.bottom, kRight, labels);
}

std::string_view sample(Mark mark) {
  switch (mark) {
    case Mark::dots:
      return "M3 3h0m5-3h0m5-3h0";
    case Mark::crosses:
      return "M6-4l8 8m0-8l-8 8";
    case Mark::rings:
      return "M4 0a6 6 0 1 0 12 0a6 6 0 1 0-12 0";
    case Mark::ticks:
      return "M12 4v-8";
    case Mark::bands:
      return "M2-6h14v12h-14z";
    default:
      return "M0 0h16";
  }
}

// Flush right, beside the title.
std::string draw_keys(const Plot& plot) {
  constexpr double kLetterWidth = 7;
  std::string svg;
  double x = kRight + 12;
  std::vector<const Plot::Layer*> keys = plot.keys();
  std::ranges::reverse(keys);
  for (const Plot::Layer* key : keys) {
    x -= 38 + kLetterWidth * static_cast<double>(key->meaning.size());
    svg += fmt::format(
        R"svg(<g transform="translate({:.0f} 18)">{}<text x="22" y="4">{}</text></g>)svg", x,
        path(key->mark, "key", sample(key->mark)), key->meaning);
  }
  return svg;
}

}  // namespace

std::string escape(std::string_view text) {
  std::string escaped;
  for (const char letter : printable(text)) {
    if (std::string_view("<>&\"'").find(letter) == std::string_view::npos) {
      escaped += letter;
    } else {
      escaped += fmt::format("&#{};", static_cast<int>(letter));
    }
  }
  return escaped;
}

std::string track_classes(std::size_t track) {
  return fmt::format("track{} colour{}", track, track % kColours);
}

std::pair<double, double> Plot::extremes() const {
  double least = std::numeric_limits<double>::infinity();
  double largest = 0;
  for (const Layer& layer : layers) {
    if (layer.may_overflow || layer.mark == Mark::bands) continue;
    for (const Point& point : layer.points) {
      if (point.value > 0) least = std::min(least, point.value);
      largest = std::max(largest, point.value);
    }
  }
  return {least, largest};
}

std::vector<const Plot::Layer*> Plot::keys() const {
  std::vector<const Layer*> found;
  for (const Layer& layer : layers) {
    if (layer.meaning.empty() || (!found.empty() && found.back()->mark == layer.mark)) continue;
    found.push_back(&layer);
  }
  return found;
}

std::string draw(const Plot& plot, int top) {
  const Frame frame = frame_of(plot);
  std::string svg = fmt::format(
      R"(<svg class="plot" y="{0}" width="{1}" height="{2}" viewBox="0 0 {1} {2}" role="img" )"
      R"(aria-label="{3}"><text class="title" x="{4}" y="22">{3} <tspan>{5}</tspan></text>)",
      top, Plot::kWidth, plot.height, plot.title, kLeft,
      frame.up.unit.empty() ? "" : fmt::format("({})", frame.up.unit));
  svg += draw_axes(frame) + draw_keys(plot);
  std::size_t lanes = 0;
  for (const Plot::Layer& layer : plot.layers) {
    svg += draw_layer(layer, frame);
    if (layer.mark == Mark::bands) svg += draw_lane(layer, frame, lanes++);
  }
  return svg + "</svg>\n";
}

std::string draw_key(Mark mark) {
  return fmt::format(R"(<svg width="20" height="16" viewBox="0 -8 20 16">{}</svg>)",
                     path(mark, "key", sample(mark)));
}

}  // namespace ackclock::html
