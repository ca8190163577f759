#include "config/test_settings.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.h"
#include "base/units.h"

namespace ackclock::config {
namespace {

constexpr Duration kYear = std::chrono::days(366);
constexpr Duration kLongestPeriod = 24h;

// A value, or `auto` for none.
template <typename T, typename Parse, typename Print>
Setting optional(const char* key, std::optional<T>& field, T most, Parse parse, Print print,
                 const char* help) {
  return {.key = key,
          .help = help,
          .allowed = fmt::format("auto, or from 0 to {}", print(most)),
          .parse =
              [&field, most, parse](std::string_view text) {
                if (to_lower(trim(text)) == "auto") return field.reset();
                const auto value = parse(text);
                if (value > most) throw ConfigError(quote(text) + " is out of range");
                field = static_cast<T>(value);
              },
          .print = [&field, print] { return field ? print(*field) : std::string("auto"); }};
}

// 0, or long enough that keeping to it is not all that a worker does.
Duration parse_period(std::string_view text) {
  const Duration value = parse_duration(text);
  if ((value != 0s && value < 1ms) || value > kLongestPeriod) {
    throw ConfigError(quote(text) + " is out of range");
  }
  return value;
}

Setting period(const char* key, Duration& field, const char* help) {
  return {.key = key,
          .help = help,
          .allowed = "0, or a duration from 1ms to 24h",
          .parse = [&field](std::string_view text) { field = parse_period(text); },
          .print = [&field] { return print_duration(field); }};
}

Setting large_count(const char* key, std::uint64_t& field, std::uint64_t most, const char* help) {
  return {.key = key,
          .help = help,
          .allowed = "a number",
          .type = Setting::Type::integer,
          .parse =
              [&field, most](std::string_view text) {
                const std::uint64_t value = parse_count(text);
                if (value > most) throw ConfigError(quote(text) + " is out of range");
                field = value;
              },
          .print = [&field] { return std::to_string(field); }};
}

void declare_transactions(SettingList& list, TestSettings& test) {
  list.choice<Workload>("test.workload", test.workload,
                        {{"bulk", Workload::bulk}, {"rr", Workload::rr}, {"crr", Workload::crr}},
                        "Bulk data, or transactions: on kept connections, or on a new one each");
  list.bytes("test.request_size", test.request_size, {1, kMaxMessageSize},
             "The size of a transaction's request");
  list.bytes("test.response_size", test.response_size, {0, kMaxMessageSize},
             "The size of its response; 0 is 1 byte, or with test.raw the request's size");
  list.custom(
      large_count("test.transaction_rate", test.transaction_rate, kMaxTransactionRate,
                  "Transactions a second, over all streams; 0 begins each when a stream is free"));
  list.flag("test.rounds", test.rounds,
            "All streams begin each transaction together, once the slowest has ended its last");
}

Duration parse_offset(std::string_view text) {
  const std::string_view typed = trim(text);
  const bool behind = typed.starts_with('-') && !typed.starts_with("-+");
  const Duration size = parse_duration(typed.substr(behind ? 1 : 0));
  // A host without a battery for its clock starts in 1970.
  if (size > 80 * kYear) throw ConfigError(quote(text) + " is out of range");
  return behind ? -size : size;
}

void declare_start(SettingList& list, TestSettings& test) {
  list.custom({.key = "test.start_at",
               .help = "When a client's data begins; empty is as soon as it has connected",
               .allowed = "Unix seconds, or a time such as 2027-01-31T12:00:00.5Z",
               .parse =
                   [&test](std::string_view text) {
                     if (trim(text).empty()) return test.start_at.reset();
                     test.start_at = parse_wall_time(text);
                   },
               .print = [&test] { return test.start_at ? print_wall_time(*test.start_at) : ""; }});
  list.duration("test.start_lead", test.start_lead, {1s, 1h},
                "How long before test.start_at the client connects, at the earliest");
  list.custom({.key = "test.clock_offset",
               .help = "How far this host's clock is ahead of the one that test.start_at and the "
                       "result's timestamp go by",
               .allowed = "a duration, which may be negative, such as -12.5ms",
               .parse = [&test](std::string_view text) { test.clock_offset = parse_offset(text); },
               .print =
                   [&offset = test.clock_offset] {
                     return (offset < 0s ? "-" : "") + print_duration(std::chrono::abs(offset));
                   }});
}

Setting networks(const char* key, std::vector<wire::Prefix>& field, const char* help) {
  return {.key = key,
          .help = help,
          .allowed = "a list of networks, such as 198.18.0.0/24,2001:2::/48",
          .parse =
              [&field](std::string_view text) {
                std::vector<wire::Prefix> parsed;
                for (const std::string_view item : split(text)) {
                  if (item.find('/') != std::string_view::npos) {
                    parsed.push_back(wire::Prefix::parse(item));
                  } else {
                    const Address host = Address::parse(item);
                    parsed.push_back({host, host.is_v4() ? 32U : 128U});
                  }
                }
                field = std::move(parsed);
              },
          .print =
              [&field] {
                std::string text;
                for (const wire::Prefix& prefix : field) {
                  text += (text.empty() ? "" : ",") + prefix.to_string();
                }
                return text;
              }};
}

}  // namespace

void declare(SettingList& list, AuthSettings& auth) {
  list.text("auth.username", auth.username,
            "Who a client logs in as. The password comes from IPERF3_PASSWORD, or the terminal");
  list.text("auth.public_key", auth.public_key, "A client's file of the server's RSA public key");
  list.text("auth.private_key", auth.private_key,
            "A server's file of its RSA private key. With one, every client must log in");
  list.text("auth.users", auth.users, "A server's file of users and their password hashes");
  list.duration("auth.time_skew", auth.time_skew, {1s, 100 * kYear},
                "How far a client's clock may be from the server's");
  list.flag("auth.pkcs1_padding", auth.pkcs1_padding,
            "Use the weaker RSA padding of iperf3 before 3.17, in place of OAEP");
}

void declare(SettingList& list, TestSettings& test) {
  list.flag("test.raw", test.raw, "Plain TCP, without iperf3's protocol");
  list.count("test.port", test.port, {1, 65535}, "The server's port");
  list.count("test.client_port", test.client_port, {0, 65535},
             "The first stream's own port, and the others follow it; 0 takes any");
  list.custom(optional(
      "test.time", test.time, kYear, [](std::string_view text) { return parse_duration(text); },
      print_duration,
      "How long to send; 0 never ends. auto is 10s, unless a size, a file or the peer ends it"));
  list.bytes("test.bytes", test.bytes, {0, kMaxBytes},
             "Send exactly this much in each direction, over all streams");
  list.custom(large_count("test.blocks", test.blocks, kMaxBytes,
                          "Send this many blocks in each direction, over all streams"));
  list.bytes("test.block_size", test.block_size, {1, kMaxBlockSize},
             "The unit of test.blocks, and the size of an iperf3 peer's writes");
  list.count("test.parallel", test.parallel, {1, kMaxStreams}, "Streams in each direction");
  declare_transactions(list, test);
  list.flag("test.reverse", test.reverse, "The server sends, and the client receives");
  list.flag("test.bidirectional", test.bidirectional, "Both ends send, on streams of their own");
  list.duration("test.omit", test.omit, {0s, 600s}, "A warm-up before test.time, not counted");
  declare_start(list, test);
  list.flag("test.serve", test.serve, "A client also serves on test.port, while its tests run");
  list.custom(period("test.interval", test.interval, "Time between reports; 0 gives only one"));
  list.bit_rate("test.fq_rate", test.fq_rate,
                "A second limit on each stream's rate: the lower of this and tcp.rate binds");
  list.flag("test.verify", test.verify, "The receiver checks every payload byte");
  list.flag("test.latency", test.latency, "Probe the round trip before and during a bulk test");
  list.choice(
      "test.latency_probe", test.latency_probe,
      {{"auto", LatencyProbe::automatic}, {"icmp", LatencyProbe::icmp}, {"syn", LatencyProbe::syn}},
      "Echo requests, or SYNs to the server's port; auto takes SYNs if ICMP gets no answer");
  list.bit_rate("test.line_rate", test.line_rate,
                "The Ethernet rate of the path's slowest link, for RFC 6349's transfer time ratio; "
                "0 takes the device's or the path model's");
  list.text("test.expect", test.expect,
            "What the test must measure, as in goodput>=9G,timeouts==0");
  list.text("test.file", test.file, "The file to send, or to store what arrives in");
  list.text("test.title", test.title, "A title for the results");
  list.text("test.extra_data", test.extra_data, "Text to carry in both ends' JSON");
  list.flag("test.get_server_output", test.get_server_output, "Print the server's report too");
  list.custom(optional(
      "test.receive_timeout", test.receive_timeout, kLongestPeriod, parse_period, print_duration,
      "Give a test up when no data has moved for this long; 0 never does. auto is 120s, but a "
      "peer that does not answer at all gets only tcp.user_timeout"));
  list.flag("test.peer_zero_copy", test.peer_zero_copy,
            "Ask an iperf3 server to send without a copy");
  list.text("test.peer_congestion", test.peer_congestion,
            "The congestion control to ask of the server, by Linux's name for it");
  list.custom(optional(
      "test.peer_cpu", test.peer_cpu, 1024U, parse_count,
      [](std::uint32_t cpu) { return std::to_string(cpu); },
      "The CPU that an iperf3 server should run the test on"));
  list.flag("test.peer_skip_rx_copy", test.peer_skip_rx_copy,
            "Ask an iperf3 server to discard what arrives without a copy");
  list.duration("test.peer_pacing_timer", test.peer_pacing_timer, {0s, 1800s},
                "How often an iperf3 server should check its rate");
  list.count("test.burst", test.burst, {0, kMaxBurst},
             "Set tcp.rate_burst to this many blocks, at both ends");
}

void declare(SettingList& list, ServerSettings& server) {
  list.flag("server.one_off", server.one_off, "Serve one test, and exit");
  list.duration("server.idle_timeout", server.idle_timeout, {0s, kYear},
                "With server.one_off, exit if no client has come for this long; 0 waits for ever");
  list.live(true);
  list.count("server.max_clients", server.max_clients, {1, 10'000}, "The most tests at once");
  list.count("server.max_streams", server.max_streams, {1, kMaxStreams},
             "The most streams in a direction, over all tests");
  list.duration("server.max_duration", server.max_duration, {0s, kYear},
                "The longest test, with its warm-up; 0 is no limit");
  list.duration("server.max_wait", server.max_wait, {0s, 1h},
                "How long a connected client may wait for the time of its --start-at");
  list.bit_rate("server.max_rate", server.max_rate, "The most that one test may move");
  list.duration("server.max_rate_period", server.max_rate_period, {0s, 60s},
                "A test's rate is averaged from its start, and over at least this long");
  list.duration("server.step_timeout", server.step_timeout, {100ms, 1h},
                "How long a client may stall at a step of the protocol");
  list.custom(
      networks("server.allow", server.allow, "The networks that may connect; empty is all"));
  list.live(false);
}

bool ServerSettings::allows(const Address& client) const {
  return allow.empty() || std::any_of(allow.begin(), allow.end(), [&](const wire::Prefix& network) {
           return network.contains(client);
         });
}

}  // namespace ackclock::config
