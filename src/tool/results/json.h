// A result as iperf3's JSON, with an `ackclock` object added.
#pragma once

#include "tool/results/json_writer.h"
#include "tool/results/result.h"

namespace ackclock::results::json {

// What -J prints. Throws Error if the intervals cannot be read back.
void write_document(const Result& result, JsonWriter& out);

// The key under which iperf3 gives `name` for that direction.
inline std::string key_for(std::string_view name, unsigned direction) {
  return std::string(name) + (direction == 0 ? "" : "_bidir_reverse");
}

// iperf3 has only whole seconds, and its readers may insist on an integer.
Json seconds(Duration time);
// The members that every span of time has, after `socket` if there is one.
Json span(std::optional<std::uint32_t> stream, Duration start, Duration end, std::uint64_t bytes);
Json timestamp(const Origin& origin);

// The document's parts, which --json-stream prints one by one.

Json start(const Result& result);
Json interval(const run::TestInfo& test, const run::Interval& interval);
void write_end(const Result& result, JsonWriter& out);
Json extension(const Result& result);  // The `ackclock` object.

}  // namespace ackclock::results::json
