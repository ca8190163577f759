// The reader of stored results and traces, and the page that is drawn from what it accepts.
#include <sstream>

#include "base/text.h"
#include "fuzz.h"
#include "tool/html/load.h"
#include "tool/html/page.h"

namespace ackclock::fuzz {
namespace {

std::vector<html::Run> accepted_runs(std::string_view input) {
  std::istringstream stream{std::string(input)};
  try {
    return html::read_runs(stream, "file");
  } catch (const Error& error) {
    const std::string_view message = error.what();
    require(message.starts_with("file"), "a refusal names the file");
    require(printable(message) == message, "a refusal cannot steer a terminal");
    return {};
  }
}

}  // namespace

void run(std::string_view input) {
  const std::vector<html::Run> runs = accepted_runs(input);
  if (runs.empty()) return;
  std::string page = html::render_page(runs, "");
  // The scripts and their base64 come after the footer, and can spell anything.
  page.erase(page.rfind("</footer>"));
  require(page.find("<x") == std::string::npos, "the input's markup stays text");
  for (const std::string_view word : {"nan", "inf"}) {
    // The input's own words are shown, and it may spell them with escapes or in UTF-16.
    if (input.find(word) != std::string::npos ||
        input.find_first_of(std::string_view("\\\0", 2)) != std::string::npos)
      continue;
    require(page.find(word) == std::string::npos, "every figure is finite");
  }
}

}  // namespace ackclock::fuzz
