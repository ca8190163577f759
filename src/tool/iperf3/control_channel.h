// iperf3's control connection, from either side.
#pragma once

#include "ackclock/core.h"
#include "tool/iperf3/decoder.h"
#include "tool/workload/activity.h"

namespace ackclock::iperf3 {

class ControlChannel final : public Handler {
 public:
  // A ProtocolError that leaves one of these goes to on_protocol_error().
  class Listener {
   public:
    virtual void on_open() {}
    virtual void on_message(const Decoder::Message& message) = 0;
    virtual void on_protocol_error(const ProtocolError& error) = 0;
    // The peer closed the connection, if `why` is empty.
    virtual void on_lost(const std::string& why) = 0;

   protected:
    ~Listener() = default;
  };

  // Messages go at once and unpaced, whatever the data streams do. TCP never gives up on the
  // connection: the test does, by all that it hears.
  static Options options(Options::value_type keepalive);

  ControlChannel(const Core& core, Listener& listener) : core_(core), listener_(listener) {}
  ControlChannel(const ControlChannel&) = delete;
  ControlChannel& operator=(const ControlChannel&) = delete;
  ~ControlChannel() override { close(); }

  // Another may follow one that has closed.
  void attach(Connection& connection);
  [[nodiscard]] Decoder& decoder() { return decoder_; }

  [[nodiscard]] workload::Activity activity() const;
  [[nodiscard]] Duration min_rtt() const;
  // When a part of a long message last arrived, or was seen to have been acknowledged.
  [[nodiscard]] Time last_progress();

  void send(State state);
  void send_number(std::uint32_t number);
  void send_bytes(std::string_view bytes);
  void send_json(std::string_view json);
  // What has been sent still gets through. The listener hears no more.
  void close();

  void on_connected(Connection& connection) override;
  std::size_t on_data(Connection& connection, ByteView data) override;
  void on_end_of_stream(Connection& connection) override;
  void on_writable(Connection& connection) override;
  void on_closed(Connection& connection, CloseReason reason) override;

 private:
  const Core& core_;
  Listener& listener_;
  Connection* connection_ = nullptr;
  bool open_ = false;
  Decoder decoder_;
  std::string unsent_;
  Time last_progress_{};
  std::uint64_t acked_ = 0;  // When last_progress() looked, or a message was begun.
};

}  // namespace ackclock::iperf3
