#pragma once

#include <array>
#include <cstdint>
#include <cstdio>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "config/output_settings.h"
#include "tool/results/event_queue.h"
#include "tool/results/expectations.h"
#include "tool/results/json_writer.h"
#include "tool/results/junit.h"
#include "tool/results/output.h"
#include "tool/results/result.h"

namespace ackclock::results {

// The error of a run that was stopped before any test reported its end.
inline constexpr std::string_view kNoTestCompleted = "interrupted before a test was complete";

// Builds each test's Result from its events, and prints it as text, as -J or as --json-stream. Make
// it before anything that can fail, so that finish() can still give -J its one document.
class Printer {
 public:
  struct Setup {
    config::OutputSettings output;
    bool many_tests = false;  // A server without -1: a client's failure is not the server's.
    bool simulated = false;   // Print on the caller's thread, and show no date or machine.
    std::FILE* out = stdout;
    std::FILE* log = stderr;
    std::vector<Expectation> expectations{};  // Of the one test, or of each own test.
    // With `many_tests`, a client of several peers, or one that serves too. The tests up to this
    // number are its own, and only they decide whether it has succeeded.
    std::size_t own_tests = 0;
  };

  // The running endpoint. Both are called from the printing thread, until finish() returns.
  struct Source {
    std::function<telemetry::EndpointStats()> read_stats;
    std::function<void()> interrupt;  // Called if the output can no longer be written.
  };

  // Throws Error if the log file or the JUnit file cannot be opened. SIGPIPE must be ignored.
  explicit Printer(Setup setup);

  // For run::TestSetup. It must not be called after finish().
  [[nodiscard]] run::Observer observer();
  // Call it before Endpoint::run().
  void attach(Source source);
  // Call it once, after Endpoint::run() and before the endpoint is destroyed. `error` is why
  // set-up or the run failed, if it did. Prints all that is left, errors too, and returns whether
  // everything succeeded.
  [[nodiscard]] bool finish(const std::string& error = {});
  // After that, whether the tests met their expectations.
  [[nodiscard]] bool expectations_met() const;

 private:
  struct Test {
    std::uint64_t number = 0;
    Result result;
    bool printed_header = false;
    bool overlaps = false;  // Another ran at the same time, so its lines carry its number.
    std::array<std::uint64_t, 2> started_as{};  // Way::started, once it had started itself.
    std::string text_for_client;                // For --get-server-output.
  };

  // The tests whose data leaves this endpoint, or those whose data arrives.
  struct Way {
    std::uint64_t running = 0;
    std::uint64_t started = 0;
  };

  void handle(run::Event& event);
  void handle(std::uint64_t number, const run::Listening& listening);
  void handle(std::uint64_t number, const run::NoClientCame& idle);
  void handle(std::uint64_t number, const run::Warning& warning);
  void handle(std::uint64_t number, run::Started& started);
  void handle(std::uint64_t number, const run::StreamJoined& joined);
  void handle(std::uint64_t number, const run::Interval& interval);
  void handle(std::uint64_t number, run::ServerOutputRequest& request);
  void handle(std::uint64_t number, run::Finished& finished);

  [[nodiscard]] bool shares_endpoint() const { return setup_.own_tests != 0; }
  void join_ways(Test& test);
  void leave_ways(const Test& test);
  void describe_sharing(const Test& test, run::TestInfo& info) const;
  void end_shared_test(Test test);
  void print_held();
  void finish_shared_tests(const std::string& error);
  void judge_test(Test& test);
  void print_end(Test& test);
  void print_result(Test& test, bool with_counters);
  void log_failure(const Test& test);
  void write_junit();
  void print_event(const Test& test, std::string_view event,
                   const std::function<void(JsonWriter&)>& write_data);
  void print_event(const Test& test, std::string_view event, const Json& data);
  void print_lines(const Test& test, std::string_view lines);
  void print_and_keep(Test& test, const std::string& lines);
  [[nodiscard]] JsonPrinter json_printer(JsonPrinter::Layout layout);
  void read_counters(Result& result) const;
  [[nodiscard]] Origin origin() const;

  Setup setup_;
  Output output_;
  JunitFile junit_;
  std::function<telemetry::EndpointStats()> read_stats_;
  std::map<std::uint64_t, Test> running_;
  std::optional<Test> last_;  // The one test of a client, once it has finished.
  // Where tests share the endpoint, its counters are printed once, with the last of them. One that
  // may be the last waits here.
  std::optional<Test> held_;
  std::map<std::uint64_t, JunitSuite> judged_;  // By the test's number.
  std::array<Way, 2> ways_;                     // Out, and in.
  std::string last_warning_;
  std::uint16_t port_ = 0;
  std::uint64_t newest_ = 0;
  bool failed_ = false;
  bool no_client_came_ = false;
  std::optional<EventQueue> queue_;  // Last, so that its thread stops before the rest goes.
};

}  // namespace ackclock::results
