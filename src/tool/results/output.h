#pragma once

#include <cstdio>
#include <functional>
#include <string>
#include <string_view>

#include "config/output_settings.h"

namespace ackclock::results {

// Where results and errors are written. After the first write error, results are discarded.
class Output {
 public:
  // With a log file in `settings`, that replaces `out`. Throws Error if it cannot be opened.
  Output(const config::OutputSettings& settings, std::FILE* out, std::FILE* log);
  Output(const Output&) = delete;
  Output& operator=(const Output&) = delete;
  ~Output();

  void write(std::string_view text);
  // Starts each line with the timestamp, if there is one, and `prefix`.
  void write_lines(std::string_view prefix, std::string_view lines);
  void flush();
  void log_error(std::string_view message);
  // Of a test, or of the whole program.
  void log_failure(std::string_view message);

  // Stops all writing of results, and calls the failure handler.
  void fail(std::string why);
  void on_failure(std::function<void()> handler) { on_failure_ = std::move(handler); }
  // Empty while all is well.
  [[nodiscard]] const std::string& failure() const { return failure_; }

 private:
  void log_line(std::string_view prefix, std::string_view message);
  [[nodiscard]] std::string timestamp() const;
  [[nodiscard]] std::string describe_errno() const;

  config::OutputSettings settings_;
  std::FILE* out_;
  std::FILE* log_;
  std::string failure_;
  std::function<void()> on_failure_;
};

}  // namespace ackclock::results
