// Draws a matrix of senders by receivers as a table, with its legend.
#pragma once

#include <string>

#include "tool/html/outliers.h"

namespace ackclock::html {

// A rate of that matrix, with its unit.
std::string show_pair_rate(const Matrix& matrix, double rate);

// A section. Its size is bounded, since many hosts are put in groups. `title` is HTML.
std::string matrix_section(const std::string& title, const Matrix& matrix,
                           const Outliers& outliers);

}  // namespace ackclock::html
