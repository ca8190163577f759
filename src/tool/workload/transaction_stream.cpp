#include "tool/workload/transaction_stream.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "host/connection_access.h"
#include "host/transactions.h"
#include "tool/workload/closing.h"

namespace ackclock::workload {
namespace {

Failure cause_of(CloseReason reason) {
  switch (reason) {
    case CloseReason::refused:
    case CloseReason::unreachable:
      return Failure::refused;
    case CloseReason::reset:
      return Failure::reset;
    case CloseReason::no_neighbour:
    case CloseReason::timed_out:
      return Failure::timed_out;
    case CloseReason::finished:
      return Failure::closed;
    case CloseReason::aborted:
      break;
  }
  return Failure::stalled;
}

}  // namespace

// Throws Error.
void TransactionStream::connect() {
  const StreamPlan& plan = context_.plan;
  connection_ = &plan.connect(context_.core, *this, number_, plan.port_of(number_));
  response_end_ = moved_ = 0;
  seen_ = {};
  host::use_for_transactions(*connection_);
  connection_->sink(plan.verify);
  if (!context_.preamble.empty()) connection_->send(context_.preamble);
}

void TransactionStream::open() {
  state_ = State::opening;
  try {
    connect();
  } catch (const Error& error) {
    const std::string which = number_ == 0 ? "" : fmt::format("stream {}: ", number_ + 1);
    context_.listener.on_fault({Fault::Kind::local, which + error.what()});
  }
}

void TransactionStream::on_connected(Connection& connection) {
  context_.has_connected = true;
  context_.meter.on_established(connection);
  // Once the preamble is acknowledged, Nagle's algorithm cannot hold back the first request.
  if (state_ == State::opening) connection.notify_acked(context_.preamble.size());
}

void TransactionStream::begin(Time due) {
  if (connection_ != nullptr && has_received_too_much()) return;
  state_ = State::busy;
  taken_at_ = moved_at_ = now();
  began_at_ = std::min(due, taken_at_);
  std::uint64_t request = context_.spec.request_size;
  if (connection_ == nullptr) {
    try {
      connect();
    } catch (const Error& error) {
      count_failure(Failure::no_resource, [&error] { return error.what(); });
      return context_.listener.on_failed(*this, Failure::no_resource);
    }
    request = context_.plan.rest_of_first_request(context_.spec);
  }
  connection_->send_pattern(request);
  response_end_ += context_.spec.response_size;
  connection_->notify_received(response_end_);
}

// This comes after the whole burst, so a FIN that came with the response has been seen. The server
// has then closed first, and holds TIME-WAIT.
void TransactionStream::on_progress(Connection& connection) {
  if (state_ == State::opening) {
    state_ = State::free;
    return context_.listener.on_open(*this, connection);
  }
  if (!busy() || has_received_too_much()) return;
  state_ = State::free;
  if (wants_measuring_) measure();
  if (context_.spec.reconnects) {
    // The SYN may have waited for the next hop's address.
    if (context_.spec.rate == 0) began_at_ = host::tcp_of(connection).sender().state().opened;
    close_and_forget(detach());
  } else {
    catch_up();
  }
  context_.listener.on_completed(*this);
}

void TransactionStream::count() {
  ++totals_.completed;
  context_.meter.on_completed(now() - began_at_);
}

// Such bytes would be taken for the next response, and make its latency too short.
bool TransactionStream::has_received_too_much() {
  if (bytes_in_order(*connection_) <= response_end_) return false;
  context_.listener.on_fault(
      {Fault::Kind::peer,
       fmt::format("{0} sent more than the response of {1} bytes; give its real size, which for an "
                   "echo server is the request's, as in --{2}={3},{3}",
                   context_.plan.server.to_string(), context_.spec.response_size,
                   context_.spec.name(), context_.spec.request_size)});
  state_ = State::free;
  reset_and_forget(detach());
  return true;
}

void TransactionStream::on_end_of_stream(Connection& connection) {
  const auto explain = [this] {
    return fmt::format("{} closed a connection before it had sent the whole response",
                       context_.plan.server.to_string());
  };
  const State state = state_;
  if (state == State::busy) count_failure(Failure::closed, explain);
  detach();
  close_and_forget(connection);
  if (state == State::opening) context_.listener.on_fault({Fault::Kind::peer, explain()});
  if (state == State::busy) context_.listener.on_failed(*this, Failure::closed);
}

void TransactionStream::on_closed(Connection& connection, CloseReason reason) {
  const auto explain = [&] { return connection.explain(reason); };
  const State state = state_;
  if (state == State::busy) count_failure(cause_of(reason), explain);
  detach();
  if (state == State::opening) {
    const bool was_open = host::tcp_of(connection).was_established();
    context_.listener.on_fault({kind_of_fault(reason, was_open), explain()});
  }
  if (state == State::busy) context_.listener.on_failed(*this, cause_of(reason));
}

template <typename Explain>
void TransactionStream::count_failure(Failure cause, const Explain& explain) {
  state_ = State::free;
  context_.meter.on_failed(cause, now() - began_at_, explain);
}

std::string TransactionStream::explain_wait() const {
  const std::string server = context_.plan.server.to_string();
  if (!host::tcp_of(*connection_).was_established()) {
    return fmt::format("{} did not answer a SYN; is it up, and does a firewall drop the port?",
                       server);
  }
  const std::uint64_t size = context_.spec.response_size;
  const std::uint64_t missing =
      response_end_ - std::min(response_end_, bytes_in_order(*connection_));
  if (missing == size) return fmt::format("{} did not answer a request", server);
  return fmt::format("{} sent {} of the {} bytes of a response, and then no more", server,
                     size - missing, size);
}

void TransactionStream::fail_if_stuck(Time earliest, Duration limit, Failure cause) {
  if (!busy()) return;
  const std::uint64_t moved = bytes_delivered(*connection_) + bytes_arrived(*connection_);
  if (std::exchange(moved_, moved) != moved) moved_at_ = now();
  // tcp.connect_timeout limits a handshake.
  if (cause == Failure::timed_out && !host::tcp_of(*connection_).was_established()) return;
  const Duration rtt = host::tcp_of(*connection_).sender().rtt().recent();
  if (now() - std::max(moved_at_, earliest) - 2 * rtt < limit) return;
  count_failure(cause, [this] { return explain_wait(); });
  reset_and_forget(detach());
  context_.listener.on_failed(*this, cause);
}

void TransactionStream::give_up() {
  if (!busy()) return;
  count_failure(Failure::stalled, [this] { return explain_wait(); });
  reset_and_forget(detach());
}

void TransactionStream::close(bool gracefully) {
  const bool at_rest = std::exchange(state_, State::free) == State::free;
  if (connection_ == nullptr) return;
  if (gracefully && at_rest) return close_and_forget(detach());
  reset_and_forget(detach());
}

void TransactionStream::catch_up() {
  const std::uint64_t retransmits = context_.meter.catch_up(*connection_, seen_);
  if (context_.in_uncounted_round) return;
  totals_.retransmits += retransmits;
  context_.retransmits += retransmits;
}

Connection& TransactionStream::detach() {
  catch_up();
  return *std::exchange(connection_, nullptr);
}

// Once for each reading, at the end of a transaction, when the connection surely has a round trip.
void TransactionStream::measure() {
  wants_measuring_ = false;
  const ConnectionInfo info = connection_->info();
  last_ = {.cwnd = info.cwnd,
           .send_window = info.send_window,
           .path_mtu = info.path_mtu,
           .rtt = info.rtt,
           .rtt_variation = info.rtt_variation};
  congestion_ = info.congestion;
  context_.meter.on_measured(info);
  totals_.max_cwnd = std::max(totals_.max_cwnd, info.cwnd);
  totals_.max_send_window = std::max(totals_.max_send_window, info.send_window);
  const std::uint32_t rtt = whole_microseconds(info.rtt);
  if (rtt == 0) return;
  totals_.min_rtt_us = totals_.rtt_samples++ == 0 ? rtt : std::min(totals_.min_rtt_us, rtt);
  totals_.max_rtt_us = std::max(totals_.max_rtt_us, rtt);
  totals_.rtt_sum_us += rtt;
}

StreamSample TransactionStream::sample(Activity& activity) {
  wants_measuring_ = true;
  if (connection_ != nullptr) {
    catch_up();
    activity.add(activity_of(*connection_, connection_->info()));
  }
  StreamSample sample = last_;
  sample.stream = number_;
  sample.bytes = totals_.completed * context_.spec.request_size;
  sample.retransmits = totals_.retransmits;
  return sample;
}

StreamTotals TransactionStream::totals() const {
  return {.bytes = totals_.completed * context_.spec.request_size,
          .retransmits = totals_.retransmits,
          .max_cwnd = totals_.max_cwnd,
          .max_send_window = totals_.max_send_window,
          .min_rtt_us = totals_.min_rtt_us,
          .max_rtt_us = totals_.max_rtt_us,
          .mean_rtt_us =
              static_cast<std::uint32_t>(totals_.rtt_sum_us / std::max(totals_.rtt_samples, 1U)),
          .congestion = congestion_};
}

}  // namespace ackclock::workload
