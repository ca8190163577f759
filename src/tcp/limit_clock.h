#pragma once

#include "ackclock/connection.h"
#include "tcp/send_state.h"

namespace ackclock::tcp {

// What a sender waits for.
enum class Hold : std::uint8_t {
  nothing,  // It is not open, or all is acknowledged after its FIN.
  application,
  congestion_window,
  receive_window,
  rate_limit,
  turn,  // It could send, and is on the ready list.
};

// Adds up how long each thing has held a sender.
class LimitClock {
 public:
  void hold(Hold hold, const SendState& s) {
    if (hold == hold_) return;
    charge(s);
    hold_ = hold;
    since_ = s.now();
    // charge() adds the device's running total, so what came before the wait is taken off now.
    if (hold == Hold::turn) move_from_cpu_to_link(-s.context->time_device_full());
  }

  [[nodiscard]] Hold held_by() const { return hold_; }

  // What the sender itself waited for, so `link` is only a full device. Whether a full link lay
  // behind a wait for a window is judged later, over all streams (telemetry/link_use.h).
  [[nodiscard]] TimeLimited waits(const SendState& s) const { return up_to_now(s).waits_; }

  // For ConnectionInfo: the same, but a wait for a window while a queue stood counts as `link`,
  // since a larger window would only have made the queue longer.
  [[nodiscard]] TimeLimited totals(const SendState& s) const {
    const LimitClock clock = up_to_now(s);
    TimeLimited totals = clock.waits_;
    totals.congestion_window -= clock.queued_at_cwnd_;
    totals.receive_window -= clock.queued_at_rwnd_;
    totals.link += clock.queued_at_cwnd_ + clock.queued_at_rwnd_;
    return totals;
  }

 private:
  [[nodiscard]] LimitClock up_to_now(const SendState& s) const {
    LimitClock clock = *this;
    clock.charge(s);
    return clock;
  }

  // Ends the present hold. A wait for the turn is the core's, except while the device was full.
  void charge(const SendState& s) {
    const Duration time = s.now() - since_;
    if (hold_ == Hold::turn) {
      waits_.cpu += time;
      move_from_cpu_to_link(s.context->time_device_full());
    } else if (hold_ == Hold::congestion_window) {
      charge_window(s, time, waits_.congestion_window, queued_at_cwnd_);
    } else if (hold_ == Hold::receive_window) {
      charge_window(s, time, waits_.receive_window, queued_at_rwnd_);
    } else if (hold_ != Hold::nothing) {
      (hold_ == Hold::rate_limit ? waits_.rate_limit : waits_.application) += time;
    }
  }

  void charge_window(const SendState& s, Duration time, Duration& wait, Duration& queued) {
    if (s.history == nullptr || !s.history->queue_stands()) {
      wait += time;
    } else if (s.context->has_link || s.context->device_full) {
      wait += time;
      queued += time;
    } else {
      waits_.cpu += time;  // With no link, the queue is in front of the receiver's core.
    }
  }

  void move_from_cpu_to_link(Duration time) {
    waits_.cpu -= time;
    waits_.link += time;
  }

  TimeLimited waits_;
  Duration queued_at_cwnd_{};  // The parts of the two waits for a window in which a queue stood.
  Duration queued_at_rwnd_{};
  Time since_{};
  Hold hold_ = Hold::nothing;
};

}  // namespace ackclock::tcp
