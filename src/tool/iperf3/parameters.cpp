#include "tool/iperf3/parameters.h"

#include <charconv>

#include "tool/iperf3/json_fields.h"
#include "tool/iperf3/tickets.h"

namespace ackclock::iperf3 {
namespace {

using workload::kListedStreams;
using workload::TestSpec;

constexpr std::uint64_t kLargestWindow = 512U << 20;
constexpr std::uint32_t kMostPorts = 1024;

void refuse_unsupported(const Fields& fields) {
  for (const auto& [key, name] : {std::pair{"udp", "UDP"}, {"sctp", "SCTP"}, {"mptcp", "MPTCP"}}) {
    if (!fields.has(key)) continue;
    throw ProtocolError(Code::unimplemented,
                        fmt::format("it asked for {}, and ackclock speaks only TCP", name));
  }
}

TestSpec read_spec(const Json& json, bool from_ackclock) {
  const Fields fields(json, Code::bad_parameters);
  TestSpec spec{.reverse = fields.has("reverse"),
                .bidirectional = fields.has("bidirectional"),
                .time = fields.seconds("time"),
                .omit = fields.seconds("omit"),
                .bytes = fields.count("num", config::kMaxBytes)};
  if (spec.reverse && spec.bidirectional) {
    throw ProtocolError(Code::bad_parameters, "it asked for both -R and --bidir");
  }
  if (fields.has("parallel")) {
    const Fields limited(json, Code::streams);
    spec.streams = limited.count<std::uint32_t>(
        "parallel", from_ackclock ? config::kMaxStreams : kListedStreams);
    if (spec.streams == 0) throw limited.bad("parallel", "above 0");
  }
  if (const auto size = Fields(json, Code::block_size).count("len", config::kMaxBlockSize);
      size != 0) {
    spec.block_size = size;
  }
  if (const auto blocks = fields.count("blockcount", config::kMaxBytes / spec.block_size);
      blocks != 0) {
    spec.bytes = blocks * spec.block_size;
    spec.in_blocks = true;
  }
  if (spec.bytes != 0) spec.time = {};
  return spec;
}

void read_sending_habits(const Fields& fields, Parameters& asked) {
  asked.burst = fields.count<std::uint32_t>("burst", config::kMaxBurst);
  asked.flow_label = fields.count<std::uint32_t>("flowlabel", 0xfffff);
  asked.repeating_payload = fields.has("repeating_payload");
  if (fields.has("pacing_timer")) {
    asked.pacing_timer = 1us * fields.count<std::uint32_t>("pacing_timer", kLargestWord);
  }
  if (fields.has("server_affinity")) {
    asked.server_cpu = fields.count<std::uint32_t>("server_affinity", kLargestWord);
  }
}

void read_transactions(const Json& json, TestSpec& spec) {
  const Fields fields(json, Code::bad_parameters);
  const auto size = [&fields](const char* key) {
    const std::uint64_t bytes = fields.count(key, config::kMaxMessageSize);
    if (bytes == 0) throw fields.bad(key, "above 0");
    return bytes;
  };
  if (spec.reverse || spec.bidirectional || spec.bytes != 0) {
    throw ProtocolError(Code::bad_parameters, "it asked for both transactions and bulk data");
  }
  spec.transactions =
      workload::TransactionSpec{.reconnects = fields.count("reconnects", 1) != 0,
                                .request_size = size("request"),
                                .response_size = size("response"),
                                .rate = fields.count("rate", config::kMaxTransactionRate),
                                .count = fields.count("count", config::kMaxBytes)};
}

// The 12 of iperf3 3.12, or 0.
unsigned minor_version(const Fields& fields) {
  const Json* version = fields.find("client_version");
  if (version == nullptr || !version->is_string()) return 0;
  const auto& text = version->get_ref<const std::string&>();
  unsigned minor = 0;
  if (text.starts_with("3.")) std::from_chars(text.data() + 2, text.data() + text.size(), minor);
  return minor;
}

std::int64_t whole_seconds(Duration time) {
  return std::chrono::ceil<std::chrono::seconds>(time).count();
}

}  // namespace

Parameters parse_parameters(std::string_view text) {
  const Json json = parse(text, Code::bad_parameters);
  const Fields fields(json, Code::bad_parameters);
  refuse_unsupported(fields);
  const Json* extension = fields.find("ackclock");
  Parameters asked{.spec = read_spec(json, extension != nullptr),
                   .rate = fields.count("bandwidth", kLargestCount),
                   .window = Fields(json, Code::buffer_size).count("window", kLargestWindow),
                   .mss = Fields(json, Code::mss).count<std::uint32_t>("MSS", 65535),
                   .tos = fields.count<std::uint32_t>("TOS", 255),
                   .no_delay = fields.has("nodelay"),
                   .get_server_output = fields.has("get_server_output"),
                   .congestion = fields.text("congestion"),
                   .title = fields.text("title"),
                   .extra_data = fields.text("extra_data"),
                   .waits_briefly = minor_version(fields) >= 15,
                   .ackclock = extension != nullptr};
  asked.fq_rate = fields.count("fqrate", kLargestCount);
  if (asked.fq_rate != 0 && (asked.rate == 0 || asked.fq_rate < asked.rate))
    asked.rate = asked.fq_rate;
  read_sending_habits(fields, asked);
  asked.auth_token = fields.text("authtoken");
  if (extension == nullptr) return asked;
  const Fields own(*extension, Code::bad_parameters);
  if (asked.spec.bytes == 0) asked.spec.bytes = own.count("bytes", config::kMaxBytes);
  asked.spec.time = asked.spec.bytes == 0 ? own.seconds("time") : Duration{};
  asked.spec.omit = own.seconds("omit");
  asked.verify = own.count("verify", 1) != 0;
  asked.file = own.count("file", 1) != 0;
  asked.profile = own.text("profile");
  if (own.has("start_in")) asked.start_in = own.seconds("start_in");
  if (const Json* transactions = own.find("transactions")) {
    read_transactions(*transactions, asked.spec);
  }
  return asked;
}

std::string print(const Parameters& asked) {
  const TestSpec& spec = asked.spec;
  // iperf3's warm-up ends by its own clock, so if it stopped at its count, ours could fall short.
  const std::uint64_t bytes = spec.required_bytes();
  Json json{{"tcp", true},
            {"omit", whole_seconds(spec.omit)},
            {"time", whole_seconds(spec.time)},
            {"num", spec.in_blocks ? 0 : bytes},
            {"blockcount", spec.in_blocks ? bytes / spec.block_size : 0},
            {"parallel", spec.streams},
            {"len", spec.block_size},
            {"pacing_timer", asked.pacing_timer / 1us},
            {"client_version", "ackclock " ACKCLOCK_VERSION}};
  // iperf3 takes a key's presence for a yes.
  const auto add = [&json](const char* key, const auto& value) {
    if (value != std::decay_t<decltype(value)>{}) json[key] = value;
  };
  add("reverse", spec.reverse);
  add("bidirectional", spec.bidirectional);
  add("nodelay", asked.no_delay);
  add("bandwidth", asked.rate);
  add("fqrate", asked.fq_rate);
  add("window", asked.window);
  add("MSS", asked.mss);
  add("TOS", asked.tos);
  add("zerocopy", asked.zero_copy ? 1 : 0);
  add("skip_rx_copy", asked.skip_rx_copy ? 1 : 0);
  add("repeating_payload", asked.repeating_payload ? 1 : 0);
  add("burst", asked.burst);
  add("flowlabel", asked.flow_label);
  add("get_server_output", asked.get_server_output ? 1 : 0);
  add("congestion", asked.congestion);
  add("authtoken", asked.auth_token);
  add("title", asked.title);
  add("extra_data", asked.extra_data);
  if (asked.server_cpu) json["server_affinity"] = *asked.server_cpu;
  if (asked.ackclock) {
    json["ackclock"] = {{"time", to_seconds(spec.time)}, {"omit", to_seconds(spec.omit)},
                        {"bytes", spec.bytes},           {"verify", asked.verify ? 1 : 0},
                        {"file", asked.file ? 1 : 0},    {"profile", asked.profile}};
    if (asked.start_in) json["ackclock"]["start_in"] = to_seconds(*asked.start_in);
    if (const std::optional<workload::TransactionSpec>& transactions = spec.transactions) {
      json["ackclock"]["transactions"] = {{"reconnects", transactions->reconnects ? 1 : 0},
                                          {"request", transactions->request_size},
                                          {"response", transactions->response_size},
                                          {"rate", transactions->rate},
                                          {"count", transactions->count}};
    }
  }
  return dump(json);
}

std::string auth_token_of(std::string_view text) try {
  return Fields(parse_leniently(text), Code::authentication).text("authtoken");
} catch (const ProtocolError&) {
  return "";
}

Notice parse_notice(std::string_view text) {
  const Json json = parse(text, Code::unknown_message);
  const Fields fields(json, Code::unknown_message);
  return {.verify = fields.count("verify", 1) != 0,
          .ports = std::max(fields.count<std::uint32_t>("ports", kMostPorts), 1U),
          .error = fields.text("error"),
          .warning = fields.text("warning"),
          .shapes_payload = fields.count("shapes_payload", 1) != 0,
          .ticket = fields.count("ticket", kLargestSecret),
          .waits = fields.count("waits", 1) != 0};
}

std::string print(const Notice& notice) {
  Json json{{"verify", notice.verify ? 1 : 0},
            {"ports", notice.ports},
            {"error", notice.error},
            {"warning", notice.warning},
            {"shapes_payload", notice.shapes_payload ? 1 : 0},
            {"ticket", notice.ticket}};
  if (notice.waits) json["waits"] = 1;
  return dump(json);
}

}  // namespace ackclock::iperf3
