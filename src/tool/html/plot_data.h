// What the page's script draws from. web/types.js describes it.
#pragma once

#include <span>
#include <string>

#include "tool/html/overlay.h"

namespace ackclock::html {

// Each appends <script> elements that hold data. None of it is text from the user or a file.
void append_plot_data(std::string& page, const Overlay& overlay, std::span<const Plot> plots);
void append_event_blocks(std::string& page, const Overlay& overlay);

}  // namespace ackclock::html
