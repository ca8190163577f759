#include "tool/results/printer.h"

#include <fmt/core.h>
#include <sys/utsname.h>

#include <algorithm>
#include <array>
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

}  // namespace

Printer::Printer(Setup setup)
    : setup_(std::move(setup)),
      output_(setup_.output, setup_.out, setup_.log),
      junit_(setup_.output.junit) {
  if (setup_.simulated) return;
  queue_.emplace([this](run::Event& event, std::uint64_t dropped) {
    handle(event);
    if (dropped == 0) return;
    output_.log_error(fmt::format(
        "{} warnings or intervals were left out: the output is read too slowly", dropped));
  });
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
    result.expectations = judge(setup_.expectations, result);
    if (setup_.output.is_text() && !result.expectations.empty()) {
      print_lines(*last_, '\n' + text::outcome_lines(result.expectations));
    }
    print_end(*last_);
    write_junit(result);
    if (setup_.output.is_text() && result.error.empty() && result.info.client) {
      print_lines(*last_, "\niperf Done.\n");
    }
    failed_ = failed_ || !result.error.empty();
  }
  output_.flush();
  if (!write_error.empty() && !(last_ && last_->result.error.starts_with(write_error))) {
    output_.log_failure(write_error);
  }
  return !failed_ && write_error.empty();
}

void Printer::write_junit(const Result& result) try {
  const std::string& title = result.info.title;
  junit_.write(std::array{JunitSuite::of(title.empty() ? "ackclock" : title, result)});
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
  if (log::enabled(log::Level::warning)) output_.log_error(warning.text);
}

void Printer::handle(std::uint64_t number, run::Started& started) {
  Test& test = running_[number];
  test.number = number;
  test.result.origin = origin();
  if (started.began) test.result.origin.set_began(*started.began);
  test.result.info = std::move(started.info);
  test.result.started = true;
  for (auto& entry : running_) entry.second.overlaps |= running_.size() > 1;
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
  test.result.set_measurements(std::move(request.result));
  run::ServerOutput output;
  if (setup_.output.is_text()) {
    output.text = test.text_for_client + text::summary(test.result, setup_.output);
  } else {
    read_counters(test.result);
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
  test.result.set_measurements(std::move(finished.result));
  if (setup_.output.is_text()) print_lines(test, text::summary(test.result, setup_.output));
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
  Result& result = test.result;
  if (!result.started) result.origin = origin();
  if (setup_.output.as_iperf3 && !result.error.empty()) {
    result.error = iperf3::error_as_iperf3(result.error);
  }
  if (!setup_.output.is_text()) read_counters(result);
  if (setup_.output.json_stream) {
    const run::ServerOutput& server = result.server_output;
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
  if (result.error.empty()) return;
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
  // As in iperf3, a client's title does not reach the server's text.
  const run::TestInfo& info = test.result.info;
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
