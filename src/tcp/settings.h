#pragma once

#include <optional>

#include "base/setting.h"
#include "congestion/controller.h"

namespace ackclock::tcp {

enum class Profile : std::uint8_t { modern, rfc2581, rfc2582 };
using Congestion = congestion::Algorithm;
enum class Recovery : std::uint8_t { reno, newreno, sack };
enum class PartialAckTimer : std::uint8_t { impatient, slow_but_steady };
enum class RecoverCheck : std::uint8_t { careful, less_careful, off };
enum class FullAck : std::uint8_t { flight, ssthresh };

// The `tcp.*` settings. The defaults are the `modern` profile; declare() says what each means.
struct Settings {
  static constexpr std::uint32_t kRfc2414 =
      congestion::Parameters::kRfc2414;       // For initial_window.
  static constexpr std::uint32_t kBurst = 0;  // For ack_every.

  Profile profile = Profile::modern;

  Congestion congestion = Congestion::newreno;
  Recovery recovery = Recovery::sack;
  std::uint32_t initial_window = 10;
  congestion::Increase increase = congestion::Increase::byte_counting;
  std::uint32_t slow_start_limit = 64;
  bool validate_cwnd = true;
  PartialAckTimer partial_ack_timer = PartialAckTimer::impatient;
  RecoverCheck recover_check = RecoverCheck::careful;
  FullAck full_ack = FullAck::flight;
  bool full_ack_floor = true;
  bool limited_transmit = true;
  std::uint32_t ack_every = kBurst;
  Duration min_rto = 200ms;
  bool timestamps = true;
  bool rack = true;
  bool tail_loss_probe = true;
  bool prr = true;
  bool undo = true;
  bool pacing = true;
  bool black_hole_detection = true;

  bool hystart = true;
  bool ecn = false;
  bool ect_on_control = false;
  bool window_scaling = true;
  bool no_delay = false;
  Duration ack_delay = 40ms;
  std::uint64_t window = 0;
  std::uint64_t max_window = 256U << 20;
  std::uint64_t receive_buffer = 16U << 20;
  std::uint64_t send_buffer = 4U << 20;
  std::uint32_t mss = 0;
  std::uint32_t min_mss = 88;
  std::uint64_t rate = 0;
  std::uint64_t rate_burst = 0;
  std::uint32_t tos = 0;
  std::uint32_t flow_label = 0;
  bool repeating_payload = false;
  Duration connect_timeout = 10s;
  Duration user_timeout = 10s;
  Duration keepalive = 0s;
  Duration time_wait = 60s;
  std::optional<std::uint32_t> initial_sequence;
  Duration extra_rtt = 0s;

  [[nodiscard]] bool offers_ecn() const { return ecn || congestion == Congestion::dctcp; }

  friend bool operator==(const Settings&, const Settings&) = default;
};

// Declares `profile` and `tcp.*`. Setting `profile` overwrites the settings that profiles differ
// in, so it has to be set before them.
void declare(SettingList& list, Settings& settings);

std::string_view name_of(Congestion congestion);
std::string_view name_of(Recovery recovery);

// Sets the profile first, and then the rest in order. Throws ConfigError.
void assign(const SettingList& list, const Options& assignments);

// `base` with `options` assigned. Throws ConfigError.
Settings with_options(Settings base, const Options& options);

}  // namespace ackclock::tcp
