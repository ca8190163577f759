// `ackclock report`: runs, drawn over each other.
#pragma once

#include <span>
#include <string>

#include "tool/html/run.h"

namespace ackclock::html {

// From parse_plot_names(), or empty for the usual plots.
using PlotNames = std::span<const std::string_view>;

// One page that needs no other file. Whatever text the runs and the title hold stays text.
std::string render_page(std::span<const Run> runs, std::string_view title, PlotNames names = {});

// One SVG image, for a document. Its usual plots are the windows and the time-sequence plot, or
// with no trace, the windows and the goodput.
std::string render_picture(std::span<const Run> runs, std::string_view title, PlotNames names = {});

}  // namespace ackclock::html
