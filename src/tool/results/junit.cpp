#include "tool/results/junit.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <system_error>

#include "base/text.h"
#include "tool/results/expectations.h"

namespace ackclock::results {
namespace {

// XML 1.0 §2.2 forbids control characters, which printable() spells out, and U+FFFE and U+FFFF.
std::string xml_text(std::string_view text) {
  const std::string clean = printable(text);
  std::string escaped;
  for (std::string_view rest = clean; !rest.empty(); rest.remove_prefix(1)) {
    if (rest.starts_with("\xef\xbf\xbe") || rest.starts_with("\xef\xbf\xbf")) {
      escaped += "&#xfffd;";
      rest.remove_prefix(2);
    } else if (const std::size_t at = std::string_view("&<>\"").find(rest[0]); at < 4) {
      escaped += std::array{"&amp;", "&lt;", "&gt;", "&quot;"}.at(at);
    } else {
      escaped += rest[0];
    }
  }
  return escaped;
}

// `problem` is the element that says what went wrong, or empty.
std::string test_case(const JunitSuite& suite, std::string_view name, std::string_view problem,
                      std::string_view detail) {
  const std::string body =
      problem.empty() ? fmt::format("<system-out>{}</system-out>", xml_text(detail))
                      : fmt::format("<{0} message=\"{1}\">{1}</{0}>", problem, xml_text(detail));
  return fmt::format("    <testcase classname=\"{}\" name=\"{}\">\n      {}\n    </testcase>\n",
                     xml_text(suite.name), xml_text(name), body);
}

std::string counts_of(std::span<const JunitSuite> suites) {
  std::size_t tests = 0;
  std::size_t failures = 0;
  std::size_t errors = 0;
  double seconds = 0;
  for (const JunitSuite& suite : suites) {
    const bool failed = !suite.error.empty();
    tests += suite.outcomes.size() + (failed || suite.outcomes.empty() ? 1 : 0);
    failures += static_cast<std::size_t>(std::ranges::count(suite.outcomes, false, &Outcome::met));
    errors += failed ? 1 : 0;
    seconds += suite.seconds;
  }
  return fmt::format(R"(tests="{}" failures="{}" errors="{}" time="{:.3f}")", tests, failures,
                     errors, seconds);
}

}  // namespace

JunitSuite JunitSuite::of(std::string name, const Result& result) {
  return {std::move(name),
          result.directions.empty() ? 0 : to_seconds(result.directions[0].sum.receiver.time),
          why_incomplete(result), result.expectations};
}

std::string print_junit(std::span<const JunitSuite> suites) {
  std::string xml =
      fmt::format("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites name=\"ackclock\" {}>\n",
                  counts_of(suites));
  for (const JunitSuite& suite : suites) {
    xml +=
        fmt::format("  <testsuite name=\"{}\" {}>\n", xml_text(suite.name), counts_of({&suite, 1}));
    if (!suite.error.empty() || suite.outcomes.empty()) {
      xml +=
          test_case(suite, "the test completes", suite.error.empty() ? "" : "error", suite.error);
    }
    for (const Outcome& outcome : suite.outcomes) {
      xml += test_case(suite, outcome.expect, outcome.met ? "" : "failure", outcome.detail);
    }
    xml += "  </testsuite>\n";
  }
  return xml + "</testsuites>\n";
}

JunitFile::JunitFile(std::string path) : path_(std::move(path)) {
  if (path_.empty()) return;
  file_.open(path_, std::ios::binary);
  require_good();
}

void JunitFile::write(std::span<const JunitSuite> suites) {
  if (path_.empty()) return;
  file_ << print_junit(suites);
  file_.close();
  require_good();
}

void JunitFile::require_good() const {
  if (file_) return;
  throw Error(fmt::format("--junit: cannot write {}: {}", quote(path_),
                          std::generic_category().message(errno)));
}

}  // namespace ackclock::results
