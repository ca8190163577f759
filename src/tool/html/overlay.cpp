#include "tool/html/overlay.h"

#include <fmt/format.h>

#include <algorithm>
#include <variant>

#include "base/text.h"

namespace ackclock::html {
namespace {

struct Part {
  std::variant<std::vector<Point> Track::*, std::vector<Point> LatencyCurves::*> series;
  Mark mark;
  std::string_view meaning;
  std::string_view field;
  bool may_overflow = false;

  [[nodiscard]] std::span<const Point> points_of(const Overlay::Entry& entry) const {
    if (series.index() == 0) return entry.track->*std::get<0>(series);
    if (entry.curves == nullptr) return {};
    return entry.curves->*std::get<1>(series);
  }
};

struct Recipe {
  Plot plot;
  std::vector<Part> parts;
};

const std::vector<Recipe>& recipes() {
  using Curves = LatencyCurves;
  constexpr int kLow = 240;
  static const std::vector<Recipe> all{
      {{"goodput", "Goodput", Quantity::rate},
       {{&Track::goodput, Mark::steps},
        {&Track::losses, Mark::ticks, "retransmission", "losses"},
        {&Track::all_running, Mark::bands, "all running"}}},
      {{"transactions", "Transactions", Quantity::frequency},
       {{&Curves::per_second, Mark::steps}, {&Curves::all_running, Mark::bands, "all running"}}},
      {{"latency", "Latency", Quantity::time},
       {{&Curves::median, Mark::steps, "median"},
        {&Curves::p99, Mark::dashes, "p99"},
        {&Curves::max, Mark::dots, "highest"},
        {&Curves::idle, Mark::dotted, "idle median"},
        {&Curves::failures, Mark::ticks, "lost or failed"}}},
      {{"queue", "Queue delay", Quantity::time, kLow}, {{&Track::queue, Mark::steps, "", "queue"}}},
      {{"cwnd", "Congestion window", Quantity::size},
       {{&Track::cwnd, Mark::steps, "cwnd", "cwnd"},
        {&Track::ssthresh, Mark::dashes, "ssthresh", "ssthresh", true},
        {&Track::recoveries, Mark::bands, "fast recovery", "recoveries"}}},
      {{"rtt", "Smoothed round-trip time", Quantity::time},
       {{&Track::rtt, Mark::line, "", "rtt"},
        {&Track::min_rtt, Mark::dotted, "BBR's least RTT", "min_rtt"}}},
      {{"bbr", "BBR's rates", Quantity::rate},
       {{&Track::bw, Mark::steps, "bandwidth estimate", "bw"},
        {&Track::pacing, Mark::dashes, "pacing rate", "pacing"}}},
      {{"bbr_state", "BBR's state", Quantity::bbr_state, kLow},
       {{&Track::bbr_state, Mark::steps, "", "bbr_state"}}},
      {{"alpha", "DCTCP's alpha", Quantity::fraction, kLow},
       {{&Track::alpha, Mark::steps, "", "alpha"}}},
      {{"sequence", "Time-sequence", Quantity::size},
       {{&Track::sent, Mark::dots, "sent", "sent"},
        {&Track::acked, Mark::steps, "acknowledged", "acked"},
        {&Track::retransmits, Mark::crosses, "retransmission", "retransmits"},
        {&Track::timeouts, Mark::rings, "timeout", "timeouts"},
        {&Track::recoveries, Mark::bands, "fast recovery", "recoveries"}}},
      {{"tail", "Latency by percentile", Quantity::time, 300, Quantity::nines},
       {{&Curves::tail, Mark::line, "during the test"},
        {&Curves::idle_tail, Mark::dotted, "idle"}}},
  };
  return all;
}

Plot make_plot(const Recipe& recipe, std::span<const Overlay::Entry> tracks, double end) {
  Plot plot = recipe.plot;
  plot.end = plot.across == Quantity::time ? end : 2;
  for (const Part& part : recipe.parts) {
    for (std::size_t track = 0; track < tracks.size(); ++track) {
      const std::span<const Point> points = part.points_of(tracks[track]);
      if (points.empty()) continue;
      plot.layers.push_back(
          {track, part.mark, part.meaning, part.field, part.may_overflow, points});
      plot.end = std::max(plot.end, points.back().time);
    }
  }
  // A few stalls would otherwise press the usual latency flat against the axis.
  constexpr double kWidestLinearRatio = 50;
  const auto [least, largest] = plot.extremes();
  plot.logarithmic =
      (plot.name == "latency" || plot.name == "tail") && largest > kWidestLinearRatio * least;
  return plot;
}

}  // namespace

Overlay::Overlay(std::span<const Run> runs) {
  for (const Run& run : runs) {
    for (const Track& track : run.tracks) {
      tracks_.push_back({&track, &track == run.tracks.data() ? &run.curves : nullptr,
                         track.name.empty() ? run.name : run.name + ", " + track.name});
    }
  }
  for (const Plot& plot : plots()) {
    if (plot.across == Quantity::time) end_ = std::max(end_, plot.end);
  }
}

std::vector<Plot> Overlay::plots(std::span<const std::string_view> names) const {
  std::vector<Plot> made;
  for (const Recipe& recipe : recipes()) {
    if (!names.empty() && std::ranges::count(names, recipe.plot.name) == 0) continue;
    Plot plot = make_plot(recipe, tracks_, end_);
    if (!plot.layers.empty()) made.push_back(std::move(plot));
  }
  std::ranges::stable_sort(made, {}, [names](const Plot& plot) {
    return std::ranges::find(names, plot.name) - names.begin();
  });
  return made;
}

std::vector<std::string_view> plot_names() {
  std::vector<std::string_view> names;
  for (const Recipe& recipe : recipes()) names.push_back(recipe.plot.name);
  return names;
}

std::vector<std::string_view> parse_plot_names(std::string_view list) {
  const std::vector<std::string_view> known = plot_names();
  std::vector<std::string_view> names = split(list);
  for (const std::string_view name : names) {
    if (std::ranges::count(known, name) == 0) {
      throw ConfigError(fmt::format("--plots: there is no plot {}; choose from {}", quote(name),
                                    fmt::join(known, ", ")));
    }
  }
  return names;
}

}  // namespace ackclock::html
