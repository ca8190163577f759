// Seeded transfers over random paths with random settings, and very long ones.
#include <fmt/core.h>
#include <gmock/gmock.h>
#include <malloc.h>

#include <mutex>

#include "driver/sim/transfer.h"
#include "driver/sim/wire_checker.h"
#include "seeds.h"

namespace ackclock::sim {
namespace {

using test::from_environment;
using testing::HasSubstr;

class RandomTransfer {
 public:
  explicit RandomTransfer(std::uint64_t seed) : random_(seed) {
    choose_protocol();
    choose_path();
    set("path.seed", seed);
    transfer_.bytes = log_uniform(1, 300 * mss_);
    if (random_.chance(0.2)) transfer_.bytes_back = log_uniform(1, 100 * mss_);
    set("tcp.initial_sequence", UINT32_MAX - random_.below(transfer_.bytes));
    if (random_.chance(0.3)) transfer_.read_pause = 0s;
    if (transfer_.bytes_back == 0 && random_.chance(0.1)) {
      transfer_.read_pause = std::chrono::milliseconds(log_uniform(1, 5000));
    }
    // A bad path must slow a transfer, and never end it.
    transfer_.options.insert(transfer_.options.end(), {{"tcp.user_timeout", "24h"},
                                                       {"tcp.connect_timeout", "1h"},
                                                       {"tcp.time_wait", "1h"},
                                                       {"host.linger", "1h"}});
  }

  [[nodiscard]] const Transfer& transfer() const { return transfer_; }

 private:
  std::uint64_t log_uniform(std::uint64_t least, std::uint64_t most) {
    return static_cast<std::uint64_t>(
        test::log_uniform(random_, static_cast<double>(least), static_cast<double>(most)));
  }

  void set(const char* key, std::uint64_t value, const char* unit = "") {
    transfer_.options.emplace_back(key, std::to_string(value) + unit);
  }

  void sometimes(const char* key, const std::vector<const char*>& values) {
    if (random_.chance(0.35)) {
      transfer_.options.emplace_back(key, values[random_.below(values.size())]);
    }
  }

  void choose_protocol() {
    sometimes("profile", {"rfc2581", "rfc2582", "rfc2582"});
    if (transfer_.options.empty()) choose_modern();
    sometimes("tcp.initial_window", {"1", "2", "rfc2414", "10"});
    sometimes("tcp.increase", {"per-ack", "byte-counting"});
    sometimes("tcp.partial_ack_timer", {"impatient", "slow-but-steady"});
    sometimes("tcp.recover_check", {"careful", "less-careful", "off"});
    sometimes("tcp.full_ack", {"flight", "ssthresh"});
    sometimes("tcp.limited_transmit", {"true", "false"});
    sometimes("tcp.ack_every", {"1", "2", "burst"});
    sometimes("tcp.min_rto", {"200ms", "1s"});
    sometimes("tcp.no_delay", {"true"});
    sometimes("tcp.window_scaling", {"true", "false"});
    sometimes("tcp.window", {"2K", "9000", "64K", "1M"});
    sometimes("net.address", {"2001:2::1/64"});
    if (random_.chance(0.3)) set("tcp.mss", mss_ = log_uniform(100, 1400));
  }

  void choose_modern() {
    sometimes("tcp.congestion", {"cubic", "dctcp", "bbr", "bbr"});
    sometimes("tcp.recovery", {"reno", "newreno", "sack"});
    sometimes("tcp.ecn", {"true"});
    sometimes("path.ecn_threshold", {"1", "5", "20"});
    for (const char* key : {"tcp.timestamps", "tcp.rack", "tcp.tail_loss_probe", "tcp.prr",
                            "tcp.undo", "tcp.pacing", "tcp.hystart", "tcp.validate_cwnd"}) {
      sometimes(key, {"true", "false"});
    }
  }

