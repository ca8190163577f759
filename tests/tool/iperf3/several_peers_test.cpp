// One endpoint with several peers, and one that serves as well.
#include "tool/iperf3/several_peers.h"

#include <set>

#include "host/prober.h"
#include "host/stack.h"
#include "tool/run/bench.h"

namespace ackclock::test {
namespace {

using testing::HasSubstr;

// The simulator gives its near end many addresses, and its far end one. So the near end stands for
// all the peers, and the endpoint under test is the far one.
class SeveralPeers : public testing::Test {
 protected:
  static Address address(std::uint32_t peer) {
    return wire::add(Address::parse("198.18.0.1"), peer);
  }
  static std::vector<iperf3::Peer> peers(std::uint32_t count) {
    std::vector<iperf3::Peer> all(count);
    for (std::uint32_t peer = 0; peer < count; ++peer) {
      all[peer] = {address(peer).to_string(), address(peer)};
    }
    return all;
  }

  static iperf3::Peer absent() { return {"absent", Address::parse("198.18.200.1")}; }

  run::TestSetup setup(const Options& options, Heard& heard) {
    run::TestSetup made = setup_of(options, heard.observer());
    made.wall_clock = [this] {
      return WallTime(1000s) + (far_ == nullptr ? 0s : bench.server.core->now());
    };
    return made;
  }

  static iperf3::Serving serving(const Options& options = {}) {
    return {std::make_shared<run::ServerLimits>(
        ConfigAccess::resolve(config_of(options)).values.server)};
  }

  // Runs until the endpoint under test stops. `others` is the peers' application.
  void run(const Options& options, const std::vector<iperf3::Peer>& list, bool serves = false,
           ApplicationFactory others = nullptr) {
    const Options all = Options{{"net.address_count", std::to_string(addresses)},
                                {"path.direction", "both"},
                                {"test.time", "1s"}} +
                        options;
    if (!others) {
      others =
          server_of({{"server.max_clients", "200"}, {"test.raw", config_of(all).get("test.raw")}},
                    bench.client);
    }
    ApplicationFactory ours = iperf3::make_clients(
        setup(all, bench.server), list, serves ? std::optional(serving()) : std::nullopt);
    bench.server.results.clear();
    stopped_at = kNever;
    bench.run(all, watching(std::move(others)), [&](Core& core) {
      far_ = &static_cast<host::Stack&>(core).node();
      return ours(core);
    });
  }

  [[nodiscard]] const std::vector<run::TestResult>& results() const { return bench.server.results; }
  [[nodiscard]] const run::TestResult& with(const std::string& name, bool client = true) const {
    for (const run::TestResult& result : results()) {
      if (result.info.peer_name == name && result.info.client == client) return result;
    }
    throw Error("there is no result with " + name);
  }
  [[nodiscard]] const run::TestResult& served() const {
    return *std::ranges::find(results(), false, [](auto& one) { return one.info.client; });
  }
  // The peers' end is a client of the endpoint under test, and serves it too. The absent peer keeps
  // it running for 3 s.
  ApplicationFactory calling_back(const Options& options) {
    return iperf3::make_clients(setup(options, bench.client),
                                {{"ours", address(addresses)}, absent()}, serving());
  }

  Bench bench;
  std::uint32_t addresses = 3;
  Time stopped_at = kNever;
  Time interrupt_at = kNever;

 private:
  // The simulator runs until its near end stops, so that end watches for the far one's stop. It
  // also passes on the interrupt.
  ApplicationFactory watching(ApplicationFactory factory) {
    struct Watching : Application {
      Watching(SeveralPeers& test, Core& core)
          : poll(core, [this, &test, &core] {
              host::Node& far = *test.far_;
              if (core.now() >= test.interrupt_at) far.interrupt();
              if (!far.stopping()) return poll.start(5ms);
              test.stopped_at = std::min(test.stopped_at, core.now());
              if (core.now() < test.stopped_at + 50ms) return poll.start(5ms);
              core.stop();
            }) {
        if (core.index() == 0) poll.start(5ms);
      }
      Timer poll;
      std::unique_ptr<Application> inner;
    };
    return [this, factory = std::move(factory)](Core& core) {
      auto application = std::make_unique<Watching>(*this, core);
      application->inner = factory(core);
      return application;
    };
  }

