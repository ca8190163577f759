#include "tool/iperf3/admission.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/units.h"

namespace ackclock::iperf3 {
namespace {

// The lower of the client's rate and a stream's part of the server's limit; 0 if there is neither.
// The stack holds each stream to the server's own `tcp.rate` as well.
std::uint64_t rate_for(const Parameters& asked, const config::ServerSettings& limits) {
  if (limits.max_rate == 0) return asked.rate;
  const std::uint64_t part =
      std::max<std::uint64_t>(limits.max_rate / asked.spec.total_streams(), 1);
  return asked.rate == 0 ? part : std::min(asked.rate, part);
}

}  // namespace

void check_limits(const Parameters& asked, const config::ServerSettings& limits) {
  const workload::TestSpec& spec = asked.spec;
  const workload::TransactionSpec transactions =
      spec.transactions.value_or(workload::TransactionSpec{});
  const bool endless = spec.time == 0s && spec.bytes == 0 && transactions.count == 0 && !asked.file;
  if (limits.max_duration > 0s && (endless || spec.time + spec.omit > limits.max_duration)) {
    throw ProtocolError(
        Code::duration_limit,
        fmt::format("the test is longer than the server allows, {} (server.max_duration)",
                    print_duration(limits.max_duration)));
  }
  if (asked.start_in > limits.max_wait) {
    throw ProtocolError(Code::duration_limit,
                        fmt::format("the wait for --start-at is longer than the server allows, {} "
                                    "(server.max_wait); lower test.start_lead at the client",
                                    print_duration(limits.max_wait)));
  }
  const bool too_fast = asked.rate > limits.max_rate / spec.total_streams() ||
                        transactions.rate > limits.max_rate / 8 / transactions.bytes();
  if (limits.max_rate != 0 && too_fast) {
    throw ProtocolError(
        Code::rate_limit,
        fmt::format("the test is faster than the server allows, {} (server.max_rate)",
                    print_bit_rate(limits.max_rate)));
  }
}

void check_file(const Parameters& asked) {
  const workload::TestSpec& spec = asked.spec;
  if (spec.transactions) {
    throw ProtocolError(Code::unimplemented,
                        "the server has a file (-F), which excludes --rr and --crr");
  }
  if (asked.verify) {
    throw ProtocolError(Code::unimplemented, "the server has a file (-F), which excludes --verify");
  }
  if (spec.bidirectional) {
    throw ProtocolError(Code::unimplemented, "the server has a file (-F), which excludes --bidir");
  }
  if (spec.reverse ? !spec.listed() : spec.streams > 1) {
    throw ProtocolError(Code::streams, "the server's file (-F) cannot take that many streams");
  }
}

bool has_congestion(const tcp::Settings& own, const std::string& name) {
  try {
    tcp::with_options(own, {{"tcp.congestion", name}});
    return true;
  } catch (const ConfigError&) {
    return false;
  }
}

bool may_burst(const tcp::Settings& own, const config::ServerSettings& limits) {
  return own.rate == 0 && limits.max_rate == 0;
}

Options stream_options(const Parameters& asked, const tcp::Settings& own,
                       const config::ServerSettings& limits) {
  Options options;
  const auto add = [&options](const char* key, std::uint64_t value) {
    if (value != 0) options.emplace_back(key, std::to_string(value));
  };
  if (!asked.profile.empty()) options.emplace_back("profile", asked.profile);
  add("tcp.rate", rate_for(asked, limits));
  add("tcp.window", asked.window);
  add("tcp.mss", asked.mss);
  add("tcp.tos", asked.tos);
  add("tcp.flow_label", asked.flow_label);
  if (may_burst(own, limits) && asked.fq_rate == 0) {
    add("tcp.rate_burst", asked.burst * asked.spec.block_size);
  }
  if (asked.repeating_payload != own.repeating_payload) {
    options.emplace_back("tcp.repeating_payload", asked.repeating_payload ? "true" : "false");
  }
  add("tcp.no_delay", asked.no_delay ? 1 : 0);
  if (has_congestion(own, asked.congestion))
    options.emplace_back("tcp.congestion", asked.congestion);
  try {
    tcp::with_options(own, options);
  } catch (const ConfigError& error) {
    throw ProtocolError(Code::bad_parameters, error.what());
  }
  return options;
}

}  // namespace ackclock::iperf3
