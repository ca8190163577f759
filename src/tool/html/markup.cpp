#include "tool/html/markup.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "telemetry/formatting.h"
#include "tool/html/plot.h"

namespace ackclock::html {

std::string show_latency(double seconds) {
  std::string text = telemetry::show_time(seconds);
  if (text.ends_with(" us")) text.replace(text.size() - 2, 1, "µ");
  return text;
}

std::string show_whole(double count) {
  std::string digits = fmt::format("{:.0f}", count);
  for (std::size_t at = digits.size(); at > 3;) digits.insert(at -= 3, ",");
  return digits;
}

std::string show_counted(std::size_t count, std::string_view noun) {
  return fmt::format("{} {}{}", show_whole(static_cast<double>(count)), noun,
                     count == 1 ? "" : "s");
}

std::string show_percent(double fraction) {
  return fmt::format("{:.{}f}%", fraction * 100, std::abs(fraction) < 1 ? 1 : 0);
}

std::string show_efficiency(double fraction) {
  return fraction == 1 ? "100%" : fmt::format("{:.3f}%", std::min(fraction * 100, 99.999));
}

std::string show_ratio(double ratio) { return fmt::format("{:.3f}", ratio); }

std::string swatch(std::size_t track) {
  return fmt::format(R"(<i class="swatch {}"></i>)", track_classes(track));
}

std::string named(const Run& run, std::size_t track) {
  return fmt::format("{}<b>{}</b>", swatch(track), escape(run.name));
}

std::string cell(std::optional<double> value, Show show) {
  return fmt::format("<td>{}</td>", value ? show(*value) : "–");
}

std::string time_cell(std::optional<Duration> time) {
  return cell(time ? std::optional(to_seconds(*time)) : std::nullopt, show_latency);
}

std::string bare_table(const std::vector<std::string_view>& headings, std::string_view rows) {
  std::string head;
  std::string labels;  // On a narrow screen, each cell carries its own heading.
  for (std::size_t index = 0; index < headings.size(); ++index) {
    head += fmt::format("<th>{}</th>", headings[index]);
    if (headings[0].empty()) continue;
    labels += fmt::format("--label{}:'{}';", index + 1, headings[index]);
  }
  const bool stacks = headings.empty() || !labels.empty();
  return fmt::format(R"(<table class="{}" style="{}"><tr>{}</tr>)"
                     "\n{}</table>",
                     stacks ? "stacks" : "sides", labels, head, rows);
}

std::string table(std::string_view title, const std::vector<std::string_view>& headings,
                  std::string_view rows, std::string_view footnote) {
  if (rows.empty()) return "";
  return fmt::format("<section><h2>{}</h2>{}{}</section>\n", title, bare_table(headings, rows),
                     footnote.empty() ? "" : fmt::format("<small>{}</small>", footnote));
}

}  // namespace ackclock::html
