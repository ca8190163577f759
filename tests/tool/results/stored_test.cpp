// Reading stored results and traces, in the forms in which people keep them.
#include <fmt/core.h>
#include <gmock/gmock.h>

#include <nlohmann/json.hpp>
#include <sstream>

#include "record/trace_format.h"
#include "tool/results/json.h"
#include "tool/results/printed.h"
#include "tool/results/stored/file_reader.h"
#include "tool/results/stored/json_splitter.h"

namespace ackclock::results {
namespace {

using test::operator+;
using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::ThrowsMessage;

std::string document_of(const Result& result) {
  std::string text;
  JsonPrinter out(JsonPrinter::Layout::indented, [&](std::string_view piece) { text += piece; });
  json::write_document(result, out);
  return text + '\n';
}

// All that a file holds.
struct Contents : FileVisitor {
  explicit Contents(const std::string& text) {
    std::istringstream input(text);
    warnings = read_file(input, "log", *this);
  }

  void on_result(Result result) override {
    as_text += document_of(result);
    results.push_back(std::move(result));
  }
  void on_trace_start(const Options& settings) override {
    as_text += record::first_trace_line(settings);
  }
  void on_trace_event(const TraceRecord& event) override {
    record::append_trace_line(as_text, event);
  }
  void on_trace_omitted(std::uint64_t count) override { omitted += count; }

  [[nodiscard]] const run::StreamResult& sum(std::size_t result, unsigned direction = 0) const {
    return results.at(result).directions.at(direction).sum;
  }

