#include "tool/workload/bulk_stream.h"

#include <utility>

#include "tool/workload/closing.h"

namespace ackclock::workload {
namespace {

constexpr std::uint64_t kLeastFileQueue = 32U << 10;

}  // namespace

bool BulkStream::active() const {
  return connection_ != nullptr && prepared_ && state_ != State::done;
}

bool BulkStream::is_held_back() const {
  return plan().holds_last_preamble && number_ + 1 == plan().spec.total_streams();
}

std::uint64_t BulkStream::in_order() const {
  const ConnectionInfo info = connection_->info();
  return sends_ ? info.bytes_acked : info.bytes_received;
}

std::uint64_t BulkStream::delivered() const {
  return sends_ ? bytes_delivered(*connection_) : bytes_arrived(*connection_);
}

std::uint64_t BulkStream::payload_start() const {
  return sends_ == plan().client ? plan().preamble_size() : 0;
}

void BulkStream::prepare(std::uint32_t number) {
  number_ = number;
  if (connection_ == nullptr) return;
  prepared_ = true;
  sends_ = plan().role_of(number) == Role::sender;
  count_from_ = payload_start();
  if (plan().file != nullptr) open_file();
  if (writer_) {
    connection_->resume();
  } else {
    connection_->sink(plan().verify && !sends_);
  }
  if (plan().client && plan().opens_in_order && !is_held_back()) {
    connection_->notify_acked(plan().preamble_size());  // Then the server has surely accepted it.
  } else {
    become_ready();
  }
}

void BulkStream::become_ready() {
  state_ = State::ready;
  context_.listener.on_open(number_, *connection_);
  if (!sends_) {
    wake_at(Connection::kEndless);
    limit_to_share();
  }
  if (!sends_ || plan().sends_once_open) start();
}

void BulkStream::start() {
  if (state_ != State::ready || !active()) return;
  const Duration late_by = plan().spec.start_of(number_);
  if (sends_ && late_by > context_.started_up_to) return;
  state_ = State::running;
  if (!sends_) return;
  // The time spent waiting for its start must not count as application-limited.
  if (!plan().sends_once_open || late_by > 0s) context_.stats_before.add(limits_of(*connection_));
  if (context_.stopped) return stop_sending();
  if (!reader_) connection_->send_pattern();
  limit_to_share();
  if (reader_) send_from_file();
}

// In a test of a given size, ends the stream at its part of that.
void BulkStream::limit_to_share() {
  const TestSpec& spec = plan().spec;
  const bool knows_its_end = sends_ || plan().peer_sends_past_limit || plan().peer_sends_shares;
  if (spec.bytes == 0 || context_.warming_up || !knows_its_end) return;
  if (!sends_ && context_.quota) {
    uses_quota_ = true;
    end_ = count_from_;
    return take_from_quota();
  }
  const std::uint64_t end = count_from_ + spec.share(number_);
  if (reader_) {
    end_ = end;  // send_from_file() ends the stream there.
    return;
  }
  if (sends_) {
    connection_->stop_pattern();
    const std::uint64_t sent = std::max(connection_->info().bytes_sent, count_from_);
    if (end > sent) connection_->send_pattern(end - sent);
  }
  end_at(end, now());
}

// From 3.16, iperf3 stops at the total, so a stream that waited for an even share might never end.
void BulkStream::take_from_quota() {
  if (!uses_quota_ || state_ >= State::ending) return;
  const std::uint64_t fresh = std::max(delivered(), end_) - end_;
  const std::uint64_t left = context_.quota->take(fresh);
  end_ += std::min(left, fresh);
  if (left <= fresh) return context_.listener.on_quota_spent();
  wake_at(in_order() + 1);
}

// A receiver hears of that position, and before it of the first payload.
void BulkStream::wake_at(std::uint64_t position) {
  connection_->notify_received(has_data_ ? position : std::min(position, payload_start() + 1));
}

void BulkStream::restart_counting() {
  const StreamTotals warm_up = std::exchange(totals_, {});
  rtt_sum_us_ = rtt_samples_ = 0;
  if (!active()) return;
  count_from_ += warm_up.bytes;
  retransmits_before_ += warm_up.retransmits;
  if (state_ != State::running) return;
  if (sends_) {
    context_.stats_before.add(limits_of(*connection_));
    context_.stats_before.add(losses_of(connection_->info()));
    context_.stats_before.sent.add(SentData::of(*connection_, payload_start()));
  }
  limit_to_share();
}

void BulkStream::stop_sending() {
  // It stops even if it has not sent its share, since iperf3 reads no more after the test's end.
  if (!sends_ || !active()) return;
  connection_->stop_pattern();
  record_limits();
  const std::uint64_t sent = reader_ ? payload_start() + reader_->consumed()
                                     : std::max(connection_->info().bytes_sent, count_from_);
  end_at(std::min(sent, end_), now());
}

void BulkStream::peer_stopped() {
  if (sends_ || connection_ == nullptr) return;
  // iperf3 can be slow to notice that it has sent its bytes, and TEST_END can be lost.
  const Time finished =
      plan().spec.bytes != 0 ? activity_of(*connection_, connection_->info()).last_heard : now();
  context_.peer_finished = std::max(context_.peer_finished, finished);
  // As iperf3 does. The end that closes first holds TIME-WAIT, and a client that held it could not
  // use its --cport again.
  connection_->shutdown();
}

void BulkStream::expect(std::uint64_t bytes) {
  if (!sends_ && active()) end_at(count_from_ + bytes, context_.peer_finished);
}

void BulkStream::end_now() {
  if (!active()) return;
  if (writer_) return end_at(std::min(end_, in_order()), now());
  take_from_quota();
  if (sends_) connection_->stop_pattern();
  finish(now());
}

// If it is there already, it is done as of `since`.
void BulkStream::end_at(std::uint64_t position, Time since) {
  state_ = State::ending;
  end_ = position;
  if (sends_) {
    connection_->shutdown();
    connection_->notify_acked(end_);
  } else {
    wake_at(end_);
  }
  check_end(since);
}

void BulkStream::check_end(Time since) {
  if (state_ != State::ending) return;
  if (writer_) {
    if (writer_->all_stored() && payload_start() + writer_->accepted() >= end_) finish(now());
  } else if (in_order() >= end_) {
    finish(since);
  }
}

void BulkStream::finish(Time when) {
  if (state_ == State::done) return;
  take_last_reading();
  context_.listener.on_done(role(), when);
}

void BulkStream::update_bytes() {
  totals_.bytes = std::max(std::min(delivered(), end_), count_from_) - count_from_;
}

void BulkStream::update_totals(const ConnectionInfo& info) {
  update_bytes();
  totals_.congestion = info.congestion;
  if (!sends_ || state_ == State::ready) return;
  totals_.retransmits = info.retransmits - retransmits_before_;
  totals_.max_cwnd = std::max(totals_.max_cwnd, info.cwnd);
  totals_.max_send_window = std::max(totals_.max_send_window, info.send_window);
  const std::uint32_t rtt = whole_microseconds(info.rtt);
  if (rtt == 0) return;
  totals_.min_rtt_us = rtt_samples_ == 0 ? rtt : std::min(totals_.min_rtt_us, rtt);
  totals_.max_rtt_us = std::max(totals_.max_rtt_us, rtt);
  rtt_sum_us_ += rtt;
  ++rtt_samples_;
  totals_.mean_rtt_us = static_cast<std::uint32_t>((rtt_sum_us_ + rtt_samples_ / 2) / rtt_samples_);
}

StreamSample BulkStream::sample_of(const ConnectionInfo& info) const {
  return {number_,       totals_.bytes, totals_.retransmits, info.cwnd, info.send_window,
          info.path_mtu, info.rtt,      info.rtt_variation};
}

StreamSample BulkStream::sample(Activity& activity) {
  if (connection_ != nullptr) {
    const ConnectionInfo info = connection_->info();
    activity.add(activity_of(*connection_, info));
    if (active()) {
      take_from_quota();
      update_totals(info);
      return sample_of(info);
    }
  }
  const std::vector<StreamSample>& last = context_.last_samples;
  StreamSample sample = number_ < last.size() ? last[number_] : StreamSample{};
  sample.stream = number_;
  sample.bytes = totals_.bytes;
  sample.retransmits = totals_.retransmits;
  return sample;
}

// Called as soon as a sender stops. Any later, the drain would count as application-limited.
void BulkStream::record_limits() {
  if (sends_ && !std::exchange(limits_recorded_, true)) context_.stats.add(limits_of(*connection_));
}

void BulkStream::take_last_reading() {
  if (active()) {
    const ConnectionInfo info = connection_->info();
    update_totals(info);
    record_limits();
    if (sends_) {
      context_.stats.add(losses_of(info));
      context_.stats.sent.add(SentData::of(*connection_, payload_start()));
      context_.bytes_above_holes += delivered() - info.bytes_acked;
    }
    context_.stats.add(
        {.verified_bytes = info.bytes_verified, .verify_errors = info.verify_errors});
    if (may_be_listed(number_)) {
      std::vector<StreamSample>& last = context_.last_samples;
      last.resize(std::max<std::size_t>(last.size(), number_ + 1));
      last[number_] = sample_of(info);
    }
  }
  state_ = State::done;
}

void BulkStream::close(bool gracefully) {
  if (reader_) reader_->close();
  if (writer_) writer_->close();
  state_ = State::done;
  if (connection_ == nullptr) return;
  Connection& connection = *std::exchange(connection_, nullptr);
  if (gracefully && prepared_ && (!sends_ || connection.info().bytes_acked >= end_)) {
    close_and_forget(connection);
  } else {
    reset_and_forget(connection);
  }
}

void BulkStream::open_file() {
  JobEnded ended = [this](std::string error) { on_file_job_ended(std::move(error)); };
  if (sends_) {
    reader_ = std::make_unique<FileReader>(*plan().file, context_.post, std::move(ended));
    return;
  }
  writer_ = std::make_unique<FileWriter>(*plan().file, context_.post, std::move(ended));
  if (!writer_->has_file()) on_file_job_ended("the file of -F is taken by another stream");
}

void BulkStream::on_file_job_ended(std::string error) {
  if (!error.empty()) return context_.listener.on_fault({Fault::Kind::local, std::move(error)});
  if (reader_) return reader_->at_end() ? stop_sending() : send_from_file();
  if (connection_ != nullptr) connection_->resume();
  check_end(now());
}

void BulkStream::send_from_file() {
  if (state_ != State::running || !active()) return;
  // What is queued cannot be taken back at the end of -t, so it is kept near what the path holds.
  const ConnectionInfo info = connection_->info();
  const std::uint64_t queue = std::max(kLeastFileQueue, std::uint64_t{4} * info.flight);
  const std::uint64_t queued_to = payload_start() + reader_->consumed();
  const std::uint64_t room =
      std::max(std::min(info.bytes_acked + queue, end_), queued_to) - queued_to;
  const ByteView data = reader_->available();
  const std::size_t taken = connection_->send(data.first(std::min(data.size(), room)));
  reader_->consume(taken);

  if (queued_to + taken >= end_) return end_at(end_, now());
  if (taken < data.size()) return connection_->notify_acked(info.bytes_acked + 1);
  reader_->read_more();
}

void BulkStream::on_connected(Connection& connection) {
  const std::vector<std::uint8_t> preamble = plan().preamble(number_);
  holds_preamble_ = is_held_back() && !context_.last_preamble_due;
  if (!preamble.empty() && !holds_preamble_) connection.send(preamble);
  prepare(number_);
}

void BulkStream::send_held_preamble() {
  if (std::exchange(holds_preamble_, false) && active()) {
    connection_->send(plan().preamble(number_));
  }
}

std::size_t BulkStream::on_data(Connection& /*connection*/, ByteView data) {
  if (!writer_) return 0;  // The data waits for prepare().
  const std::uint64_t stored_to = payload_start() + writer_->accepted();
  const std::uint64_t wanted = std::max(end_, stored_to) - stored_to;
  return writer_->write(data.first(std::min(data.size(), wanted))) ? data.size() : 0;
}

void BulkStream::on_end_of_stream(Connection& connection) {
  if (state_ == State::opening) {
    return context_.listener.on_fault({Fault::Kind::peer,
                                       "the server closed a data connection before the test "
                                       "began; its log may say why"});
  }
  if (sends_) return;
  connection.shutdown();
  end_now();
}

void BulkStream::on_writable(Connection& /*connection*/) {
  if (reader_) send_from_file();
}

void BulkStream::on_progress(Connection& /*connection*/) {
  if (state_ == State::opening) return become_ready();
  if (!sends_ && !has_data_ && in_order() > payload_start()) {
    has_data_ = true;
    context_.listener.on_first_data();
    if (state_ == State::ending) wake_at(end_);
  }
  if (reader_) send_from_file();
  take_from_quota();
  check_end(now());
}

void BulkStream::on_closed(Connection& connection, CloseReason reason) {
  if (active() && writer_ && reason == CloseReason::finished) {
    update_totals(connection.info());  // It is done when the file has it all.
  } else if (state_ != State::done) {
    take_from_quota();
    const bool all_moved = uses_quota_ ? context_.quota->spent() : in_order() >= end_;
    if (!active() || !all_moved || writer_) {
      context_.listener.on_fault({kind_of_fault(reason, prepared_), connection.explain(reason)});
    }
    finish(now());
  }
  connection_ = nullptr;
  context_.listener.on_connection_gone();
}

}  // namespace ackclock::workload
