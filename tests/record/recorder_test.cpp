#include "record/recorder.h"

#include <fcntl.h>
#include <gmock/gmock.h>
#include <sys/stat.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <future>
#include <nlohmann/json.hpp>
#include <sstream>

#include "record/trace_format.h"

namespace ackclock::record {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::ThrowsMessage;

TraceRecord numbered(std::int64_t number, std::uint64_t flow = 1) {
  return {Duration(number), flow, number, 1000, 2000, 3000, 4000, 5000, TraceEvent::send};
}

std::string line_of(const TraceRecord& record) {
  std::string text;
  append_trace_line(text, record);
  return text;
}

struct Trace {
  explicit Trace(const std::string& text) {
    std::istringstream input(text);
    std::string line;
    std::getline(input, line);
    first_line = nlohmann::json::parse(line);
    while (std::getline(input, line)) {
      if (TraceRecord record{}; read_trace_line(line, record)) {
        records.push_back(record);
      } else {
        other_lines.push_back(nlohmann::json::parse(line));
      }
    }
  }

  nlohmann::json first_line;
  std::vector<TraceRecord> records;
  std::vector<nlohmann::json> other_lines;
};

std::string contents(const std::string& path) {
  std::ostringstream text;
  text << std::ifstream(path).rdbuf();
  return text.str();
}

class Recording : public testing::Test {
 protected:
  Recording() { std::filesystem::create_directory(folder_); }
  ~Recording() override { std::filesystem::remove_all(folder_); }

  // Makes `path` a pipe that nobody is reading yet, and returns its other end.
  static int stalled_pipe(const std::string& path) {
    EXPECT_EQ(mkfifo(path.c_str(), 0600), 0);
    return open(path.c_str(), O_RDONLY | O_NONBLOCK);
  }

  static std::future<std::string> read_to_end(int pipe) {
    fcntl(pipe, F_SETFL, 0);
    return std::async(std::launch::async, [pipe] {
      std::string text;
      std::array<char, 65536> block{};
      for (ssize_t size = 0; (size = read(pipe, block.data(), block.size())) > 0;) {
        text.append(block.data(), static_cast<std::size_t>(size));
      }
      close(pipe);
      return text;
    });
  }

  static void trace_many(FileRecorder& recorder, std::int64_t count, unsigned worker = 0) {
    std::array<TraceRecord, 100> batch{};
    for (std::int64_t number = 0; number < count;) {
      for (TraceRecord& record : batch) record = numbered(number++, worker);
      recorder.trace(worker, batch);
    }
  }

  // More than a ring holds.
  static constexpr std::int64_t kFlood = 250'000;

