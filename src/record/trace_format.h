// The lines of a trace. docs/trace.md describes them.
#pragma once

#include "base/trace_record.h"

namespace ackclock::record {

inline constexpr int kTraceFormat = 1;
inline constexpr std::string_view kOmittedEvent = "omitted";
inline constexpr double kHighestTracedRate = 0x1p60;  // In bits a second.

std::string first_trace_line(const Options& settings);
void append_trace_line(std::string& text, const TraceRecord& record);
// The last line of a trace from which `count` events are missing.
std::string omitted_trace_line(Duration since_syn, std::uint64_t count);

// Reads an event with all the keys that append_trace_line() writes, in any order, several times
// faster than a JSON parser. Returns false for anything else.
bool read_trace_line(std::string_view line, TraceRecord& record);
// Returns false for a name that this version does not know.
bool read_trace_event(std::string_view name, TraceEvent& event);
bool read_bbr_state(std::string_view name, std::uint8_t& state);

}  // namespace ackclock::record
