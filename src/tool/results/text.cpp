#include "tool/results/text.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <map>

#include "base/text.h"
#include "tool/results/json_writer.h"
#include "tool/results/text_figures.h"
#include "tool/results/text_transactions.h"

namespace ackclock::results::text {
namespace {

using run::StreamTotals;
using run::TestInfo;

std::string stream_label(std::uint32_t stream) { return fmt::format("{:3}", socket_of(stream)); }

// One line in place of a line for each of thousands of streams.
std::string rate_distribution(const Result& result, unsigned direction, char unit) {
  std::vector<double> rates;
  for (const run::StreamResult& stream : result.streams_of(direction)) {
    rates.push_back(stream.receiver.bits_per_second() / 8);
  }
  if (rates.empty()) return "";
  std::sort(rates.begin(), rates.end());
  const auto rate = [unit](double bytes) { return std::string(trim(quantity(bytes, unit))); };
  return fmt::format("{} streams: slowest {}/sec, median {}/sec, fastest {}/sec, fairness {:.3f}\n",
                     rates.size(), rate(rates.front()), rate(rates[rates.size() / 2]),
                     rate(rates.back()), result.directions[direction].fairness);
}

std::string bulk_summary(const Result& result, char unit) {
  const run::TestSpec& spec = result.info.spec;
  const bool retransmits = result.directions[0].sender.counts_retransmits || spec.bidirectional;
  std::string lines = header(result.info, retransmits ? "         Retr" : "");
  for (unsigned direction = 0; direction < spec.directions(); ++direction) {
    for (std::uint32_t each = 0; spec.listed() && each < result.streams_of(direction).size();
         ++each) {
      const std::uint32_t stream = direction * spec.streams + each;
      lines += total_lines(result, direction, stream_label(stream), result.streams[stream], unit);
    }
    if (spec.streams > 1)
      lines += total_lines(result, direction, "SUM", result.directions[direction].sum, unit);
    if (!spec.listed()) lines += rate_distribution(result, direction, unit);
  }
  return lines;
}

// Which streams ran which congestion control, where they differ.
std::string congestion_lines(const Result& result) {
  if (!result.mixes_congestion()) return "";
  std::map<std::string_view, std::vector<std::uint32_t>> sockets;
  for (std::uint32_t stream = 0; stream < result.streams.size(); ++stream) {
    sockets[result.congestion_of(stream)].push_back(socket_of(stream));
  }
  std::string lines;
  for (const auto& [name, list] : sockets) {
    lines += fmt::format("Congestion control {}: {}\n", printable(name),
                         result.info.spec.listed() ? fmt::format("ID {}", fmt::join(list, ", "))
                                                   : fmt::format("{} streams", list.size()));
  }
  return lines;
}

std::string cpu_and_congestion_lines(const Result& result) {
  const auto use = [](const run::CpuUse& cpu) {
    return fmt::format("{:.1f}% ({:.1f}%u/{:.1f}%s)", cpu.user + cpu.system, cpu.user, cpu.system);
  };
  const bool sends = result.info.sends(0);
  const auto& sender = result.directions[0].sender;
  const auto& receiver = result.directions[0].receiver;
  std::string lines =
      fmt::format("CPU Utilization: local/{} {}, remote/{} {}\n", sends ? "sender" : "receiver",
                  use((sends ? sender : receiver).cpu), sends ? "receiver" : "sender",
                  use((sends ? receiver : sender).cpu));
  for (const auto& [name, side] : {std::pair{"snd", &sender}, {"rcv", &receiver}}) {
    if (side->congestion.empty()) continue;
    lines += fmt::format("{}_tcp_congestion {}\n", name, printable(side->congestion));
  }
  return lines;
}

std::string verdict_lines(const Result& result) {
  if (!result.endpoint) return "";
  const telemetry::EndpointStats& stats = *result.endpoint;
  std::string lines;
  const TestInfo& test = result.info;
  if (test.verify && (stats.verified_bytes != 0 || result.directions[0].receiver.known)) {
    lines +=
        fmt::format("Verified {} bytes: {} wrong\n", stats.verified_bytes, stats.verify_errors);
  }
  const telemetry::Diagnosis& diagnosis = stats.diagnosis;
  const std::string shares = diagnosis.describe_shares();
  const bool in_doubt = !shares.empty() && !diagnosis.decided;
  lines +=
      fmt::format("Limited by: {}{}\nAdvice: {}\n", shares.empty() ? diagnosis.limited_by : shares,
                  in_doubt ? ", or perhaps the link" : "", diagnosis.advice);
  for (const std::string& note : diagnosis.notes) lines += fmt::format("Note: {}\n", note);
  return '\n' + lines + rfc6349_lines(result) + latency_lines(result);
}

std::string parameters_line(const TestInfo& test) {
  const run::TestSpec& spec = test.spec;
  const std::string length =
      spec.in_blocks    ? fmt::format("{} blocks to send", spec.bytes / spec.block_size)
      : spec.bytes != 0 ? fmt::format("{} bytes to send", spec.bytes)
                        : fmt::format("{:g} second test", to_seconds(spec.time));
  return fmt::format(
      "Starting Test: protocol: TCP, {} streams, {} byte blocks, omitting {:g} seconds, {}, tos "
      "{}\n",
      spec.streams, spec.block_size, to_seconds(spec.omit), length, test.tos);
}

}  // namespace

std::string quantity(double bytes, char unit) {
  constexpr std::string_view kPrefixes = " kmgt";
  const bool in_bytes = unit >= 'A' && unit <= 'Z';
  const double step = in_bytes ? 1024 : 1000;
  const std::size_t fixed = kPrefixes.find(to_lower({&unit, 1}));
  const bool fit = fixed == std::string_view::npos;
  double value = in_bytes ? bytes : bytes * 8;
  std::size_t power = 0;
  for (; fit ? value >= step && power + 1 < kPrefixes.size() : power < fixed; ++power)
    value /= step;
  const int decimals = value < 9.995 ? 2 : (value < 99.95 ? 1 : 0);
  return fmt::format("{:4.{}f} {}{}", value, decimals, std::array{"", "K", "M", "G", "T"}[power],
                     in_bytes ? "Bytes" : "bits");
}

std::string header(const TestInfo& test, std::string_view more) {
  return fmt::format("[ ID]{} Interval           Transfer     Bitrate{}\n",
                     test.spec.bidirectional ? "[Role]" : "", more);
}

std::string common_columns(const TestInfo& test, unsigned direction, std::string_view label,
                           Duration start, Duration end, std::uint64_t bytes, char unit) {
  const std::string role =
      fmt::format("[{}-{}]", test.sends(direction) ? "TX" : "RX", test.client ? 'C' : 'S');
  const auto size = static_cast<double>(bytes);
  return fmt::format("[{}]{} {:6.2f}-{:<6.2f} sec  {}  {}/sec", label,
                     test.spec.bidirectional ? role : "", to_seconds(start), to_seconds(end),
                     quantity(size, 'A'),
                     quantity(end > start ? size / to_seconds(end - start) : 0, unit));
}

std::string total_lines(const Result& result, unsigned direction, std::string_view label,
                        const run::StreamResult& stream, char unit) {
  const auto line = [&](const StreamTotals& side) {
    return common_columns(result.info, direction, label, side.start, side.time, side.bytes, unit);
  };
  std::string lines;
  if (const auto& sender = result.directions[direction].sender; sender.known) {
    const std::string retransmits =
        sender.counts_retransmits ? std::to_string(stream.sender.retransmits) : "";
    lines += fmt::format("{}  {:>3}             sender\n", line(stream.sender), retransmits);
  }
  if (result.directions[direction].receiver.known) {
    lines += line(stream.receiver) + "                  receiver\n";
  }
  return lines;
}

std::string listening(std::uint16_t port, std::uint64_t next_test) {
  const std::string rule(59, '-');
  return fmt::format("{0}\nServer listening on {1} (test #{2})\n{0}\n", rule, port, next_test);
}

std::string start(const Result& result, bool verbose) {
  const TestInfo& test = result.info;
  const Origin& origin = result.origin;
  std::string lines;
  if (verbose) {
    lines += fmt::format("{}\n{}\n", origin.version, origin.system);
    if (!origin.simd.empty()) lines += fmt::format("Vector instructions: {}\n", origin.simd);
    lines += fmt::format("Time: {}\n", show_date(origin.date));
  }
  const std::string peer = printable(test.peer_name);
  lines += fmt::format("{} {}, port {}\n",
                       test.client ? "Connecting to host" : "Accepted connection from", peer,
                       test.peer.port);
  if (test.client && test.spec.reverse) {
    lines += fmt::format("Reverse mode, remote host {} is sending\n", peer);
  }
  if (verbose) {
    if (!test.raw) lines += fmt::format("      Cookie: {}\n", printable(show_cookie(test)));
    if (test.mss != 0) {
      lines +=
          fmt::format("      TCP MSS: {}{}\n", test.mss, test.mss_requested ? "" : " (default)");
    }
  }
  if (test.spec.listed()) {
    for (std::uint32_t stream = 0; stream < test.addresses.size(); ++stream) {
      if (test.addresses[stream].local.port != 0) lines += joined(stream, test.addresses[stream]);
    }
  } else if (!test.spec.transactions) {
    lines += fmt::format("[SUM] {} streams connected; only their sums are listed\n",
                         test.spec.total_streams());
  }
  if (test.spec.transactions) return lines + transactions_plan(test);
  return verbose ? lines + parameters_line(test) : lines;
}

std::string joined(std::uint32_t stream, const run::StreamAddresses& ends) {
  return fmt::format("[{}] local {} port {} connected to {} port {}\n", stream_label(stream),
                     ends.local.ip.to_string(), ends.local.port, ends.remote.ip.to_string(),
                     ends.remote.port);
}

std::string interval(const TestInfo& test, const run::Interval& interval, bool first, char unit) {
  if (interval.transactions) return transactions_interval(interval, first);
  const run::TestSpec& spec = test.spec;
  const bool any_sends = test.sends(0) || spec.bidirectional;
  const bool several = interval.streams.size() > spec.directions();
  std::string lines(first     ? header(test, any_sends ? "         Retr  Cwnd" : "")
                    : several ? kSeparator
                              : "");
  const auto add = [&](unsigned direction, std::string_view label, const run::StreamSample& sample,
                       const std::string& cwnd) {
    lines +=
        common_columns(test, direction, label, interval.start, interval.end, sample.bytes, unit);
    if (test.sends(direction)) {
      lines += fmt::format("  {:3}   {:<10}", sample.retransmits, cwnd);
    } else {
      lines.append(18, ' ');
    }
    lines += interval.omitted ? "       (omitted)\n" : "\n";
  };
  for (unsigned direction = 0; direction < spec.directions(); ++direction) {
    for (const run::StreamSample& sample : interval.streams) {
      if (spec.direction_of(sample.stream) != direction) continue;
      add(direction, stream_label(sample.stream), sample, quantity(sample.cwnd, 'A'));
    }
    if (several || interval.streams.empty()) add(direction, "SUM", interval.sums[direction], "");
  }
  return lines + probe_line(interval);
}

std::string summary(const Result& result, const config::OutputSettings& output) {
  if (result.directions.empty()) return "";
  std::string lines(kSeparator);
  if (output.verbose && result.error.empty()) lines += "Test Complete. Summary Results:\n";
  lines += result.transactions ? transactions_summary(result) : bulk_summary(result, output.unit);
  lines += congestion_lines(result);
  if (output.verbose) lines += cpu_and_congestion_lines(result);
  lines += verdict_lines(result);
  const run::ServerOutput& server = result.server_output;
  if (!server.text.empty()) lines += "\nServer output:\n" + printable(server.text, true);
  if (server.json) {
    lines += "\nServer JSON output:\n";
    JsonPrinter(JsonPrinter::Layout::indented, [&lines](std::string_view piece) {
      lines += printable(piece, true);
    }).value(*server.json);
  }
  return lines.ends_with('\n') ? lines : lines + '\n';
}

}  // namespace ackclock::results::text
