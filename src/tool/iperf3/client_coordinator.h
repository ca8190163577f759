// The client's side of iperf3's protocol.
#pragma once

#include "tool/iperf3/auth/authentication.h"
#include "tool/iperf3/control_channel.h"
#include "tool/iperf3/parameters.h"
#include "tool/iperf3/step_timer.h"
#include "tool/run/coordinator.h"

namespace ackclock::iperf3 {

Parameters parameters_of(const run::TestSetup& setup, const run::TestInfo& info);

class ClientCoordinator final : public run::Coordinator, private ControlChannel::Listener {
 public:
  // `tokens` is null unless the client logs in.
  ClientCoordinator(Core& core, std::shared_ptr<run::TestContext> context, run::TestInfo info,
                    std::shared_ptr<TokenMaker> tokens)
      : core_(core),
        context_(std::move(context)),
        info_(std::move(info)),
        tokens_(std::move(tokens)),
        timeouts_(run::Timeouts::of(context_->test(), context_->setup().tcp, !info_.spec.reverse)) {
  }
  ~ClientCoordinator() override {
    if (tokens_) tokens_->stop();
  }

  [[nodiscard]] const run::TestInfo& info() const override { return info_; }
  [[nodiscard]] workload::Activity activity() const override { return channel_.activity(); }
  void begin(run::Coordinator::Listener& listener) override;
  void count_down(Duration left) override;
  void update(const run::RunStatus& status) override;
  void fail(const run::Fault& fault) override;
  void exchange_results(const run::TestResult& local) override;

 private:
  // Each is named for what it waits for.
  enum class Step : std::uint8_t {
    next_attempt,  // With --start-at, at a server that was not up or was busy.
    connection,
    param_exchange,
    create_streams,
    test_start,
    test_running,
    data,
    server_reads,
    exchange_results,
    own_results,
    server_results,
    display_results,
    reason,  // For the failure that has been seen.
    closed,
  };

  void on_open() override;
  void on_message(const Decoder::Message& message) override;
  void on_protocol_error(const ProtocolError& error) override;
  void on_lost(const std::string& why) override;

  [[nodiscard]] std::string server() const { return info_.peer.to_string(); }
  [[nodiscard]] bool server_is_ackclock() const { return notice_.has_value(); }
  [[nodiscard]] bool server_waits() const { return notice_ && notice_->waits; }
  [[nodiscard]] Duration one_way_delay() const;
  [[nodiscard]] Duration opening_time() const;
  [[nodiscard]] const char* awaited() const;
  [[nodiscard]] std::string ended_by_server(const std::string& why) const;

  [[nodiscard]] std::string cannot_open_streams(const std::string& why) const;

  void connect();
  void try_again_or_give_up(std::string why);
  void check_server_in_wait(Duration left);
  [[nodiscard]] std::string refuse_wait() const;
  [[nodiscard]] std::optional<Duration> last_preamble_lead() const;

  void wait_for(Step step, Duration longer = {});
  void on_state(State state);
  void take_next_step(State state);
  void log_in();
  void send_parameters(std::string token);
  void on_error_number(std::uint32_t number);
  void on_notice(const Notice& notice);
  void check_old_server();
  void create_streams();
  void start();
  void start_or_end_data();
  void delay_test_end();
  void end_test();
  void on_server_results(std::string_view json);
  void check_congestion(const std::string& used);
  void on_timeout();
  void await_reason(std::string otherwise);
  void give_up(std::string why, run::Fault::Kind kind = run::Fault::Kind::peer);
  void close();

  Core& core_;
  std::shared_ptr<run::TestContext> context_;
  run::TestInfo info_;
  std::shared_ptr<TokenMaker> tokens_;
  run::Timeouts timeouts_;
  run::Coordinator::Listener* listener_ = nullptr;
  run::RemoteTarget<ClientCoordinator> target_{core_, *this};
  ControlChannel channel_{core_, *this};
  StepTimer timer_{core_,
                   [this] { return std::max(channel_.last_progress(), status_.last_progress); },
                   [this] { on_timeout(); }};

  Step step_ = Step::connection;
  Time attempt_began_{};
  run::RunStatus status_;
  std::optional<Notice> notice_;
  bool notice_follows_ = false;
  bool ready_ = false;  // The listener has been told to start.
  Duration pause_{};    // Before TEST_END.
  std::vector<run::StreamTotals> own_totals_;
  Code error_code_{};
  std::string fallback_reason_;
};

}  // namespace ackclock::iperf3
