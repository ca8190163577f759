// The JSON of a merged result. It has only those of iperf3's keys that are true of many tests.
#pragma once

#include "tool/results/json_writer.h"
#include "tool/results/result.h"

namespace ackclock::results::json {

// `merged` is the result's own.
void write_merged_document(const Result& result, const Merged& merged, JsonWriter& out);

}  // namespace ackclock::results::json
