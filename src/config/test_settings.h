#pragma once

#include <optional>

#include "base/setting.h"
#include "config/wall_time.h"
#include "wire/address.h"

namespace ackclock::config {

inline constexpr std::uint32_t kMaxStreams = 4'000'000;  // In a direction.
inline constexpr std::uint64_t kMaxBytes = std::uint64_t{1} << 60;
inline constexpr std::uint64_t kMaxBlockSize = 1U << 20;  // iperf3's.
inline constexpr std::uint32_t kMaxBurst = 1000;          // iperf3's, in blocks.
inline constexpr Duration kDefaultPacingTimer = 1ms;      // iperf3's.

// The `auth.*` settings. The password is not one, since settings are printed and stored.
struct AuthSettings {
  std::string username;
  std::string public_key;
  std::string private_key;
  std::string users;
  Duration time_skew = 10s;
  bool pkcs1_padding = false;
};

inline constexpr std::uint64_t kMaxMessageSize = std::uint64_t{1} << 40;  // Of a transaction.
inline constexpr std::uint64_t kMaxTransactionRate = 1'000'000'000;

enum class Workload : std::uint8_t { bulk, rr, crr };
enum class LatencyProbe : std::uint8_t { automatic, icmp, syn };

// The `test.*` settings. What shapes a connection (-w, -M, -N, -C, -S, -b) is in `tcp.*`.
struct TestSettings {
  bool raw = false;
  std::uint32_t port = 5201;
  std::uint32_t client_port = 0;
  std::optional<Duration> time;  // Unset, it depends on the role: see run::TestContext::describe().
  std::uint64_t bytes = 0;
  std::uint64_t blocks = 0;
  std::uint64_t block_size = 128U << 10;
  std::uint32_t parallel = 1;
  Workload workload = Workload::bulk;
  std::uint64_t request_size = 1;
  std::uint64_t response_size = 0;  // 0 is the request's with `raw`, and otherwise 1.
  std::uint64_t transaction_rate = 0;
  bool rounds = false;
  bool reverse = false;
  bool bidirectional = false;
  Duration omit = 0s;
  std::optional<WallTime> start_at;
  Duration start_lead = 8s;  // iperf3 and ackclock 1.0 wait 10 s for a stream's cookie.
  Duration clock_offset = 0s;
  bool serve = false;
  Duration interval = 1s;
  std::uint64_t fq_rate = 0;
  bool verify = false;
  bool latency = false;
  LatencyProbe latency_probe = LatencyProbe::automatic;
  std::uint64_t line_rate = 0;
  std::string expect;  // The program parses it, since it names the figures of a result.
  std::string file;
  std::string title;
  std::string extra_data;
  bool get_server_output = false;
  std::optional<Duration> receive_timeout;  // 0 waits for ever. Unset, see run::Timeouts.
  bool peer_zero_copy = false;
  std::string peer_congestion;
  std::optional<std::uint32_t> peer_cpu;
  bool peer_skip_rx_copy = false;
  Duration peer_pacing_timer = kDefaultPacingTimer;
  std::uint32_t burst = 0;
  AuthSettings auth;

  [[nodiscard]] bool has_transactions() const { return workload != Workload::bulk; }
};

// The `server.*` settings. All but the first two are live.
struct ServerSettings {
  bool one_off = false;
  Duration idle_timeout = 0s;
  std::uint32_t max_clients = 64;
  std::uint32_t max_streams = 100'000;
  Duration max_duration = 0s;
  Duration max_wait = 60s;
  std::uint64_t max_rate = 0;
  Duration max_rate_period = 0s;
  Duration step_timeout = 10s;
  std::vector<wire::Prefix> allow;  // Empty allows everyone.

  [[nodiscard]] bool allows(const Address& client) const;
};

void declare(SettingList& list, AuthSettings& auth);
void declare(SettingList& list, TestSettings& test);
void declare(SettingList& list, ServerSettings& server);

}  // namespace ackclock::config
