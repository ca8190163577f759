#include "tool/workload/responder.h"

#include <deque>
#include <optional>
#include <utility>

#include "base/intrusive_list.h"
#include "host/connection_access.h"
#include "host/transactions.h"
#include "tool/workload/closing.h"
#include "tool/workload/transaction_meter.h"

namespace ackclock::workload {

// The client's streams are not told apart here, since their connections come and go.
class Responder final : public Workload {
 public:
  Responder(Core& core, std::shared_ptr<const StreamPlan> plan, const TransactionSpec& spec,
            std::shared_ptr<Workload::Listener> listener)
      : core_(core),
        plan_(std::move(plan)),
        spec_(spec),
        listener_(std::move(listener)),
        meter_(core, *plan_, spec),
        awake_(std::in_place, core),
        first_request_end_(plan_->preamble_size() + plan_->rest_of_first_request(spec)),
        most_connections_(4 * std::size_t{plan_->spec.streams} + kSpareConnections) {}

  void open(std::uint32_t end) override {
    if (core_.index() == 0) listener_->on_streams_ready(end);
  }

  void adopt(Connection& connection, std::uint32_t /*stream*/) override {
    if (!awake_) return reset_and_forget(connection);
    if (!spare_.linked() && peers_.size() < most_connections_) {
      spare_.push_back(peers_.emplace_back(*this));
    }
    if (!spare_.linked()) {
      reset_and_forget(release(first_of(connected_)));
      ++host::counters_of(core_).state_shed;
    }
    Peer& peer = first_of(spare_);
    connected_.push_back(peer);
    peer.connection = &connection;
    peer.request_end = first_request_end_;
    peer.seen = {};
    meter_.on_established(connection);
    host::use_for_transactions(connection);
    connection.set_handler(peer);
    connection.sink(plan_->verify);
    connection.notify_received(peer.request_end);
  }

  void start() override { meter_.restart_load(); }

  void peer_stopped() override {
    if (core_.index() != 0 || std::exchange(done_, true)) return;
    for (std::uint32_t count = plan_->spec.streams; count != 0; --count) {
      listener_->on_stream_done(Role::receiver, core_.now());
    }
  }

  void read(Reading::Kind kind, std::function<void(Reading)> then) override {
    Reading reading;
    std::size_t left = kind == Reading::Kind::last ? peers_.size() : kStreamsPerTurn;
    for (List* node = connected_.next(); node != &connected_ && left != 0; node = node->next()) {
      Peer& peer = static_cast<Peer&>(*node);
      meter_.catch_up(*peer.connection, peer.seen);
      // A connection that the client has given up is no sign that it has gone.
      const Activity activity = activity_of(*peer.connection, peer.connection->info());
      reading.activity.add(
          {.bytes = activity.bytes, .last_heard = activity.last_heard, .rtt = activity.rtt});
      --left;
    }
    meter_.read(kind, reading);
    if (kind == Reading::Kind::end_of_warm_up) meter_.restart();
    then(std::move(reading));
  }

  void close(bool gracefully) override {
    awake_.reset();
    while (connected_.linked()) {
      Connection& connection = release(first_of(connected_));
      gracefully ? close_and_forget(connection) : reset_and_forget(connection);
    }
  }

 private:
  // Beside one for each stream, a client has connections that are closing, or whose reset was lost.
  // Beyond these it is not keeping to its test, and the oldest is reset.
  static constexpr std::size_t kSpareConnections = 1024;

  struct Peer;
  using List = ListNode<Peer>;

  struct Peer final : Handler, List {
    explicit Peer(Responder& responder) : owner(responder) {}

    void on_progress(Connection& /*connection*/) override { owner.respond(*this); }
    void on_end_of_stream(Connection& closing) override { closing.shutdown(); }
    void on_closed(Connection& /*connection*/, CloseReason /*reason*/) override {
      owner.release(*this);
    }

    Responder& owner;
    Connection* connection = nullptr;
    std::uint64_t request_end = 0;  // In the connection's bytes.
    TransactionMeter::Seen seen;
  };

  static Peer& first_of(const List& list) { return static_cast<Peer&>(*list.next()); }

  void respond(Peer& peer) {
    Connection& connection = *peer.connection;
    // A client sends nothing while it waits for a response, and with --crr nothing after it.
    const bool answered = spec_.reconnects && peer.request_end != first_request_end_;
    if (answered || bytes_in_order(connection) > peer.request_end) {
      return reset_and_forget(release(peer));
    }
    connection.send_pattern(spec_.response_size);
    // The FIN rides on the response. This end then holds TIME-WAIT, and the client's port is free.
    if (spec_.reconnects) connection.shutdown();
    peer.request_end += spec_.reconnects ? 1 : spec_.request_size;
    connection.notify_received(peer.request_end);
    meter_.on_answered();
    if (!std::exchange(has_data_, true)) listener_->on_first_data();
  }

  Connection& release(Peer& peer) {
    meter_.catch_up(*peer.connection, peer.seen);
    // To the front, since it is still in the cache.
    spare_.next()->push_back(peer);
    return *std::exchange(peer.connection, nullptr);
  }

  Core& core_;
  std::shared_ptr<const StreamPlan> plan_;
  TransactionSpec spec_;
  std::shared_ptr<Workload::Listener> listener_;
  TransactionMeter meter_;
  std::optional<host::KeepAwake> awake_;  // Until close().
  std::uint64_t first_request_end_;
  std::size_t most_connections_;
  List connected_;  // The oldest first.
  List spare_;
  std::deque<Peer> peers_;
  bool has_data_ = false;
  bool done_ = false;
};

std::shared_ptr<Workload> make_responder(Core& core, std::shared_ptr<const StreamPlan> plan,
                                         const TransactionSpec& spec,
                                         std::shared_ptr<Workload::Listener> listener) {
  return std::make_shared<Responder>(core, std::move(plan), spec, std::move(listener));
}

}  // namespace ackclock::workload
