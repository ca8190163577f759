// What the connections of a test do. run::TestRun drives a workload through this interface alone,
// so a new kind of test is a new Workload and one line in workload_for().
#pragma once

#include <array>
#include <functional>
#include <memory>
#include <vector>

#include "ackclock/core.h"
#include "tool/workload/activity.h"
#include "tool/workload/fault.h"
#include "tool/workload/stream_totals.h"
#include "tool/workload/test_spec.h"
#include "tool/workload/transaction_counts.h"
#include "tool/workload/transport_stats.h"

namespace ackclock::workload {

class File;

// Handshakes under way on a core: well within the backlog of a server and the rings of a device.
inline constexpr std::uint32_t kMaxHandshakes = 256;
// About a tenth of a millisecond's work.
inline constexpr std::size_t kStreamsPerTurn = 512;

enum class Role : std::uint8_t { sender, receiver };

// What every stream at one end of a test is to do.
struct StreamPlan {
  using Connect =
      std::function<Connection&(Core&, Handler&, std::uint32_t stream, std::uint16_t local_port)>;

  TestSpec spec;
  bool client = true;
  bool verify = false;
  File* file = nullptr;
  bool sends_once_open = false;        // A stream does not wait for start(), and so for the others.
  bool peer_sends_past_limit = false;  // The peer does not stop at `spec.bytes`, so the count must.
  bool peer_sends_shares = false;      // It sends exactly TestSpec::share() on each stream.

  // A client's connection begins with the cookie. iperf3 knows a stream by its place in the order
  // of opening. Between two ackclocks its number follows the cookie, so that many can open at once.
  std::string cookie;
  bool sends_number = false;
  bool opens_in_order = false;
  // The last stream's waits for send_last_preamble(), since the server starts once it has them all.
  bool holds_last_preamble = false;

  // A transaction fails once none of its bytes has moved for this long.
  Duration transaction_timeout = kNever;

  // For a client.
  Connect connect;
  SocketAddress server;
  std::uint32_t first_port = 0;  // Of --cport; 0 takes any.
  unsigned first_core = 0;       // The first stream's, unless its port decides.

  [[nodiscard]] Role role_of(std::uint32_t stream) const {
    return spec.client_sends(spec.direction_of(stream)) == client ? Role::sender : Role::receiver;
  }
  [[nodiscard]] std::size_t preamble_size() const { return cookie.size() + (sends_number ? 4 : 0); }
  // The core that a client's stream runs on, and the port that it must have, or 0.
  [[nodiscard]] unsigned core_of(const Core& core, std::uint32_t stream) const;
  [[nodiscard]] std::uint16_t port_of(std::uint32_t stream) const {
    return static_cast<std::uint16_t>(first_port == 0 ? 0 : first_port + stream);
  }
  // What follows the preamble in a connection's first request. With --crr the preamble takes the
  // place of that request's first bytes, so that it adds as little as it can.
  [[nodiscard]] std::uint64_t rest_of_first_request(const TransactionSpec& transactions) const;
  [[nodiscard]] std::vector<std::uint8_t> preamble(std::uint32_t stream) const;
};

// The totals of some streams since counting started.
struct Reading {
  enum class Kind : std::uint8_t {
    periodic,
    end_of_interval,
    end_of_warm_up,  // Counting starts again after it.
    end_of_time,     // Of -t. Data that is still on its way goes on being counted.
    last,            // Nothing is counted after it.
  };

  std::vector<StreamSample> listed;  // Those for which may_be_listed().
  std::array<StreamSample, 2> sums;  // By direction.
  Activity activity;
  std::vector<std::pair<std::uint32_t, StreamTotals>> totals;  // From Kind::end_of_time on.
  // Since the last reading that had them. Only one that ends an interval does.
  TransactionCounts transactions;
  // These two are only in the last reading.
  TransportStats stats;
  std::uint64_t bytes_above_holes = 0;  // Counted by the senders, but not yet readable by the peer.

  [[nodiscard]] std::uint64_t bytes() const { return sums[0].bytes + sums[1].bytes; }
  void add(const Reading& other);
};

// The streams that one end of a test has on one core. It is made and used only on that core. It
// overrides the calls that its kind of test and its end have a use for.
class Workload {
 public:
  class Listener {
   public:
    virtual ~Listener() = default;

    // The stream is open, has its number, and is ready for start().
    virtual void on_stream_open(std::uint32_t stream, const Connection& connection) = 0;
    // These streams are ready for start(), and have no connection that lasts.
    virtual void on_streams_ready(std::uint32_t count) = 0;
    // The first payload has arrived on a stream.
    virtual void on_first_data() = 0;
    virtual void on_stream_done(Role role, Time when) = 0;
    // The receivers of all cores together have `spec.bytes`.
    virtual void on_all_received() = 0;
    virtual void on_fault(Fault fault) = 0;
  };

  virtual ~Workload() = default;

  // A client opens this core's part of the streams below `end`. So does a server of transactions,
  // which has only to report them as ready.
  virtual void open(std::uint32_t end) = 0;
  // A server takes an accepted connection as that stream.
  virtual void adopt(Connection& /*connection*/, std::uint32_t /*stream*/) {}
  // Or it takes the connection first, and numbers all such later, in the order that they came.
  virtual void adopt_unnumbered(Connection& /*connection*/) {}
  virtual void assign_numbers(const std::vector<std::uint32_t>& /*streams*/) {}

  virtual void send_last_preamble() {}
  virtual void start() {}
  // It is `elapsed` after start(), which is one of TestSpec::starts: those streams begin.
  virtual void start_late(Duration /*elapsed*/) {}
  // The senders send nothing new, and are done once the rest is acknowledged.
  virtual void stop_sending() {}
  // The peer has ended the test, and the rest of its data is on its way.
  virtual void peer_stopped() {}
  // After that, each receiver is done once it has the bytes of its entry.
  virtual void expect(const std::shared_ptr<const std::vector<StreamTotals>>& /*sent*/) {}
  // Those streams are done, with what has been delivered so far.
  virtual void end_streams(Role /*role*/) {}
  // Readings are given in the order that they were asked for.
  virtual void read(Reading::Kind kind, std::function<void(Reading)> then) = 0;
  // Closes the connections in order, or resets them.
  virtual void close(bool gracefully) = 0;
};

using WorkloadFactory =
    std::function<std::shared_ptr<Workload>(Core&, std::shared_ptr<Workload::Listener>)>;

// The factory serves all cores of one test, and is called on each.
WorkloadFactory workload_for(StreamPlan plan);

}  // namespace ackclock::workload
