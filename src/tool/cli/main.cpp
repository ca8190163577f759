#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <iostream>

#include "api/access.h"
#include "base/log.h"
#include "base/units.h"
#include "config/config_file.h"
#include "tool/cli/addressing.h"
#include "tool/cli/check_command.h"
#include "tool/cli/expect.h"
#include "tool/cli/help.h"
#include "tool/cli/merge_command.h"
#include "tool/cli/qualify_command.h"
#include "tool/cli/report_command.h"
#include "tool/cli/set_command.h"
#include "tool/cli/stats_command.h"
#include "tool/cli/test_command.h"
#include "tool/cli/top_command.h"
#include "tool/iperf3/auth/authentication.h"
#include "tool/iperf3/wording.h"
#include "tool/results/printer.h"

namespace ackclock::cli {
namespace {

// Or the first file or device opened would take a closed stream's number, and get its text.
void fill_closed_streams() {
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (fcntl(stream, F_GETFD) == -1) open("/dev/null", O_RDONLY);
  }
}

ExitStatus printed() {
  if (std::cout.flush() && std::ferror(stdout) == 0) return kCompleted;
  throw Error("cannot write to standard output");
}

ExitStatus print(const std::string& text) {
  std::cout << text;
  return printed();
}

std::uint32_t flows_to_list(const CommandLine& line) {
  const std::optional<std::string> flows = line.last("flows");
  if (!flows) return StatsOptions{}.flows;
  try {
    return static_cast<std::uint32_t>(std::min<std::uint64_t>(parse_count(*flows), UINT32_MAX));
  } catch (const ConfigError& error) {
    throw ConfigError(std::string("--flows: ") + error.what());
  }
}

ExitStatus report(const CommandLine& line, const config::Settings& settings) {
  const bool checks = !settings.test.expect.empty() || !settings.output.junit.empty();
  if (settings.output.json && !checks) throw ConfigError("`report` takes -J only with --expect");
  const ExitStatus status = checks ? check_stored(line.operands(), settings) : kCompleted;
  if (!checks || line.has("output")) {
    run_report({.files = line.operands(),
                .output = line.last("output").value_or(""),
                .title = settings.test.title,
                .plots = line.last("plots").value_or(""),
                .detail = line.last("detail"),
                .expect = settings.test.expect});
  }
  printed();
  return status;
}

Config settings_in_force(const CommandLine& line) {
  const bool takes_defaults = (line.command() & (kReport | kMerge)) == 0;
  const Layering layers =
      line.settings(takes_defaults ? config::load_site_defaults() : std::vector<config::Layer>());
  if (layers.config().get("output.verbose") == "true") {
    for (const std::string& origin : layers.origins()) log::info("{}", origin);
  }
  return layers.config();
}

// `output` is kept up to date, so that a failure is reported in the form that was asked for.
ExitStatus dispatch(const CommandLine& line, config::OutputSettings& output) {
  if (line.has("help")) return print(help(line.command()));
  if (line.has("version")) {
    return print(line.called_as_iperf3() ? iperf3::version_as_iperf3()
                                         : "ackclock " ACKCLOCK_VERSION "\n");
  }
  Config config = settings_in_force(line);
  choose_own_addresses(line, config);
  const config::DeclaredSettings declared = ConfigAccess::resolve(config);
  const config::Settings& settings = declared.values;
  if (line.has("print-config")) return print(config::print_config(declared.list));

  output.json = settings.output.json;
  output.json_stream = settings.output.json_stream;
  const std::string& socket = settings.control.socket;
  if ((line.command() & (kClient | kQualify)) != 0) iperf3::ask_for_password(settings.test.auth);
  switch (line.command()) {
    case kNoCommand:
      std::cerr << overview() << '\n';
      throw ConfigError("give one of these commands");
    case kCheck:
      if (run_check(settings.device, settings.host.net, output.json, std::cout) != 0) {
        return kFailed;
      }
      return printed();
    case kQualify:
      return run_qualify(line, config) == kCompleted ? printed() : kFailed;
    case kStats:
      run_stats({.control = socket, .json = output.json, .flows = flows_to_list(line)});
      return printed();
    case kTop:
      run_top({.control = socket, .interval = to_seconds(settings.test.interval)});
      return kCompleted;
    case kSet:
      run_set({.control = socket, .assignments = line.operands()});
      return printed();
    case kReport:
      return report(line, settings);
    case kMerge: {
      const ExitStatus status = run_merge(line.operands(), settings);
      printed();
      return status;
    }
    default:
      return run_test(line, config);
  }
}

void report_failure(const config::OutputSettings& output, const std::string& error) {
  results::Printer printer({.output = output});
  std::ignore = printer.finish(error);
}

ExitStatus run(const CommandLine& line) {
  config::OutputSettings output{.json = line.has("json"),
                                .json_stream = line.has("json-stream"),
                                .as_iperf3 = line.called_as_iperf3()};
  try {
    return dispatch(line, output);
  } catch (const ConfigError& error) {
    report_failure(output, error.what());
    return kBadUsage;
  } catch (const std::exception& error) {
    report_failure(output, error.what());
    return kFailed;
  }
}

}  // namespace
}  // namespace ackclock::cli

int main(int argc, char** argv) {
  ackclock::cli::fill_closed_streams();
  // A closed pipe or a file at its size limit is then an error from write(), which is reported.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  const ackclock::cli::CommandLine line({argv + std::min(argc, 1), argv + argc},
                                        argc > 0 ? argv[0] : "");
  const ackclock::cli::ExitStatus status = ackclock::cli::run(line);
  // iperf3 has one status for every failure.
  return line.called_as_iperf3() && status == ackclock::cli::kBadUsage ? ackclock::cli::kFailed
                                                                       : status;
}
