// `ackclock sim --sweep`: a grid of simulations, run in parallel.
#pragma once

#include <atomic>
#include <functional>
#include <iosfwd>

#include "tool/results/junit.h"

namespace ackclock::cli {

struct Sweep {
  enum class Format : std::uint8_t { table, csv, json };

  std::vector<std::string> axes;  // Each is KEY=A,B,C, as the user gave it.
  Format format = Format::table;

  // The setting that a user's KEY stands for: `loss` gives `path.loss`. Throws ConfigError.
  std::function<std::string(std::string_view key)> resolve;
  // Throws ConfigError unless the command's settings with `point` on top can be run.
  std::function<void(const Options& point)> check;
  // Runs one simulation. It is called on several threads at once, and should
  // return soon once `interrupted` is set.
  std::function<results::Result(const Options& point)> run;
  const std::atomic<bool>* interrupted = nullptr;
  // Gets the outcomes of all the runs, once their rows are printed. It may be empty.
  std::function<void(std::span<const results::JunitSuite>)> conclude{};
};

// Checks every point, runs them, and prints a row for each to `out`. Progress goes to `progress`,
// on one line if that is a terminal. Returns false if a point failed or was not run.
bool run_sweep(const Sweep& sweep, std::ostream& out, std::ostream& progress, bool terminal);

}  // namespace ackclock::cli
