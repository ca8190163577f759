// The iperf3 server, or the client, against a scripted peer in the simulator. The input's first
// line is `server`, or `client` with letters for its options, as run() reads them. Each later line
// is a step:
//   o       open a connection (against the server)     0-9     choose a connection
//   kN      send cookie N                              bNN     send the byte NN, in decimal
//   jTEXT   send TEXT as a message, after its length   rTEXT   send TEXT
//   dN      send N bytes of data                       wN      wait N ms
//   f       end the stream                             x       reset
// An input that starts with `{` is one message, which goes straight to each parser.
#include <algorithm>
#include <charconv>
#include <nlohmann/json.hpp>

#include "base/text.h"
#include "driver/sim/simulator.h"
#include "fuzz.h"
#include "path/pair.h"
#include "tool/iperf3/applications.h"
#include "tool/iperf3/parameters.h"
#include "tool/iperf3/report.h"
#include "tool/results/printer.h"
#include "wire/bytes.h"

namespace ackclock::fuzz {
namespace {

constexpr std::uint16_t kPort = 5201;

class Script : public Application, Handler {
 public:
  Script(Core& core, std::span<const std::string_view> steps, std::optional<Address> server)
      : core_(core), steps_(steps), server_(server), timer_(core, [this] { next(); }) {
    if (!server) core.listen(kPort, *this);
    timer_.start(0s);
  }

 private:
  void next() {
    // A client is left to find out for itself that its server has fallen silent.
    if (steps_.empty()) return server_ ? core_.stop() : end_streams();
    const std::string_view step = steps_.front();
    steps_ = steps_.subspan(1);
    timer_.start(10ms);
    if (!step.empty()) take(step.front(), step.substr(1));
  }

  void take(char verb, std::string_view text) {
    std::uint16_t number = 0;
    std::from_chars(text.begin(), text.end(), number);
    if (verb == 'w') timer_.start(1ms * number);
    if (verb >= '0' && verb <= '9') chosen_ = verb - '0';
    if (verb == 'o' && server_ && connections_.size() < 10) {
      chosen_ = connections_.size();
      connections_.push_back(&core_.connect({*server_, kPort}, *this));
    }
    if (chosen_ >= connections_.size() || connections_[chosen_] == nullptr) return;
    Connection& connection = *connections_[chosen_];
    if (verb == 'k') send(connection, std::string(36, 'a' + number % 26) + '\0');
    if (verb == 'b') send(connection, std::string(1, static_cast<char>(number)));
    if (verb == 'j') {
      std::array<std::uint8_t, 4> length{};
      wire::store_be32(length.data(), text.size());
      connection.send(length);
    }
    if (verb == 'j' || verb == 'r') send(connection, text);
    if (verb == 'd') connection.send_pattern(number);
    if (verb == 'f') connection.shutdown();
    if (verb == 'x') connection.abort();
  }

  static void send(Connection& connection, std::string_view text) {
    connection.send({reinterpret_cast<const std::uint8_t*>(text.data()), text.size()});
  }

  void end_streams() {
    for (Connection* connection : connections_) {
      if (connection != nullptr) connection->shutdown();
    }
  }

  void on_connected(Connection& connection) override {
    if (!server_) connections_.push_back(&connection);
    if (!server_ && steps_.empty()) connection.shutdown();
  }
  // Reading little keeps the work small, whatever the other end is asked to send.
  std::size_t on_data(Connection& /*connection*/, ByteView data) override {
    const std::size_t taken = std::min(data.size(), appetite_);
    appetite_ -= taken;
    return taken;
  }
  void on_closed(Connection& connection, CloseReason /*reason*/) override {
    std::replace(connections_.begin(), connections_.end(), &connection, {});
  }

  Core& core_;
  std::span<const std::string_view> steps_;
  std::optional<Address> server_;
  Timer timer_;
  std::vector<Connection*> connections_;
  std::size_t chosen_ = 0;
  std::size_t appetite_ = 100'000;
};

// What the program would print.
class Output {
 public:
  Output() = default;
  Output(const Output&) = delete;
  Output& operator=(const Output&) = delete;
  ~Output() {
    std::fclose(file_);
    std::free(bytes_);
  }

  [[nodiscard]] std::FILE* file() const { return file_; }
  std::string_view text() {
    std::fflush(file_);
    return {bytes_, size_};
  }

