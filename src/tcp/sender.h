#pragma once

#include <optional>

#include "tcp/delivery_meter.h"
#include "tcp/pacer.h"
#include "tcp/path_mss.h"
#include "tcp/recovery/loss_recovery.h"
#include "tcp/send_queue.h"

namespace ackclock::tcp {

// One segment, or several of the full size with the same flags.
struct Run {
  Position from = 0;
  Slice payload;
  std::uint8_t flags = 0;  // PSH, FIN and CWR.
  bool new_data = false;
};

// The sending half of a connection, from the end of the handshake on. sender_input.cpp takes ACKs,
// sender_output.cpp chooses what to send, sender_timers.cpp has the timeouts, and
// sender_sampling.cpp serves a law that samples the delivery rate.
class Sender {
 public:
  // What the handshake agreed.
  struct Negotiated {
    Bytes window = 0;
    std::uint8_t options_size = 0;  // On every segment.
    bool sack = false;
    bool ecn = false;
    bool syn_was_lost = false;
    Duration rtt{};  // Or 0.
  };

  Sender(Context& context, const Settings& settings, std::uint64_t id);
  // Its age, and the times in its trace, count from here.
  void on_first_syn() { s_.opened = s_.now(); }
  void start(const Negotiated& agreed);
  // After start(): from here on, its sends and ACKs count in the history of `peer`.
  void record_deliveries(const Address& peer) { DeliveryMeter::start(s_, peer); }
  void forget_deliveries() { DeliveryMeter::forget(s_); }
  void configure(const Settings& settings);
  void limit_mss(std::uint16_t mss, bool v4);
  // The connection is over.
  void stop();

  // The application's side. Nothing is appended after finish().
  SendQueue& queue_to_append();
  [[nodiscard]] const SendQueue& queue() const { return queue_; }
  void cut_pattern();
  void finish() { s_.fin_at = queue_.end(); }
  [[nodiscard]] bool finished() const { return s_.fin_at != kNowhere; }
  [[nodiscard]] bool fin_acked() const { return s_.snd_una > s_.fin_at; }

  // `fields.ack` is from snd_una to highest_sent().
  void on_ack(const AckFields& fields, bool updates_window);
  // An ACK that a later one overtook. Only its SACK blocks are of use.
  void on_old_ack(const AckFields& fields) {
    on_ack({.ack = s_.snd_una, .window = snd_wnd_, .dsack = fields.dsack, .sack = fields.sack},
           false);
  }
  void on_too_big(std::uint16_t mss);

  // Whether next() is worth a call.
  [[nodiscard]] bool has_work() const {
    return s_.snd_nxt < stream_end() || is_urgent() ||
           (recovery_active_ && !recovery_->last_resort(s_).empty());
  }
  // Whether it has something that a queue of other flows' bulk data should not delay.
  [[nodiscard]] bool is_urgent() const {
    return s_.must_retransmit || pending_probe_ != Probe::none ||
           (recovery_active_ && recovery_->is_urgent());
  }
  [[nodiscard]] bool has_little_left() const { return queue_.end() - s_.snd_nxt <= s_.smss(); }
  void on_waiting_for_turn() { limits_.hold(Hold::turn, s_); }
  // Takes up to `most` bytes as sent. `most` is at least a segment.
  std::optional<Run> next(Bytes most);

  [[nodiscard]] Time deadline() const;
  enum class Expiry : std::uint8_t { ordinary, repeated_timeout, peer_is_dead };
  Expiry on_deadline();

  [[nodiscard]] const SendState& state() const { return s_; }
  // Payload that the peer is known to have: acknowledged, SACKed or, without SACK, estimated from
  // duplicate ACKs. It never falls, and counts no byte twice.
  [[nodiscard]] Bytes bytes_delivered() const {
    return std::min(std::max(s_.snd_una, s_.most_delivered), s_.fin_at);
  }
  [[nodiscard]] Position snd_una() const { return s_.snd_una; }
  [[nodiscard]] Position snd_max() const { return s_.snd_max; }
  [[nodiscard]] Bytes flight_size() const { return s_.flight_size(); }
  [[nodiscard]] const RttEstimator& rtt() const { return s_.rtt; }
  [[nodiscard]] Bytes smss() const { return s_.smss(); }
  [[nodiscard]] Position highest_sent() const { return s_.snd_max + (probe_byte_sent_ ? 1 : 0); }
  // The sequence number for a segment without data: the highest that the peer would accept.
  [[nodiscard]] Position ack_position() const { return std::min(s_.snd_max, window_edge()); }
  [[nodiscard]] Bytes max_window() const { return max_snd_wnd_; }
  [[nodiscard]] std::uint16_t path_mss() const { return path_mss_.of_path(); }
  [[nodiscard]] const PathMss& path() const { return path_mss_; }
  [[nodiscard]] const LimitClock& limits() const { return limits_; }
  [[nodiscard]] std::uint32_t ecn_reductions() const { return ecn_reductions_; }
  [[nodiscard]] std::uint64_t retransmitted_bytes() const { return retransmitted_bytes_; }
  void describe(ConnectionInfo& info) const;

