// The files of web/, and dygraphs. The build makes their definitions with `embed`.
#pragma once

#include <string_view>

namespace ackclock::html {

extern const std::string_view kPageStyle;
extern const std::string_view kPlotStyle;
extern const std::string_view kPageScript;
extern const std::string_view kMergedStyle;
extern const std::string_view kMatrixScript;
extern const std::string_view kDygraphs;
extern const std::string_view kDygraphsLicence;

}  // namespace ackclock::html
