#include "driver/sim/window_models.h"

#include <fmt/core.h>

namespace ackclock::sim {
namespace {

Offset initial_window(const tcp::Settings& settings, const Stream& stream) {
  const Offset smss = stream.smss;
  if (stream.syn_was_lost) return smss;  // RFC 5681 §3.1.
  if (settings.initial_window != tcp::Settings::kRfc2414) return settings.initial_window * smss;
  return std::min(4 * smss, std::max<Offset>(2 * smss, 4380));
}

class Exact final : public WindowModel {
 public:
  Exact(const Stream& stream, const tcp::Settings& settings)
      : stream_(stream),
        settings_(settings),
        smss_(stream.smss),
        cwnd_(initial_window(settings, stream)) {}

  void on_new_ack(Time now, Offset ack) override {
    const bool partial =
        recovering_ && settings_.recovery == tcp::Recovery::newreno && ack < recover_;
    if (!partial || !partial_seen_ ||
        settings_.partial_ack_timer == tcp::PartialAckTimer::slow_but_steady) {
      timer_started_ = now;
    }
    if (partial) {  // RFC 2582 §3 step 5.
      cwnd_ = std::max<Offset>(cwnd_ - (ack - stream_.acked), 0) + smss_;
    } else if (recovering_) {
      deflate(stream_.sent - ack);
    } else {
      // RFC 3465 §2.3: after a timeout, a leap of the ACK counts as one segment.
      grow(going_back_ ? std::min(ack - stream_.acked, smss_) : ack - stream_.acked);
    }
    recovering_ = partial_seen_ = retransmission_due_ = partial;
    duplicates_ = 0;
    limited_ = 0;
    timed_out_ = false;
    going_back_ &= ack < send_high_;
    next_ = std::max(next_, ack);
  }

  // RFC 2581 §3.2.
  void on_duplicate_ack() override {
    if (recovering_) {
      cwnd_ += smss_;
    } else if (++duplicates_ == 3 && may_enter_recovery()) {
      halve(stream_.flight_size() - limited_);  // RFC 5681 §3.2 step 2.
      cwnd_ = ssthresh_ + 3 * smss_;
      recover_ = stream_.sent;
      recovering_ = retransmission_due_ = true;
      going_back_ = false;
    }
  }

  std::string on_send(const Transmission& sent) override {
    if (stream_.flight_size() == 0) timer_started_ = sent.now;
    const bool at_the_hole = sent.start == stream_.acked;
    if (at_the_hole && std::exchange(retransmission_due_, false)) {
      resent_at_ = sent.now;
      resent_to_ = std::max(resent_to_, sent.end);
      next_ = std::max(next_, sent.end);
      return sent.payload <= smss_ ? "" : "a fast retransmission is one segment";
    }
    if (at_the_hole && next_ > sent.start) {
      if (sent.now - timer_started_ < settings_.min_rto) return "resent before the timer ran out";
      time_out(sent.now);
    }
    if (sent.start != next_) return fmt::format("the next byte to send was {}", next_);
    next_ = sent.end;
    if (sent.start < stream_.sent) resent_to_ = std::max(resent_to_, sent.end);
    // RFC 3042.
    const bool limited = settings_.limited_transmit && !recovering_ && sent.end > stream_.sent;
    const Offset allowed = cwnd_ + (limited ? std::min(duplicates_, 2) * smss_ : 0);
    if (limited) limited_ += std::clamp<Offset>(sent.end - stream_.acked - cwnd_, 0, sent.payload);
    if (sent.payload == 0 || sent.start + sent.payload <= stream_.acked + allowed) return "";
    return fmt::format("RFC 2581 §2: cwnd allows {} (ssthresh {})", allowed, ssthresh_);
  }

 private:
  void halve(Offset flight_size) {
    ssthresh_ = std::max(flight_size / 2, 2 * smss_);
    counted_ = 0;
  }

  // RFC 2582 §5.
  [[nodiscard]] bool may_enter_recovery() const {
    if (settings_.recover_check == tcp::RecoverCheck::off) return true;
    if (settings_.recover_check == tcp::RecoverCheck::careful) return stream_.acked > send_high_;
    return stream_.acked >= send_high_;
  }

