#include "tool/iperf3/report.h"

#include "telemetry/latency_json.h"
#include "tool/iperf3/json_fields.h"

namespace ackclock::iperf3 {
namespace {

using run::kLimitFields;
using run::PeerResult;
using run::StreamTotals;
using run::TestResult;
using run::TransportStats;

// Stream ids run 1, 3, 4, 5...
std::uint32_t id_of(std::uint32_t stream) { return stream == 0 ? 1 : stream + 2; }

void read_streams(const Fields& fields, std::vector<StreamTotals>& streams) {
  for (const Json& item : fields.list("streams", 0, streams.size())) {
    const Fields stream(item, Code::bad_results);
    const std::uint64_t id = stream.count("id", kLargestWord);
    const std::uint64_t number = id == 1 ? 0 : id - 2;
    if (id == 0 || id == 2 || number >= streams.size()) throw stream.bad("id", "a stream's");
    if (!stream.has("bytes")) throw stream.bad("bytes", "there");
    StreamTotals& figures = streams[number];
    figures.bytes = stream.count("bytes", kLargestCount / streams.size());
    // -1 says that they are not counted; it may come as an unsigned number.
    const Json* retransmits = stream.find("retransmits");
    if (retransmits != nullptr && retransmits->is_number_unsigned() &&
        retransmits->get<std::uint64_t>() < kLargestWord) {
      figures.retransmits = retransmits->get<std::uint64_t>();
    }
    figures.time = std::max(stream.seconds("end_time") - stream.seconds("start_time"), Duration{});
  }
}

Json print_streams(const TestResult& result, std::span<const StreamTotals> own) {
  Json streams = Json::array();
  for (std::uint32_t stream = 0; stream < own.size(); ++stream) {
    const bool sends = result.info.sends(result.info.spec.direction_of(stream));
    streams.push_back(
        {{"id", id_of(stream)},
         {"bytes", own[stream].bytes},
         {"retransmits", sends ? static_cast<std::int64_t>(own[stream].retransmits) : -1},
         {"jitter", 0},
         {"errors", 0},
         {"packets", 0},
         {"start_time", 0},
         {"end_time", to_seconds(own[stream].time)}});
  }
  return streams;
}

template <typename Owner, typename T>
using Named = std::pair<const char*, T Owner::*>;

constexpr std::array<Named<StreamTotals, std::uint64_t>, 2> kCounts{
    {{"bytes", &StreamTotals::bytes}, {"retransmits", &StreamTotals::retransmits}}};
// Only while the streams are listed.
constexpr std::array<Named<StreamTotals, std::uint32_t>, 5> kExtremes{
    {{"max_snd_cwnd", &StreamTotals::max_cwnd},
     {"max_snd_wnd", &StreamTotals::max_send_window},
     {"min_rtt", &StreamTotals::min_rtt_us},
     {"max_rtt", &StreamTotals::max_rtt_us},
     {"mean_rtt", &StreamTotals::mean_rtt_us}}};
constexpr std::array<Named<TransportStats, std::uint64_t>, 5> kStatsCounts{
    {{"senders", &TransportStats::senders},
     {"timeouts", &TransportStats::timeouts},
     {"fast_retransmits", &TransportStats::fast_retransmits},
     {"verified_bytes", &TransportStats::verified_bytes},
     {"verify_errors", &TransportStats::verify_errors}}};
constexpr std::array<Named<TransportStats, std::uint32_t>, 4> kStatsExtremes{
    {{"snd_wnd", &TransportStats::send_window},
     {"mss", &TransportStats::mss},
     {"rtt", &TransportStats::rtt_us},
     {"min_rtt", &TransportStats::min_rtt_us}}};

template <typename T>
void read_column(const Fields& columns, const Named<StreamTotals, T>& column, std::uint64_t most,
                 std::vector<StreamTotals>& streams) {
  const Json& values = columns.list(column.first, streams.size(), streams.size());
  for (std::size_t stream = 0; stream < streams.size(); ++stream) {
    streams[stream].*column.second =
        static_cast<T>(columns.count(values[stream], column.first, most));
  }
}

template <typename T>
void print_column(Json& columns, const Named<StreamTotals, T>& column,
                  std::span<const StreamTotals> streams) {
  Json& values = columns[column.first] = Json::array();
  for (const StreamTotals& figures : streams) values.push_back(figures.*column.second);
}

// Release 1.0.0 neither sends this nor reads it. It only informs, so a bad value fails no test: the
// verdict then goes by the shares alone.
void read_evidence(const Json& json, TransportStats& stats) try {
  const Fields evidence(json, Code::bad_results);
  constexpr double kFastest = 1e15;
  const auto flag = [&evidence](const char* key) { return evidence.count(key, 1) == 1; };
  stats.link = {.state = telemetry::link_state_named(evidence.text("link")),
                .rate = evidence.real("rate", kFastest),
                .capacity = evidence.real("capacity", kFastest),
                .capacity_is_known = flag("capacity_is_known"),
                .queue = evidence.seconds("queue"),
                .full_after = evidence.seconds("full_after")};
  stats.found = {.path_mtu = evidence.count<std::uint32_t>("path_mtu", kLargestWord),
                 .black_hole = flag("black_hole"),
                 .no_window_scaling = flag("no_window_scaling"),
                 .peer_refused_scaling = flag("peer_refused_scaling"),
                 .ecn_reductions = evidence.count("ecn_reductions", kLargestCount),
                 .dctcp_without_ecn = flag("dctcp_without_ecn"),
                 .dctcp_lost_syn = flag("dctcp_lost_syn"),
                 .no_sack = flag("no_sack"),
                 .laws = evidence.count<std::uint32_t>("laws", kLargestWord)};
} catch (const ProtocolError&) {
  stats.link = {};
}

Json print_evidence(const TransportStats& stats) {
  const telemetry::LinkUse& link = stats.link;
  const telemetry::Discoveries& found = stats.found;
  return {{"link", telemetry::kLinkStateNames.at(static_cast<std::size_t>(link.state))},
          {"rate", link.rate},
          {"capacity", link.capacity},
          {"capacity_is_known", int{link.capacity_is_known}},
          {"queue", to_seconds(link.queue)},
          {"full_after", to_seconds(link.full_after)},
          {"path_mtu", found.path_mtu},
          {"black_hole", int{found.black_hole}},
          {"no_window_scaling", int{found.no_window_scaling}},
          {"peer_refused_scaling", int{found.peer_refused_scaling}},
          {"ecn_reductions", found.ecn_reductions},
          {"dctcp_without_ecn", int{found.dctcp_without_ecn}},
          {"dctcp_lost_syn", int{found.dctcp_lost_syn}},
          {"no_sack", int{found.no_sack}},
          {"laws", found.laws}};
}

// Times are in nanoseconds. A report would have no room for the buckets.
Json print_transactions(const run::Transactions& done, const workload::TransactionEvidence& own) {
  Json json{{"count", done.count},
            {"per_second", done.per_second},
            {"failures", done.failures.by_cause},
            {"longest_failed", done.failures.longest.count()},
            {"timed", done.latency.summary.count},
            {"retransmits", own.retransmits},
            {"server_load", own.server_load},
            {"server_link_use", own.server_link_use}};
  for (const auto& [key, field] : telemetry::kDistributionKeys) {
    json[key] = (done.latency.summary.*field).count();
  }
  return json;
}

void read_transactions(const Fields& fields, PeerResult& report) {
  const auto time = [&fields](const char* key) {
    return Duration(fields.count<Duration::rep>(key, kLargestCount));
  };
  run::Transactions& done = report.transactions.emplace();
  done.count = fields.count("count", kLargestCount);
  done.per_second = fields.real("per_second", 1e18);
  auto& causes = done.failures.by_cause;
  const Json& failures = fields.list("failures", causes.size(), 64);
  for (std::size_t cause = 0; cause < causes.size(); ++cause) {
    causes[cause] = fields.count(failures[cause], "failures", kLargestCount / causes.size());
  }
  done.failed = done.failures.total();
  done.failures.longest = time("longest_failed");
  done.latency.summary.count = fields.count("timed", kLargestCount);
  for (const auto& [key, field] : telemetry::kDistributionKeys) {
    done.latency.summary.*field = time(key);
  }
  report.stats.transactions = {.retransmits = fields.count("retransmits", kLargestCount),
                               .server_load = fields.real("server_load", 1),
                               .server_link_use = fields.real("server_link_use", 1e18)};
}

constexpr std::array<Named<workload::SentData, std::uint32_t>, 3> kSegmentSizes{
    {{"payload_size", &workload::SentData::payload_size},
     {"packet_size", &workload::SentData::packet_size},
     {"wire_size", &workload::SentData::wire_size}}};

// Like the evidence, it is new since release 1.0.0 and only informs.
workload::SentData read_sent_data(const Json& json) try {
  const Fields fields(json, Code::bad_results);
  workload::SentData sent{.original_bytes = fields.count("original_bytes", kLargestCount),
                          .retransmitted_bytes = fields.count("retransmitted_bytes", kLargestCount),
                          .baseline_rtt = fields.seconds("baseline_rtt"),
                          .average_rtt = fields.seconds("average_rtt"),
                          .line_rates = {fields.count("ethernet_rate", kLargestCount),
                                         fields.count("ip_rate", kLargestCount)}};
  for (const auto& [key, field] : kSegmentSizes) {
    sent.*field = fields.count<std::uint32_t>(key, kLargestWord);
  }
  return sent;
} catch (const ProtocolError&) {
  return {};
}

Json print_sent_data(const workload::SentData& sent) {
  Json json{{"original_bytes", sent.original_bytes},
            {"retransmitted_bytes", sent.retransmitted_bytes},
            {"baseline_rtt", to_seconds(sent.baseline_rtt)},
            {"average_rtt", to_seconds(sent.average_rtt)},
            {"ethernet_rate", sent.line_rates.ethernet},
            {"ip_rate", sent.line_rates.ip}};
  for (const auto& [key, field] : kSegmentSizes) json[key] = sent.*field;
  return json;
}

void read_extension(const Fields& own, PeerResult& report) {
  const Json* table = own.find("streams");
  if (table == nullptr) throw own.bad("streams", "there");
  const Fields columns(*table, Code::bad_results);
  const std::size_t streams = report.streams.size();
  for (const auto& column : kCounts) {
    read_column(columns, column, kLargestCount / streams, report.streams);
  }
  for (const auto& column : kExtremes) {
    if (columns.has(column.first)) read_column(columns, column, kLargestWord, report.streams);
  }
  const Json& times = own.list("seconds", 1, std::min<std::size_t>(2, streams));
  for (std::size_t stream = 0; stream < streams; ++stream) {
    const double seconds =
        own.real(times[stream * times.size() / streams], "seconds", kLongestSeconds);
    report.streams[stream].time = Duration(std::llround(seconds * 1e9));
  }

  TransportStats& stats = report.stats;
  for (const auto& [key, field] : kStatsCounts) stats.*field = own.count(key, kLargestCount);
  for (const auto& [key, field] : kStatsExtremes) {
    stats.*field = own.count<std::uint32_t>(key, kLargestWord);
  }
  const Json& limited = own.list("seconds_limited", kLimitFields.size(), kLimitFields.size());
  for (std::size_t limit = 0; limit < kLimitFields.size(); ++limit) {
    stats.seconds_limited[limit] = own.real(limited[limit], "seconds_limited", 1e18);
  }
  if (const Json* transactions = own.find("transactions")) {
    read_transactions(Fields(*transactions, Code::bad_results), report);
  }
  if (const Json* evidence = own.find("evidence")) {
    read_evidence(*evidence, stats);
  }
  if (const Json* sent = own.find("sent")) report.side.sent = read_sent_data(*sent);
}

Json print_extension(const TestResult& result, std::span<const StreamTotals> own) {
  const run::TestSpec& spec = result.info.spec;
  Json json{{"seconds_limited", result.stats.seconds_limited},
            {"evidence", print_evidence(result.stats)}};
  if (result.transactions) {
    json["transactions"] = print_transactions(*result.transactions, result.stats.transactions);
  }
  json["sent"] = print_sent_data(result.local.sent);
  for (const auto& [key, field] : kStatsCounts) json[key] = result.stats.*field;
  for (const auto& [key, field] : kStatsExtremes) json[key] = result.stats.*field;
  for (unsigned direction = 0; direction < spec.directions(); ++direction) {
    json["seconds"].push_back(to_seconds(own[std::size_t{direction} * spec.streams].time));
  }
  for (const auto& column : kCounts) print_column(json["streams"], column, own);
  for (const auto& column : kExtremes) {
    if (spec.listed()) print_column(json["streams"], column, own);
  }
  return json;
}

}  // namespace

std::size_t report_limit(std::uint32_t streams, bool with_server_output) {
  // iperf3 takes up to 200 bytes a stream. Past its most, only an ackclock's columns can come.
  const std::size_t listed = std::min(streams, 2 * run::kListedStreams);
  return kMaxMessage + 256 * listed + 32 * (streams - listed) +
         (with_server_output ? 2 * run::kMaxServerOutput : 0);
}

PeerResult parse_report(std::string_view text, std::uint32_t streams) {
  const Json json = parse(text, Code::bad_results);
  const Fields fields(json, Code::bad_results);
  // These only inform, and a very short test makes them wild.
  const auto percent = [&fields](const char* key) {
    const Json* value = fields.find(key);
    return value != nullptr && value->is_number() ? std::clamp(value->get<double>(), 0.0, 1e6) : 0;
  };
  const Json* counts = fields.find("sender_has_retransmits");
  PeerResult report{
      .side = {.known = true,
               .counts_retransmits = counts != nullptr && counts->is_number() && *counts == 1,
               .congestion = fields.text("congestion_used"),
               .cpu = {percent("cpu_util_user"), percent("cpu_util_system")}},
      .streams = std::vector<StreamTotals>(std::max(streams, 1U)),
      .server_output = {.text = fields.text("server_output_text")}};
  read_streams(fields, report.streams);
  if (const Json* extension = fields.find("ackclock")) {
    const Fields own(*extension, Code::bad_results);
    read_extension(own, report);
    report.side.counts_arrivals = own.has("counts_arrivals");
  }
  if (const Json* output = fields.find("server_output_json")) {
    report.server_output.json = std::make_shared<const nlohmann::ordered_json>(*output);
  }
  return report;
}

std::string print_report(const TestResult& result, const run::ServerOutput& output,
                         bool to_ackclock) {
  const run::TestInfo& test = result.info;
  const std::vector<StreamTotals> own = result.local_totals();
  const run::CpuUse& cpu = result.local.cpu;
  Json json{{"cpu_util_total", cpu.user + cpu.system},
            {"cpu_util_user", cpu.user},
            {"cpu_util_system", cpu.system},
            {"sender_has_retransmits", test.sends(0) || test.spec.bidirectional ? 1 : -1},
            {"congestion_used", result.local.congestion},
            {"streams", to_ackclock ? Json::array() : print_streams(result, own)}};
  if (to_ackclock) {
    json["ackclock"] = print_extension(result, own);
    json["ackclock"]["counts_arrivals"] = true;
  }
  if (!output.text.empty()) json["server_output_text"] = output.text;
  if (!output.json) return dump(json);
  // A client prints the server's document with its keys in the order in which they arrive.
  nlohmann::ordered_json in_order(json);
  in_order["server_output_json"] = *output.json;
  return in_order.dump(-1, ' ', true, Json::error_handler_t::replace);
}

}  // namespace ackclock::iperf3
