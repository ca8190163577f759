#include "tool/iperf3/client_coordinator.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "base/text.h"
#include "base/units.h"
#include "tool/iperf3/report.h"
#include "tool/iperf3/tickets.h"
#include "tool/iperf3/unheeded.h"

namespace ackclock::iperf3 {
namespace {

using run::Fault;

// A server that ends a test resets the streams, and its error message can arrive after the resets.
constexpr Duration kWaitForReason = 300ms;
constexpr Duration kLeastStepLimit = 10s;
// For a server that goes on sending and never answers.
constexpr Duration kLongestStep = 10min;

}  // namespace

Parameters parameters_of(const run::TestSetup& setup, const run::TestInfo& info) {
  std::string congestion = setup.test.peer_congestion;
  if (congestion.empty() && setup.tcp.congestion != tcp::Congestion::newreno) {
    congestion = tcp::name_of(setup.tcp.congestion);
  }
  return {.spec = info.spec,
          .rate = setup.tcp.rate,
          .fq_rate = setup.test.fq_rate,
          .window = setup.tcp.window,
          .mss = setup.tcp.mss,
          .tos = setup.tcp.tos,
          .no_delay = setup.tcp.no_delay,
          .zero_copy = setup.test.peer_zero_copy,
          .get_server_output = setup.test.get_server_output,
          .server_cpu = setup.test.peer_cpu,
          .congestion = congestion,
          .title = info.title,
          .extra_data = info.extra_data,
          .burst = setup.test.burst,
          .flow_label = setup.tcp.flow_label,
          .pacing_timer = setup.test.peer_pacing_timer,
          .repeating_payload = setup.tcp.repeating_payload,
          .skip_rx_copy = setup.test.peer_skip_rx_copy,
          .ackclock = true,
          .verify = info.verify,
          .file = !setup.test.file.empty(),
          .profile = setup.tcp.profile == tcp::Profile::rfc2581   ? "rfc2581"
                     : setup.tcp.profile == tcp::Profile::rfc2582 ? "rfc2582"
                                                                  : ""};
}

void ClientCoordinator::begin(run::Coordinator::Listener& listener) {
  listener_ = &listener;
  if (!info_.spec.reverse) {
    for (std::string& text : unheeded_by_sender(parameters_of(context_->setup(), info_))) {
      context_->warn(std::move(text));
    }
  }
  connect();
}

void ClientCoordinator::connect() try {
  step_ = Step::connection;
  attempt_began_ = core_.now();
  channel_.attach(
      core_.connect(info_.peer, channel_, ControlChannel::options(context_->keepalive())));
} catch (const Error& error) {
  // Out of a timer, it would end the endpoint's other tests too.
  if (!context_->test().start_at) throw;
  give_up(error.what(), Fault::Kind::local);
}

void ClientCoordinator::wait_for(Step step, Duration longer) {
  step_ = step;
  const Duration rtt = std::max(status_.rtt, channel_.activity().rtt);
  // Large reports take a while to make.
  const Duration limit = std::max(kLeastStepLimit, timeouts_.given) + 2 * rtt +
                         info_.spec.total_streams() * 50us + longer;
  timer_.start(limit, kLongestStep);
}

// A handshake is for --connect-timeout to end.
Duration ClientCoordinator::opening_time() const {
  return status_.all_open ? Duration{} : context_->setup().tcp.connect_timeout;
}

void ClientCoordinator::on_open() {
  channel_.send_bytes(info_.cookie);
  wait_for(Step::param_exchange);
}

void ClientCoordinator::on_message(const Decoder::Message& message) {
  switch (message.kind) {
    case Decoder::Message::Kind::state:
      return on_state(message.state);
    case Decoder::Message::Kind::number:
      return on_error_number(message.number);
    case Decoder::Message::Kind::json:
      return std::exchange(notice_follows_, false) ? on_notice(parse_notice(message.json))
                                                   : on_server_results(message.json);
  }
}

void ClientCoordinator::on_state(State state) {
  if (state == State::access_denied) {
    return try_again_or_give_up(fmt::format(
        "the server {} is busy, or does not admit this address; try again later", server()));
  }
  if (state == State::server_terminate) {
    return give_up(fmt::format("the server {} has terminated", server()));
  }
  if (state == State::server_error) {
    error_code_ = Code{};
    return channel_.decoder().expect_number();
  }
  if (state == State::notice && step_ != Step::param_exchange) {
    notice_follows_ = true;
    return channel_.decoder().expect_json(kMaxMessage, Code::unknown_message);
  }
  if (step_ != Step::reason) take_next_step(state);
}

void ClientCoordinator::take_next_step(State state) {
  const auto is = [&](Step step, State awaited) { return step_ == step && state == awaited; };
  if (is(Step::param_exchange, State::param_exchange)) {
    wait_for(Step::create_streams);
    tokens_ ? log_in() : send_parameters("");
  } else if (is(Step::create_streams, State::create_streams)) {
    create_streams();
  } else if (is(Step::test_start, State::test_start)) {
    wait_for(Step::test_running, opening_time());
  } else if (is(Step::test_running, State::test_running)) {
    wait_for(Step::data, opening_time());
    start_or_end_data();
  } else if (is(Step::exchange_results, State::exchange_results)) {
    wait_for(Step::own_results, kLongestDrain);
    listener_->on_results_due(kLongestDrain);
  } else if (is(Step::display_results, State::display_results)) {
    channel_.send(State::iperf_done);
    close();
  } else {
    throw ProtocolError(Code::unknown_message,
                        fmt::format("it sent the unexpected state {}", static_cast<int>(state)));
  }
}

// The token holds the time, so it is made only now.
void ClientCoordinator::log_in() {
  tokens_->make([self = target_.remote()](std::string token) {
    self.post([token = std::move(token)](ClientCoordinator& own) { own.send_parameters(token); });
  });
}

void ClientCoordinator::send_parameters(std::string token) {
  if (step_ != Step::create_streams) return;
  Parameters asked = parameters_of(context_->setup(), info_);
  asked.auth_token = std::move(token);
  if (const std::optional<Duration> left = context_->time_to_start()) {
    asked.start_in = std::max<Duration>(*left - one_way_delay(), 0s);
  }
  channel_.send_json(print(asked));
}

// iperf3's error number, and then errno, which 3.12 can leave out.
void ClientCoordinator::on_error_number(std::uint32_t number) {
  if (error_code_ != Code{} || number == 0) {
    return give_up(ended_by_server(explain(error_code_, number)));
  }
  error_code_ = static_cast<Code>(number);
  channel_.decoder().expect_number();
  await_reason(ended_by_server(explain(error_code_, 0)));
}

std::string ClientCoordinator::ended_by_server(const std::string& why) const {
  return fmt::format("the server {} {} the test: {}", server(),
                     status_.started ? "ended" : "refused", why);
}

void ClientCoordinator::on_notice(const Notice& notice) {
  if (!notice.error.empty()) return give_up(ended_by_server(printable(notice.error)));
  if (step_ != Step::create_streams || notice_) {
    throw ProtocolError(Code::unknown_message, "it sent an unexpected notice");
  }
  notice_ = notice;
  info_.verify = notice.verify;
  if (!notice.warning.empty()) {
    context_->warn(fmt::format("the server {} says: {}", server(), printable(notice.warning)));
  }
  if (!notice.shapes_payload) check_old_server();
}

void ClientCoordinator::check_old_server() {
  const tcp::Settings& tcp = context_->setup().tcp;
  const bool server_sends = info_.spec.reverse || info_.spec.bidirectional;
  if (tcp.repeating_payload && (server_sends || info_.verify)) {
    return give_up(fmt::format(
        "the server {} is an ackclock without --repeating-payload; upgrade it", server()));
  }
  if (server_sends && tcp.rate != 0 && context_->test().burst != 0) {
    context_->warn(fmt::format(
        "the server {} is an ackclock that paces smoothly, whatever the /BURST of -b", server()));
  }
}

void ClientCoordinator::create_streams() {
  const bool stock = !server_is_ackclock();
  const std::optional<workload::TransactionSpec>& transactions = info_.spec.transactions;
  if (transactions && stock) {
    return give_up(fmt::format(
        "--{} needs a server that answers requests, and {} is iperf3, which cannot; run `ackclock "
        "-s` there, or use --raw with an echo server",
        transactions->name(), server()));
  }
  const std::uint64_t ticket = notice_ ? notice_->ticket : 0;
  if (transactions && ticket == 0) {
    return give_up(fmt::format("the server {} is an ackclock without --{}; upgrade it", server(),
                               transactions->name()));
  }
  if (transactions) timeouts_.stream_options = timeouts_.transaction_options();
  if (stock && info_.verify) {
    return give_up(fmt::format("--verify needs ackclock at both ends, and {} is iperf3", server()));
  }
  if (stock && !info_.spec.listed()) {
    return give_up(fmt::format("{} is iperf3, which takes at most {} streams; lower -P", server(),
                               run::kListedStreams));
  }
  if (std::string why = refuse_wait(); !why.empty()) return give_up(std::move(why));
  const auto connect_stream =
      [to = info_.peer, ports = notice_ ? notice_->ports : 1, options = timeouts_.stream_options](
          Core& core, Handler& handler, std::uint32_t stream, std::uint16_t port) -> Connection& {
    return core.connect({to.ip, port_for(to.port, stream % ports)}, handler, options, port);
  };
  const std::optional<Duration> lead = last_preamble_lead();
  wait_for(Step::test_start, opening_time());
  listener_->on_agreed({.streams = {.peer_sends_past_limit = stock,
                                    .peer_sends_shares = !stock && info_.spec.omit == 0s,
                                    .cookie = transactions ? ticket_of(ticket) : info_.cookie,
                                    .sends_number = !stock && !transactions,
                                    .opens_in_order = stock,
                                    .connect = connect_stream},
                        .required_bytes = stock ? info_.spec.bytes : info_.spec.required_bytes(),
                        .timeouts = timeouts_,
                        .stragglers = run::Stragglers::abandoned,
                        .last_preamble_lead = lead,
                        .wait_for_data = lead && info_.spec.reverse ? kLeastStepLimit : 0s});
}

void ClientCoordinator::update(const run::RunStatus& status) {
  const bool more_open = status.open_streams != status_.open_streams;
  status_ = status;
  if (step_ == Step::test_start && more_open) wait_for(Step::test_start, opening_time());
  // A server that is held back cannot say in time that it is ready.
  if (status.all_open && last_preamble_lead()) start();
  if (step_ == Step::data) start_or_end_data();
}

void ClientCoordinator::start() {
  if (std::exchange(ready_, true)) return;
  status_.started = !context_->time_to_start();
  listener_->on_start();
}

void ClientCoordinator::start_or_end_data() {
  if (status_.all_open) {
    timer_.cancel();
    start();
  }
  const run::TestSpec& spec = info_.spec;
  const bool stock = !server_is_ackclock();
  // Only an ackclock ends its streams itself, as at the end of its file.
  if (stock && (spec.reverse || spec.bidirectional) && spec.bytes == 0 && status_.received) {
    return await_reason(
        fmt::format("the server {} closed its streams before the test was complete", server()));
  }
  // iperf3 sends until it is told to stop.
  const bool received = status_.received || (stock && status_.time_up);
  if (status_.started && status_.sent && received) delay_test_end();
}

// iperf3 counts what it has read when TEST_END comes, which can be less than it acknowledged.
void ClientCoordinator::delay_test_end() {
  const run::TestSpec& spec = info_.spec;
  if (server_is_ackclock() || spec.reverse) return end_test();
  pause_ = spec.time == 0s ? 50ms : std::min<Duration>(spec.time / 200, 50ms);
  step_ = Step::server_reads;
  timer_.start_fixed(pause_);
}

void ClientCoordinator::end_test() {
  channel_.send(State::test_end);
  wait_for(Step::exchange_results);
}

void ClientCoordinator::exchange_results(const run::TestResult& local) {
  if (step_ != Step::own_results) return;
  if (pause_ > 0s) own_totals_ = local.local_totals();
  channel_.send_json(print_report(local, {}, server_is_ackclock()));
  channel_.decoder().expect_json(
      report_limit(info_.spec.total_streams(), context_->test().get_server_output),
      Code::bad_results);
  wait_for(Step::server_results);
}

void ClientCoordinator::on_server_results(std::string_view json) {
  if (step_ != Step::server_results) {
    throw ProtocolError(Code::unknown_message, "it sent its results too early");
  }
  run::PeerResult result = parse_report(json, info_.spec.total_streams());
  check_congestion(result.side.congestion);
  for (std::size_t stream = 0; stream < own_totals_.size(); ++stream) {
    // The server's clock ran on through the pause.
    Duration& time = result.streams[stream].time;
    time = std::max(time - pause_, std::min(time, own_totals_[stream].time));
  }
  wait_for(Step::display_results);
  listener_->on_peer_result(std::move(result));
}

// A server that lacks the window law uses its own, and says so only in its own log.
void ClientCoordinator::check_congestion(const std::string& used) {
  const auto linux_name = [](const std::string& name) { return name == "newreno" ? "reno" : name; };
  const std::string asked = parameters_of(context_->setup(), info_).congestion;
  const bool server_sends = info_.spec.reverse || info_.spec.bidirectional;
  if (!server_sends || asked.empty() || used.empty() || linux_name(used) == linux_name(asked))
    return;
  context_->warn(fmt::format("the server {} sent with {}, since it lacks {} or may not use it",
                             server(), quote(used), quote(asked)));
}

void ClientCoordinator::on_timeout() {
  switch (step_) {
    case Step::server_reads:
      return end_test();
    case Step::own_results:
      return give_up("the file of -F takes no more data", Fault::Kind::local);
    case Step::reason:
      return give_up(fallback_reason_);
    case Step::param_exchange:
      return give_up(
          fmt::format("{} took the connection but does not speak iperf3, or is stuck; "
                      "for plain TCP, use --raw",
                      server()));
    default:
      if (step_ >= Step::test_start && !status_.all_open) {
        return give_up(cannot_open_streams("it did not take the stream's first bytes"));
      }
      return give_up(fmt::format(
          "the server {} stopped answering: waited {} for {}; check the server and the link, or "
          "wait longer with --rcv-timeout",
          server(), print_duration(timer_.waited()), awaited()));
  }
}

const char* ClientCoordinator::awaited() const {
  switch (step_) {
    case Step::create_streams:
      return "it to accept the test's parameters";
    case Step::exchange_results:
      return "it to confirm the end of the test";
    case Step::server_results:
    case Step::display_results:
      return "its results";
    default:
      return "it to start the test";
  }
}

std::string ClientCoordinator::cannot_open_streams(const std::string& why) const {
  return fmt::format(
      "cannot open data connection {} of {} to {}, although the control connection works: {}; "
      "does a firewall or a NAT between the two limit the connections or their ports?",
      status_.open_streams + 1, info_.spec.total_streams(), server(), why);
}

void ClientCoordinator::on_protocol_error(const ProtocolError& error) {
  give_up(fmt::format("{} does not follow iperf3's protocol: {}; for plain TCP, use --raw",
                      server(), error.what()));
}

void ClientCoordinator::on_lost(const std::string& why) {
  if (step_ == Step::reason) return give_up(fallback_reason_);
  if (!why.empty()) return try_again_or_give_up(why);
  // iperf3 3.21 refuses a token, or the lack of one, without a word.
  if (step_ == Step::create_streams) {
    return give_up(fmt::format(
        "the server {} closed the control connection at the parameters; {}", server(),
        tokens_ ? "probably " + explain(Code::authentication, 0) : "does it demand a --username?"));
  }
  try_again_or_give_up(fmt::format(
      "the server {} closed the control connection before the test was complete", server()));
}

void ClientCoordinator::fail(const Fault& fault) {
  if (step_ == Step::reason && fault.kind != Fault::Kind::interrupted) return;
  if (fault.kind == Fault::Kind::no_answer) {
    return give_up(cannot_open_streams("no answer in " +
                                       print_duration(context_->setup().tcp.connect_timeout)));
  }
  if (fault.kind == Fault::Kind::not_opened) {
    return give_up(cannot_open_streams(fault.text.substr(0, fault.text.find(';'))));
  }
  if (fault.kind != Fault::Kind::reset) return give_up(fault.text, fault.kind);
  // Later a reset is no fault: iperf3 closes its streams as they are.
  if (step_ <= Step::data) await_reason(fault.text);
}

void ClientCoordinator::await_reason(std::string otherwise) {
  step_ = Step::reason;
  fallback_reason_ = std::move(otherwise);
  timer_.start_fixed(kWaitForReason + 2 * channel_.activity().rtt);
}

void ClientCoordinator::give_up(std::string why, Fault::Kind kind) {
  if (step_ == Step::closed) return;
  if (step_ > Step::param_exchange) channel_.send(State::client_terminate);
  step_ = Step::closed;
  listener_->on_failed({kind, std::move(why)});
  close();
}

void ClientCoordinator::close() {
  step_ = Step::closed;
  timer_.cancel();
  channel_.close();
  listener_->on_closed();
}

}  // namespace ackclock::iperf3
