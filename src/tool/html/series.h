// Series over time that take any number of points, in any order, in bounded memory.
#pragma once

#include <cstddef>
#include <optional>
#include <vector>

namespace ackclock::html {

// Both are finite, and the time is not negative.
struct Point {
  static constexpr double kNoValue = -1;  // Steps stop here, until the next point.

  double time = 0;
  double value = 0;
  friend bool operator==(const Point&, const Point&) = default;
};

// Keeps the first, lowest, highest and last point of each slice of time, and doubles the slices'
// length as time goes on. With about a slice to a pixel, a line through those is the line through
// all (Jugel and others' M4), and a lone event is never lost.
class Downsampler {
 public:
  static constexpr std::size_t kSlices = 2048;

  void add(Point point);
  // In order of time.
  [[nodiscard]] std::vector<Point> points() const;

 private:
  struct Slice {
    Point first, lowest, highest, last;
  };

  static void merge(std::optional<Slice>& into, const Slice& other);

  std::vector<std::optional<Slice>> slices_;
  double length_ = 1e-9;
};

// Values that each hold for an interval.
class StepSeries {
 public:
  void add(double from, double to, double value) {
    points_.add({from, value});
    last_ = {to, value};
  }
  // Nothing, if no interval had a value.
  std::vector<Point> finish();

 private:
  Downsampler points_;
  std::optional<Point> last_;
};

// Sums amounts over slices of time, to give rates.
class RateBins {
 public:
  void add(Point amount);
  // Steps of the amount per second, each at least `shortest` long if that leaves a few of them.
  [[nodiscard]] std::vector<Point> steps(double shortest) const;

 private:
  static constexpr std::size_t kSlices = 128;

  void coarsen();

  std::vector<double> sums_;
  double length_ = 1e-6;
  double end_ = 0;
};

}  // namespace ackclock::html
