// Stored results for `ackclock merge`, with a form feed between two files.
#include <algorithm>
#include <cmath>
#include <optional>
#include <sstream>

#include "base/text.h"
#include "fuzz.h"
#include "tool/results/json.h"
#include "tool/results/merge/merge.h"
#include "tool/results/stored/file_reader.h"
#include "tool/results/stored/json_splitter.h"
#include "tool/results/text_merged.h"

namespace ackclock::fuzz {
namespace {

using results::Merged;
using results::Result;

std::string pieces_of(std::string_view text, std::size_t cut) {
  results::JsonSplitter splitter;
  std::string all;
  for (const results::JsonPieces& pieces :
       {splitter.feed(text.substr(0, cut)), splitter.feed(text.substr(cut)), splitter.finish()}) {
    for (const results::JsonPiece& piece : pieces.list) {
      all += std::to_string(piece.line) + static_cast<char>(piece.kind);
      all += pieces.text_of(piece);
    }
  }
  return all;
}

struct File {
  std::string name;
  std::string_view text;
};

std::optional<Result> merged_from(const std::vector<File>& files) {
  results::merge::Catalog catalog;
  for (const File& file : files) {
    std::istringstream input{std::string(file.text)};
    catalog.read(input, file.name);
  }
  try {
    return results::merge::merge_results(catalog);
  } catch (const Error& error) {
    require(printable(error.what(), true) == error.what(), "a refusal cannot steer a terminal");
    return std::nullopt;
  }
}

std::string json_of(const Result& result) {
  std::string text;
  results::JsonPrinter out(results::JsonPrinter::Layout::one_line,
                           [&text](std::string_view piece) { text += piece; });
  results::json::write_document(result, out);
  return text;
}

std::uint64_t total_of(const Result& result) { return result.directions.at(0).sum.receiver.bytes; }

template <typename Part>
std::uint64_t bytes_of(const std::vector<Part>& parts) {
  std::uint64_t bytes = 0;
  for (const Part& part : parts) bytes += part.bytes;
  return bytes;
}

void check_sums(const Result& result, const Merged& merged) {
  std::uint64_t in_intervals = 0;
  result.intervals.for_each([&](const run::Interval& one) { in_intervals += one.sums[0].bytes; });
  for (const std::uint64_t bytes : {in_intervals, bytes_of(merged.pairs), bytes_of(merged.senders),
                                    bytes_of(merged.receivers)}) {
    require(bytes == total_of(result), "the intervals, pairs and hosts each add up to the total");
  }
  for (const Merged::Pair& pair : merged.pairs) {
    require(pair.bytes <= pair.whole_bytes, "the common time has no more than the whole test");
    require(std::isfinite(pair.bits_per_second), "a rate is finite");
  }
  require(merged.common_time > 0s, "the tests have some time in common");
  require(merged.fairness > 0 && merged.fairness <= 1, "fairness is a share");
}

struct ReadBack final : results::FileVisitor {
  void on_result(Result read) override { result = std::move(read); }
  void on_trace_start(const Options& /*settings*/) override {}
  void on_trace_event(const TraceRecord& /*record*/) override {}
  void on_trace_omitted(std::uint64_t /*count*/) override {}

  Result result;
};

void check_output(const Result& result, const Merged& merged, const std::string& json) {
  std::string text;
  results::text::write_merged(result, merged, 'a', [&](std::string_view part) { text += part; });
  require(printable(text, true) == text, "a file cannot steer the terminal");

  ReadBack back;
  std::istringstream stored(json);
  results::read_file(stored, "merged", back);
  require(back.result.merged.has_value(), "a merged result reads back");
  // JSON's numbers lose the nanoseconds of longer times.
  const auto is_long = [](const Merged::Pair& pair) { return pair.time > 240h; };
  if (std::ranges::any_of(merged.pairs, is_long)) return;
  require(json_of(back.result) == json, "a merged result reads back unchanged");
}

}  // namespace

void run(std::string_view input) {
  require(pieces_of(input, input.size() / 2) == pieces_of(input, 0), "a block may end anywhere");

  std::vector<File> files;
  for (const std::string_view text : parts_of(input, '\f')) {
    if (files.size() < 8) files.push_back({std::to_string(files.size()), text});
  }
  const std::optional<Result> result = merged_from(files);
  if (!result || !result->merged) return;
  const std::string json = json_of(*result);
  check_sums(*result, *result->merged);
  check_output(*result, *result->merged, json);

  std::ranges::reverse(files);
  const std::optional<Result> reversed = merged_from(files);
  require(reversed && json_of(*reversed) == json, "the order of the files does not matter");
  files.push_back({files.back().name + " again", files.back().text});
  const std::optional<Result> repeated = merged_from(files);
  require(repeated && total_of(*repeated) == total_of(*result), "a copy of a file adds nothing");
}

}  // namespace ackclock::fuzz
