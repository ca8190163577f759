// What is printed when an endpoint has several tests of its own, and serves others.
#include <sstream>

#include "tool/results/printed.h"
#include "tool/results/stored/file_reader.h"

namespace ackclock::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;

// The endpoint has two tests of its own. Each test that completes has the figures of `measured_`.
class SharedEndpoint : public testing::Test, private results::FileVisitor {
 protected:
  ~SharedEndpoint() override {
    printer_.reset();
    std::fclose(out_file_);
    std::fclose(err_file_);
  }

  void open(const Options& options, const std::string& expect = "") {
    measured_ = Bench().test(Options{{"test.time", "500ms"}, {"tcp.rate", "2M"}} + options);
    printer_.emplace(
        results::Printer::Setup{.output = ConfigAccess::resolve(config_of(options)).values.output,
                                .many_tests = true,
                                .simulated = true,
                                .out = out_file_,
                                .log = err_file_,
                                .expectations = results::parse_expectations(expect),
                                .own_tests = 2});
    printer_->attach({[] { return telemetry::EndpointStats{.cores = {{}}}; }, [] {}});
  }

  [[nodiscard]] run::TestInfo info_of(std::uint64_t test) const {
    run::TestInfo info = measured_.info;
    info.client = test <= 2;
    info.peer_name = "peer" + std::to_string(test);
    info.local_host = info.client ? "198.18.0.1" : "";
    return info;
  }
  void start(std::uint64_t test) { printer_->observer()({test, run::Started{info_of(test)}}); }
  void complete(std::uint64_t test) {
    run::TestResult result = measured_;
    result.info = info_of(test);
    printer_->observer()({test, run::Finished{result}});
  }
  void fail(std::uint64_t test) {
    printer_->observer()({test, run::Finished{{.info = info_of(test), .error = "no answer"}}});
  }

  const std::vector<results::Result>& read_back() {
    std::istringstream input(out_.content());
    EXPECT_THAT(results::read_file(input, "log", *this), ElementsAre());
    return read_;
  }

  const std::vector<results::Result>& finish_and_read() {
    EXPECT_TRUE(printer_->finish());
    EXPECT_GE(read_back().size(), 2);
    return read_;
  }

  TemporaryFile out_;
  TemporaryFile err_;
  std::optional<results::Printer> printer_;

 private:
  void on_result(results::Result result) override { read_.push_back(std::move(result)); }
  void on_trace_start(const Options& /*settings*/) override {}
  void on_trace_event(const TraceRecord& /*record*/) override {}
  void on_trace_omitted(std::uint64_t /*count*/) override {}

  std::FILE* out_file_ = std::fopen(out_.path().c_str(), "w");
  std::FILE* err_file_ = std::fopen(err_.path().c_str(), "w");
  run::TestResult measured_;
  std::vector<results::Result> read_;
};

class SharedEndpointJson : public SharedEndpoint,
                           public testing::WithParamInterface<const char*> {};
INSTANTIATE_TEST_SUITE_P(, SharedEndpointJson,
                         testing::Values("output.json", "output.json_stream"));

TEST_P(SharedEndpointJson, AFailedTestNamesBothEndsAndOnlyTheLastHasTheCounters) {
  open({{GetParam(), "true"}});
  start(1);
  fail(2);
  complete(1);
  start(3);
  complete(3);
  EXPECT_FALSE(printer_->finish());
  const std::vector<results::Result>& read = read_back();
  ASSERT_EQ(read.size(), 3);
  EXPECT_EQ(read[0].error, "no answer");
  EXPECT_EQ(read[0].info.peer_name, "peer2");
  EXPECT_EQ(read[0].info.local_host, "198.18.0.1");
  EXPECT_EQ(read[1].info.peer_name, "peer1");
  for (std::size_t index = 0; index < read.size(); ++index) {
    EXPECT_EQ(read[index].endpoint.value().cores.size(), index == 2 ? 1 : 0);
  }
  EXPECT_EQ(err_.content(),
            "ackclock: test 2 from 198.18.0.1 to peer2 failed: no answer\n"
            "ackclock: 1 of 2 tests failed\n");
}

TEST_F(SharedEndpoint, OnlyItsOwnTestsAreJudged) {
  open({}, "goodput>1M");
  for (const std::uint64_t test : {1, 2}) start(test);
  fail(3);
  for (const std::uint64_t test : {2, 1}) complete(test);
  EXPECT_TRUE(printer_->finish());
  EXPECT_TRUE(printer_->expectations_met());
  EXPECT_THAT(out_.content(), HasSubstr("#1 to peer1:  PASS goodput>1M"));
  EXPECT_THAT(out_.content(), HasSubstr("#2 to peer2:  PASS goodput>1M"));
  EXPECT_THAT(out_.content(), Not(HasSubstr("FAIL")));
  EXPECT_THAT(out_.content(), testing::EndsWith("\niperf Done.\n"));
  EXPECT_EQ(err_.content(), "ackclock: test 3 from peer3 failed: no answer\n");
}

TEST_F(SharedEndpoint, AdviceDoesNotTakeTheRestOfTheLinkForFree) {
  open({});
  for (const std::uint64_t test : {1, 2}) start(test);
  for (const std::uint64_t test : {1, 2}) complete(test);
  EXPECT_THAT(out_.content(), testing::ContainsRegex("as asked; this test took .*% of the link"));
  EXPECT_THAT(out_.content(), Not(HasSubstr("raise it")));
}

TEST_F(SharedEndpoint, LossesDoNotShowThatASharedLinkHadRoom) {
  open({{"output.json", "true"}, {"tcp.rate", "0"}, {"path.loss", "5%"}, {"path.delay", "10ms"}});
  for (const std::uint64_t test : {1, 2}) start(test);
  for (const std::uint64_t test : {1, 2}) complete(test);
  for (const results::Result& result : finish_and_read()) {
    const telemetry::Diagnosis& verdict = result.endpoint.value().diagnosis;
    EXPECT_EQ(verdict.limited_by, "congestion-window");
    EXPECT_FALSE(verdict.decided);
    EXPECT_EQ(verdict.link.state, telemetry::LinkUse::State::undecided);
    EXPECT_THAT(verdict.advice, HasSubstr("other tests may have filled the link"));
  }
}

TEST_F(SharedEndpoint, ATestThatSendsAloneKeepsItsVerdict) {
  open({{"output.json", "true"}, {"tcp.rate", "0"}, {"path.loss", "5%"}, {"path.delay", "10ms"}});
  // The served test receives, and the second own one begins after the first.
  for (const std::uint64_t test : {1, 3}) start(test);
  complete(1);
  start(2);
  for (const std::uint64_t test : {2, 3}) complete(test);
  for (const results::Result& result : finish_and_read()) {
    EXPECT_TRUE(result.endpoint.value().diagnosis.decided);
  }
}

TEST_F(SharedEndpoint, AnEndpointThatFailsLeavesNoTestUnprinted) {
  open({{"output.json", "true"}});
  for (const std::uint64_t test : {1, 2}) start(test);
  complete(1);
  EXPECT_FALSE(printer_->finish("the device is gone"));
  const std::vector<results::Result>& read = read_back();
  ASSERT_EQ(read.size(), 3);
  EXPECT_EQ(read[0].error, "");
  EXPECT_EQ(read[1].info.peer_name, "peer2");
  EXPECT_EQ(read[1].error, "the device is gone");
}

}  // namespace
}  // namespace ackclock::test
