#include "tool/html/load.h"

#include <fmt/core.h>
#include <oneapi/tbb/parallel_for.h>

#include <algorithm>
#include <exception>
#include <filesystem>
#include <fstream>
#include <optional>

#include "base/text.h"
#include "tool/html/markup.h"
#include "tool/html/result_run.h"
#include "tool/html/trace_run.h"
#include "tool/results/stored/file_reader.h"

namespace ackclock::html {
namespace {

namespace fs = std::filesystem;

// Leaves all the runs together no more than `room` bytes of single events.
void share_room(std::vector<Run>& runs, std::uint64_t room) {
  BlockStore store(room);
  std::vector<Detail*> details;
  for (Run& run : runs) {
    for (Track& track : run.tracks) {
      if (track.detail.blocks.empty()) continue;
      for (EventBlock& block : track.detail.blocks) store.add(details.size(), std::move(block));
      details.push_back(&track.detail);
    }
  }
  for (std::size_t owner = 0; owner < details.size(); ++owner) {
    details[owner]->blocks = store.take(owner);
  }
}

void note_missing_detail(Run& run) {
  std::uint64_t events = 0;
  std::uint64_t kept = 0;
  for (const Track& track : run.tracks) {
    events += track.detail.events;
    kept += track.detail.kept_events();
  }
  if (kept == events) return;
  run.notes.push_back(
      fmt::format("This page keeps {} of these flows' {} events one by one, and an outline of the "
                  "rest. The figures count them all.",
                  show_whole(static_cast<double>(kept)), show_whole(static_cast<double>(events))));
}

class RunCollector final : public results::FileVisitor {
 public:
  explicit RunCollector(const LoadOptions& options) : options_(options) {}

  void on_result(results::Result result) override {
    if (!options_.expectations.empty()) {
      result.expectations = results::judge(options_.expectations, result);
    }
    if (results::is_server_shutdown(result)) {
      shutdown_ = to_run(result);
    } else {
      runs_.push_back(to_run(result));
    }
  }
  void on_trace_start(const Options& settings) override {
    end_trace();
    trace_.emplace(settings, options_.detail_bytes);
  }
  void on_trace_event(const TraceRecord& record) override {
    if (trace_) trace_->add(record);
  }
  void on_trace_omitted(std::uint64_t count) override {
    if (trace_) trace_->add_omitted(count);
  }

  std::vector<Run> finish() {
    end_trace();
    if (runs_.empty() && shutdown_) runs_.push_back(std::move(*shutdown_));
    return std::move(runs_);
  }

 private:
  void end_trace() {
    if (!trace_) return;
    runs_.push_back(trace_->finish());
    for (const Track& track : runs_.back().tracks) {
      for (const EventBlock& block : track.detail.blocks) unshared_bytes_ += block.packed.size();
    }
    // A file can hold any number of traces.
    if (unshared_bytes_ > options_.detail_bytes) {
      share_room(runs_, options_.detail_bytes);
      unshared_bytes_ = 0;
    }
  }

  const LoadOptions& options_;
  std::uint64_t unshared_bytes_ = 0;
  std::vector<Run> runs_;
  std::optional<TraceReducer> trace_;
  std::optional<Run> shutdown_;
};

std::vector<Run> load(const std::string& path, const LoadOptions& options) {
  std::ifstream input(path, std::ios::binary);
  if (!input.is_open()) {
    const std::string why = std::generic_category().message(errno);
    throw Error(fmt::format("cannot read {}: {}", quote(path), why));
  }
  return read_runs(input, printable(path), options);
}

// The figures stay the result's, since a trace may lack events.
void add_trace(Run& result, Run trace) {
  trace.tracks.front().goodput = std::move(result.tracks.front().goodput);
  // If both draw every stream, they have them in the same order.
  const bool all_drawn = std::ranges::count(result.notes, Run::kTooManyFlows) == 0;
  if (all_drawn && trace.tracks.size() == result.congestion.size() + 1) {
    for (std::size_t stream = 0; stream < result.congestion.size(); ++stream) {
      trace.tracks[stream + 1].name += ' ' + result.congestion[stream];
    }
  }
  result.mean_queue = trace.mean_queue;
  result.tracks = std::move(trace.tracks);
  // A trace has the endpoint's settings, and not those of each --flow.
  if (result.congestion.empty()) {
    result.description += (result.description.empty() ? "" : ", ") + trace.description;
  }
  std::erase(result.notes, Run::kTooManyFlows);
  result.notes.insert(result.notes.end(), trace.notes.begin(), trace.notes.end());
  result.warnings.insert(result.warnings.end(), trace.warnings.begin(), trace.warnings.end());
}

struct File {
  fs::path path;
  std::vector<Run> runs;
  std::exception_ptr failure;

  [[nodiscard]] bool holds_one(bool traced) const {
    return runs.size() == 1 && runs.front().traced == traced;
  }
  [[nodiscard]] fs::path without_extension() const { return path.parent_path() / path.stem(); }
};

void join_traces_to_results(std::vector<File>& files) {
  for (File& result : files) {
    if (!result.holds_one(false)) continue;
    const auto trace = std::find_if(files.begin(), files.end(), [&](const File& other) {
      return other.holds_one(true) && other.without_extension() == result.without_extension();
    });
    if (trace == files.end()) continue;
    add_trace(result.runs.front(), std::move(trace->runs.front()));
    trace->runs.clear();
  }
  std::erase_if(files, [](const File& file) { return file.runs.empty(); });
}

std::string name_of(const File& file, const std::vector<File>& all) {
  const auto alike = std::count_if(all.begin(), all.end(), [&](const File& other) {
    return other.path.stem() == file.path.stem();
  });
  return alike > 1 ? file.path : file.path.stem();
}

}  // namespace

std::vector<Run> read_runs(std::istream& input, const std::string& name,
                           const LoadOptions& options) {
  RunCollector collector(options);
  const std::vector<std::string> warnings = results::read_file(input, name, collector);
  std::vector<Run> runs = collector.finish();
  std::vector<std::string>& first = runs.at(0).warnings;
  first.insert(first.end(), warnings.begin(), warnings.end());
  return runs;
}

std::vector<Run> load_runs(const std::vector<std::string>& paths, const LoadOptions& options) {
  std::vector<File> files(paths.size());
  tbb::parallel_for(std::size_t{0}, paths.size(), [&](std::size_t index) {
    try {
      files[index] = {paths[index], load(paths[index], options)};
    } catch (const Error&) {
      files[index].failure = std::current_exception();
    }
  });
  for (const File& file : files) {
    if (file.failure) std::rethrow_exception(file.failure);
  }
  join_traces_to_results(files);

  std::vector<Run> runs;
  for (File& file : files) {
    for (std::size_t index = 0; index < file.runs.size(); ++index) {
      Run& run = runs.emplace_back(std::move(file.runs[index]));
      if (run.name.empty()) run.name = name_of(file, files);
      if (file.runs.size() > 1) run.name += fmt::format(" #{}", index + 1);
    }
  }
  share_room(runs, options.detail_bytes);
  for (Run& run : runs) note_missing_detail(run);
  return runs;
}

}  // namespace ackclock::html