  host::Node* far_ = nullptr;
};

double goodput_of(const run::TestResult& result) { return result.sum().receiver.bits_per_second(); }

TEST_F(SeveralPeers, ThreeTestsFillALinkTogetherAndEachMeasuresItsOwnPart) {
  run({{"test.time", "2s"}, {"test.verify", "true"}, {"path.queue", "100"}}, peers(3));
  ASSERT_EQ(results().size(), 3);
  double total = 0;
  std::set<std::string> cookies;
  for (const run::TestResult& result : results()) {
    EXPECT_EQ(result.error, "");
    EXPECT_EQ(result.info.local_host, "198.18.0.4");
    EXPECT_EQ(result.stats.verified_bytes, result.sum().receiver.bytes);
    EXPECT_NEAR(result.stats.link.rate, goodput_of(result), 0.1 * goodput_of(result));
    total += goodput_of(result);
    cookies.insert(result.info.cookie);
  }
  EXPECT_NEAR(total, payload_rate(20e6), 0.05 * 20e6);
  EXPECT_EQ(cookies.size(), 3);
}

TEST_F(SeveralPeers, APeerThatFailsLeavesTheOthersAlone) {
  std::vector<iperf3::Peer> list = peers(1);
  list.push_back(absent());
  list.push_back({"nameless", std::nullopt, "cannot resolve it"});
  list.push_back({"far", Address::parse("192.0.2.1")});
  list.push_back({"self", address(addresses)});
  for (const char* latency : {"false", "true"}) {
    run({{"test.latency", latency}, {"tcp.rate", "1M"}}, list);
    ASSERT_EQ(results().size(), 5);
    EXPECT_EQ(with("198.18.0.1").error, "");
    EXPECT_THAT(with("absent").error, HasSubstr("198.18.200.1"));
    EXPECT_EQ(with("absent").info.local_host, "198.18.0.4");
    EXPECT_EQ(with("nameless").error, "cannot resolve it");
    EXPECT_THAT(with("far").error, HasSubstr("no route to 192.0.2.1"));
    EXPECT_THAT(with("self").error, HasSubstr("another host's own address"));
  }
}

TEST_F(SeveralPeers, EndsAtOnceIfNoneCanBeTried) {
  run({}, {{"a", std::nullopt, "no"}, {"b", std::nullopt, "no"}});
  EXPECT_EQ(results().size(), 2);
  EXPECT_LT(stopped_at, 10ms);
}

TEST_F(SeveralPeers, TestsTakeTheCoresInTurn) {
  addresses = 4;
  run({{"device.cores", "0,0,0,0"}, {"test.time", "0"}, {"test.bytes", "100K"}}, peers(4));
  for (const std::size_t core : {2, 3}) {
    EXPECT_NEAR(bench.counters.at(core).at("tx_payload_bytes"), 200 << 10, 10 << 10);
  }
}

TEST_F(SeveralPeers, MoreThan64PeersEachHaveTheirOwnRoundTrip) {
  addresses = 70;
  run({{"test.time", "0"}, {"test.bytes", "8K"}, {"path.link_rate", "1G"}}, peers(70));
  ASSERT_EQ(results().size(), 70);
  for (const run::TestResult& result : results()) {
    EXPECT_EQ(result.error, "");
    EXPECT_GE(result.local.sent.baseline_rtt, 4ms);
  }
}

TEST_F(SeveralPeers, EachIsProbedAndNoneIsLoadedUntilAllAreMeasuredIdle) {
  run({{"test.latency", "true"}}, peers(3));
  ASSERT_EQ(results().size(), 3);
  for (const run::TestResult& result : results()) {
    ASSERT_TRUE(result.latency);
    EXPECT_EQ(result.latency->idle.answered.summary.count, 20);
    EXPECT_LT(result.latency->idle.answered.summary.max, 5ms);
    EXPECT_GT(result.latency->loaded.answered.summary.p50, 6ms);
  }

  // The absent peer is probed until ARP gives up, and the other test waits for that.
  run({{"test.latency", "true"}, {"tcp.rate", "1M"}, {"tcp.connect_timeout", "2s"}},
      {peers(1)[0], absent()});
  EXPECT_GE(bench.server.started_at, 2s);
}

// With --start-at, the tests' probes are all due in one turn, and always in the same order.
TEST_F(SeveralPeers, EveryPeerCanBeProbedInOneTurn) {
  static constexpr std::uint32_t kPeers = 200;
  struct Probing : Application, host::Prober::Listener {
    Probing(Core& core, std::uint32_t& answers) : answered(answers) {
      host::Prober& prober = host::prober_of(core);
      for (std::uint32_t peer = 0; peer < kPeers; ++peer) {
        prober.open({address(peer), 5201}, 0, *this);
        prober.send(address(peer), host::ProbeKind::icmp, 0);
      }
    }
    void on_probe_sent(std::uint32_t /*number*/, Duration /*ring_wait*/) override {}
    void on_probe_answered(std::uint32_t /*number*/, Duration /*wait*/) override { ++answered; }

    std::uint32_t& answered;
  };
  std::uint32_t answers = 0;
  bench.interrupt_at = 1s;
  bench.run({{"net.address_count", std::to_string(kPeers)},
             {"path.direction", "both"},
             {"path.queue", "1000"}},
            server_of({}, bench.client),
            [&](Core& core) { return std::make_unique<Probing>(core, answers); });
  EXPECT_EQ(answers, kPeers);
}

TEST_F(SeveralPeers, AConnectionThatCannotBeMadeInTheWaitFailsOnlyItsOwnTest) {
  run({{"test.start_at", "1002"}, {"host.max_flows", "2"}}, peers(3));
  ASSERT_EQ(results().size(), 3);
  EXPECT_THAT(with("198.18.0.3").error, HasSubstr("host.max_flows"));
}

TEST_F(SeveralPeers, RunsEveryKindOfTest) {
  for (const Options& kind : std::vector<Options>{{{"test.reverse", "true"}},
                                                  {{"test.bidirectional", "true"}},
                                                  {{"test.parallel", "3"}},
                                                  {{"test.workload", "rr"}},
                                                  {{"test.workload", "crr"}},
                                                  {{"test.raw", "true"}}}) {
    SCOPED_TRACE(kind[0].first + '=' + kind[0].second);
    run(kind + Options{{"test.time", "200ms"}, {"path.link_rate", "5M"}}, peers(2));
    ASSERT_EQ(results().size(), 2);
    for (const run::TestResult& result : results()) {
      EXPECT_EQ(result.error, "");
      EXPECT_GT(result.sum().sender.bytes, 0);
    }
  }
}

TEST_F(SeveralPeers, AServedTestTakesNothingFromTheOwnOnes) {
  addresses = 1;
  const Options own{{"tcp.rate", "1M"},         {"tcp.window", "8K"},    {"tcp.mss", "500"},
                    {"test.title", "ours"},     {"test.verify", "true"}, {"profile", "rfc2581"},
                    {"tcp.congestion", "cubic"}};
  ApplicationFactory theirs = calling_back({{"test.reverse", "true"}, {"test.time", "2s"}});
  run(own, peers(1), true, std::move(theirs));
  ASSERT_EQ(results().size(), 2);
  EXPECT_EQ(with("198.18.0.1").error, "");
  EXPECT_NEAR(goodput_of(with("198.18.0.1")), 1e6, 1e5);
  EXPECT_EQ(with("198.18.0.1").local.congestion, "cubic");
  EXPECT_EQ(served().error, "");
  EXPECT_GT(goodput_of(served()), 5e6);
  EXPECT_EQ(served().local.congestion, "newreno");
  EXPECT_EQ(served().info.title, "");
  EXPECT_FALSE(served().info.verify);
  // It stayed for the longer test that it served.
  EXPECT_GT(stopped_at, 2s);
  EXPECT_LT(stopped_at, 2500ms);
}

TEST_F(SeveralPeers, ServesUntilTheStartAlthoughItsOwnTestsHaveFailed) {
  run({{"test.start_at", "1003"}}, {{"nameless", std::nullopt, "no"}}, true);
  EXPECT_GE(stopped_at, 3s);
  EXPECT_LT(stopped_at, 3100ms);
}

TEST_F(SeveralPeers, AnInterruptReportsEveryTest) {
  addresses = 2;
  interrupt_at = 500ms;
  run({{"test.time", "10s"}, {"tcp.rate", "1M"}, {"device.cores", "0,0,0,0"}}, peers(2), true,
      calling_back({{"test.time", "10s"}}));
  ASSERT_EQ(results().size(), 3);
  for (const run::TestResult& result : results()) {
    EXPECT_TRUE(result.interrupted);
    EXPECT_GT(result.sum().sender.bytes + result.sum().receiver.bytes, 0);
  }
  EXPECT_LT(stopped_at, 600ms);
}

TEST_F(SeveralPeers, AnInterruptEndsTheWaitForTheStart) {
  interrupt_at = 500ms;
  run({{"test.start_at", "1030"}}, {{"nameless", std::nullopt, "no"}}, true);
  EXPECT_LT(stopped_at, 600ms);
}

TEST_F(SeveralPeers, RefusesWhatCannotBeShared) {
  const auto refusal = [this](const Options& options, bool serves) -> std::string {
    try {
      run(options, peers(2), serves);
    } catch (const ConfigError& error) {
      return error.what();
    }
    return "accepted";
  };
  EXPECT_THAT(refusal({{"test.file", "/dev/null"}}, false), HasSubstr("-F takes one peer"));
  EXPECT_THAT(refusal({{"test.client_port", "4000"}}, false), HasSubstr("--cport takes one peer"));
  EXPECT_THAT(refusal({{"test.raw", "true"}}, true), HasSubstr("leave out --raw"));
}

}  // namespace
}  // namespace ackclock::test
