// When a test gives up on its peer. It is decided for the test as a whole, since one connection of
// many can be starved for a long time on a path that works.
#pragma once

#include <optional>

#include "config/test_settings.h"
#include "tcp/settings.h"
#include "tool/workload/activity.h"
#include "tool/workload/fault.h"

namespace ackclock::run {

// A limit that is never reached.
inline constexpr Duration kNoLimit = std::chrono::years(10);

// A default never ends a test sooner than a timeout that the user gave allows.
struct Timeouts {
  static Timeouts of(const config::TestSettings& test, const tcp::Settings& tcp, bool sends);

  // For the connections of transactions. Each of those fails alone, so unless the user gave a
  // timeout they keep TCP's own, and no time goes on changing their settings.
  [[nodiscard]] Options transaction_options() const {
    return given > 0s ? stream_options : Options{};
  }

  Duration silence = kNoLimit;  // Nothing is heard on any connection, although it is asked.
  Duration stall = kNoLimit;    // No data moves.
  Duration given{};             // The longest that the user gave, if any.
  Options stream_options;       // For the data connections.
};

// Holds a test's activity against its timeouts. It has no timer: the time is an argument.
class Watchdog {
 public:
  Watchdog(const Timeouts& timeouts, const Address& peer, Time now)
      : silence_(timeouts.silence), stall_(timeouts.stall), peer_(peer), last_progress_(now) {}

  // How long until it should next observe.
  [[nodiscard]] Duration period() const;
  // When a stream last opened, or data was last seen to have moved.
  [[nodiscard]] Time last_progress() const { return last_progress_; }
  [[nodiscard]] Time last_heard() const { return all_.last_heard; }
  [[nodiscard]] Duration rtt() const { return all_.rtt; }

  void note_progress(Time now) { last_progress_ = now; }
  void observe(Time now, const workload::Activity& streams, const workload::Activity& control);
  // As of the last observation.
  [[nodiscard]] std::optional<workload::Fault> silence() const;
  [[nodiscard]] std::optional<workload::Fault> stall() const;

 private:
  Duration silence_;
  Duration stall_;
  Address peer_;
  Time last_progress_;
  Time observed_{};
  Time watched_since_{};
  std::uint64_t stream_bytes_ = 0;
  std::uint64_t timeouts_when_heard_ = 0;
  workload::Activity all_;
};

}  // namespace ackclock::run