 private:
  enum class Probe : std::uint8_t { none, window, tail_loss };

  [[nodiscard]] Position stream_end() const { return queue_.end() + (finished() ? 1 : 0); }
  [[nodiscard]] Position window_edge() const { return s_.snd_una + snd_wnd_; }
  LossRecovery& recovery();
  LossRecovery& activate_recovery();
  void choose_law();
  void adopt_mss();
  void review_path_mss();

  void update_send_window(Bytes window, bool advances);
  void advance_snd_una(Ack& ack);
  void sample_rtt_by_timestamp(const AckFields& fields);
  void inform_controller(const Ack& ack, const Delivery& delivery, Phase phase);
  void on_new_ack(const Ack& ack, const Delivery& delivery, Phase phase);
  void on_duplicate_ack(const Delivery& delivery, bool advances);
  void on_progress();
  void detect_loss(const Delivery& delivery);
  void on_ecn_echo(Bytes acked);

  std::optional<Run> blocked_by(Hold hold);
  [[nodiscard]] Bytes cwnd_room() const;
  [[nodiscard]] Bytes window_room() const;
  std::optional<Run> retransmit(Range range, Bytes room, SendReason reason);
  std::optional<Run> send_new(Bytes most);
  std::optional<Run> send_probe();
  [[nodiscard]] Range next_new_segment() const;
  [[nodiscard]] bool nagle_holds() const;
  void restart_if_idle();
  Run make_run(Range range, SendReason reason);
  void on_sent(Range range, SendReason reason);

  void start_sampling();
  [[nodiscard]] Bytes inflight() const;
  void sample_sent(Range range, SendReason reason);
  void sample_ack(const Ack& ack, const Delivery& delivery);
  void check_if_application_limited();
  void report_nothing_to_send();
  void end_stall();
  [[nodiscard]] std::optional<congestion::BbrState> traced_state() const;
  void trace_change_from(std::optional<congestion::BbrState> before) const;

  [[nodiscard]] Time reordering_deadline() const;
  [[nodiscard]] Time retransmission_deadline() const;
  [[nodiscard]] Time probe_deadline() const;
  [[nodiscard]] Time persist_deadline() const;
  [[nodiscard]] Time give_up_deadline() const;
  void on_retransmission_timeout();
  void go_back(SendReason reason, bool timed_out);
  void count_unanswered_timeout();

  [[no_unique_address]] SendState s_;  // The next member goes in its padding.
  SendQueue queue_;
  std::unique_ptr<LossRecovery> recovery_;
  Pacer pacer_;
  [[no_unique_address]] LimitClock limits_;
  DeliveryMeter meter_;  // In the padding of limits_.
  PathMss path_mss_;

  Time progress_at_{};  // When data was last delivered, or sent with none outstanding.
  // At least half of cwnd was in use when the bytes below this were sent (RFC 7661).
  Position cwnd_used_below_ = 0;
  Position small_segment_end_ = 0;
  std::uint64_t retransmits_ = 0;
  std::uint64_t retransmitted_bytes_ = 0;
  std::uint32_t ecn_reductions_ = 0;
  std::uint32_t timeouts_ = 0;
  std::uint32_t snd_wnd_ = 0;
  std::uint32_t max_snd_wnd_ = 0;
  std::uint16_t initial_segments_left_ = 0;  // Of the initial or restart window, or kUncounted.
  std::uint8_t options_size_ = 0;
  std::uint8_t unanswered_timeouts_ = 0;  // Since the peer was last heard from.
  std::uint8_t head_timeouts_ = 0;        // Of the segment at snd_una.
  std::uint8_t persist_backoffs_ = 0;
  Probe pending_probe_ = Probe::none;
  bool recovery_active_ : 1 = false;
  bool samples_delivery_ : 1 = false;  // Beside recovery_active_, so that one test reads both.
  bool started_ : 1 = false;
  bool uses_ecn_ : 1 = false;
  bool persisting_ : 1 = false;
  bool loss_probe_unanswered_ : 1 = false;
  bool probe_byte_sent_ : 1 = false;  // A window probe carried the byte at snd_max.

  static constexpr std::uint16_t kUncounted = 0xffff;
};

}  // namespace ackclock::tcp
