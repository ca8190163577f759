#include "tool/results/printer.h"

#include <fmt/core.h>
#include <sys/utsname.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <utility>

#include "base/log.h"
#include "base/text.h"
#include "base/units.h"
#include "tool/iperf3/wording.h"
#include "tool/results/json.h"
#include "tool/results/text.h"
#include "tool/results/text_figures.h"
#include "wire/simd.h"

namespace ackclock::results {
namespace {

// Null if it would be too long to send. Its size is found first, which takes no memory.
std::shared_ptr<const Json> document_for_client(const Result& result) {
  constexpr std::size_t kSmallestInterval = 100;
  if (result.intervals.size() > run::kMaxServerOutput / kSmallestInterval) return nullptr;
  std::size_t size = 0;
  JsonPrinter counter(JsonPrinter::Layout::one_line,
                      [&size](std::string_view piece) { size += piece.size(); });
  json::write_document(result, counter);
  if (size > run::kMaxServerOutput) return nullptr;
  auto document = std::make_shared<Json>();
  JsonBuilder builder(*document);
  json::write_document(result, builder);
  return document;
}

// "to 198.18.0.2", "from 198.18.0.3": which way the test was opened, whichever way its data runs.
std::string peer_label(const run::TestInfo& info) {
  return (info.client ? "to " : "from ") + printable(info.peer_name);
}

// Whether its data leaves this end (way 0), or arrives (way 1).
bool runs(const run::TestInfo& info, unsigned way) {
  return info.spec.bidirectional || info.spec.transactions || info.sends(0) == (way == 0);
}

}  // namespace

Printer::Printer(Setup setup)
    : setup_(std::move(setup)),
      output_(setup_.output, setup_.out, setup_.log),
      junit_(setup_.output.junit) {
  if (setup_.simulated) return;
  queue_.emplace(
      [this](run::Event& event, std::uint64_t dropped) {
        handle(event);
        if (dropped == 0) return;
        output_.log_error(fmt::format(
            "{} warnings or intervals were left out: the output is read too slowly", dropped));
      },
      setup_.own_tests);
}

run::Observer Printer::observer() {
  return [this](run::Event event) { queue_ ? queue_->push(std::move(event)) : handle(event); };
}

void Printer::attach(Source source) {
  read_stats_ = std::move(source.read_stats);
  output_.on_failure(std::move(source.interrupt));
}

bool Printer::finish(const std::string& error) {
  queue_.reset();
  output_.on_failure(nullptr);
  if (shares_endpoint()) finish_shared_tests(error);
  const bool needs_no_test = setup_.many_tests || (no_client_came_ && setup_.expectations.empty());
  if (!last_ && (!needs_no_test || !error.empty())) {
    // The endpoint failed, or was stopped, with no test to report that.
    last_ = running_.empty() ? Test() : std::move(running_.begin()->second);
    last_->result.set_measurements({.error = std::string(kNoTestCompleted)});
  }
  const std::string& write_error = output_.failure();
  if (last_) {
    Result& result = last_->result;
    // An endpoint that fails interrupts its test, and knows the cause.
    if (!error.empty()) result.error = error;
    if (!write_error.empty()) result.error = write_error;
    judge_test(*last_);
    print_end(*last_);
  }
  const bool client_done = !failed_ && (last_ ? last_->result.info.client : shares_endpoint());
  if (!judged_.empty()) write_junit();
  if (setup_.output.is_text() && client_done) {
    const Test none;
    print_lines(last_ ? *last_ : none, "\niperf Done.\n");
  }
  output_.flush();
  if (!write_error.empty() && !(last_ && last_->result.error.starts_with(write_error))) {
    output_.log_failure(write_error);
  }
  return !failed_ && write_error.empty();
}

bool Printer::expectations_met() const {
  return std::ranges::all_of(judged_,
                             [](const auto& entry) { return all_met(entry.second.outcomes); });
}

void Printer::judge_test(Test& test) {
  Result& result = test.result;
  result.expectations = judge(setup_.expectations, result);
  if (setup_.output.is_text() && !result.expectations.empty()) {
    print_lines(test, '\n' + text::outcome_lines(result.expectations));
  }
  std::string name = result.info.title.empty() ? "ackclock" : result.info.title;
  if (result.info.shares_endpoint) name += ' ' + peer_label(result.info);
  judged_[test.number] = JunitSuite::of(std::move(name), result);
  failed_ = failed_ || !result.error.empty();
}

void Printer::join_ways(Test& test) {
  run::TestInfo& info = test.result.info;
  info.shares_endpoint = shares_endpoint();
  for (unsigned way = 0; way < ways_.size(); ++way) {
    if (!runs(info, way)) continue;
    if (ways_[way].running++ != 0) info.shares_link = shares_endpoint();
    test.started_as[way] = ++ways_[way].started;
  }
}

void Printer::leave_ways(const Test& test) {
  for (unsigned way = 0; way < ways_.size(); ++way) {
    if (test.started_as[way] != 0) --ways_[way].running;
  }
}

void Printer::describe_sharing(const Test& test, run::TestInfo& info) const {
  if (!shares_endpoint()) return;
  info.shares_endpoint = true;
  info.shares_link = test.result.info.shares_link;
  for (unsigned way = 0; way < ways_.size(); ++way) {
    const std::uint64_t own = test.started_as[way];
    if (own != 0 && own != ways_[way].started) info.shares_link = true;
  }
}

void Printer::end_shared_test(Test test) {
  print_held();
  if (test.number <= setup_.own_tests) judge_test(test);
  log_failure(test);
  held_ = std::move(test);
  if (!running_.empty() || judged_.size() < setup_.own_tests) print_held();
}

void Printer::print_held() {
  if (held_) print_result(*held_, false);
  held_.reset();
}

// An endpoint that fails leaves tests unfinished. The error gets a document of its own after them.
void Printer::finish_shared_tests(const std::string& error) {
  while (!running_.empty()) {
    run::Finished cut_short{{.error = error.empty() ? std::string(kNoTestCompleted) : error}};
    handle(running_.begin()->first, cut_short);
  }
  if (held_) print_result(*held_, error.empty());
  held_.reset();
  const auto failures =
      std::ranges::count_if(judged_, [](const auto& entry) { return !entry.second.error.empty(); });
  if (failures != 0 && setup_.own_tests > 1) {
    output_.log_failure(fmt::format("{} of {} tests failed", failures, setup_.own_tests));
  }
  failed_ = failed_ || judged_.size() < setup_.own_tests;
}

void Printer::write_junit() try {
  std::vector<JunitSuite> suites;
  suites.reserve(judged_.size());
  for (const auto& [number, suite] : judged_) suites.push_back(suite);
  junit_.write(suites);
} catch (const Error& error) {
  output_.log_error(error.what());
  failed_ = true;
}

void Printer::handle(run::Event& event) {
  try {
    std::visit([&](auto& what) { handle(event.test, what); }, event.what);
  } catch (const std::exception& error) {
    output_.fail(error.what());
  }
  output_.flush();
}

void Printer::handle(std::uint64_t /*number*/, const run::Listening& listening) {
  port_ = listening.port;
  if (setup_.output.is_text()) output_.write_lines("", text::listening(port_, 1));
}

void Printer::handle(std::uint64_t /*number*/, const run::NoClientCame& idle) {
  no_client_came_ = true;
  output_.log_error(
      fmt::format("no client came within {} (--idle-timeout)", print_duration(idle.waited)));
}

void Printer::handle(std::uint64_t /*number*/, const run::Warning& warning) {
  // Each of a client's tests warns of the same flags.
  if (shares_endpoint() && std::exchange(last_warning_, warning.text) == warning.text) return;
  if (log::enabled(log::Level::warning)) output_.log_error(warning.text);
}

void Printer::handle(std::uint64_t number, run::Started& started) {
  print_held();
  Test& test = running_[number];
  test.number = number;
  test.result.origin = origin();
  if (started.began) test.result.origin.set_began(*started.began);
  test.result.info = std::move(started.info);
  test.result.started = true;
  join_ways(test);
  test.overlaps = running_.size() > 1;
  if (running_.size() == 2) {
    for (auto& entry : running_) entry.second.overlaps = true;
  }
  if (setup_.output.is_text())
    print_and_keep(test, text::start(test.result, setup_.output.verbose));
  if (setup_.output.json_stream) print_event(test, "start", json::start(test.result));
}

void Printer::handle(std::uint64_t number, const run::StreamJoined& joined) {
  if (!setup_.output.is_text()) return;
  print_and_keep(running_[number], text::joined(joined.stream, joined.addresses));
}

void Printer::handle(std::uint64_t number, const run::Interval& interval) {
  Test& test = running_[number];
  const run::TestInfo& info = test.result.info;
  if (setup_.output.is_text()) {
    const bool first = !std::exchange(test.printed_header, true);
    return print_and_keep(test, text::interval(info, interval, first, setup_.output.unit));
  }
  if (setup_.output.json_stream) print_event(test, "interval", json::interval(info, interval));
  // Intervals are kept only for a document that has yet to be written.
  if (setup_.output.prints_document() || info.output_wanted) test.result.intervals.add(interval);
}

void Printer::handle(std::uint64_t number, run::ServerOutputRequest& request) {
  Test& test = running_[number];
  describe_sharing(test, request.result.info);
  test.result.set_measurements(std::move(request.result));
  run::ServerOutput output;
  if (setup_.output.is_text()) {
    output.text = test.text_for_client + text::summary(test.result, setup_.output);
  } else {
    if (!shares_endpoint()) read_counters(test.result);
    output.json = document_for_client(test.result);
  }
  if (!output.json && (output.text.empty() || output.text.size() > run::kMaxServerOutput)) {
    output.text = "The output is too long to send.\n";
  }
  request.reply(std::move(output));
}

void Printer::handle(std::uint64_t number, run::Finished& finished) {
  Test test = std::move(running_[number]);
  running_.erase(number);
  test.number = number;
  const bool interrupted = finished.result.interrupted;
  describe_sharing(test, finished.result.info);
  leave_ways(test);
  test.result.set_measurements(std::move(finished.result));
  if (setup_.output.is_text()) print_lines(test, text::summary(test.result, setup_.output));
  if (shares_endpoint()) return end_shared_test(std::move(test));
  if (!setup_.many_tests) {
    // Its JSON waits for finish(), when the counters are final.
    last_ = std::move(test);
    return;
  }
  print_end(test);
  failed_ = failed_ || interrupted;
  newest_ = std::max(newest_, number);
  if (setup_.output.is_text() && running_.empty() && !interrupted) {
    output_.write_lines("", text::listening(port_, newest_ + 1));
  }
}

void Printer::print_end(Test& test) {
  print_result(test, true);
  log_failure(test);
}

void Printer::print_result(Test& test, bool with_counters) {
  Result& result = test.result;
  if (!result.started) result.origin = origin();
  if (setup_.output.as_iperf3 && !result.error.empty()) {
    result.error = iperf3::error_as_iperf3(result.error);
  }
  if (with_counters && !setup_.output.is_text()) read_counters(result);
  if (setup_.output.json_stream) {
    const run::ServerOutput& server = result.server_output;
    // Only this event names the peer.
    if (!result.started && result.info.shares_endpoint) {
      print_event(test, "start", json::start(result));
    }
    if (!result.error.empty()) print_event(test, "error", Json(result.error));
    if (!server.text.empty()) print_event(test, "server_output_text", Json(server.text));
    if (server.json) print_event(test, "server_output_json", *server.json);
    print_event(test, "ackclock", json::extension(result));
    print_event(test, "end", [&result](JsonWriter& out) { json::write_end(result, out); });
  }
  if (setup_.output.prints_document()) {
    JsonPrinter out = json_printer(JsonPrinter::Layout::indented);
    json::write_document(result, out);
    output_.write("\n");
  }
  output_.flush();
}

void Printer::log_failure(const Test& test) {
  const Result& result = test.result;
  const run::TestInfo& info = result.info;
  if (result.error.empty()) return;
  if (info.shares_endpoint) {
    const std::string from = info.local_host.empty() ? "" : "from " + info.local_host + ' ';
    return output_.log_failure(
        fmt::format("test {} {}{} failed: {}", test.number, from, peer_label(info), result.error));
  }
  if (!setup_.many_tests || test.number == 0) return output_.log_failure(result.error);
  output_.log_failure(fmt::format("test {} of {} failed: {}", test.number,
                                  result.info.peer.to_string(), result.error));
}

void Printer::print_event(const Test& test, std::string_view event,
                          const std::function<void(JsonWriter&)>& write_data) {
  JsonPrinter out = json_printer(JsonPrinter::Layout::one_line);
  out.begin_object();
  out.member("event", event);
  if (setup_.many_tests) out.member("test", test.number);
  out.key("data");
  write_data(out);
  out.end();
  output_.write("\n");
}

void Printer::print_event(const Test& test, std::string_view event, const Json& data) {
  print_event(test, event, [&data](JsonWriter& out) { out.value(data); });
}

void Printer::print_lines(const Test& test, std::string_view lines) {
  std::string prefix = test.overlaps ? fmt::format("#{} ", test.number) : "";
  const run::TestInfo& info = test.result.info;
  if (info.shares_endpoint) prefix = fmt::format("#{} {}:  ", test.number, peer_label(info));
  // As in iperf3, a client's title does not reach the server's text.
  if (!info.title.empty() && (info.client || info.raw)) prefix += printable(info.title) + ":  ";
  output_.write_lines(prefix, lines);
}

void Printer::print_and_keep(Test& test, const std::string& lines) {
  if (test.result.info.output_wanted && test.text_for_client.size() <= run::kMaxServerOutput) {
    test.text_for_client += lines;
  }
  print_lines(test, lines);
}

JsonPrinter Printer::json_printer(JsonPrinter::Layout layout) {
  return {layout, [this](std::string_view piece) { output_.write(piece); }};
}

void Printer::read_counters(Result& result) const {
  if (read_stats_) result.set_counters(read_stats_());
}

Origin Printer::origin() const {
  if (setup_.simulated) return {.system = "simulated"};
  utsname name{};
  uname(&name);
  return {.system = fmt::format("{} {} {} {} {}", name.sysname, name.nodename, name.release,
                                name.version, name.machine),
          .date = std::time(nullptr),
          .simd = std::string(wire::name_of(wire::kernels().simd))};
}

}  // namespace ackclock::results
