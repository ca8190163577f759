#include "tool/cli/merge_command.h"

#include <fmt/core.h>
#include <oneapi/tbb/info.h>
#include <oneapi/tbb/parallel_for_each.h>
#include <oneapi/tbb/task_arena.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <filesystem>
#include <fstream>
#include <iostream>
#include <optional>
#include <set>

#include "base/log.h"
#include "base/text.h"
#include "tool/cli/expect.h"
#include "tool/results/json.h"
#include "tool/results/merge/merge.h"
#include "tool/results/text_figures.h"
#include "tool/results/text_merged.h"

namespace ackclock::cli {
namespace {

namespace merge = results::merge;

constexpr const char* kStandardInput = "standard input";

using FileId = std::pair<dev_t, ino_t>;

std::optional<FileId> file_id(const std::string& path) {
  struct stat status {};
  if ((path == "-" ? fstat(STDIN_FILENO, &status) : stat(path.c_str(), &status)) != 0) return {};
  return FileId(status.st_dev, status.st_ino);
}

// The files that the operands stand for.
class MergeInputs {
 public:
  MergeInputs(const std::vector<std::string>& paths, const std::string& junit,
              merge::Catalog& catalog)
      : catalog_(catalog) {
    for (const std::string& path : std::set(paths.begin(), paths.end())) {
      if (std::error_code ignored; path != "-" && std::filesystem::is_directory(path, ignored)) {
        add_folder(path);
      } else {
        files_.push_back(path);
      }
    }
    std::ranges::sort(files_);
    protect_inputs(files_, junit);
    std::set<FileId> seen;
    // The shell has just emptied the file that takes the result, and a pattern may name it.
    if (struct stat out{};
        fstat(STDOUT_FILENO, &out) == 0 && S_ISREG(out.st_mode) && out.st_size == 0) {
      seen.emplace(out.st_dev, out.st_ino);
    }
    std::erase_if(files_, [&](const std::string& file) {
      const std::optional<FileId> id = file_id(file);
      return id && !seen.insert(*id).second;
    });
  }

  void read() {
    // Each thread has a file open, and a block of it in memory.
    constexpr int kMostThreads = 8;
    tbb::task_arena(std::min(kMostThreads, tbb::info::default_concurrency())).execute([this] {
      tbb::parallel_for_each(files_, [this](const std::string& file) {
        // Or a thread that waits for its file's parsers would open more files meanwhile.
        tbb::this_task_arena::isolate([&] { read(file); });
      });
    });
  }

  [[nodiscard]] bool all_opened() const { return all_opened_; }
  [[nodiscard]] const std::vector<std::string>& notes() const { return notes_; }

 private:
  void add_folder(const std::string& folder) {
    const std::size_t before = files_.size();
    std::set<std::string> others;
    std::error_code error;
    for (std::filesystem::recursive_directory_iterator entry(folder, error), end;
         !error && entry != end; entry.increment(error)) {
      const std::string extension = to_lower(entry->path().extension().string());
      std::error_code ignored;
      if (entry->is_directory(ignored)) continue;
      if (extension.ends_with("json") || extension == ".jsonl") {
        // A pipe that nobody writes to would never end.
        if (!entry->is_other(ignored)) files_.push_back(entry->path());
      } else {
        others.insert(entry->path());
      }
    }
    if (error) return cannot_open(folder, error.message());
    if (files_.size() == before)
      return cannot_open(folder, "the folder has no .json or .jsonl file");
    if (others.empty()) return;
    notes_.push_back(
        fmt::format("Of a folder, only .json and .jsonl files are read; not {}{}.", *others.begin(),
                    others.size() > 1 ? fmt::format(" and {} more", others.size() - 1) : ""));
  }

  void read(const std::string& file) {
    if (file == "-") return catalog_.read(std::cin, kStandardInput);
    std::ifstream input(file, std::ios::binary);
    if (!input) return cannot_open(file, std::generic_category().message(errno));
    catalog_.read(input, file);
  }

  void cannot_open(const std::string& path, const std::string& why) {
    all_opened_ = false;
    catalog_.leave_out(path, merge::kUnreadable, fmt::format("Cannot read it: {}.", why));
  }

  merge::Catalog& catalog_;
  std::vector<std::string> files_;
  std::vector<std::string> notes_;
  std::atomic<bool> all_opened_ = true;
};

// One that is only found in a folder is left out, as an earlier run may have put it there.
void refuse_merged_operands(const std::vector<std::string>& paths, const merge::Catalog& catalog) {
  std::set<std::string> merged;
  for (const results::Merged::LeftOut& one : catalog.left_out()) {
    if (one.reason == merge::kAlreadyMerged) merged.insert(one.file);
  }
  for (const std::string& path : paths) {
    if (!merged.contains(path == "-" ? kStandardInput : path)) continue;
    throw ConfigError(
        fmt::format("{} is a merged result, which cannot be merged again; give the files that it "
                    "was made from, or judge it with `ackclock report --expect`",
                    quote(path)));
  }
}

void print_merged(const results::Result& result, const results::Merged& merged,
                  const config::OutputSettings& output) {
  const auto write = [](std::string_view text) { std::cout << text; };
  if (!output.json) {
    results::text::write_merged(result, merged, output.unit, write);
    if (!result.expectations.empty())
      write('\n' + results::text::outcome_lines(result.expectations));
    return;
  }
  results::JsonPrinter out(results::JsonPrinter::Layout::indented, write);
  results::json::write_document(result, out);
  write("\n");
  // Whoever keeps the JSON in a file still hears of these.
  for (const std::string& note : merged.notes) log::warning("{}", note);
  for (const results::Merged::LeftOut& one : merged.left_out) {
    log::warning("left out {}", results::text::describe(one));
  }
}

}  // namespace

ExitStatus run_merge(const std::vector<std::string>& paths, const config::Settings& settings) {
  if (paths.empty()) throw ConfigError("name the results to merge: ackclock merge FILE...");
  const std::vector<results::Expectation> expectations =
      results::parse_expectations(settings.test.expect);
  const std::string suite = settings.test.title.empty() ? "ackclock merge" : settings.test.title;
  merge::Catalog catalog;
  MergeInputs inputs(paths, settings.output.junit, catalog);
  results::JunitFile junit(settings.output.junit);
  inputs.read();
  refuse_merged_operands(paths, catalog);

  results::Result result;
  try {
    result = merge::merge_results(catalog);
  } catch (const Error& error) {
    junit.write(std::array{results::JunitSuite{.name = suite, .error = error.what()}});
    throw;
  }
  result.info.title = settings.test.title;
  results::require_measured(expectations, result);
  result.expectations = results::judge(expectations, result);
  if (std::optional<results::Merged>& merged = result.merged) {
    merged->notes.insert(merged->notes.end(), inputs.notes().begin(), inputs.notes().end());
    print_merged(result, *merged, settings.output);
  }
  const std::array suites{results::JunitSuite::of(suite, result)};
  junit.write(suites);
  return inputs.all_opened() ? status_of(suites) : kFailed;
}

}  // namespace ackclock::cli
