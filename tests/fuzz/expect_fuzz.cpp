// The first line is a list for --expect, and the rest a stored result to hold to it.
#include <sstream>

#include "base/text.h"
#include "fuzz.h"
#include "tool/results/expectations.h"
#include "tool/results/junit.h"
#include "tool/results/stored/file_reader.h"

namespace ackclock::fuzz {
namespace {

struct Judge final : results::FileVisitor {
  void on_result(results::Result result) override {
    result.expectations = results::judge(expectations, result);
    for (const results::Outcome& outcome : result.expectations) {
      require(!outcome.met || outcome.value, "only a measured figure meets an expectation");
      require(!outcome.met || result.error.empty(), "a failed test meets none");
    }
    const std::string xml =
        results::print_junit(std::array{results::JunitSuite::of(result.info.title, result)});
    require(printable(xml, true) == xml, "the XML has no control character");
  }
  void on_trace_start(const Options& /*settings*/) override {}
  void on_trace_event(const TraceRecord& /*record*/) override {}
  void on_trace_omitted(std::uint64_t /*count*/) override {}

  std::vector<results::Expectation> expectations;
};

}  // namespace

void run(std::string_view input) {
  const std::size_t end = std::min(input.find('\n'), input.size());
  Judge judge;
  try {
    judge.expectations = results::parse_expectations(input.substr(0, end));
  } catch (const ConfigError& error) {
    const std::string_view message = error.what();
    require(message.starts_with("--expect"), "a refusal names the flag");
    require(printable(message) == message, "a refusal cannot steer a terminal");
    return;
  }
  judge.on_result({});
  std::istringstream stored{std::string(input.substr(end))};
  try {
    results::read_file(stored, "file", judge);
  } catch (const Error&) {
    return;  // The report's fuzzer checks these.
  }
}

}  // namespace ackclock::fuzz
