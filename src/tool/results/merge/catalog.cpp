#include "tool/results/merge/catalog.h"

#include <string_view>
#include <utility>

#include "tool/results/stored/file_reader.h"

namespace ackclock::results::merge {
namespace {

// What the reader calls the file. An entry of left_out() has the name beside the message.
constexpr std::string_view kThisFile = "The file";

std::string reworded(std::string message) {
  // The reader's advice is for `report`, which also takes traces.
  message.resize(std::min(message.size(), message.find("; give the output of")));
  if (message.starts_with(std::string(kThisFile) + ':')) {
    message.replace(0, kThisFile.size() + 1, "Line ");
  }
  return message + '.';
}

}  // namespace

class Catalog::Visitor final : public FileVisitor {
 public:
  Visitor(Catalog& catalog, const std::string& file) : catalog_(catalog), file_(file) {}

  void on_result(Result result) override {
    found_result_ = true;
    if (!is_server_shutdown(result)) catalog_.add(std::move(result), file_, tests_++);
  }
  void on_trace_start(const Options& /*settings*/) override {}
  void on_trace_event(const TraceRecord& /*record*/) override {}
  void on_trace_omitted(std::uint64_t /*count*/) override {}

  void finish() {
    if (tests_ != 0) return;
    catalog_.leave_out(file_, kUnreadable,
                       found_result_ ? "The server was stopped before any test."
                                     : "The file holds a trace, and no result.");
  }

 private:
  Catalog& catalog_;
  const std::string& file_;
  std::uint64_t tests_ = 0;
  bool found_result_ = false;
};

void Catalog::read(std::istream& input, const std::string& file) {
  Visitor visitor(*this, file);
  try {
    for (std::string& warning : read_file(input, std::string(kThisFile), visitor)) {
      leave_out(file, kDamaged, std::move(warning));
    }
    visitor.finish();
  } catch (const Error& error) {
    leave_out(file, kUnreadable, reworded(error.what()));
  }
}

void Catalog::add(Result result, const std::string& file, std::uint64_t position) {
  if (result.merged || result.origin.system == kMergedSystem) {
    return leave_out(file, kAlreadyMerged,
                     "It is a merged result, which no longer has each test's intervals; merge the "
                     "files that it was made from.");
  }
  Record record =
      make_record(std::move(result), file, position, spool_, [this](const std::string& text) {
        const std::lock_guard lock(mutex_);
        return names_.add(text);
      });
  const std::lock_guard lock(mutex_);
  records_.push_back(std::move(record));
}

void Catalog::leave_out(const std::string& file, const char* reason, std::string detail) {
  const std::lock_guard lock(mutex_);
  left_out_.push_back({.file = file, .reason = reason, .detail = std::move(detail)});
}

Merged::LeftOut Catalog::describe(const Record& record, const char* reason,
                                  std::string detail) const {
  const std::string& client = name(record.client_host);
  const std::string& server = name(record.server_host);
  return {name(record.file), reason, std::move(detail), record.reverse ? server : client,
          record.reverse ? client : server};
}

}  // namespace ackclock::results::merge
