#include "tool/cli/sweep.h"

#include <fmt/core.h>
#include <oneapi/tbb/parallel_for.h>

#include <mutex>
#include <ostream>

#include "base/text.h"
#include "tool/cli/sweep_table.h"

namespace ackclock::cli {
namespace {

constexpr std::size_t kMaxPoints = 100'000;

struct Axis {
  std::string key;
  std::vector<std::string_view> values;
};

Axis parse_axis(std::string_view text, const Sweep& sweep) {
  const std::size_t equals = text.find('=');
  const std::string_view list = equals == std::string_view::npos ? "" : text.substr(equals + 1);
  // Semicolons let a value have commas of its own: drop='14;14,26'.
  const auto values = split(list, list.find(';') == std::string_view::npos ? ',' : ';');
  if (values.empty() || std::find(values.begin(), values.end(), "") != values.end()) {
    throw ConfigError(fmt::format(
        "--sweep {} lacks a value; it takes KEY=A,B,C, such as loss=0.1%,1%", quote(text)));
  }
  return {sweep.resolve(trim(text.substr(0, equals))), values};
}

// The last axis changes fastest.
std::vector<Options> make_grid(const Sweep& sweep) {
  std::vector<Options> grid(1);
  for (const std::string& text : sweep.axes) {
    const Axis axis = parse_axis(text, sweep);
    for (const auto& earlier : grid.front()) {
      if (earlier.first != axis.key) continue;
      throw ConfigError(fmt::format("--sweep names {} twice; list its values once", axis.key));
    }
    if (grid.size() * axis.values.size() > kMaxPoints) {
      throw ConfigError(fmt::format("--sweep makes over {} runs; list fewer values", kMaxPoints));
    }
    std::vector<Options> larger;
    for (const Options& point : grid) {
      for (const std::string_view value : axis.values) {
        larger.emplace_back(point).emplace_back(axis.key, value);
      }
    }
    grid = std::move(larger);
  }
  return grid;
}

// One line that is written over on a terminal, and elsewhere a line for each tenth.
class Progress {
 public:
  Progress(std::ostream& out, bool terminal, std::size_t total)
      : out_(out), terminal_(terminal), total_(total) {
    if (terminal_) show();
  }

  void count_one() {
    const std::lock_guard lock(mutex_);
    ++done_;
    if (terminal_ || done_ * 10 / total_ != (done_ - 1) * 10 / total_) show();
  }

  void erase() {
    if (terminal_) out_ << "\r\x1b[K" << std::flush;
  }

 private:
  void show() {
    out_ << fmt::format("{}sweep: {} of {} runs done{}", terminal_ ? "\r" : "", done_, total_,
                        terminal_ ? "" : "\n")
         << std::flush;
  }

  std::ostream& out_;
  bool terminal_;
  std::size_t total_;
  std::size_t done_ = 0;
  std::mutex mutex_;
};

SweepRow run_point(const Sweep& sweep, const Options& point) {
  if (sweep.interrupted != nullptr && sweep.interrupted->load()) {
    return {.point = point, .error = "not run: interrupted"};
  }
  try {
    return to_row(point, sweep.run(point));
  } catch (const std::exception& error) {
    return {.point = point, .error = error.what()};
  }
}

}  // namespace

bool run_sweep(const Sweep& sweep, std::ostream& out, std::ostream& progress, bool terminal) {
  const std::vector<Options> grid = make_grid(sweep);
  for (const Options& point : grid) sweep.check(point);

  std::vector<SweepRow> rows(grid.size());
  Progress meter(progress, terminal, grid.size());
  // Runs differ widely in length, so each is a task of its own.
  tbb::parallel_for(
      std::size_t{0}, grid.size(),
      [&](std::size_t i) {
        rows[i] = run_point(sweep, grid[i]);
        meter.count_one();
      },
      tbb::simple_partitioner());
  meter.erase();

  out << print_rows(rows, sweep.format) << std::flush;
  std::vector<results::JunitSuite> tests;
  tests.reserve(rows.size());
  for (const SweepRow& row : rows) {
    tests.push_back({name_of(row), row.totals ? row.totals->seconds : 0, row.error, row.outcomes});
  }
  if (sweep.conclude) sweep.conclude(tests);
  return count_failures(rows) == 0;
}

}  // namespace ackclock::cli