  void deflate(Offset flight_size) {
    const bool by_flight =
        settings_.recovery == tcp::Recovery::newreno && settings_.full_ack == tcp::FullAck::flight;
    cwnd_ = by_flight ? std::min(ssthresh_, flight_size + smss_) : ssthresh_;
  }

  // RFC 2581 §3.1.
  void grow(Offset acked) {
    if (cwnd_ < ssthresh_) {
      cwnd_ += std::min(acked, smss_);
    } else if (settings_.increase == congestion::Increase::per_ack) {
      cwnd_ += std::max<Offset>(smss_ * smss_ / cwnd_, 1);
    } else if ((counted_ += acked) >= cwnd_) {
      counted_ %= cwnd_;
      cwnd_ += smss_;
    }
  }

  void time_out(Time now) {
    // §4.3: a lost retransmission lowers it twice. Impatient's timer may give one no time to
    // arrive.
    const bool twice =
        recovering_ ? !partial_seen_ || resent_at_ <= timer_started_ : stream_.acked < resent_to_;
    if (!std::exchange(timed_out_, true)) {
      halve(twice ? std::min(stream_.flight_size(), ssthresh_) : stream_.flight_size());
    }
    cwnd_ = smss_;
    send_high_ = stream_.sent;
    going_back_ = true;
    next_ = stream_.acked;
    timer_started_ = now;
    recovering_ = partial_seen_ = false;
    duplicates_ = 0;
    limited_ = 0;
  }

  const Stream& stream_;
  tcp::Settings settings_;
  Offset smss_;
  Offset cwnd_;
  Offset ssthresh_ = INT32_MAX;
  Offset counted_ = 0;
  Offset limited_ = 0;  // Sent beyond cwnd by Limited Transmit.
  Offset next_ = 0;
  Offset recover_ = 0;
  Offset send_high_ = 0;  // One past it, as an ACK that just covers it would say.
  Offset resent_to_ = 0;
  Time resent_at_{};
  Time timer_started_{};
  int duplicates_ = 0;
  bool recovering_ = false;
  bool partial_seen_ = false;
  bool retransmission_due_ = false;
  bool timed_out_ = false;
  bool going_back_ = false;
};

// The wire does not show a timer, or why a segment was resent. So this keeps an upper bound on
// cwnd, and lowers it only for a loss that no sender could take for reordering.
class Envelope final : public WindowModel {
 public:
  Envelope(const Stream& stream, const tcp::Settings& settings)
      : stream_(stream),
        cubic_(settings.congestion == tcp::Congestion::cubic),
        min_rto_(settings.min_rto),
        smss_(static_cast<double>(stream.smss)),
        bound_(static_cast<double>(initial_window(settings, stream))) {}

  void on_new_ack(Time now, Offset ack) override {
    last_progress_ = now;
    const auto acked = static_cast<double>(ack - stream_.acked);
    in_a_row_ = 0;
    if (!reduced_) {
      bound_ += std::max(acked, smss_);
    } else {
      // RFC 9438 §4.2 caps CUBIC's target at 1.5 cwnd.
      bound_ += cubic_ ? std::max(acked, smss_) / 2 : smss_ * std::max(acked, smss_) / bound_;
    }
    if (ack < episode_end_) {
      ++duplicates_;
      return;
    }
    if (std::exchange(must_reduce_, false)) {
      before_reduction_ = bound_;
      bound_ = std::max(peak_ * (cubic_ ? 0.7 : 0.5), 2 * smss_) + smss_;
      // After a timeout, congestion avoidance can begin before the episode ends.
      if (may_be_timeout_) bound_ += smss_ * peak_ / bound_;
      reduced_ = true;
      peak_ = 0;
    }
    duplicates_ = 0;
  }

  void on_duplicate_ack() override {
    ++duplicates_;
    ++in_a_row_;
  }

  void on_ecn_echo() override { answered_below_ = stream_.sent; }

  // RFC 3708: the sender cannot tell the path's copy of a retransmission from a needless one.
  void on_dsack() override {
    bound_ = std::max(bound_, before_reduction_);
    must_reduce_ = reduced_ = false;
  }

