// Reads a file of stored results and traces, in the forms in which people keep them. docs/report.md
// lists those.
#pragma once

#include <cstdint>
#include <istream>
#include <string>
#include <vector>

#include "base/trace_record.h"
#include "tool/results/result.h"

namespace ackclock::results {

// Gets what a file holds, in order. The calls never overlap, but come from several threads.
class FileVisitor {
 public:
  virtual ~FileVisitor() = default;

  // From -J, --json-stream or `stats -J`.
  virtual void on_result(Result result) = 0;
  // The next two follow this one. `settings` is empty if the trace's first line is missing.
  virtual void on_trace_start(const Options& settings) = 0;
  virtual void on_trace_event(const TraceRecord& record) = 0;
  // The trace's writer had to leave out this many events.
  virtual void on_trace_omitted(std::uint64_t count) = 0;
};

// Memory does not grow with the length of a test or a trace. Returns a sentence for each kind of
// thing that it had to leave out, with its first line. Throws Error, which starts with `name`, if
// the file holds no result or trace, or a trace that it would misread.
std::vector<std::string> read_file(std::istream& input, const std::string& name,
                                   FileVisitor& visitor);

// What an idle iperf3 server logs when it is stopped looks like one more test, which failed.
bool is_server_shutdown(const Result& result);

}  // namespace ackclock::results
