#include "tool/iperf3/server_coordinator.h"

#include <fmt/core.h>

#include <utility>

#include "base/text.h"
#include "base/units.h"
#include "host/connection_access.h"
#include "tool/iperf3/admission.h"
#include "tool/iperf3/report.h"
#include "tool/iperf3/unheeded.h"
#include "tool/run/countdown.h"

namespace ackclock::iperf3 {
namespace {

using run::Fault;

// Every token is refused after this long, so that the time says nothing of why. With PKCS #1
// padding, that would help to decrypt a recorded token.
constexpr Duration kRefusalDelay = 250ms;

Code code_of(Fault::Kind kind) {
  switch (kind) {
    case Fault::Kind::local:
      return Code::stream_read;
    case Fault::Kind::stalled:
      return Code::idle;
    case Fault::Kind::too_long:
      return Code::expired;
    case Fault::Kind::too_fast:
      return Code::rate_limit;
    default:
      return Code::stream_closed;
  }
}

}  // namespace

ServerCoordinator::ServerCoordinator(Core& core, std::shared_ptr<run::TestContext> context,
                                     ClientRegistry& clients, ExtraPorts& ports,
                                     TokenChecker* tokens,
                                     std::shared_ptr<const config::ServerSettings> limits,
                                     std::string cookie, Connection& connection)
    : core_(core),
      context_(std::move(context)),
      clients_(clients),
      extra_ports_(ports),
      tokens_(tokens),
      limits_(std::move(limits)),
      tcp_(host::tcp_of(connection).settings()) {
  const SocketAddress client = connection.info().remote;
  info_ = {.client = false,
           .peer_name = client.ip.to_string(),
           .peer = client,
           .cookie = std::move(cookie),
           .interval = context_->test().interval};
  connection.configure(ControlChannel::options(context_->keepalive()));
  channel_.attach(connection);
}

void ServerCoordinator::begin(run::Coordinator::Listener& listener) {
  listener_ = &listener;
  channel_.send(State::param_exchange);
  channel_.decoder().expect_json(kMaxMessage, Code::bad_parameters);
  wait_for(Step::parameters);
}

// A client that has yet to be admitted gains nothing by sending slowly.
Time ServerCoordinator::last_progress() {
  return test_number_ == 0 ? Time{} : std::max(channel_.last_progress(), status_.last_progress);
}

void ServerCoordinator::wait_for(Step step, Duration longer) {
  step_ = step;
  // The end of a test outlasts any outage that its data would have.
  const bool outlasts =
      step >= Step::test_end && step < Step::iperf_done && timeouts_.given < run::kNoLimit;
  const Duration limit = std::max(limits_->step_timeout, outlasts ? timeouts_.given : 0s);
  // Large reports take a while to make.
  timer_.start(limit + 2 * status_.rtt + info_.spec.total_streams() * 50us + longer);
}

void ServerCoordinator::on_message(const Decoder::Message& message) {
  if (message.kind == Decoder::Message::Kind::json) {
    if (step_ == Step::parameters && tokens_ != nullptr) return authenticate(message.json);
    return step_ == Step::parameters ? on_parameters(parse_parameters(message.json))
                                     : on_client_results(message.json);
  }
  if (message.kind == Decoder::Message::Kind::number) return on_countdown(message.number * 1us);
  if (message.state == State::countdown && planned_start_ && step_ <= Step::test_end) {
    return channel_.decoder().expect_number();
  }
  if (message.state == State::test_end && step_ == Step::start) start();
  if (message.state == State::client_terminate) {
    return close(Fault{Fault::Kind::peer, "the client has terminated"});
  }
  if (message.state == State::test_end && (step_ == Step::data || step_ == Step::test_end)) {
    return on_test_end();
  }
  if (message.state == State::iperf_done && step_ == Step::iperf_done) return close();
  throw ProtocolError(Code::unknown_message, fmt::format("it sent the unexpected state {}",
                                                         static_cast<int>(message.state)));
}

// Until the token has passed, the other parameters are not read: a stranger learns nothing of this
// server's limits, and nothing is set aside for it.
void ServerCoordinator::authenticate(const std::string& json) {
  unchecked_parameters_ = json;
  refusal_ = "its token was not checked within server.step_timeout";
  refusal_due_ = core_.now() + kRefusalDelay;
  wait_for(Step::token_check);
  tokens_->check(auth_token_of(json), [self = target_.remote()](std::string refusal) {
    self.post(
        [refusal = std::move(refusal)](ServerCoordinator& own) { own.on_token_checked(refusal); });
  });
}

void ServerCoordinator::on_token_checked(const std::string& refusal) {
  if (step_ != Step::token_check) return;
  const std::string json = std::exchange(unchecked_parameters_, {});
  if (!refusal.empty()) {
    refusal_ = refusal;
    return timer_.start_fixed(std::max(refusal_due_ - core_.now(), Duration{}));
  }
  try {
    on_parameters(parse_parameters(json));
  } catch (const ProtocolError& error) {
    on_protocol_error(error);
  }
}

void ServerCoordinator::on_parameters(const Parameters& asked) {
  client_is_ackclock_ = asked.ackclock;
  client_waits_briefly_ = asked.waits_briefly;
  check_limits(asked, *limits_);
  if (context_->file() != nullptr) check_file(asked);
  timeouts_ =
      run::Timeouts::of(context_->test(), tcp_, asked.spec.reverse || asked.spec.bidirectional);
  Options options = stream_options(asked, tcp_, *limits_);
  if (asked.spec.transactions) timeouts_.stream_options = timeouts_.transaction_options();
  options.insert(options.end(), timeouts_.stream_options.begin(), timeouts_.stream_options.end());
  clients_.admit(info_.cookie, asked.spec, *limits_);
  test_number_ = context_->next_test_number();
  describe_test(asked);
  if (asked.start_in) {
    planned_start_.emplace().add(core_.now() + *asked.start_in);
    latest_start_ = core_.now() + limits_->max_wait + limits_->step_timeout;
  }

  wait_for(Step::streams);
  ports_ = ExtraPorts::needed_for(asked.spec.total_streams());
  if (ports_ == 1) return create_streams(options);
  extra_ports_.acquire(core_, ports_, [self = target_.remote(), options] {
    self.post([options](ServerCoordinator& own) {
      if (own.step_ == Step::streams) own.create_streams(options);
    });
  });
}

void ServerCoordinator::describe_test(const Parameters& asked) {
  const config::TestSettings& own = context_->test();
  info_.spec = asked.spec;
  info_.title = asked.title.empty() ? own.title : asked.title;
  info_.extra_data = asked.extra_data;
  info_.rate = asked.rate;
  info_.fq_rate = asked.fq_rate;
  info_.window = asked.window;
  info_.tos = asked.tos;
  info_.mss_requested = asked.mss != 0;
  info_.output_wanted = asked.get_server_output;
  info_.verify =
      asked.verify || (own.verify && asked.ackclock && !asked.file && !asked.repeating_payload);

  const std::string client = info_.peer.to_string();
  if (own.verify && !info_.verify) {
    context_->warn(
        fmt::format("the data of {} is not ackclock's pattern, so it is not verified", client));
  }
  if (tokens_ == nullptr && !asked.auth_token.empty()) {
    context_->warn(
        fmt::format("{} sent a token, but this server has no key and admits everyone", client));
  }
  for (const std::string& text : unheeded_by_server(asked, tcp_, *limits_)) {
    context_->warn(fmt::format("the test of {}: {}", client, text));
    warning_ += (warning_.empty() ? "" : ". ") + text;
  }
  if (!asked.congestion.empty() && !has_congestion(context_->setup().tcp, asked.congestion)) {
    context_->warn(
        fmt::format("{} asked for the congestion control {}, which is not supported; using {}",
                    client, quote(asked.congestion), tcp::name_of(tcp_.congestion)));
  }
}

void ServerCoordinator::create_streams(const Options& options) {
  const run::TestSpec& spec = info_.spec;
  const bool stock = !client_is_ackclock_;
  // iperf3 ends a test both ways, or one with a warm-up, at a count of its own.
  const bool exact =
      spec.omit == 0s && !(stock && (spec.reverse || spec.bidirectional || client_waits_briefly_));
  run::StreamAcceptor acceptor = listener_->on_agreed(
      {.streams = {.peer_sends_shares = !stock && exact,
                   // Only the length of a ticket matters here.
                   .cookie = spec.transactions ? ticket_of(0) : info_.cookie,
                   .sends_number = !stock && !spec.transactions},
       .required_bytes = exact ? spec.bytes : 0,
       // With -k, iperf3 counts a write as a block even if its socket took only a part.
       .peer_may_send_less = stock,
       .timeouts = timeouts_,
       .stragglers = run::Stragglers::abandoned_once_results_are_due,
       .limits = limits_});
  if (spec.transactions) {
    ticket_ = clients_.tickets().add({std::move(acceptor), options}, context_->setup().simulated);
  } else {
    clients_.await_streams(info_.cookie, spec.total_streams(),
                           {std::move(acceptor), options, client_is_ackclock_});
  }
  if (client_is_ackclock_) {
    channel_.send(State::notice);
    channel_.send_json(print(Notice{.verify = info_.verify,
                                    .ports = ports_,
                                    .warning = warning_,
                                    .ticket = ticket_,
                                    .waits = planned_start_.has_value()}));
  }
  channel_.send(State::create_streams);
}

void ServerCoordinator::update(const run::RunStatus& status) {
  status_ = status;
  // An ackclock may wait for its stragglers, and iperf3 ends a test by its clock.
  const bool end_is_due = client_is_ackclock_ ? status.data_done() : status.time_up;
  if (step_ == Step::data && end_is_due) wait_for(Step::test_end);
  if (step_ == Step::streams && status.all_open) {
    channel_.send(State::test_start);
    channel_.send(State::test_running);
    planned_start_ ? await_start() : start();
  }
  if (step_ == Step::start && status.has_data) start();
}

void ServerCoordinator::on_countdown(Duration left) {
  if (core_.now() + left > latest_start_) {
    throw ProtocolError(
        Code::duration_limit,
        fmt::format("the start was put off for longer than the server allows, {} (server.max_wait)",
                    print_duration(limits_->max_wait)));
  }
  if (step_ > Step::start) return;
  planned_start_->add(core_.now() + left);
  if (step_ == Step::start) await_start();
}

// Each end starts by its own timer, since a signal could wait behind the data of other hosts.
void ServerCoordinator::await_start() {
  wait_for(Step::start, 4 * run::Countdown::kTick);
  start_timer_.start(std::max<Duration>(planned_start_->get() - core_.now(), 0s));
}

void ServerCoordinator::start() {
  step_ = Step::data;
  timer_.cancel();
  start_timer_.cancel();
  planned_start_ ? listener_->on_wait_over(planned_start_->get()) : listener_->on_start();
}

void ServerCoordinator::on_test_end() {
  listener_->on_peer_stopped();
  channel_.send(State::exchange_results);
  channel_.decoder().expect_json(report_limit(info_.spec.total_streams(), false),
                                 Code::bad_results);
  wait_for(Step::client_results);
}

void ServerCoordinator::on_client_results(std::string_view json) {
  run::PeerResult result = parse_report(json, info_.spec.total_streams());
  if (info_.output_wanted) client_result_ = result;
  listener_->on_peer_result(std::move(result));
  // Each byte of a given size is awaited for as long as data comes, if the client will wait too.
  if (info_.spec.bytes != 0 && !info_.spec.reverse && !client_waits_briefly_) {
    wait_for(Step::last_data);
    return listener_->on_results_due(std::nullopt);
  }
  wait_for(Step::own_results, kLongestDrain);
  listener_->on_results_due(kLongestDrain);
}

void ServerCoordinator::exchange_results(const run::TestResult& local) {
  if (step_ != Step::last_data && step_ != Step::own_results) return;
  wait_for(Step::own_output);
  own_result_ = local;
  if (!client_result_) return send_results({});
  run::ServerOutputRequest request{
      .result = local, .reply = [self = target_.remote()](run::ServerOutput output) {
        self.post(
            [output = std::move(output)](ServerCoordinator& own) { own.send_results(output); });
      }};
  request.result.merge(*client_result_);
  context_->report(test_number_, std::move(request));
}

void ServerCoordinator::send_results(const run::ServerOutput& output) {
  if (step_ != Step::own_output || !own_result_) return;
  channel_.send_json(print_report(*own_result_, output, client_is_ackclock_));
  own_result_.reset();
  channel_.send(State::display_results);
  wait_for(Step::iperf_done);
}

void ServerCoordinator::on_timeout() {
  if (step_ == Step::token_check) {
    return refuse(Code::authentication, "authentication failed: " + refusal_);
  }
  if (step_ == Step::iperf_done) return close();
  if (step_ == Step::last_data) {
    wait_for(Step::own_results);
    return listener_->on_results_due(0s);
  }
  if (step_ == Step::test_end) {
    return refuse(Code::expired, fmt::format("it did not end the test within {} of its time or its "
                                             "data (server.step_timeout)",
                                             print_duration(timer_.waited())));
  }
  const char* awaited = step_ == Step::parameters       ? "its parameters"
                        : step_ == Step::streams        ? "its data connections to open"
                        : step_ == Step::start          ? "its countdown to --start-at"
                        : step_ == Step::client_results ? "its results"
                                                        : "the server's own file or output";
  refuse(Code::idle,
         fmt::format("waited {} for {} (server.step_timeout){}", print_duration(timer_.waited()),
                     awaited, step_ == Step::streams ? "; does a firewall drop them?" : ""));
}

void ServerCoordinator::on_protocol_error(const ProtocolError& error) {
  refuse(error.code(), error.what());
}

void ServerCoordinator::on_lost(const std::string& why) {
  if (step_ == Step::iperf_done) return close();
  close(Fault{Fault::Kind::peer,
              why.empty() ? "it closed the control connection before the test was complete" : why});
}

void ServerCoordinator::fail(const Fault& fault) {
  // iperf3 closes its streams as they are, once it has ended the test.
  if (fault.kind == Fault::Kind::reset && step_ > Step::test_end) return;
  // How long the end of a test may take is for server.step_timeout to say.
  if (fault.kind == Fault::Kind::stalled && step_ == Step::test_end) return;
  if (fault.kind != Fault::Kind::interrupted) return refuse(code_of(fault.kind), fault.text);
  if (step_ == Step::iperf_done) return close();
  if (step_ <= Step::client_results) channel_.send(State::server_terminate);
  close(fault);
}

void ServerCoordinator::refuse(Code code, const std::string& why) {
  // Otherwise the client is reading the length of a message, and would take these bytes for it.
  if (step_ < Step::client_results) {
    if (client_is_ackclock_) {
      channel_.send(State::notice);
      channel_.send_json(print(Notice{.error = why}));
    }
    channel_.send(code == Code::busy ? State::access_denied : State::server_error);
    if (code != Code::busy) {
      channel_.send_number(static_cast<std::uint32_t>(code));
      channel_.send_number(0);
    }
  }
  close(Fault{Fault::Kind::peer, why});
}

void ServerCoordinator::close(const std::optional<Fault>& fault) {
  if (std::exchange(step_, Step::closed) == Step::closed) return;
  timer_.cancel();
  start_timer_.cancel();
  channel_.close();
  if (ticket_ != 0) clients_.tickets().remove(ticket_);
  if (ports_ > 1) extra_ports_.release(core_, ports_);
  if (fault) listener_->on_failed(*fault);
  listener_->on_closed();
}

}  // namespace ackclock::iperf3
