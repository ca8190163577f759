#include "tool/cli/expect.h"

#include <fmt/core.h>

#include <filesystem>
#include <iostream>
#include <nlohmann/json.hpp>

#include "base/log.h"
#include "base/text.h"
#include "tool/results/json_figures.h"
#include "tool/results/stored/file_reader.h"
#include "tool/results/text_figures.h"

namespace ackclock::cli {
namespace {

results::Prospect prospect_from(Command command, const config::Settings& settings) {
  const config::TestSettings& test = settings.test;
  const bool server = command == kServer;
  // Its client will say what the test is.
  if (server && !test.raw) return {.client = false};

  const bool transactions = test.has_transactions();
  const bool hears_no_sender = (server || command == kClient) && test.raw && server != test.reverse;
  const bool has_no_link =
      command == kLoop && settings.device.spec.empty() && settings.path.link_rate.value_or(0) == 0;
  const bool unlimited = command == kSim && settings.path.link_rate == 0;
  return {.bulk = !transactions,
          .transactions = transactions,
          .client = !server,
          .latency = test.latency && !server,
          .verify = test.verify,
          .senders_report = !hears_no_sender,
          .senders_are_ackclock = !hears_no_sender,
          .knows_line_rate = test.line_rate != 0 || !(has_no_link || unlimited)};
}

// Keeps only the outcomes, since a log can hold any number of results.
class StoredChecker final : public results::FileVisitor {
 public:
  explicit StoredChecker(std::vector<results::Expectation> expectations)
      : expectations_(std::move(expectations)) {}

  void check(const std::string& path) {
    std::ifstream input(path == "-" ? "/dev/stdin" : path, std::ios::binary);
    if (!input) {
      throw Error(
          fmt::format("cannot read {}: {}", quote(path), std::generic_category().message(errno)));
    }
    path_ = path;
    in_file_ = 0;
    for (const std::string& warning : results::read_file(input, printable(path), *this)) {
      log::warning("{}: {}", printable(path), warning);
    }
    if (!refusal_.empty()) throw ConfigError(refusal_);
    if (in_file_ == 0) {
      throw ConfigError(
          fmt::format("--expect needs a result, and {} holds only a trace; give the "
                      "output of -J or --json-stream",
                      quote(path)));
    }
  }

  [[nodiscard]] const std::vector<results::JunitSuite>& suites() const { return suites_; }

 private:
  void on_result(results::Result result) override {
    const std::string name = ++in_file_ == 1 ? path_ : fmt::format("{} #{}", path_, in_file_);
    try {
      if (results::why_incomplete(result).empty()) results::require_measured(expectations_, result);
    } catch (const ConfigError& error) {
      if (refusal_.empty()) refusal_ = fmt::format("{}: {}", printable(name), error.what());
    }
    result.expectations = results::judge(expectations_, result);
    suites_.push_back(results::JunitSuite::of(name, result));
  }
  void on_trace_start(const Options& /*settings*/) override {}
  void on_trace_event(const TraceRecord& /*record*/) override {}
  void on_trace_omitted(std::uint64_t /*count*/) override {}

  std::vector<results::Expectation> expectations_;
  std::vector<results::JunitSuite> suites_;
  std::string path_;
  std::size_t in_file_ = 0;
  std::string refusal_;
};

void print_suites(std::span<const results::JunitSuite> suites, bool json) {
  results::Json list = results::Json::array();
  for (const results::JunitSuite& suite : suites) {
    if (!suite.error.empty()) {
      log::warning("{}: the test did not complete: {}", printable(suite.name),
                   printable(suite.error));
    }
    if (json) {
      list.push_back(
          {{"name", suite.name}, {"expectations", results::json::expectations(suite.outcomes)}});
      if (!suite.error.empty()) list.back()["error"] = suite.error;
    } else {
      std::cout << results::text::outcome_lines(suite.outcomes,
                                                suites.size() == 1 ? "" : suite.name);
    }
  }
  if (!json) return;
  std::cout << results::Json{{"results", list}}.dump(2, ' ', true,
                                                     results::Json::error_handler_t::replace)
            << '\n';
}

}  // namespace

std::vector<results::Expectation> expectations_of(Command command,
                                                  const config::Settings& settings) {
  std::vector<results::Expectation> expectations =
      results::parse_expectations(settings.test.expect);
  if (command == kServer && !settings.server.one_off &&
      !(expectations.empty() && settings.output.junit.empty())) {
    throw ConfigError("--expect and --junit are about one test, so a server needs -1 with them");
  }
  results::require_measurable(expectations, prospect_from(command, settings));
  return expectations;
}

std::string refuse_expectations(Command command, const config::Settings& settings,
                                const run::TestSetup::Ends& ends) try {
  const config::TestSettings& test = settings.test;
  const bool peer_sends = test.reverse || test.bidirectional;
  results::Prospect prospect = prospect_from(command, settings);
  if (command == kClient && peer_sends && !ends.peer_is_ackclock) {
    prospect.senders_are_ackclock = false;
  }
  if (!test.reverse && test.line_rate == 0 && !ends.knows_line_rate) {
    prospect.knows_line_rate = false;
  }
  results::require_measurable(results::parse_expectations(test.expect), prospect);
  return "";
} catch (const ConfigError& error) {
  return error.what();
}

void protect_inputs(const std::vector<std::string>& files, const std::string& junit) {
  for (const std::string& file : files) {
    if (std::error_code ignored; std::filesystem::equivalent(file, junit, ignored)) {
      throw ConfigError(
          fmt::format("--junit would overwrite the input {}; name another file", quote(file)));
    }
  }
}

ExitStatus check_stored(const std::vector<std::string>& files, const config::Settings& settings) {
  if (files.empty()) {
    throw ConfigError("name the results to check: ackclock report FILE... --expect 'goodput>=9G'");
  }
  StoredChecker checker(results::parse_expectations(settings.test.expect));
  protect_inputs(files, settings.output.junit);
  results::JunitFile junit(settings.output.junit);
  for (const std::string& file : files) checker.check(file);
  print_suites(checker.suites(), settings.output.json);
  junit.write(checker.suites());
  return status_of(checker.suites());
}

ExitStatus status_of(std::span<const results::JunitSuite> tests) {
  ExitStatus status = kCompleted;
  for (const results::JunitSuite& test : tests) {
    if (!test.error.empty()) return kFailed;
    if (!results::all_met(test.outcomes)) status = kNotMet;
  }
  return status;
}

}  // namespace ackclock::cli