  void choose_path() {
    set("path.link_rate", log_uniform(100'000, 10'000'000'000));
    set("path.delay", log_uniform(1, 300'000), "us");
    sometimes("path.direction", {"both"});
    sometimes("path.queue", {"1", "3", "8", "30"});
    sometimes("path.jitter", {"10us", "1ms", "50ms"});
    sometimes("path.loss", {"0.5%", "2%", "5%", "15%"});
    sometimes("path.reorder", {"1%", "5%", "30%"});
    sometimes("path.reorder_delay", {"100us", "20ms", "1500ms"});
    sometimes("path.duplicate", {"1%", "20%"});
    sometimes("path.corrupt", {"1%", "5%"});
    sometimes("path.aqm", {"red", "codel", "fq_codel"});
    sometimes("path.drop", {"1", "2-4x2", "14,26,28", "10-30", "20x4,40-45"});
  }

  path::Random random_;
  Transfer transfer_;
  std::uint64_t mss_ = 1460;
};

void expect_received(const Outcome::End& end, std::uint64_t bytes) {
  EXPECT_EQ(end.info.bytes_verified + end.bytes_read, bytes);
  EXPECT_EQ(end.info.verify_errors + end.wrong_bytes_read, 0);
}

// Sequence numbers count from the first byte of payload, which has `origin` at both ends.
void print(const TapEvent& event, wire::Seq origin) {
  wire::Packet packet;
  const bool intact = wire::parse(event.frame, packet) == wire::Parsed::tcp;
  const wire::Segment& segment = packet.segment;
  fmt::print("{:.6f} {} {} ", to_seconds(event.now),
             event.sender == path::End::client ? "client's" : "server's",
             std::array{"leaves", "arrives", "is dequeued"}[static_cast<std::size_t>(event.kind)]);
  if (!intact) return fmt::print("corrupt\n");
  fmt::print("{}+{} ack {} window {} flags {:02x}", segment.seq - origin, segment.payload.size,
             segment.ack - origin, segment.window, segment.flags);
  for (const wire::SackBlock& block : segment.sack_blocks()) {
    fmt::print(" [{},{})", block.left - origin, block.right - origin);
  }
  fmt::print("{}\n", event.outcome.dropped() ? " and is lost" : "");
}

bool print_event(const TraceRecord& record) {
  fmt::print("    {} {}: cwnd {} ssthresh {} flight {}\n",
             kTraceEventNames[static_cast<std::size_t>(record.event)], record.seq, record.cwnd,
             record.ssthresh, record.flight);
  return false;
}

// The counters of all runs, added up.
struct Totals {
  std::mutex mutex;
  CoreCounters counters;
};

void check_transfer(Transfer transfer, Totals& totals) {
  const bool transcript = from_environment("ACKCLOCK_TRANSCRIPT", 0) != 0;
  if (transcript) transfer.keep = print_event;
  const tcp::Settings settings = setup_with(transfer.options).host.tcp;
  WireChecker client(path::End::client, settings);
  WireChecker server(path::End::server, settings);
  transfer.tap = [&](const TapEvent& event) {
    if (transcript) print(event, wire::Seq{settings.initial_sequence.value_or(0) + 1});
    // The checker knows no closed window, whose probes lie beyond it by design.
    if (transfer.read_pause > 0s) return;
    client.see(event);
    server.see(event);
  };
  const Outcome outcome = run(transfer);
  EXPECT_EQ(client.fault(), "");
  EXPECT_EQ(server.fault(), "");
  EXPECT_EQ(outcome.flows[0].client.reason, CloseReason::finished);
  expect_received(outcome.flows[0].server, transfer.bytes);
  expect_received(outcome.flows[0].client, transfer.bytes_back);
  const std::lock_guard lock(totals.mutex);
  for (const CoreCounters& counters : outcome.counters) {
    EXPECT_EQ(counters.buffered_bytes, 0);
    for (const CounterInfo& counter : kCounters)
      totals.counters.*counter.field += counters.*counter.field;
  }
}

std::size_t heap_in_use() { return mallinfo2().uordblks + mallinfo2().hblkhd; }

void expect_every_mechanism_in(const CoreCounters& total) {
  for (const auto counter : {&CoreCounters::retransmits_fast, &CoreCounters::retransmits_timeout,
                             &CoreCounters::retransmits_probe, &CoreCounters::retransmits_syn,
                             &CoreCounters::undone_recoveries, &CoreCounters::ecn_reductions,
                             &CoreCounters::duplicate_segments, &CoreCounters::window_probes,
                             &CoreCounters::drop_checksum}) {
    EXPECT_GT(total.*counter, 20);
  }
}

TEST(Property, AnyTransferEndsIntactAndWithinTheRules) {
  const std::uint64_t first = from_environment("ACKCLOCK_FIRST_SEED", 1);
  constexpr std::uint64_t kSample = 5000;
  const std::uint64_t count = from_environment("ACKCLOCK_CONNECTIONS", kSample);
  // Most of the time would go on mapping each run's memory afresh.
  mallopt(M_MMAP_THRESHOLD, 16 << 20);  // NOLINT(concurrency-mt-unsafe)
  mallopt(M_TRIM_THRESHOLD, 64 << 20);  // NOLINT(concurrency-mt-unsafe)
  Totals totals;
  const auto check = [&totals](std::uint64_t seed) {
    const RandomTransfer random(seed);
    std::string description = fmt::format("ACKCLOCK_FIRST_SEED={}: {} bytes, {} back,", seed,
                                          random.transfer().bytes, random.transfer().bytes_back);
    for (const auto& [key, value] : random.transfer().options) {
      description += fmt::format(" {}={}", key, value);
    }
    SCOPED_TRACE(description);
    EXPECT_NO_THROW(check_transfer(random.transfer(), totals));
  };
  test::for_each_seed(first, count / 2, check);
  if (HasFailure()) return;
  const std::size_t heap_half_way = heap_in_use();
  test::for_each_seed(first + count / 2, count - count / 2, check);
  if (count < kSample || HasFailure()) return;
  expect_every_mechanism_in(totals.counters);
  // The allocator's own caches vary by a few kilobytes.
  EXPECT_LT(heap_in_use(), heap_half_way + 32768);
}

// The sender has `actual` on top of the settings that the checker is told.
std::string fault_of_a_sender_with(const Options& actual, Options told) {
  told.insert(told.end(), {{"path.link_rate", "10M"}, {"path.drop", "30,33,200-210"}});
  WireChecker checker(path::End::client, setup_with(told).host.tcp);
  run({.options = told, .bytes = 2'000'000, .flows = {actual}, .tap = [&](const TapEvent& event) {
         checker.see(event);
       }});
  return checker.fault();
}

TEST(Property, CheckerCatchesASenderThatTakesMore) {
  const Options strict{{"profile", "rfc2582"}};
  EXPECT_EQ(fault_of_a_sender_with({}, strict), "");
  EXPECT_THAT(fault_of_a_sender_with({{"tcp.initial_window", "3"}}, strict), HasSubstr("cwnd"));
  EXPECT_THAT(fault_of_a_sender_with({{"tcp.limited_transmit", "true"}}, strict),
              HasSubstr("cwnd"));
  EXPECT_THAT(fault_of_a_sender_with({{"tcp.recovery", "newreno"}}, {{"profile", "rfc2581"}}),
              HasSubstr("before the timer"));
  EXPECT_EQ(fault_of_a_sender_with({}, {}), "");
  EXPECT_THAT(fault_of_a_sender_with({{"tcp.initial_window", "12"}}, {}), HasSubstr("cwnd"));
  EXPECT_THAT(fault_of_a_sender_with({{"tcp.congestion", "cubic"}}, {}), HasSubstr("cwnd"));
  const Options bbr{{"tcp.congestion", "bbr"}};
  EXPECT_EQ(fault_of_a_sender_with({}, bbr), "");
  EXPECT_THAT(fault_of_a_sender_with({{"tcp.initial_window", "12"}}, bbr), HasSubstr("cwnd"));
}

TEST(LongRun, CrossesTheSequenceAndTimestampWraps) {
  for (const char* profile : {"modern", "rfc2582"}) {
    int timestamp_wraps = 0;
    std::optional<std::uint32_t> last;
    const auto count_wraps = [&](const TapEvent& event) {
      if (event.kind != TapEvent::Kind::sent || event.sender != path::End::server) return;
      wire::Packet packet;
      wire::parse(event.frame, packet);
      if (!packet.segment.has_timestamps) return;
      timestamp_wraps += packet.segment.ts_val < last.value_or(0) ? 1 : 0;
      last = packet.segment.ts_val;
    };
    // A jumbo frame every 18 s takes few events to pass 4 GiB.
    const Outcome outcome = run({.options = {{"profile", profile},
                                             {"net.mtu", "9000"},
                                             {"path.link_rate", "1M"},
                                             {"path.loss", "0.5%"},
                                             {"tcp.rate", "4k"},
                                             {"tcp.timestamps", "true"},
                                             {"tcp.user_timeout", "1h"}},
                                 .duration = std::chrono::days(120),
                                 .tap = count_wraps});
    EXPECT_GE(timestamp_wraps, 2) << profile;
    EXPECT_GT(outcome.sender().bytes_acked, std::uint64_t{1} << 32) << profile;
    EXPECT_NEAR(goodput(outcome.sender()), 4000, 200) << profile;
    EXPECT_GE(outcome.counters[1].verified_bytes, outcome.sender().bytes_acked);
    EXPECT_EQ(outcome.counters[1].verify_errors, 0);
  }
}

}  // namespace
}  // namespace ackclock::sim
