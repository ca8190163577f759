#include "tool/html/plot_data.h"

#include <nlohmann/json.hpp>

#include "congestion/estimates.h"
#include "tool/html/packing.h"

namespace ackclock::html {
namespace {

using nlohmann::json;

json layer_data(const Plot::Layer& layer) {
  json times = json::array();
  json values = json::array();
  for (const Point& point : layer.points) {
    times.push_back(point.time);
    values.push_back(point.value);
  }
  return {{"track", layer.track},
          {"mark", kMarkNames.at(static_cast<std::size_t>(layer.mark))},
          {"meaning", layer.meaning},
          {"field", layer.field},
          {"mayOverflow", layer.may_overflow},
          {"times", std::move(times)},
          {"values", std::move(values)}};
}

json plot_data(const Plot& plot) {
  json layers = json::array();
  for (const Plot::Layer& layer : plot.layers) layers.push_back(layer_data(layer));
  return {{"name", plot.name},
          {"quantity", kQuantityNames.at(static_cast<std::size_t>(plot.quantity))},
          {"across", kQuantityNames.at(static_cast<std::size_t>(plot.across))},
          {"end", plot.end},
          {"logarithmic", plot.logarithmic},
          {"layers", std::move(layers)}};
}

// `element` counts the blocks of all tracks, in the order of append_event_blocks().
json track_data(const Detail& detail, std::size_t& element) {
  json blocks = json::array();
  json gaps = json::array();
  std::uint64_t next_event = 0;
  double known_to = detail.offset;
  for (const EventBlock& block : detail.blocks) {
    const std::uint64_t first_event = std::uint64_t{block.index} * EventBlock::kMaxEvents;
    const double from = block.from + detail.offset;
    if (first_event != next_event) {
      gaps.push_back({{"from", known_to}, {"to", from}});
    } else if (!blocks.empty()) {
      blocks.back()["knownTo"] = from;
    }
    next_event = first_event + block.events;
    known_to = block.to + detail.offset;
    blocks.push_back({{"from", from},
                      {"to", known_to},
                      {"knownTo", known_to},
                      {"count", block.events},
                      {"element", element++}});
  }
  if (next_event != detail.events) {
    gaps.push_back({{"from", known_to}, {"to", detail.end + detail.offset}});
  }
  return {{"offset", detail.offset}, {"blocks", std::move(blocks)}, {"gaps", std::move(gaps)}};
}

void append_packed(std::string& page, std::string_view kind, std::string_view packed) {
  page.append(R"(<script type="text/plain" class=")").append(kind).append(R"(">)");
  page.append(packed).append("</script>\n");
}

}  // namespace

void append_plot_data(std::string& page, const Overlay& overlay, std::span<const Plot> plots) {
  json data{{"eventNames", kTraceEventNames},
            {"stateNames", congestion::kBbrStateNames},
            {"tracks", json::array()},
            {"plots", json::array()}};
  std::size_t element = 0;
  for (const Overlay::Entry& entry : overlay.tracks()) {
    data["tracks"].push_back(track_data(entry.track->detail, element));
  }
  for (const Plot& plot : plots) data["plots"].push_back(plot_data(plot));
  append_packed(page, "plot-data", pack(data.dump()));
}

void append_event_blocks(std::string& page, const Overlay& overlay) {
  for (const Overlay::Entry& entry : overlay.tracks()) {
    for (const EventBlock& block : entry.track->detail.blocks) {
      append_packed(page, "events", block.packed);
    }
  }
}

}  // namespace ackclock::html