  std::vector<Result> results;
  std::string as_text;  // Each result as -J prints it, and each trace as --trace does.
  std::uint64_t omitted = 0;
  std::vector<std::string> warnings;
};

const Options kShortTest{
    {"test.time", "2s"}, {"path.link_rate", "1M"}, {"path.loss", "2%"}, {"path.direction", "both"}};

std::string printed_as(const char* format, const Options& options = {}) {
  return test::Printed(kShortTest + options + Options{{format, "true"}}).text;
}

std::string sample_trace(std::int64_t events = 3) {
  std::string text = record::first_trace_line({{"test.title", "{\"t\": [é"}});
  for (std::int64_t i = 1; i <= events; ++i) {
    record::append_trace_line(text, {i * 1'070'000'001ns, 1, i, 2, 3, 4, 5, 6, TraceEvent::ack});
  }
  return text;
}

TEST(StoredResult, KeepsWhenTheDataBeganIfItsWriterKnew) {
  Result result{.started = true, .error = "none"};
  result.origin.set_began(WallTime(1'767'225'600'999'900us));
  const Origin read = Contents(document_of(result)).results.at(0).origin;
  EXPECT_EQ(read.began, WallTime(1'767'225'600'999ms));
  EXPECT_EQ(read.date, 1'767'225'600);

  result.origin = {.version = "ackclock 1.0.0", .date = 1'767'225'600};
  EXPECT_FALSE(Contents(document_of(result)).results.at(0).origin.began);
  EXPECT_FALSE(Contents(printed_as("output.json")).results.at(0).origin.began);
}

std::vector<nlohmann::json> values_in(const std::string& text) {
  std::vector<nlohmann::json> values;
  for (std::istringstream input(text); (input >> std::ws).good();) input >> values.emplace_back();
  return values;
}

// With the keys sorted, as by `jq -S`.
std::string reprinted(const std::string& text, int indent) {
  std::string out;
  for (const nlohmann::json& value : values_in(text)) out += value.dump(indent) + '\n';
  return out;
}

std::string each_line(const std::string& text, std::string_view before, std::string_view after) {
  std::string out;
  std::istringstream input(text);
  for (std::string line; std::getline(input, line);) out.append(before).append(line).append(after);
  return out;
}

// For text with no character above U+00FF.
std::string as_utf16(std::string_view text, bool big_endian) {
  std::string out;
  for (std::size_t i = 0; i < text.size(); ++i) {
    const char letter = text[i] == '\xc3' ? static_cast<char>(text[++i] + 0x40) : text[i];
    out += big_endian ? std::string{'\0', letter} : std::string{letter, '\0'};
  }
  return out;
}

Options kept_forms(const std::string& text) {
  const nlohmann::json slurped = values_in(text);
  const std::string windows = each_line(text, "", "\r\n");
  return {{"as printed", text},
          {"jq -cS", reprinted(text, -1)},
          {"jq -S", reprinted(text, 2)},
          {"no indentation", reprinted(text, 0)},
          {"jq -s", slurped.dump(2)},
          {"jq -cs", slurped.dump()},
          {"ts", each_line(text, "Dec 24 09:00:01 ", "\n")},
          {"journal", each_line(text, "[ 12.5] host iperf3[77]: ", "\n")},
          {"jq -s | ts", each_line(slurped.dump(2), "[09:00:01] ", "\n")},
          {"date on the first line", "Thu Dec 24 09:00:01 2026 " + text},
          {"messages between lines", each_line(text, "", "\nwarning: 1, 2 [3]\n\n")},
          {"CRLF and BOM", "\xef\xbb\xbf" + windows},
          {"CR", each_line(text, "", "\r")},
          {"UTF-16LE", "\xff\xfe" + as_utf16(windows, false)},
          {"UTF-16BE without a BOM", as_utf16(windows, true)},
          {"rotated with copytruncate", std::string(4096, '\0') + text}};
}

TEST(Stored, AResultReadsBackToTheSameDocument) {
  for (const Options& options : {Options{{"test.title", "a \"b\" {"}, {"test.fq_rate", "500k"}},
                                 Options{{"test.reverse", "true"}, {"test.omit", "1s"}},
                                 Options{{"test.bidirectional", "true"}, {"test.parallel", "2"}},
                                 Options{{"test.raw", "true"}}, Options{{"path.loss", "100%"}}}) {
    const std::string document = printed_as("output.json", options);
    EXPECT_EQ(Contents(document).as_text, document);
  }
  EXPECT_EQ(Contents(printed_as("output.json_stream")).as_text, printed_as("output.json"));
  const std::string full = printed_as("output.json_stream", {{"output.json_stream_full", "true"}});
  EXPECT_EQ(full, printed_as("output.json_stream") + printed_as("output.json"));
  EXPECT_EQ(Contents(full).as_text, printed_as("output.json"));
}

TEST(Stored, EveryWayOfKeepingAFileGivesTheSame) {
  for (const std::string& once :
       {printed_as("output.json"), printed_as("output.json_stream"), sample_trace()}) {
    const std::string expected = Contents(once).as_text;
    for (const auto& [form, text] : kept_forms(once + once)) {
      const Contents contents(text);
      EXPECT_EQ(contents.as_text, expected + expected) << form;
      EXPECT_THAT(contents.warnings, IsEmpty()) << form;
    }
  }
}

TEST(Stored, ATraceOfManyBlocksKeepsItsOrder) {
  const std::string trace = sample_trace(8000);
  EXPECT_TRUE(Contents(trace).as_text == trace);
  EXPECT_TRUE(Contents(as_utf16(trace, false)).as_text == trace);
  EXPECT_TRUE(Contents('[' + each_line(trace, "", ",") + ']').as_text == trace);
  EXPECT_THAT([&] { const Contents log(trace + "{\"event\":\"ack\"}\n" + trace); },
              ThrowsMessage<Error>(HasSubstr("log:8002: ")));
}

TEST(Stored, BlocksMayEndAnywhere) {
  const auto split_in = [](std::string_view text, std::size_t block) {
    JsonSplitter splitter;
    std::string found;
    const auto take = [&found](const JsonPieces& pieces) {
      for (const JsonPiece& piece : pieces.list) {
        found += fmt::format("{}:{}\n", piece.line, pieces.text_of(piece));
      }
    };
    for (std::size_t at = 0; at < text.size(); at += block)
      take(splitter.feed(text.substr(at, block)));
    take(splitter.finish());
    return found;
  };
  constexpr std::string_view kText =
      "x\r\n1 {\r\n2 \"intervals\": [{\"a\": \"\\\"}\"},\r\n3 {}]\r\n4 }";
  for (std::size_t block = 1; block <= kText.size(); ++block) {
    EXPECT_EQ(split_in(kText, block), "3:{\"a\":\"\\\"}\"}\n4:{}\n2:{\"intervals\":[]}\n") << block;
  }
}

// A short test in the layout of iperf3's -J.
constexpr std::string_view kDocument = R"({
	"start":	{
		"version":	"iperf 3.12",
		"test_start":	{
			"reverse":	0
		}
	},
	"intervals":	[{
			"sum":	{
				"start":	0,
				"end":	1,
				"bytes":	1250
			}
		}, {
			"sum":	{
				"start":	1,
				"end":	2,
				"bytes":	1250
			}
		}],
	"end":	{
		"sum_received":	{
			"end":	2,
			"bytes":	2500
		}
	}
}
)";

constexpr std::string_view kEvents = R"({"event":"start","data":{"version":"iperf 3.17"}}
{"event":"interval","data":{"sum":{"start":0,"end":2,"bytes":2500}}}
{"event":"end","data":{"sum_received":{"end":2,"bytes":2500}}}
)";

TEST(Stored, ATestThatIsCutAnywhereIsReportedAndTheNextIsWhole) {
  const std::string compact = nlohmann::ordered_json::parse(kDocument).dump() + '\n';
  for (const std::string& whole : {std::string(kDocument), std::string(kEvents), compact}) {
    const std::string expected = Contents(whole).as_text;
    for (std::size_t kept = 2; kept + 1 < whole.size(); ++kept) {
      for (const char* between : {"", "\nThe next run:\n"}) {
        const Contents log(whole.substr(0, kept) + between + whole);
        ASSERT_THAT(log.as_text, testing::EndsWith(expected)) << whole.substr(0, kept);
        ASSERT_THAT(log.results.back().warnings, IsEmpty());
        ASSERT_LE(log.results.size(), 2U);
        ASSERT_FALSE(log.warnings.empty() && log.results.front().warnings.empty()) << kept;
        for (const Direction& first : log.results.front().directions) {
          ASSERT_EQ(first.sum.receiver.bytes, 2500U);
        }
      }
    }
  }
}

TEST(Stored, ACutDocumentKeepsItsIntervalsAndNamesTheLine) {
  const Contents log(std::string(kDocument.substr(0, kDocument.find("2,"))));
  ASSERT_EQ(log.results.size(), 1U);
  EXPECT_EQ(log.results[0].origin.version, "iperf 3.12");
  EXPECT_EQ(log.results[0].intervals.size(), 1U);
  EXPECT_THAT(log.results[0].warnings, ElementsAre(HasSubstr("at line 17.")));
}

TEST(Stored, ALineOfDeepArraysCountsAsDamage) {
  const std::string deep = std::string(120'000, '[') + std::string(120'000, ']') + "}\n";
  const Contents log(R"({"intervals":[],"server_output_json":)" + deep);
  ASSERT_EQ(log.results.size(), 1U);
  EXPECT_THAT(log.results[0].warnings, ElementsAre(HasSubstr("damaged at line 1")));
  EXPECT_THAT([&] { Contents(R"({"version":1,"format":)" + deep); },
              ThrowsMessage<Error>(HasSubstr("damaged")));
}

TEST(Stored, ATraceKeepsWhatCameBeforeACutAndAfterIt) {
  const std::string trace = sample_trace();
  const std::string last = trace.substr(sample_trace(2).size());
  for (std::size_t kept = 1; kept + 1 < last.size(); ++kept) {
    const Contents log(trace + last.substr(0, kept));
    ASSERT_EQ(log.as_text, trace);
    ASSERT_THAT(log.warnings, ElementsAre(AllOf(HasSubstr("cut short"), HasSubstr("line 5."))));
    const std::string cut = trace + last.substr(0, kept);
    ASSERT_EQ(Contents(cut + trace).as_text, trace + trace) << kept;
  }
  EXPECT_THAT(Contents(trace.substr(20)).warnings, testing::Contains(HasSubstr("its first line")));
  EXPECT_THAT(Contents("[\n" + trace).warnings, ElementsAre(HasSubstr("cut short")));
}

TEST(Stored, AnUnknownEventIsNamedAndChangesNothing) {
  const std::string later = R"({"event":"later","t":1,"flow":1})"
                            "\n";
  const Contents trace(sample_trace() + later + later + R"({"event":"omitted","count":7})");
  EXPECT_EQ(trace.as_text, sample_trace());
  EXPECT_EQ(trace.omitted, 7U);
  EXPECT_THAT(trace.warnings, ElementsAre(HasSubstr("event ('later'), at line 5 and 1 more")));

  const Contents stream(std::string(kEvents) + R"({"event":"title","data":"x"} {"other":1})");
  EXPECT_EQ(stream.results.size(), 1U);
  EXPECT_THAT(stream.warnings, ElementsAre(HasSubstr("neither a result"), HasSubstr("'title'")));
}

TEST(Stored, AServersOverlappingTestsStayApart) {
  const Contents log(R"({"event":"start","test":1,"data":{}}
{"event":"start","test":2,"data":{}}
{"event":"interval","test":1,"data":{"sum":{"end":1,"bytes":1}}}
{"event":"error","test":2,"data":"the client went away"}
{"event":"end","test":2,"data":{}}
{"event":"end","test":1,"data":{"sum_received":{"end":1,"bytes":1}}})");
  ASSERT_EQ(log.results.size(), 2U);
  EXPECT_EQ(log.results[0].error, "the client went away");
  EXPECT_TRUE(log.results[0].intervals.empty());
  EXPECT_EQ(log.results[1].error, "");
  EXPECT_EQ(log.sum(1).receiver.bytes, 1U);
}

TEST(Stored, Iperf3sRepeatOfAStreamedTestIsNotASecondTest) {
  const Contents log(R"({"event":"start","data":{"version":"iperf 3.20","cookie":"a"}}
{"event":"end","data":{}}
{"start":{"version":"iperf 3.20","cookie":"a"},"end":{}}
{"start":{"version":"iperf 3.20","cookie":"b"},"end":{}})");
  EXPECT_EQ(log.results.size(), 2U);
}

TEST(Stored, AZeroFromTheReceiverIsRealOnlyIfTheTestCompleted) {
  const std::string test = R"({"start":{"test_start":{}},"end":{
    "sum_sent":{"end":1,"bytes":9000},"sum_received":{"end":1,"bytes":0}})";
  const Contents log(test + "}\n" + test + R"(,"error":"interrupt"})");
  EXPECT_EQ(log.sum(0).receiver.bytes, 0U);
  EXPECT_EQ(log.sum(1).receiver.bytes, 9000U);
  EXPECT_FALSE(log.results[1].directions[0].receiver.known);
}

TEST(Stored, OldIperf3sRepeatedKeysDoNotSwapTheDirections) {
  const Contents log(R"({"start":{"test_start":{}},"intervals":[{
    "streams":[{"socket":5,"bytes":10,"sender":true},{"socket":7,"bytes":99,"sender":false}],
    "sum":{"end":1,"bytes":10},"sum":{"end":1,"bytes":99}}],"end":{"streams":[
    {"sender":{"end":1,"bytes":11,"sender":true},"receiver":{"end":1,"bytes":10,"sender":true}},
    {"sender":{"end":1,"bytes":99,"sender":false},"receiver":{"end":1,"bytes":99,"sender":false}}],
    "sum_received":{"end":1,"bytes":10},"sum_received":{"end":1,"bytes":99}}})");
  EXPECT_EQ(log.sum(0, 0).receiver.bytes, 10U);
  EXPECT_EQ(log.sum(0, 1).receiver.bytes, 99U);
  std::vector<std::uint64_t> sums;
  log.results[0].intervals.for_each([&](const run::Interval& one) {
    sums = {one.sums[0].bytes, one.sums[1].bytes};
  });
  EXPECT_THAT(sums, ElementsAre(10, 99));
}

TEST(Stored, ATitleInALegacyCodePageKeepsTheFigures) {
  const Contents log("{\"title\":\"caf\xe9\",\"end\":{\"sum_received\":{\"end\":1,\"bytes\":5}}}");
  EXPECT_EQ(log.results.at(0).info.title, "caf\ufffd");
  EXPECT_EQ(log.sum(0).receiver.bytes, 5U);
}

TEST(Stored, AFileThatWasEditedOrConvertedKeepsItsFigures) {
  const Contents log(R"({"start":{},"ackclock":{"timeouts":1,},"end":{"jitter_ms":-nan,
    "sum_received":{"end":"1.5","bytes":"5","lost_percent":Infinity},}})");
  EXPECT_EQ(log.sum(0).receiver.bytes, 5U);
  EXPECT_EQ(log.sum(0).receiver.time, 1500ms);
  EXPECT_THAT(log.results[0].warnings, ElementsAre(HasSubstr("recoveries is missing")));
}

TEST(Stored, ARefusalNamesThePlaceAndTheFault) {
  const std::string first = record::first_trace_line({});
  const Options cases{
      {"", "log is empty"},
      {"Connecting to host\n[  5] 0.00-1.00 sec\n", "holds no JSON"},
      {"\x1f\x8b\x08", "zcat"},
      {"\n\n{\"start\":{", "log:3: the JSON is cut short"},
      {"{\"a\":" + std::string(50000, '[') + std::string(50000, ']') + "}", "cut short or damaged"},
      {R"({"format":1,"runs":[]})", "a sweep's table"},
      {R"({"name":"x"})", "log:1: this JSON is not a result"},
      {R"({"settings":{},"format":2})", "format 1, not '2'"},
      {first + R"({"event":"ack","t":"N/A"})", "log:2: `t` is missing or not a number"},
      {first + R"({"event":"ack","t":1e300})", "`t` is out of range"},
      {first + R"({"event":"ack","t":1,"flow":-1})", "`flow` is out of range"}};
  for (const auto& one : cases) {
    EXPECT_THAT([&one] { const Contents log(one.first); },
                ThrowsMessage<Error>(HasSubstr(one.second)));
  }
}

}  // namespace
}  // namespace ackclock::results
