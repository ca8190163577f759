// The runs of a report, drawn over each other.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "tool/html/plot.h"
#include "tool/html/run.h"

namespace ackclock::html {

// Numbers the tracks of all runs, and makes the plots. It points into the runs.
class Overlay {
 public:
  struct Entry {
    const Track* track;
    const LatencyCurves* curves;  // Null, except for a run's first track.
    std::string name;
  };

  explicit Overlay(std::span<const Run> runs);

  [[nodiscard]] const std::vector<Entry>& tracks() const { return tracks_; }
  // Those that have something to show, in the order of `names`; or with no names, all.
  [[nodiscard]] std::vector<Plot> plots(std::span<const std::string_view> names = {}) const;

 private:
  std::vector<Entry> tracks_;
  double end_ = 0;
};

std::vector<std::string_view> plot_names();
// The names in a list such as "goodput,cwnd". Throws ConfigError if one is no plot's.
std::vector<std::string_view> parse_plot_names(std::string_view list);

}  // namespace ackclock::html
