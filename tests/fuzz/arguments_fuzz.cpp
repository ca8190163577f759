// A command line, with an argument on each line. After a form feed comes the site's defaults.toml.
// An `@` and a byte at the start of a line stand for a flag, so that each one's parser is reached.
#include <algorithm>
#include <sstream>

#include "api/access.h"
#include "base/text.h"
#include "config/config_file.h"
#include "driver/dpdk/spec.h"
#include "fuzz.h"
#include "tool/cli/abbreviations.h"
#include "tool/cli/command_line.h"
#include "tool/cli/peer_list.h"
#include "tool/cli/sweep.h"
#include "tool/html/overlay.h"
#include "tool/run/flows.h"

namespace ackclock::fuzz {
namespace {

const std::vector<std::string_view>& flag_names() {
  static const std::vector<std::string_view> names = [] {
    std::vector<std::string_view> all;
    for (const cli::FlagGroup& group : cli::flag_groups()) {
      for (const cli::Flag& flag : group.flags) all.push_back(flag.name);
    }
    return all;
  }();
  return names;
}

std::vector<std::string> arguments_in(std::string_view text) {
  const std::vector<std::string_view>& names = flag_names();
  std::vector<std::string> arguments;
  for (const std::string_view line : parts_of(text, '\n')) {
    std::string& word = arguments.emplace_back(line);
    if (line.size() < 2 || line[0] != '@') continue;
    word.replace(0, 2,
                 "--" + std::string(names[static_cast<std::uint8_t>(line[1]) % names.size()]));
  }
  return arguments;
}

void check_abbreviation(std::string_view argument) {
  if (!argument.starts_with("--")) return;
  const std::string_view word = argument.substr(2, argument.find('=') - 2);
  const std::string_view name = cli::expand_abbreviation(word, flag_names());
  require(name.empty() || name.starts_with(word), "an abbreviation is the start of its flag");
  require(cli::find_flag(word) == nullptr || name == word, "a flag's whole name is that flag");
}

void check_flags_beat_defaults(const cli::CommandLine& line, const Config& config) {
  const Options& all = ConfigAccess::assignments(config);
  for (const std::string_view name : {"parallel", "port", "window", "loss", "title", "dev"}) {
    const std::optional<std::string> value = line.last(name);
    if (!value) continue;
    const auto last =
        std::ranges::find(all.rbegin(), all.rend(), cli::find_flag(name)->key,
                          [](const auto& given) { return std::string_view(given.first); });
    require(last != all.rend() && last->second == *value, "the last flag beats all else");
  }
}

void check_flows(const cli::CommandLine& line, const config::Settings& settings) {
  const std::vector<std::string> texts = line.values("flow");
  const run::Flows flows = run::read_flows(texts, settings, line.command() == cli::kSim);
  require(flows.options.size() == texts.size() && flows.starts.size() == texts.size(),
          "each --flow is one stream");
  try {
    for (const Options& options : flows.options) tcp::with_options(settings.host.tcp, options);
    config::resolve(flows.common_settings);
  } catch (const ConfigError&) {
    require(false, "flows that were accepted can be set up");
  }
}

void check_peers(const cli::CommandLine& line) {
  const std::vector<std::string> names = cli::peer_names(line);
  if (line.command() != cli::kClient) return require(names.empty(), "only a client has peers");
  const auto commas = std::ranges::count(line.last("client").value_or(""), ',');
  require(std::ssize(names) == commas + 1, "each item of the list is one peer");
}

// It stops at the first point, before anything runs.
void check_sweep(const cli::CommandLine& line) {
  if (!line.has("sweep")) return;
  cli::Sweep sweep{.axes = line.values("sweep")};
  sweep.resolve = [](std::string_view key) { return printable(key); };
  sweep.check = [&sweep](const Options& point) {
    require(point.size() == sweep.axes.size(), "a point has a value of each axis");
    throw ConfigError("enough");
  };
  std::ostringstream out;
  cli::run_sweep(sweep, out, out, false);
}

void read(const cli::CommandLine& line, std::string_view defaults) {
  std::vector<config::Layer> layers;
  if (!defaults.empty()) {
    layers.push_back(
        {"defaults", config::read_config(defaults, "defaults", config::DeclaredSettings().list)});
  }
  const cli::Layering layering = line.settings(layers);
  for (const std::string& origin : layering.origins()) {
    require(printable(origin) == origin, "a value cannot steer a terminal under -V");
  }
  check_flags_beat_defaults(line, layering.config());

  const config::DeclaredSettings declared = ConfigAccess::resolve(layering.config());
  for (const Setting& setting : declared.list.all()) {
    const std::string printed = setting.print();
    if (setting.key == "profile" || printed.empty()) continue;
    try {
      setting.parse(printed);
    } catch (const ConfigError&) {
      require(false, "a setting takes what it prints");
    }
    require(setting.print() == printed, "a setting prints and reads back unchanged");
  }
  if (const std::string& device = declared.values.device.spec; !device.empty()) {
    require(dpdk::Spec::parse(device).text == trim(device), "a device keeps its name");
  }
  html::parse_plot_names(line.last("plots").value_or(""));
  check_flows(line, declared.values);
  check_peers(line);
  check_sweep(line);
}

}  // namespace

void run(std::string_view input) {
  const std::vector<std::string_view> parts = parts_of(input, '\f');
  if (parts[0].find('\0') != std::string_view::npos) return;  // No argument can have one.
  const std::vector<std::string> arguments = arguments_in(parts[0]);
  for (const std::string& argument : arguments) check_abbreviation(argument);
  const cli::CommandLine line(arguments);
  if (line.has("config")) return;  // It would read this machine's files.
  try {
    read(line, parts.size() > 1 ? parts[1] : "");
  } catch (const ConfigError& error) {
    const std::string_view message = error.what();
    require(!message.empty() && printable(message) == message, "a refusal cannot steer a terminal");
  }
}

}  // namespace ackclock::fuzz
