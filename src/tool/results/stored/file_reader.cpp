#include "tool/results/stored/file_reader.h"

#include <oneapi/tbb/info.h>
#include <oneapi/tbb/parallel_pipeline.h>
#include <oneapi/tbb/task_arena.h>

#include <algorithm>
#include <atomic>
#include <exception>
#include <memory>
#include <variant>

#include "record/trace_format.h"
#include "tool/results/stored/assembler.h"
#include "tool/results/stored/json_splitter.h"
#include "tool/results/stored/text_input.h"

namespace ackclock::results {
namespace {

// The two serial stages keep no more than this many busy.
constexpr int kMaxThreads = 4;

struct Batch {
  JsonPieces pieces;
  std::vector<std::variant<TraceRecord, nlohmann::json>> values;  // One for each piece.
  std::exception_ptr failure;
};

nlohmann::json parse_json(std::string_view text) {
  nlohmann::json json = nlohmann::json::parse(text, nullptr, false);
  // A title in a legacy code page must not cost the figures.
  if (json.is_discarded() && text.starts_with("{\"")) {
    json = nlohmann::json::parse(config::decode_text(text, ""), nullptr, false);
  }
  return json;
}

void parse(Batch& batch) {
  batch.values.reserve(batch.pieces.list.size());
  for (const JsonPiece& piece : batch.pieces.list) {
    const std::string_view text = batch.pieces.text_of(piece);
    TraceRecord record{};
    if (piece.kind == JsonPiece::Kind::object && record::read_trace_line(text, record)) {
      batch.values.emplace_back(std::in_place_type<TraceRecord>, record);
    } else {
      batch.values.emplace_back(std::in_place_type<nlohmann::json>, parse_json(text));
    }
  }
}

// Three stages: split, parse and assemble. Parsing takes the most time, and only it needs no order.
class Pipeline {
 public:
  Pipeline(std::istream& input, const std::string& name, FileVisitor& visitor)
      : text_(input, name), assembler_(name, visitor) {}

  std::vector<std::string> run() {
    // Most files are one block and its end, which is not worth starting a thread for.
    for (int batches = 0; batches < 2 && !ended_; ++batches) {
      Batch batch;
      split(batch);
      parse(batch);
      assemble(batch);
    }
    if (!ended_) {
      tbb::task_arena arena(std::min(kMaxThreads, tbb::info::default_concurrency()));
      arena.execute([this] { run_in_parallel(); });
    }
    if (failure_) std::rethrow_exception(failure_);
    return assembler_.finish();
  }

 private:
  void split(Batch& batch) {
    const std::optional<std::string_view> block = text_.next_block();
    batch.pieces = block ? splitter_.feed(*block) : splitter_.finish();
    if (!block) ended_ = true;
  }

  void assemble(Batch& batch) {
    for (std::size_t index = 0; index < batch.values.size(); ++index) {
      std::visit([&](auto& value) { assembler_.add(batch.pieces.list[index], value); },
                 batch.values[index]);
    }
  }

  // oneTBB leaks the batches in flight when a stage throws, so a failure travels with its batch.
  template <typename Stage>
  void attempt(Batch& batch, Stage stage) {
    try {
      if (!batch.failure) stage();
    } catch (...) {
      batch.failure = std::current_exception();
      ended_ = true;
    }
  }

  void run_in_parallel() {
    using BatchPtr = std::shared_ptr<Batch>;
    const auto first = [this](tbb::flow_control& flow) -> BatchPtr {
      if (ended_) {
        flow.stop();
        return nullptr;
      }
      auto batch = std::make_shared<Batch>();
      attempt(*batch, [&] { split(*batch); });
      return batch;
    };
    const auto second = [this](BatchPtr batch) {
      attempt(*batch, [&] { parse(*batch); });
      return batch;
    };
    const auto third = [this](const BatchPtr& batch) {
      if (failure_) return;
      attempt(*batch, [&] { assemble(*batch); });
      failure_ = batch->failure;
    };
    constexpr auto kInOrder = tbb::filter_mode::serial_in_order;
    tbb::parallel_pipeline(2 * kMaxThreads, tbb::make_filter<void, BatchPtr>(kInOrder, first) &
                                                tbb::make_filter<BatchPtr, BatchPtr>(
                                                    tbb::filter_mode::parallel, second) &
                                                tbb::make_filter<BatchPtr, void>(kInOrder, third));
  }

  TextInput text_;
  JsonSplitter splitter_;
  Assembler assembler_;
  std::atomic<bool> ended_ = false;
  std::exception_ptr failure_;  // The first, in the order of the file.
};

}  // namespace

std::vector<std::string> read_file(std::istream& input, const std::string& name,
                                   FileVisitor& visitor) {
  return Pipeline(input, name, visitor).run();
}

bool is_server_shutdown(const Result& result) {
  return !result.started && result.intervals.empty() &&
         result.error.starts_with("interrupt - the server has terminated");
}

}  // namespace ackclock::results
