#pragma once

#include <cstdint>
#include <memory>

#include "base/trace_record.h"
#include "tool/html/run.h"

namespace ackclock::html {

// Reduces a trace of any length to a Run, in bounded memory.
class TraceReducer {
 public:
  // The single events that it keeps take no more than `detail_bytes` in a page.
  TraceReducer(const Options& settings, std::uint64_t detail_bytes);
  TraceReducer(const TraceReducer&) = delete;
  TraceReducer& operator=(const TraceReducer&) = delete;
  ~TraceReducer();

  void add(const TraceRecord& record);
  // Events that the trace's writer had to leave out.
  void add_omitted(std::uint64_t count);
  Run finish();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace ackclock::html
