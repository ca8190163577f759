#pragma once

#include <cstdint>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "tool/results/stored/document_reader.h"
#include "tool/results/stored/file_reader.h"
#include "tool/results/stored/json_splitter.h"

namespace ackclock::results {

// Tells by its keys what each JSON object of a file is, and puts results and traces together.
class Assembler {
 public:
  Assembler(std::string name, FileVisitor& visitor) : name_(std::move(name)), visitor_(visitor) {}

  // These and finish() throw Error, as read_file() does.
  void add(const JsonPiece& piece, const TraceRecord& record);
  void add(const JsonPiece& piece, nlohmann::json& json);
  // Returns the warnings.
  std::vector<std::string> finish();

 private:
  // A test of --json-stream whose `end` has not come yet.
  struct StreamedTest {
    DocumentReader reader;
    nlohmann::json members = nlohmann::json::object();  // As -J would have them.
    std::uint64_t last_line = 0;
  };

  // Things of one kind that were left out.
  struct Tally {
    std::uint64_t count = 0;
    std::uint64_t first_line = 0;

    void add(std::uint64_t line) { first_line = count++ == 0 ? line : first_line; }
  };

  void add_object(std::uint64_t line, nlohmann::json& json);
  void add_cut_object(std::uint64_t line, JsonView json);
  void add_document(JsonView document, const std::string& warning = {});
  void add_stream_event(std::uint64_t line, const std::string& event, nlohmann::json& json);
  void end_streamed_test(std::uint64_t number);
  void start_trace(std::uint64_t line, JsonView header);
  void add_trace_event(std::uint64_t line, const std::string& event, JsonView json);
  void require_trace(std::uint64_t line);
  void add_unknown_event(std::uint64_t line, const std::string& event);
  void deliver(Result result);
  [[nodiscard]] std::vector<std::string> describe_omissions() const;
  [[noreturn]] void refuse(std::uint64_t line, std::string_view why) const;

  std::string name_;
  FileVisitor& visitor_;
  DocumentReader document_;  // Has the intervals of the -J document that is being read.
  std::map<std::uint64_t, StreamedTest> streamed_;  // A server's tests can overlap.
  std::string last_streamed_;                       // What tells that test from others.
  bool in_trace_ = false;
  bool found_any_ = false;
  bool found_sweep_ = false;

  Tally incomplete_;
  Tally foreign_;
  Tally headless_trace_;
  Tally unknown_events_;
  std::set<std::string> unknown_names_;
};

}  // namespace ackclock::results
