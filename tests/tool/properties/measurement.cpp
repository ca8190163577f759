#include "tool/properties/measurement.h"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "config/settings.h"
#include "driver/dpdk/runtime.h"
#include "path/pair.h"
#include "tool/properties/link_record.h"
#include "tool/results/printer.h"
#include "tool/run/flows.h"
#include "tool/run/in_process.h"

namespace ackclock::test {
namespace {

using Json = nlohmann::json;

config::Settings resolve(const Scenario& scenario, const Options& more = {}) {
  Options assignments = scenario.settings;
  assignments.insert(assignments.end(), more.begin(), more.end());
  assignments.emplace_back("output.json", "true");
  return config::resolve(config::with_simulator_defaults(assignments));
}

Json simulate(const config::Settings& settings, const run::Flows& flows, LinkRecord& record) {
  char* text = nullptr;
  std::size_t size = 0;
  std::FILE* const out = open_memstream(&text, &size);
  {
    results::Printer printer({.output = settings.output, .simulated = true, .out = out});
    run::InProcessTest ends = run::make_in_process_test(
        {settings.test, settings.host.tcp, printer.observer(), true, flows.starts},
        path::server_address(settings.host), flows.options);
    const auto simulator =
        sim::make_simulator({.host = settings.host,
                             .path = settings.path,
                             .cores = dpdk::loop_workers(settings.device) / 2,
                             .tap = [&](const sim::TapEvent& event) { record.see(event); }});
    simulator->run(std::array{std::move(ends.client), std::move(ends.server)});
    static_cast<void>(printer.finish());  // A failure is in the document too.
  }
  std::fclose(out);
  const std::unique_ptr<char, void (*)(void*)> owner(text, std::free);
  return Json::parse(text, text + size);
}

// The payload that the link sends in `seconds`, and what can be counted in that time although the
// link sent it just before: the packet in transmission, whatever jitter or reordering has held
// back, and for each stream one segment whose ACK was delayed.
double most_payload(const config::Settings& settings, const LinkRecord& record, double seconds) {
  const path::Settings& path = settings.path;
  Duration held_back = 2 * path.jitter + (path.reorder > 0 ? path::reorder_delay(path) : 0s);
  if (path.direction == path::Direction::both) held_back *= 2;
  // A longer path holds a packet back too, beside a shorter one.
  Duration shortest = path.delay.value_or(0s);
  for (const auto& [port, delay] : path.port_delay) shortest = std::min(shortest, delay);
  held_back += 2 * (path.delay.value_or(0s) - shortest);
  const double packets = static_cast<double>(path.link_rate.value_or(0)) / 8 *
                         (seconds + to_seconds(held_back)) / std::max(record.packet_size(), 1U);
  return (packets + 1 + settings.test.parallel) * record.mss();
}

}  // namespace

Measurement measure(const Scenario& scenario) {
  const run::Flows flows = run::read_flows(scenario.flows, resolve(scenario), true);
  const config::Settings settings = resolve(scenario, flows.common_settings);
  LinkRecord record(settings.test.reverse ? path::End::server : path::End::client);
  const Json document = simulate(settings, flows, record);

  Measurement result{.error = document.value("error", "")};
  if (!result.error.empty()) return result;
  const auto add_figure = [&](const std::string& name, const Json& figure) {
    const double seconds = figure.at("seconds");
    result.figures.push_back({name, figure.at("bits_per_second"),
                              8 * most_payload(settings, record, seconds) / seconds});
    return result.figures.back().bits_per_second;
  };
  for (const Json& interval : document.at("intervals")) {
    add_figure(fmt::format("interval {}", result.figures.size() + 1), interval.at("sum"));
  }
  result.sent_rate = add_figure("sum_sent", document.at("end").at("sum_sent"));
  result.received_rate = add_figure("sum_received", document.at("end").at("sum_received"));
  result.limited_by = document.at("ackclock").at("limited_by");
  result.advice = document.at("ackclock").at("advice");

  // In the simulator a test's time counts from the SYN. Its figures cover none in which no stream
  // ran.
  const bool all_are_flows = flows.starts.size() == settings.test.parallel;
  const Time from =
      std::max(settings.test.omit, all_are_flows ? std::ranges::min(flows.starts) : 0s);
  const Time to = settings.test.omit + settings.test.time.value_or(0s);
  result.delivered_rate =
      8 * static_cast<double>(record.delivered(from, to)) / to_seconds(to - from);
  result.link_busy = record.busy(from, to);
  return result;
}

}  // namespace ackclock::test
