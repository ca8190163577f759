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
#include "tool/workload/transport_stats.h"

namespace ackclock::workload {

class File;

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

  // A client's stream begins with the cookie. iperf3 knows a stream by its place in the order of
  // opening. Between two ackclocks its number follows the cookie, so that many can open at once.
  std::string cookie;
  bool sends_number = false;
  bool opens_in_order = false;

  // For a client.
  Connect connect;
  SocketAddress server;
  std::uint32_t first_port = 0;  // Of --cport; 0 takes any.

  [[nodiscard]] Role role_of(std::uint32_t stream) const {
    return spec.client_sends(spec.direction_of(stream)) == client ? Role::sender : Role::receiver;
  }
  [[nodiscard]] std::size_t preamble_size() const { return cookie.size() + (sends_number ? 4 : 0); }
  [[nodiscard]] std::vector<std::uint8_t> preamble(std::uint32_t stream) const;
};

// The totals of some streams since counting started.
struct Reading {
  enum class Kind : std::uint8_t {
    periodic,
    end_of_warm_up,  // Counting starts again after it.
    end_of_time,     // Of -t. Data that is still on its way goes on being counted.
    last,            // Nothing is counted after it.
  };

  std::vector<StreamSample> listed;  // Those for which may_be_listed().
  std::array<StreamSample, 2> sums;  // By direction.
  Activity activity;
  std::vector<std::pair<std::uint32_t, StreamTotals>> totals;  // From Kind::end_of_time on.
  // These two are only in the last reading.
  TransportStats stats;
  std::uint64_t bytes_above_holes = 0;  // Counted by the senders, but not yet readable by the peer.

  [[nodiscard]] std::uint64_t bytes() const { return sums[0].bytes + sums[1].bytes; }
  void add(const Reading& other);
};

// The streams that one end of a test has on one core. It is made and used only on that core.
class Workload {
 public:
  class Listener {
   public:
    virtual ~Listener() = default;

    // The stream is open, has its number, and is ready for start().
    virtual void on_stream_open(std::uint32_t stream, const Connection& connection) = 0;
    // The first payload has arrived on a stream.
    virtual void on_first_data() = 0;
    virtual void on_stream_done(Role role, Time when) = 0;
    // The receivers of all cores together have `spec.bytes`.
    virtual void on_all_received() = 0;
    virtual void on_fault(Fault fault) = 0;
  };

  virtual ~Workload() = default;

  // A client opens this core's part of the streams below `end`.
  virtual void open(std::uint32_t end) = 0;
  // A server takes an accepted connection as that stream.
  virtual void adopt(Connection& connection, std::uint32_t stream) = 0;
  // Or it takes the connection first, and numbers all such later, in the order that they came.
  virtual void adopt_unnumbered(Connection& connection) = 0;
  virtual void assign_numbers(std::vector<std::uint32_t> streams) = 0;

  virtual void start() = 0;
  // It is `elapsed` after start(), which is one of TestSpec::starts: those streams begin.
  virtual void start_late(Duration /*elapsed*/) {}
  // The senders send nothing new, and are done once the rest is acknowledged.
  virtual void stop_sending() = 0;
  // The peer has ended the test, and the rest of its data is on its way.
  virtual void peer_stopped() = 0;
  // After that, each receiver is done once it has the bytes of its entry.
  virtual void expect(std::shared_ptr<const std::vector<StreamTotals>> sent) = 0;
  // Those streams are done, with what has been delivered so far.
  virtual void end_streams(Role role) = 0;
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
