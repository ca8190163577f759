#include "tool/cli/report_command.h"

#include <fmt/core.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>

#include "ackclock/types.h"
#include "base/log.h"
#include "base/text.h"
#include "base/units.h"
#include "tool/html/load.h"
#include "tool/html/overlay.h"
#include "tool/html/page.h"

namespace ackclock::cli {
namespace {

namespace fs = std::filesystem;

// A file is replaced only by a whole one. Anything else, such as /dev/stdout, is just written to.
void write_file(const std::string& path, const std::string& text) {
  std::error_code error;
  const fs::file_status status = fs::symlink_status(path, error);
  const bool replace = !fs::exists(status) || fs::is_regular_file(status);
  const std::string draft = replace ? fmt::format("{}.{}", path, getpid()) : path;
  std::ofstream output(draft, std::ios::binary);
  output << text;
  output.close();
  if (output && (!replace || std::rename(draft.c_str(), path.c_str()) == 0)) return;
  const std::string why = std::generic_category().message(errno);
  if (replace) fs::remove(draft, error);
  throw Error(fmt::format("cannot write {}: {}", quote(path), why));
}

std::uint64_t parse_detail(const std::optional<std::string>& text) {
  try {
    return text ? parse_bytes(*text) : html::LoadOptions{}.detail_bytes;
  } catch (const ConfigError& error) {
    throw ConfigError(fmt::format("--detail: {}", error.what()));
  }
}

}  // namespace

void run_report(const ReportOptions& options) {
  if (options.files.empty() || options.output.empty()) {
    throw ConfigError("name what to plot and where: ackclock report FILE... -o OUT.html");
  }
  for (const std::string& file : options.files) {
    if (std::error_code ignored; fs::equivalent(file, options.output, ignored)) {
      throw ConfigError(
          fmt::format("-o would overwrite the input {}; name another file", quote(file)));
    }
  }
  const std::vector<std::string_view> plots = html::parse_plot_names(options.plots);
  const std::uint64_t detail = parse_detail(options.detail);
  const bool picture = to_lower(options.output).ends_with(".svg");
  const std::vector<html::Run> runs =
      html::load_runs(options.files, {.detail_bytes = picture ? 0 : detail,
                                      .expectations = results::parse_expectations(options.expect)});
  for (const html::Run& run : runs) {
    for (const std::string& warning : run.warnings) log::warning("{}: {}", run.name, warning);
  }
  for (const std::string_view name : plots) {
    if (html::Overlay(runs).plots({&name, 1}).empty()) {
      log::warning("--plots: these files have nothing for the plot `{}`", name);
    }
  }
  write_file(options.output, picture ? html::render_picture(runs, options.title, plots)
                                     : html::render_page(runs, options.title, plots));
}

}  // namespace ackclock::cli
