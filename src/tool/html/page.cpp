#include "tool/html/page.h"

#include <fmt/core.h>

#include <array>

#include "tool/html/assets.h"
#include "tool/html/comparison.h"
#include "tool/html/markup.h"
#include "tool/html/merged_tables.h"
#include "tool/html/overlay.h"
#include "tool/html/plot_data.h"
#include "tool/html/tables.h"

namespace ackclock::html {
namespace {

// The policy forbids the page to load anything, should some text ever get out.
constexpr std::string_view kHead = R"(<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<title>{0}</title><style>{1}{2}{4}</style></head>
<body><header><h1>{0}</h1>{3}</header>
)";

constexpr std::string_view kZoomControls = R"html(<form class="zoom" aria-label="Zoom">
<span><button type="button" name="earlier" title="Earlier" aria-label="Earlier">←</button><button
 type="button" name="out" title="Zoom out" aria-label="Zoom out">−</button><button
 type="button" name="in" title="Zoom in" aria-label="Zoom in">+</button><button
 type="button" name="later" title="Later" aria-label="Later">→</button><button
 type="button" name="all">Show all</button></span>
<span><input name="from" inputmode="decimal" aria-label="From, in seconds"> to
<input name="to" inputmode="decimal" aria-label="To, in seconds"> s</span>
<output name="status"></output></form>
)html";

constexpr std::string_view kZoomHint =
    "Drag across a plot, or up or down it, to zoom in; or hold Ctrl and scroll. Shift-drag pans, "
    "and a double click "
    "shows all. Point at a plot to read its values.";

// The script hides the picture, and draws a chart under the caption.
std::string plot_section(const Plot& plot) {
  std::string keys;
  for (const Plot::Layer* key : plot.keys()) {
    keys += fmt::format("<span>{}{}</span>", draw_key(key->mark), key->meaning);
  }
  return fmt::format(R"(<section id="{}"><div class="caption"><h3>{} <span class="unit"></span>)"
                     R"(</h3>{}</div><div class="chart" style="height:{}px"></div>{}</section>)"
                     "\n",
                     plot.name, plot.title, keys, plot.height - 40, draw(plot));
}

std::string plot_sections(const Overlay& overlay, std::span<const Plot> plots) {
  if (plots.empty()) return "";
  std::string html = R"(<div class="plots"><div class="tools"><nav aria-label="Show or hide">)";
  for (std::size_t track = 0; track < overlay.tracks().size(); ++track) {
    html += fmt::format(R"(<button aria-pressed="true" title="Show or hide">{}{}</button>)",
                        swatch(track), escape(overlay.tracks()[track].name));
  }
  html +=
      fmt::format("</nav>\n{}</div><small class=\"hint\">{}</small>\n", kZoomControls, kZoomHint);
  for (const Plot& plot : plots) html += plot_section(plot);
  return html + "</div>\n";
}

std::string script_element(std::string_view script) {
  return fmt::format("<script>(() => {{\n'use strict';\n{}}})();</script>\n", script);
}

// The events come last, so that a browser can draw the plots while it still reads them.
void append_scripts(std::string& page, const Overlay& overlay, std::span<const Plot> plots) {
  append_plot_data(page, overlay, plots);
  page += fmt::format("<!-- The next script is dygraphs.\n\n{}-->\n<script>{}</script>\n",
                      kDygraphsLicence, kDygraphs);
  page += script_element(kPageScript);
  append_event_blocks(page, overlay);
}

std::vector<Plot> usual_picture_plots(const Overlay& overlay) {
  using Names = std::array<std::string_view, 2>;
  std::vector<Plot> plots = overlay.plots(Names{"cwnd", "sequence"});
  if (plots.empty() || plots.back().name != "sequence") {
    return overlay.plots(Names{"cwnd", "goodput"});
  }
  return plots;
}

}  // namespace

std::string render_page(std::span<const Run> runs, std::string_view title, PlotNames names) {
  const Overlay overlay(runs);
  const std::vector<Plot> plots = overlay.plots(names);
  const std::string merged = merged_sections(runs);
  std::string page =
      fmt::format(kHead, escape(title.empty() ? "ackclock report" : title), kPageStyle, kPlotStyle,
                  expectations_banner(runs), merged.empty() ? "" : kMergedStyle);
  page += totals_tables(runs) + comparison_table(runs) + measurement_tables(runs) + merged +
          plot_sections(overlay, plots) + cores_table(runs);
  page += "<footer>Drawn by ackclock " ACKCLOCK_VERSION ".</footer>\n";
  if (!merged.empty()) page += script_element(kMatrixScript);
  if (!plots.empty()) append_scripts(page, overlay, plots);
  page += "</body></html>\n";
  return page;
}

std::string render_picture(std::span<const Run> runs, std::string_view title, PlotNames names) {
  constexpr int kLeftEdge = 72;
  constexpr int kLine = 22;
  constexpr std::size_t kNamesInLine = 4;
  const Overlay overlay(runs);
  std::string body;
  int top = 8;
  if (!title.empty()) {
    top += kLine;
    body += fmt::format(R"(<text class="title" x="{}" y="{}">{}</text>)", kLeftEdge, top,
                        escape(title));
  }
  for (std::size_t track = 0; track < overlay.tracks().size(); ++track) {
    if (track % kNamesInLine == 0) top += kLine;
    body += fmt::format(
        R"(<text x="{}" y="{}"><tspan class="{}" fill="currentColor">■</tspan> {}</text>)",
        kLeftEdge + 220 * (track % kNamesInLine), top, track_classes(track),
        escape(overlay.tracks()[track].name));
  }
  top += kLine / 2;
  for (const Plot& plot : names.empty() ? usual_picture_plots(overlay) : overlay.plots(names)) {
    body += draw(plot, top);
    top += plot.height;
  }
  return fmt::format(
      R"(<svg xmlns="http://www.w3.org/2000/svg" width="{0}" height="{1}" viewBox="0 0 {0} {1}">)"
      R"(<style>{2}</style><rect width="{0}" height="{1}" rx="8" fill="#fff"/>{3}</svg>)"
      "\n",
      Plot::kWidth, top, kPlotStyle, body);
}

}  // namespace ackclock::html
