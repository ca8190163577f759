// The server's side of iperf3's protocol with one client, on the core of its control connection.
#pragma once

#include "tool/iperf3/auth/authentication.h"
#include "tool/iperf3/client_registry.h"
#include "tool/iperf3/control_channel.h"
#include "tool/iperf3/extra_ports.h"
#include "tool/iperf3/parameters.h"
#include "tool/iperf3/start_estimate.h"
#include "tool/iperf3/step_timer.h"
#include "tool/run/coordinator.h"

namespace ackclock::iperf3 {

class ServerCoordinator final : public run::Coordinator, private ControlChannel::Listener {
 public:
  // The client is in `clients` already, and has sent nothing but its cookie. Without `tokens`, it
  // need not log in.
  ServerCoordinator(Core& core, std::shared_ptr<run::TestContext> context, ClientRegistry& clients,
                    ExtraPorts& ports, TokenChecker* tokens,
                    std::shared_ptr<const config::ServerSettings> limits, std::string cookie,
                    Connection& connection);

  [[nodiscard]] Handler& handler() { return channel_; }
  // 0 until the test is admitted.
  [[nodiscard]] std::uint64_t test_number() const { return test_number_; }

  [[nodiscard]] const run::TestInfo& info() const override { return info_; }
  [[nodiscard]] workload::Activity activity() const override { return channel_.activity(); }
  void begin(run::Coordinator::Listener& listener) override;
  void update(const run::RunStatus& status) override;
  void fail(const run::Fault& fault) override;
  void exchange_results(const run::TestResult& local) override;

 private:
  // Each is named for what it waits for.
  enum class Step : std::uint8_t {
    parameters,
    token_check,
    streams,
    start,  // Of a client with --start-at.
    data,
    test_end,
    client_results,
    last_data,
    own_results,
    own_output,
    iperf_done,
    closed,
  };

  void on_message(const Decoder::Message& message) override;
  void on_protocol_error(const ProtocolError& error) override;
  void on_lost(const std::string& why) override;

  [[nodiscard]] Time last_progress();
  void wait_for(Step step, Duration longer = {});
  void authenticate(const std::string& json);
  void on_token_checked(const std::string& refusal);
  void on_parameters(const Parameters& asked);
  void describe_test(const Parameters& asked);
  void create_streams(const Options& options);
  void on_countdown(Duration left);
  void await_start();
  void start();

  void on_test_end();
  void on_client_results(std::string_view json);
  void send_results(const run::ServerOutput& output);
  void on_timeout();
  void refuse(Code code, const std::string& why);
  void close(const std::optional<run::Fault>& fault = std::nullopt);

  Core& core_;
  std::shared_ptr<run::TestContext> context_;
  ClientRegistry& clients_;
  ExtraPorts& extra_ports_;
  TokenChecker* tokens_;
  std::shared_ptr<const config::ServerSettings> limits_;
  run::TestInfo info_;
  run::Coordinator::Listener* listener_ = nullptr;
  run::RemoteTarget<ServerCoordinator> target_{core_, *this};
  ControlChannel channel_{core_, *this};
  StepTimer timer_{core_, [this] { return last_progress(); }, [this] { on_timeout(); }};

  Step step_ = Step::parameters;
  std::uint64_t test_number_ = 0;
  std::string unchecked_parameters_;
  Time refusal_due_{};
  std::string refusal_;  // Of the client's token.
  bool client_is_ackclock_ = false;
  std::uint32_t ports_ = 1;
  std::uint64_t ticket_ = 0;  // Its secret, if the test is of transactions.
  bool client_waits_briefly_ = false;
  std::string warning_;  // For an ackclock client.
  tcp::Settings tcp_;    // The endpoint's, as they were when the client came.
  run::Timeouts timeouts_;
  run::RunStatus status_;
  std::optional<StartEstimate> planned_start_;  // Of a client with --start-at, as is the next.
  Time latest_start_{};
  Timer start_timer_{core_, [this] { start(); }};
  std::optional<run::PeerResult> client_result_;  // Only for --get-server-output.
  std::optional<run::TestResult> own_result_;
};

}  // namespace ackclock::iperf3
