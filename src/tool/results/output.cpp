#include "tool/results/output.h"

#include <fmt/core.h>

#include <array>
#include <ctime>
#include <system_error>

#include "base/text.h"

namespace ackclock::results {

Output::Output(const config::OutputSettings& settings, std::FILE* out, std::FILE* log)
    : settings_(settings), out_(out), log_(log) {
  if (settings_.logfile.empty()) return;
  out_ = std::fopen(settings_.logfile.c_str(), "ae");
  if (out_ == nullptr) throw Error(describe_errno());
}

Output::~Output() {
  if (!settings_.logfile.empty()) std::fclose(out_);
}

std::string Output::describe_errno() const {
  const std::string why = std::generic_category().message(errno);
  if (settings_.logfile.empty()) return "cannot write to standard output: " + why;
  return fmt::format("cannot write '{}' (--logfile): {}", printable(settings_.logfile), why);
}

std::string Output::timestamp() const {
  if (settings_.timestamps.empty()) return "";
  const std::time_t now = std::time(nullptr);
  std::tm parts{};
  localtime_r(&now, &parts);
  std::array<char, 256> text{};
  return {text.data(),
          std::strftime(text.data(), text.size(), settings_.timestamps.c_str(), &parts)};
}

void Output::write(std::string_view text) {
  if (!failure_.empty() || text.empty()) return;
  if (std::fwrite(text.data(), 1, text.size(), out_) != text.size()) fail(describe_errno());
}

void Output::write_lines(std::string_view prefix, std::string_view lines) {
  const std::string start = timestamp().append(prefix);
  while (!lines.empty()) {
    const std::string_view line = lines.substr(0, lines.find('\n') + 1);
    write(start);
    write(line);
    lines.remove_prefix(line.size());
  }
}

void Output::flush() {
  if (failure_.empty() && std::fflush(out_) != 0) fail(describe_errno());
}

void Output::log_error(std::string_view message) { log_line("ackclock: ", message); }

void Output::log_failure(std::string_view message) {
  log_line(settings_.as_iperf3 ? "iperf3: error - " : "ackclock: ", message);
}

void Output::log_line(std::string_view prefix, std::string_view message) {
  const std::string line = fmt::format("{}{}{}\n", timestamp(), prefix, printable(message, true));
  std::fputs(line.c_str(), log_);
  std::fflush(log_);
  // Someone who reads only the log file must learn that the test failed.
  if (!settings_.logfile.empty() && settings_.is_text()) write(line);
}

void Output::fail(std::string why) {
  failure_ = std::move(why);
  if (on_failure_) on_failure_();
}

}  // namespace ackclock::results
