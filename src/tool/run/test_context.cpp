#include "tool/run/test_context.h"

#include <fmt/core.h>

#include <utility>

#include "base/units.h"

namespace ackclock::run {
namespace {

constexpr Duration kDefaultTime = 10s;

void require(bool condition, const char* otherwise) {
  if (!condition) throw ConfigError(otherwise);
}

}  // namespace

TestContext::TestContext(TestSetup setup, End end) : setup_(std::move(setup)), end_(end) {
  check_settings();
  if (!test().file.empty() && end_ != End::in_process_server) open_file();
}

void TestContext::check_settings() const {
  const config::TestSettings& t = test();
  const bool has_file = !t.file.empty();
  require(!has_file || !t.verify,
          "--verify checks ackclock's own pattern, so it excludes -F; compare the files instead");
  if (end_ == End::server && !t.raw) return;  // Its clients define its tests.

  require(!setup_.tcp.repeating_payload || !t.verify,
          "--verify checks ackclock's own pattern, so it excludes --repeating-payload");
  const int ends = (t.time > 0s ? 1 : 0) + (t.bytes != 0 ? 1 : 0) + (t.blocks != 0 ? 1 : 0);
  require(ends <= 1, "-t, -n and -k each say when the test ends; give only one");
  require(t.blocks <= config::kMaxBytes / t.block_size,
          "-k asks for more than 1 EiB; give fewer blocks");
  require(!t.reverse || !t.bidirectional, "-R and --bidir exclude each other");
  const bool on_device = end_ == End::client || end_ == End::server;
  require(!t.raw || !on_device || !t.bidirectional,
          "--bidir needs iperf3's protocol to tell the streams apart; leave out --raw");
  require(!t.raw || !t.get_server_output,
          "--get-server-output needs iperf3's protocol; leave out --raw");
  require(t.client_port == 0 || t.client_port + spec().total_streams() <= 65536,
          "--cport leaves too few ports above it for the streams of -P; give a lower one");
  require(
      spec().time == 0s || spec().last_start() < t.omit + spec().time,
      "--flow: a start= is at or after the end of the test; give an earlier one, or a longer -t");
  if (t.start_at && end_ != End::server) check_start_time();
  require(!t.rounds || (t.has_transactions() && t.transaction_rate == 0),
          "test.rounds begins transactions when the last have ended, so it needs --rr or --crr, "
          "and excludes -b");
  if (t.has_transactions()) check_transactions();
  if (!has_file) return;
  require(!t.bidirectional, "-F names one file, so it excludes --bidir");
  const bool stores = (end_ == End::server) != t.reverse;
  require(end_ == End::in_process_server || !stores || t.parallel == 1,
          "-F can store only one stream; leave out -P");
  require(t.parallel <= kListedStreams, "-F sends the file on at most 128 streams; lower -P");
}

void TestContext::check_start_time() const {
  const std::optional<WallTime> now = wall_time();
  require(now.has_value(),
          "--start-at needs a wall clock, and `sim` runs in virtual time; to delay a stream, use "
          "--flow start=TIME");
  const WallTime start = *test().start_at;
  if (start - *now >= kLeastTimeToConnect) return;
  const std::string fault = start <= *now ? "is in the past"
                                          : "is too near to connect by, under " +
                                                print_duration(kLeastTimeToConnect) + " away";
  throw ConfigError(fmt::format(
      "--start-at: {} {}: it is now {}{}; give a later time, such as $(($(date +%s) + 5))",
      print_wall_time(start), fault,
      print_wall_time(std::chrono::floor<std::chrono::milliseconds>(*now)),
      test().clock_offset == 0s ? "" : ", allowing for --clock-offset"));
}

void TestContext::check_transactions() const {
  const config::TestSettings& t = test();
  require(end_ != End::server,
          "a raw server answers no transactions; serve without --raw, or use an echo server");
  require(!t.reverse && !t.bidirectional,
          "a transaction runs both ways, so --rr and --crr exclude -R and --bidir; for large "
          "responses, give their size, as in --rr=1,1M");
  require(t.file.empty(), "--rr and --crr send ackclock's own pattern, so they exclude -F");
  require(!t.latency, "--rr and --crr time their own round trips, so they exclude --latency");
  require(t.burst == 0, "with --rr and --crr, -b takes transactions a second, and no /BURST");
  require(t.client_port == 0 || t.workload == config::Workload::rr,
          "--crr takes a new port for each transaction, so it excludes --cport");
  require(spec().last_start() == 0s, "--flow: start= is for bulk tests, not for --rr and --crr");
}

void TestContext::open_file() {
  workload::File::Use use{.read = true, .write = true};
  if (end_ != End::server || test().raw) {
    use.write = (end_ == End::server) != test().reverse;
    use.read = !use.write;
  }
  file_ = std::make_unique<workload::File>(test().file, use, !setup_.simulated);
}

TestSpec TestContext::spec() const {
  const config::TestSettings& t = test();
  TestSpec spec{.streams = t.parallel,
                .reverse = t.reverse,
                .bidirectional = t.bidirectional,
                .omit = t.omit,
                .bytes = t.blocks != 0 ? t.blocks * t.block_size : t.bytes,
                .block_size = t.block_size,
                .in_blocks = t.blocks != 0,
                .starts = setup_.stream_starts};
  const bool has_count = spec.bytes != 0;
  if (t.has_transactions()) {
    spec.transactions = workload::TransactionSpec{
        .reconnects = t.workload == config::Workload::crr,
        .request_size = t.request_size,
        .response_size = t.response_size != 0 ? t.response_size : (t.raw ? t.request_size : 1),
        .rate = t.transaction_rate,
        .count = t.blocks != 0 ? t.blocks : t.bytes,
        .in_rounds = t.rounds};
    spec.bytes = 0;
    spec.in_blocks = false;
  }
  const bool file_ends_it = !t.file.empty() && (!t.reverse || (t.raw && end_ == End::client));
  const bool ends_otherwise = has_count || file_ends_it || end_ == End::server;
  spec.time = t.time.value_or(ends_otherwise ? Duration{} : kDefaultTime);
  return spec;
}

TestInfo TestContext::describe(const SocketAddress& peer, std::string peer_name) const {
  return {.client = end_ == End::client || end_ == End::in_process_client,
          .spec = spec(),
          .peer_name = std::move(peer_name),
          .peer = peer,
          .title = test().title,
          .extra_data = test().extra_data,
          .rate = setup_.tcp.rate,
          .fq_rate = test().fq_rate,
          .window = setup_.tcp.window,
          .tos = setup_.tcp.tos,
          .mss_requested = setup_.tcp.mss != 0,
          .verify = test().verify,
          .raw = test().raw || end_ == End::in_process_client || end_ == End::in_process_server,
          .interval = test().interval};
}

Options::value_type TestContext::keepalive() const {
  return {"tcp.keepalive", print_duration(setup_.tcp.keepalive > 0s ? setup_.tcp.keepalive : 2s)};
}

std::optional<WallTime> TestContext::wall_time() const {
  if (setup_.wall_clock) return setup_.wall_clock() - test().clock_offset;
  if (setup_.simulated) return std::nullopt;
  return std::chrono::system_clock::now() - test().clock_offset;
}

std::optional<Duration> TestContext::time_to_start() const {
  if (!test().start_at || end_ == End::server) return std::nullopt;
  return *test().start_at - *wall_time();
}

void TestContext::register_core(Core& core) {
  std::call_once(sized_, [&] {
    cores_.resize(core.count());
    open_workloads_.resize(core.count());
  });
  cores_[core.index()] = &core;
  // Opening the device has taken some of the time.
  if (core.index() == 0 && time_to_start()) check_start_time();
}

CoreApplication::CoreApplication(Core& core, std::shared_ptr<TestContext> context)
    : core_(core), context_(std::move(context)) {
  context_->register_core(core);
}

// The file's thread posts to the cores, so it ends before they do.
CoreApplication::~CoreApplication() {
  if (context_->file() != nullptr) context_->file()->stop();
  for (const auto& workload : std::exchange(context_->open_workloads(core_.index()), {})) {
    workload->close(false);
  }
}

}  // namespace ackclock::run
