// What a ClientCoordinator does until the time of --start-at.
//
// An ackclock from 1.1 is told how much time is left, and waits. Any other server starts as soon as
// the last stream has sent its cookie, so that cookie is held back.
#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "base/units.h"
#include "tool/iperf3/client_coordinator.h"
#include "tool/run/countdown.h"

namespace ackclock::iperf3 {
namespace {

// iperf3 from 3.15 and ackclock 1.0 wait 10 s for a cookie.
constexpr Duration kLongestHold = 9s;
// The least that an attempt to connect gets, before a new one cuts its backoff short.
constexpr Duration kLeastAttempt = 1s;
// A server that has been silent for this long at the start will not get the data.
constexpr Duration kSilenceAtStart = 3s;
// A round trip includes the hosts' own delays, and a server that sends must not start early.
constexpr Duration kDelayMargin = 2ms;
// For a server that sleeps to wake up in.
constexpr Duration kWakeUp = 1ms;

}  // namespace

Duration ClientCoordinator::one_way_delay() const {
  return std::max<Duration>(channel_.min_rtt() / 2 - kDelayMargin, 0s);
}

std::string ClientCoordinator::refuse_wait() const {
  const std::optional<Duration> left = context_->time_to_start();
  if (!left || server_waits()) return {};
  if (info_.spec.transactions) {
    return fmt::format("the server {} is an ackclock without --start-at; upgrade it", server());
  }
  if (*left <= kLongestHold) return {};
  return fmt::format(
      "the server {} is {}, which cannot wait over {} for --start-at; lower test.start_lead",
      server(), server_is_ackclock() ? "ackclock 1.0" : "iperf3", print_duration(kLongestHold));
}

// A server that sends starts at the time. One that only receives starts a one-way delay before the
// client, as in any test.
std::optional<Duration> ClientCoordinator::last_preamble_lead() const {
  if (!context_->test().start_at || server_waits()) return std::nullopt;
  const bool server_sends = info_.spec.reverse || info_.spec.bidirectional;
  return server_sends ? one_way_delay() : channel_.min_rtt() + kWakeUp;
}

void ClientCoordinator::try_again_or_give_up(std::string why) {
  if (step_ > Step::param_exchange || !context_->test().start_at) return give_up(std::move(why));
  step_ = Step::next_attempt;
  timer_.cancel();
  channel_.close();
  fallback_reason_ = std::move(why);
}

void ClientCoordinator::count_down(Duration left) {
  if (step_ >= Step::test_start && step_ <= Step::data && left > 0s) {
    if (server_waits()) {
      channel_.send(State::countdown);
      const Duration on_arrival =
          std::clamp<Duration>(left - one_way_delay(), 0s, UINT32_MAX * 1us);
      channel_.send_number(static_cast<std::uint32_t>(on_arrival / 1us));
    }
    return check_server_in_wait(left);
  }
  if (step_ > Step::param_exchange) return;

  if (left <= 0s || (step_ == Step::next_attempt && left < run::kLeastTimeToConnect)) {
    const std::string silent =
        step_ == Step::param_exchange
            ? fmt::format("{} took the connection but has not answered; is it busy?", server())
            : fmt::format("{} has not answered; is it up? If so, give a later time", server());
    const bool has_reason = step_ != Step::param_exchange && !fallback_reason_.empty();
    return give_up("could not connect by the time of --start-at: " +
                   (has_reason ? fallback_reason_ : silent));
  }
  const bool overdue = step_ == Step::connection && left >= kLeastAttempt / 2 &&
                       core_.now() - attempt_began_ > std::max(left, kLeastAttempt);
  if (overdue) channel_.close();
  if (overdue || step_ == Step::next_attempt) connect();
}

// The countdown or the keepalives draw answers from a server that is there.
void ClientCoordinator::check_server_in_wait(Duration left) {
  const workload::Activity control = channel_.activity();
  const Duration silent = core_.now() - control.last_heard;
  const Duration limit =
      left > run::Countdown::kTick ? timeouts_.silence : std::max(kSilenceAtStart, timeouts_.given);
  if (silent <= limit + control.keepalive + 2 * control.rtt) return;
  give_up(fmt::format(
      "the server {} stopped answering in the wait for --start-at, for {}; check the server and "
      "the link",
      server(), print_duration(std::chrono::floor<std::chrono::seconds>(silent))));
}

}  // namespace ackclock::iperf3
