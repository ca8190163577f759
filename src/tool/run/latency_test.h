// --latency: probes the round trip while the path is idle, and then while the streams load it.
#pragma once

#include <deque>
#include <functional>

#include "ackclock/core.h"
#include "config/test_settings.h"
#include "host/prober.h"
#include "tool/run/latencies.h"

namespace ackclock::run {

// It lives on the core of host::Prober. The calls come in the order of their declarations.
class LatencyTest final : private host::Prober::Listener {
 public:
  struct Setup {
    SocketAddress peer;
    std::uint8_t tos = 0;
    config::LatencyProbe probe = config::LatencyProbe::automatic;
    Duration patience{};  // For the first answer.
  };

  LatencyTest(Core& core, const Setup& setup);
  LatencyTest(const LatencyTest&) = delete;
  LatencyTest& operator=(const LatencyTest&) = delete;
  ~LatencyTest();

  // Calls `then` once the idle round trip is known, or cannot be.
  void measure_idle(std::function<void()> then);
  // Calls it now, unless that has been done.
  void end_idle();
  // The streams begin to send after `delay`.
  void start_load(Duration delay);
  // What was answered or given up since the last call.
  Probes take_interval();
  // The probes so far do not count in the totals.
  void end_warm_up();
  // No more are sent, and those on their way are still awaited.
  void end_load();
  PathLatency finish();

 private:
  enum class Phase : std::uint8_t {
    finding,  // Which kind of probe is answered. The first may also wait for ARP along the path.
    idle,
    waiting,  // For the streams to open.
    loaded,
    over,
  };

  struct Probe {
    host::ProbeKind kind;
    Phase phase;
    Time sent_at = kNever;
    Duration ring_wait{};
    bool answered = false;
    bool lost = false;
  };

  struct Tally {
    [[nodiscard]] Probes probes() const { return {Latencies::of(answered), lost}; }

    Histogram answered;
    std::uint64_t lost = 0;
  };

  void on_probe_sent(std::uint32_t number, Duration ring_wait) override;
  void on_probe_answered(std::uint32_t number, Duration wait_at_peer) override;

  void on_timer();
  void find_kind();
  void probe_idle();
  void probe_loaded();
  bool send(host::ProbeKind kind);
  void give_up_overdue(Duration slack);
  void count_loss(std::uint32_t number);
  Probe* find(std::uint32_t number);
  Tally* tally_of(std::uint32_t number);
  [[nodiscard]] std::uint32_t next_number() const {
    return first_kept_ + static_cast<std::uint32_t>(probes_.size());
  }
  [[nodiscard]] Duration loaded_spacing() const;

  Core& core_;
  Setup setup_;
  host::Prober& prober_;
  CoreCounters& counters_;
  Timer timer_{core_, [this] { on_timer(); }};
  std::function<void()> after_idle_;
  Phase phase_ = Phase::finding;
  Time phase_began_{};
  Time last_sent_{};
  host::ProbeKind kind_;
  bool any_answer_ = false;
  unsigned idle_sent_ = 0;
  std::uint64_t payload_before_ = 0;
  std::uint32_t ticks_ = 0;

  // Probes are numbered from 0, and only the latest are kept.
  std::deque<Probe> probes_;
  std::uint32_t first_kept_ = 0;
  std::uint32_t first_open_ = 0;     // Those before it are answered or lost.
  std::uint32_t first_counted_ = 0;  // Those before it were of the warm-up.
  std::uint32_t last_answered_ = 0;
  Duration longest_{};  // Of all round trips so far.

  Tally idle_;
  Tally loaded_;
  Tally interval_;
};

}  // namespace ackclock::run