  const std::string folder_ = testing::TempDir() + "recording-" + std::to_string(getpid());
  const std::string trace_ = folder_ + "/trace.jsonl";
  const std::string pcap_ = folder_ + "/capture.pcap";
};

TEST_F(Recording, TraceHasTheDocumentedLines) {
  std::ofstream(trace_) << std::string(1000, 'x');
  const auto recorder = FileRecorder::open({.trace_path = trace_, .settings = {{"a.b", "1s"}}});
  const TraceRecord record{1070ms, 1, 13000, 1000, 9000, 6000, 12000, 211, TraceEvent::retransmit};
  recorder->trace(0, {&record, 1});
  EXPECT_EQ(describe(recorder->finish()), "");
  EXPECT_EQ(contents(trace_),
            R"({"format":1,"version":")" ACKCLOCK_VERSION R"(","settings":{"a.b":"1s"}})"
            "\n"
            R"({"t":1.070000000,"flow":1,"event":"retransmit","seq":13000,"len":1000,)"
            R"("cwnd":9000,"ssthresh":6000,"flight":12000,"srtt_us":211})"
            "\n");
}

TEST_F(Recording, SettingsStayText) {
  FileRecorder::open({.trace_path = trace_, .settings = {{"title", "\"a\\\" é\n\xff"}}})->finish();
  EXPECT_EQ(Trace(contents(trace_)).first_line["settings"]["title"], "\"a\\\" é\\x0a\\xff");
}

TEST_F(Recording, VirtualTimeLeavesNothingOut) {
  const int pipe = stalled_pipe(trace_);
  const auto recorder = FileRecorder::open({.trace_path = trace_, .virtual_time = true});
  auto text = read_to_end(pipe);
  trace_many(*recorder, kFlood);
  EXPECT_EQ(recorder->finish().events, 0);
  const Trace trace(text.get());
  ASSERT_EQ(trace.records.size(), kFlood);
  for (std::int64_t i = 0; i < kFlood; ++i) ASSERT_EQ(trace.records[i].seq, i);
}

TEST_F(Recording, StalledFileCostsEventsAndNeverHoldsTheWorker) {
  const int pipe = stalled_pipe(trace_);
  const auto recorder = FileRecorder::open({.trace_path = trace_});
  trace_many(*recorder, kFlood);
  auto text = read_to_end(pipe);
  const FileRecorder::Omitted omitted = recorder->finish();
  const Trace trace(text.get());
  EXPECT_GT(omitted.events, 0);
  EXPECT_EQ(trace.other_lines.at(0)["count"], omitted.events);
  EXPECT_EQ(trace.records.size() + omitted.events, kFlood);
  EXPECT_THAT(describe(omitted), HasSubstr(std::to_string(omitted.events) + " events"));
}

TEST_F(Recording, StalledCaptureCostsWholeFrames) {
  const int pipe = stalled_pipe(pcap_);
  const auto recorder = FileRecorder::open({.pcap_path = pcap_});
  const std::vector<std::uint8_t> frame(9000);
  for (int i = 0; i < 3000; ++i) recorder->capture(0, 0s, frame, {});
  auto bytes = read_to_end(pipe);
  const std::uint64_t omitted = recorder->finish().frames;
  EXPECT_GT(omitted, 0);
  EXPECT_EQ(bytes.get().size(), 24 + (3000 - omitted) * (16 + 9000));
}

TEST_F(Recording, WorkersKeepTheirOwnOrder) {
  const auto recorder = FileRecorder::open({.trace_path = trace_, .workers = 2});
  auto other = std::async(std::launch::async, [&] { trace_many(*recorder, 20000, 1); });
  trace_many(*recorder, 20000, 0);
  other.get();
  recorder->finish();
  std::array<std::int64_t, 2> next{};
  const Trace trace(contents(trace_));
  for (const TraceRecord& record : trace.records) ASSERT_EQ(record.seq, next.at(record.flow)++);
  EXPECT_THAT(next, testing::Each(20000));
}

TEST_F(Recording, CaptureJoinsPiecesAndCutsAtTheSnapLength) {
  const auto recorder =
      FileRecorder::open({.pcap_path = pcap_, .virtual_time = true, .snap_length = 5});
  const std::array<std::uint8_t, 3> piece{'a', 'b', 'c'};
  const std::array<ByteView, 2> rest{piece, piece};
  recorder->capture(0, 2s + 7ns, piece, rest);
  recorder->finish();
  const std::string file = contents(pcap_);
  ASSERT_EQ(file.size(), 45);
  std::array<std::uint32_t, 10> words{};
  std::memcpy(words.data(), file.data(), sizeof words);
  EXPECT_THAT(words, testing::ElementsAre(0xa1b23c4d, 0x40002, 0, 0, 5, 1, 2, 7, 5, 9));
  EXPECT_EQ(file.substr(40), "abcab");
}

TEST_F(Recording, FullDiskIsAnError) {
  EXPECT_THAT([] { FileRecorder::open({.pcap_path = "/dev/full"}); },
              ThrowsMessage<Error>(HasSubstr("capture '/dev/full': No space left on device")));
}

TEST_F(Recording, FailureInMidRunInterruptsItAndFailsIt) {
  const int pipe = stalled_pipe(trace_);
  std::atomic<int> calls = 0;
  const auto recorder = FileRecorder::open(
      {.trace_path = trace_, .virtual_time = true, .on_failure = [&calls] { ++calls; }});
  close(pipe);
  trace_many(*recorder, kFlood);
  EXPECT_THAT([&] { recorder->finish(); },
              ThrowsMessage<Error>(AllOf(HasSubstr(trace_), HasSubstr("incomplete"))));
  EXPECT_EQ(calls, 1);
}

TEST_F(Recording, BadPathsLoseNothing) {
  std::ofstream(trace_) << "earlier";
  EXPECT_THAT([&] { FileRecorder::open({.trace_path = trace_, .pcap_path = folder_ + "/no/x"}); },
              ThrowsMessage<Error>(HasSubstr("No such file")));
  EXPECT_THROW(FileRecorder::open({.trace_path = trace_, .pcap_path = trace_}), ConfigError);
  EXPECT_EQ(contents(trace_), "earlier");
}

TEST(TraceLine, ReadsBackEveryEventAtTheExtremes) {
  for (std::size_t event = 0; event < kTraceEventNames.size(); ++event) {
    const std::string line =
        line_of({std::chrono::days(20) + 1ns, UINT64_MAX, INT64_MIN, UINT32_MAX, UINT32_MAX,
                 UINT32_MAX, UINT32_MAX, UINT32_MAX, static_cast<TraceEvent>(event)});
    EXPECT_EQ(line_of(Trace("{}\n" + line).records.at(0)), line);
  }
}

TEST(TraceLine, HasTheEstimatesAndTheQueueOnlyWhereTheyAreKnown) {
  TraceRecord record{1s, 1, 0, 0, 0, 0, 0, 0, TraceEvent::ack};
  add_queue_delay({&record, 1}, std::nullopt);
  EXPECT_THAT(line_of(record), testing::EndsWith("\"srtt_us\":0}\n"));

  add_queue_delay({&record, 1}, 1500us);
  record.bbr_state = 3;
  record.bw_bps = 96e6F;
  record.pacing_bps = 95e6F;
  record.min_rtt_us = 40'000;
  record.alpha = 0.0625F;
  record.syn_at = 5s;
  const std::string line = line_of(record);
  EXPECT_THAT(line, HasSubstr(R"("srtt_us":0,"queue_us":1500,"bbr_state":"probe_bw_cruise",)"
                              R"("bw_bps":96000000,"pacing_bps":95000000,"min_rtt_us":40000,)"
                              R"("alpha":0.0625,"syn_at":5.000000000})"));
  EXPECT_EQ(line_of(Trace("{}\n" + line).records.at(0)), line);
}

TEST(TraceLine, TakesItsKeysInAnyOrderAndLeavesAllElseToAJsonParser) {
  const std::string keys =
      R"({"cwnd": 2, "event": "ack", "flight": 4, "flow": 2, "len": 1, "new": 0.5, "seq": 7, )"
      R"("srtt_us": 5, "ssthresh": 3)";
  TraceRecord record{};
  ASSERT_TRUE(read_trace_line(keys + R"(, "t": 1.5e-3})", record));
  EXPECT_EQ(line_of(record), line_of({1500us, 2, 7, 1, 2, 3, 4, 5, TraceEvent::ack}));
  for (const char* rest : {"}", R"(,"t":1)", R"(,"t":-1})", R"(,"t":nan})", R"(,"t":"1"})",
                           R"(,"t":1,"len":1e3})", R"(,"t":1,"event":"later"})", R"(,"t":1}})"}) {
    EXPECT_FALSE(read_trace_line(keys + rest, record)) << rest;
  }
}

}  // namespace
}  // namespace ackclock::record
