#include "record/trace_format.h"

#include <fmt/compile.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "base/text.h"
#include "congestion/estimates.h"

namespace ackclock::record {
namespace {

// printable() leaves valid UTF-8 with no control character, so only these two need more.
std::string json_string(std::string_view text) {
  std::string quoted = "\"";
  for (const char letter : printable(text)) {
    if (letter == '"' || letter == '\\') quoted += '\\';
    quoted += letter;
  }
  return quoted + '"';
}

// Each method takes something from the front of a line, after any spaces, or returns false.
struct Cursor {
  std::string_view rest;

  void skip_spaces() {
    while (rest.starts_with(' ')) rest.remove_prefix(1);
  }

  bool punctuation(char mark) {
    skip_spaces();
    if (!rest.starts_with(mark)) return false;
    rest.remove_prefix(1);
    return true;
  }

  // One with an escape in it matches no key or event, so its end need not be found exactly.
  bool string(std::string_view& text) {
    if (!punctuation('"')) return false;
    text = rest.substr(0, rest.find('"'));
    rest.remove_prefix(text.size());
    return punctuation('"');
  }

  template <typename T>
  bool number(T& value) {
    skip_spaces();
    const auto [end, error] = std::from_chars(rest.data(), rest.data() + rest.size(), value);
    rest.remove_prefix(static_cast<std::size_t>(end - rest.data()));
    return error == std::errc{};
  }

  // A double keeps the nanoseconds for the first month of a flow.
  bool time(Duration& value) {
    double seconds = 0;
    if (!number(seconds) || !(seconds >= 0 && seconds <= UINT32_MAX)) return false;
    value = Duration(std::llround(seconds * 1e9));
    return true;
  }

  bool event(TraceEvent& value) {
    std::string_view name;
    return string(name) && read_trace_event(name, value);
  }

  bool bbr_state(std::uint8_t& value) {
    std::string_view name;
    return string(name) && read_bbr_state(name, value);
  }

  bool amount(float& value, double most) {
    double read = 0;
    if (!number(read) || !(read >= 0 && read <= most)) return false;
    value = static_cast<float>(read);
    return true;
  }
};

// Reads the value of `key`, and sets that key's bit in `found`.
bool read_member(std::string_view key, Cursor& at, TraceRecord& record, unsigned& found) {
  unsigned index = 0;
  const auto is = [&](std::string_view name) {
    const unsigned bit = 1U << index++;
    if (key != name) return false;
    found |= bit;
    return true;
  };
  if (is("t")) return at.time(record.since_syn);
  if (is("flow")) return at.number(record.flow);
  if (is("event")) return at.event(record.event);
  if (is("seq")) return at.number(record.seq);
  if (is("len")) return at.number(record.len);
  if (is("cwnd")) return at.number(record.cwnd);
  if (is("ssthresh")) return at.number(record.ssthresh);
  if (is("flight")) return at.number(record.flight);
  if (is("srtt_us")) return at.number(record.srtt_us);
  if (key == "queue_us") return at.number(record.queue_us);
  if (key == "bbr_state") return at.bbr_state(record.bbr_state);
  if (key == "bw_bps") return at.amount(record.bw_bps, kHighestTracedRate);
  if (key == "pacing_bps") return at.amount(record.pacing_bps, kHighestTracedRate);
  if (key == "min_rtt_us") return at.number(record.min_rtt_us);
  if (key == "alpha") return at.amount(record.alpha, 1);
  if (key == "syn_at") return at.time(record.syn_at);
  double unused = 0;  // A key of a later version.
  return key.find('\\') == std::string_view::npos && at.number(unused);
}

std::uint64_t whole_rate(float rate) {
  return rate > 0 ? static_cast<std::uint64_t>(std::min<double>(rate, kHighestTracedRate)) : 0;
}

char* write_optional_keys(char* out, const TraceRecord& record) {
  if (record.has_queue()) {
    out = fmt::format_to(out, FMT_COMPILE(R"(,"queue_us":{})"), record.queue_us);
  }
  if (record.has_bbr()) {
    out = fmt::format_to(
        out, FMT_COMPILE(R"(,"bbr_state":"{}","bw_bps":{},"pacing_bps":{},"min_rtt_us":{})"),
        congestion::kBbrStateNames.at(record.bbr_state), whole_rate(record.bw_bps),
        whole_rate(record.pacing_bps), record.min_rtt_us);
  }
  if (record.has_alpha()) out = fmt::format_to(out, R"(,"alpha":{:.5g})", record.alpha);
  if (record.syn_at != kNever) {
    out = fmt::format_to(out, R"(,"syn_at":{:.9f})", to_seconds(record.syn_at));
  }
  return out;
}

}  // namespace

std::string first_trace_line(const Options& settings) {
  std::string pairs;
  for (const auto& [key, value] : settings) {
    pairs += (pairs.empty() ? "" : ",") + json_string(key) + ':' + json_string(value);
  }
  return fmt::format(R"({{"format":{},"version":"{}","settings":{{{}}}}})"
                     "\n",
                     kTraceFormat, ACKCLOCK_VERSION, pairs);
}

void append_trace_line(std::string& text, const TraceRecord& record) {
  const auto nanoseconds = std::max<std::int64_t>(record.since_syn.count(), 0);
  std::array<char, 512> line;  // The longest has under 420 characters.
  char* end = fmt::format_to(
      line.data(),
      FMT_COMPILE(R"({{"t":{}.{:09},"flow":{},"event":"{}","seq":{},"len":{},"cwnd":{},)"
                  R"("ssthresh":{},"flight":{},"srtt_us":{})"),
      nanoseconds / std::nano::den, nanoseconds % std::nano::den, record.flow,
      kTraceEventNames[static_cast<std::size_t>(record.event)], record.seq, record.len, record.cwnd,
      record.ssthresh, record.flight, record.srtt_us);
  end = write_optional_keys(end, record);
  *end++ = '}';
  *end++ = '\n';
  text.append(line.data(), end);
}

std::string omitted_trace_line(Duration since_syn, std::uint64_t count) {
  return fmt::format(R"({{"t":{:.9f},"flow":0,"event":"{}","seq":0,"len":0,"cwnd":0,)"
                     R"("ssthresh":0,"flight":0,"count":{}}})"
                     "\n",
                     to_seconds(since_syn), kOmittedEvent, count);
}

bool read_trace_line(std::string_view line, TraceRecord& record) {
  constexpr unsigned kAllKeys = (1U << 9) - 1;
  Cursor at{line};
  record = {};
  unsigned found = 0;
  for (char before = '{'; at.punctuation(before); before = ',') {
    std::string_view key;
    if (!at.string(key) || !at.punctuation(':') || !read_member(key, at, record, found))
      return false;
  }
  return found == kAllKeys && at.punctuation('}') && at.rest.empty();
}

bool read_trace_event(std::string_view name, TraceEvent& event) {
  const auto* const found = std::find(kTraceEventNames.begin(), kTraceEventNames.end(), name);
  if (found == kTraceEventNames.end()) return false;
  event = static_cast<TraceEvent>(found - kTraceEventNames.begin());
  return true;
}

bool read_bbr_state(std::string_view name, std::uint8_t& state) {
  const auto* const found = std::ranges::find(congestion::kBbrStateNames, name);
  if (found == congestion::kBbrStateNames.end()) return false;
  state = static_cast<std::uint8_t>(found - congestion::kBbrStateNames.begin());
  return true;
}

}  // namespace ackclock::record