  std::string on_send(const Transmission& sent) override {
    if (sent.start < stream_.sent) {
      if (stream_.acked >= episode_end_) {
        episode_end_ = stream_.sent;
        episode_start_ = sent.now;
        may_be_timeout_ = false;
        // The window may have fallen for this flight already (RFC 2581 §4.3).
        must_reduce_ = sent.repairs_a_loss && sent.start >= answered_below_;
      }
      answered_below_ = stream_.sent;
      may_be_timeout_ |= sent.now - last_progress_ >= min_rto_;
      if (in_a_row_ >= 3) episode_end_ = stream_.sent;  // A fast retransmit may start anew.
      // It may be a timeout, which starts afresh from all that recovery has let out.
      if (sent.now - episode_start_ >= min_rto_) episode_end_ = stream_.sent;
      if (episode_end_ == stream_.sent) {
        peak_ = std::max(peak_, static_cast<double>(stream_.flight_size()));
      }
      return "";
    }
    if (stream_.acked >= episode_end_) {
      peak_ = std::max(peak_, static_cast<double>(sent.end - stream_.acked));
    }
    // Without SACK each duplicate ACK stands for a segment that has left. One more is the probe.
    const double allowed = bound_ + (duplicates_ + 1) * smss_;
    const Offset outstanding =
        sent.start + sent.payload - std::max(stream_.acked, stream_.highest_sacked);
    if (sent.payload == 0 || static_cast<double>(outstanding) <= allowed) return "";
    return fmt::format("{} bytes are outstanding, and no cwnd allows over {:.0f}", outstanding,
                       allowed);
  }

 private:
  const Stream& stream_;
  bool cubic_;
  Duration min_rto_;
  double smss_;
  double bound_;
  double peak_ = 0;  // Of FlightSize, since the last reduction.
  double before_reduction_ = 0;
  Time episode_start_{};
  Time last_progress_{};
  Offset episode_end_ = 0;
  Offset answered_below_ = 0;
  int duplicates_ = 0;
  int in_a_row_ = 0;
  bool must_reduce_ = false;
  bool may_be_timeout_ = false;
  bool reduced_ = false;
};

// BBR need not lower cwnd for a loss. It starts from the initial window or four segments, and grows
// by no more than has been delivered.
class BbrEnvelope final : public WindowModel {
 public:
  BbrEnvelope(const Stream& stream, const tcp::Settings& settings)
      : stream_(stream), initial_(initial_window(settings, stream)) {}

  void on_new_ack(Time /*now*/, Offset /*ack*/) override { answered_ = true; }
  void on_duplicate_ack() override { duplicates_ += stream_.smss; }
  void on_dsack() override { answered_ = true; }

  std::string on_send(const Transmission& sent) override {
    if (sent.start < stream_.sent) {
      retransmitted_ += sent.payload;
      return "";
    }
    const Offset delivered = std::max(stream_.acked, stream_.highest_sacked) + duplicates_;
    const Offset least = answered_ || delivered > 0 ? 4 * stream_.smss : 0;
    // One more segment is the tail loss probe.
    const Offset allowed = std::max(initial_, least) + delivered + retransmitted_ + stream_.smss;
    const Offset outstanding = sent.start + sent.payload - delivered;
    if (outstanding <= allowed) return "";
    return fmt::format("{} bytes are outstanding, and no cwnd allows over {}", outstanding,
                       allowed);
  }

 private:
  const Stream& stream_;
  Offset initial_;
  Offset duplicates_ = 0;
  Offset retransmitted_ = 0;
  bool answered_ = false;
};

}  // namespace

std::unique_ptr<WindowModel> exact_model(const Stream& stream, const tcp::Settings& settings) {
  return std::make_unique<Exact>(stream, settings);
}

std::unique_ptr<WindowModel> envelope_model(const Stream& stream, const tcp::Settings& settings) {
  if (settings.congestion == tcp::Congestion::bbr) {
    return std::make_unique<BbrEnvelope>(stream, settings);
  }
  return std::make_unique<Envelope>(stream, settings);
}

}  // namespace ackclock::sim