 private:
  char* bytes_ = nullptr;
  std::size_t size_ = 0;
  std::FILE* file_ = open_memstream(&bytes_, &size_);
};

// Nothing if the parser refuses it.
template <typename Parse>
auto accepted(Parse parse, std::string_view text) -> std::optional<decltype(parse(text))> {
  try {
    return parse(text);
  } catch (const iperf3::ProtocolError& error) {
    require(printable(error.what()) == error.what(), "a refusal cannot steer a terminal");
    return std::nullopt;
  }
}

template <typename Parse>
void require_round_trip(Parse parse, std::string_view text) {
  const auto message = accepted(parse, text);
  if (!message) return;
  const std::string printed = print(*message);
  const auto again = accepted(parse, printed);
  require(again && print(*again) == printed, "a message prints and reads back unchanged");
}

void read_message(std::string_view text) {
  // The decoder has limited the depth by then.
  if (std::ranges::count(text, '[') + std::ranges::count(text, '{') > 1000) return;
  require_round_trip(iperf3::parse_parameters, text);
  require_round_trip(iperf3::parse_notice, text);
  const auto report =
      accepted([](std::string_view json) { return iperf3::parse_report(json, 2); }, text);
  if (!report) return;
  require(report->streams.size() == 2, "a report has the test's streams");
  for (const run::StreamTotals& stream : report->streams) {
    require(stream.time >= 0s && stream.bytes <= INT64_MAX / 2, "its figures can be added up");
  }
}

}  // namespace

void run(std::string_view input) {
  if (input.starts_with('{')) return read_message(input);
  const std::vector<std::string_view> lines = split(input, '\n');
  if (lines.empty()) return;
  const auto has = [&](char option) { return lines[0].find(option) != std::string_view::npos; };
  const bool serving = lines[0].starts_with('s');

  sim::Setup setup{.path = {.link_rate = 100'000'000, .delay = 1ms}};
  setup.host.tcp.max_window = setup.host.tcp.receive_buffer = 16384;
  const auto runtime = sim::make_simulator(setup);
  const Address server = path::server_address(setup.host);

  Output out;
  Output log;
  results::Printer printer({.output = {.json = has('J')},
                            .many_tests = serving,
                            .simulated = true,
                            .out = out.file(),
                            .log = log.file()});
  printer.attach({[&] { return telemetry::read_stats(*runtime); }, [] {}});
  run::TestSetup plan{.tcp = setup.host.tcp, .observer = printer.observer(), .simulated = true};
  const ApplicationFactory script = [&](Core& core) {
    return std::make_unique<Script>(core, std::span(lines).subspan(1),
                                    serving ? std::optional(server) : std::nullopt);
  };
  if (serving) {
    const auto limits = std::make_shared<run::ServerLimits>(config::ServerSettings{});
    runtime->run(std::array{script, iperf3::make_server(plan, limits)});
  } else {
    plan.test.time = 1s;
    if (has('T')) plan.test.workload = config::Workload::rr;
    if (has('C')) plan.test.workload = config::Workload::crr;
    const bool bulk = !plan.test.has_transactions();
    plan.test.reverse = bulk && has('R');
    plan.test.bidirectional = bulk && has('B') && !has('R');
    plan.test.latency = bulk && has('L');
    const Core* clock = nullptr;
    if (has('S')) {
      static constexpr WallTime kMidnight{1'800'000'000s};
      plan.wall_clock = [&clock] { return kMidnight + (clock != nullptr ? clock->now() : 0s); };
      plan.test.start_at = kMidnight + 2s;
    }
    plan.test.verify = has('V');
    plan.test.get_server_output = has('G');
    const ApplicationFactory client =
        [&clock, make = iperf3::make_client(plan, server, "server")](Core& core) {
          clock = &core;
          return make(core);
        };
    runtime->run(std::array{client, script});
  }
  const bool succeeded = printer.finish();

  require(printable(log.text(), true) == log.text(), "the peer cannot steer the log");
  if (!has('J')) {
    require(printable(out.text(), true) == out.text(), "the peer cannot steer the terminal");
  } else if (!serving) {
    const auto document = nlohmann::json::parse(out.text());
    require(succeeded != document.contains("error"), "-J has `error` just when the test failed");
  }
}

}  // namespace ackclock::fuzz
