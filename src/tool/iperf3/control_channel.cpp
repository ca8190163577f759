#include "tool/iperf3/control_channel.h"

#include <utility>

#include "host/connection_access.h"
#include "tool/workload/closing.h"

namespace ackclock::iperf3 {
namespace {

std::string big_endian(std::size_t number) {
  return {static_cast<char>(number >> 24), static_cast<char>(number >> 16),
          static_cast<char>(number >> 8), static_cast<char>(number)};
}

}  // namespace

Options ControlChannel::options(Options::value_type keepalive) {
  return {
      {"tcp.no_delay", "true"}, {"tcp.rate", "0"}, {"tcp.user_timeout", "0"}, std::move(keepalive)};
}

void ControlChannel::attach(Connection& connection) {
  connection_ = &connection;
  open_ = false;
  decoder_ = {};
  unsent_.clear();
  connection.set_handler(*this);
  host::ignore_endpoint_rate(connection);
}

workload::Activity ControlChannel::activity() const {
  return connection_ != nullptr ? workload::activity_of(*connection_, connection_->info())
                                : workload::Activity{};
}

Duration ControlChannel::min_rtt() const {
  return connection_ != nullptr ? connection_->info().min_rtt : Duration{};
}

Time ControlChannel::last_progress() {
  if (connection_ == nullptr) return last_progress_;
  const ConnectionInfo info = connection_->info();
  const bool more_acked = std::exchange(acked_, info.bytes_acked) != info.bytes_acked;
  if (more_acked && info.flight != 0) last_progress_ = core_.now();
  return last_progress_;
}

void ControlChannel::send(State state) { send_bytes(std::string(1, static_cast<char>(state))); }

void ControlChannel::send_number(std::uint32_t number) { send_bytes(big_endian(number)); }

void ControlChannel::send_json(std::string_view json) {
  send_bytes(big_endian(json.size()).append(json));
}

void ControlChannel::send_bytes(std::string_view bytes) {
  if (connection_ == nullptr) return;
  open_ = true;
  acked_ = connection_->info().bytes_acked;
  unsent_ += bytes;
  on_writable(*connection_);
}

void ControlChannel::close() {
  if (connection_ == nullptr) return;
  Connection& connection = *std::exchange(connection_, nullptr);
  if (open_ && unsent_.empty()) {
    workload::close_and_forget(connection,
                               kMaxMessage);  // A reset could overtake the reason for a refusal.
  } else {
    workload::reset_and_forget(connection);
  }
}

void ControlChannel::on_connected(Connection& /*connection*/) { listener_.on_open(); }

std::size_t ControlChannel::on_data(Connection& /*connection*/, ByteView data) {
  const std::size_t size = data.size();
  last_progress_ = core_.now();
  try {
    while (connection_ != nullptr) {
      const std::optional<Decoder::Message> message = decoder_.next(data);
      if (!message) break;
      listener_.on_message(*message);
    }
  } catch (const ProtocolError& error) {
    listener_.on_protocol_error(error);
  }
  return size;
}

void ControlChannel::on_end_of_stream(Connection& /*connection*/) {
  close();
  listener_.on_lost("");
}

void ControlChannel::on_writable(Connection& connection) {
  const ByteView bytes(reinterpret_cast<const std::uint8_t*>(unsent_.data()), unsent_.size());
  unsent_.erase(0, connection.send(bytes));
}

void ControlChannel::on_closed(Connection& connection, CloseReason reason) {
  connection_ = nullptr;
  listener_.on_lost(connection.explain(reason));
}

}  // namespace ackclock::iperf3
