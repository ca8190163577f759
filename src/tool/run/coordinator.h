// How the two ends of a test agree: by iperf3's protocol, by nothing but TCP, or through memory.
#pragma once

#include "tool/run/stream_set.h"
#include "tool/run/timeouts.h"

namespace ackclock::run {

// What becomes of the data that is too late to count (see Drain). With --verify or -F it is
// always awaited.
enum class Stragglers : std::uint8_t { awaited, abandoned, abandoned_once_results_are_due };

// What a coordinator has settled with the peer, beyond the TestInfo.
struct Agreement {
  // TestRun fills in what it knows itself: the spec, the end, `verify`, the file and the ports.
  workload::StreamPlan streams;
  std::uint64_t required_bytes = 0;  // In each direction. With fewer, the test has failed.
  bool peer_may_send_less = false;   // Than `required_bytes`, if it reports that it did.
  Timeouts timeouts;
  Stragglers stragglers = Stragglers::awaited;
  bool streams_may_join = false;                         // Beyond those of the spec.
  bool receivers_end_with_the_time = false;              // The peer is not told when to stop.
  std::shared_ptr<const config::ServerSettings> limits;  // A server's.

  // For a client with --start-at whose server cannot be told to wait. The last stream sends its
  // preamble only this long before the start, or else no stream opens before the start.
  std::optional<Duration> last_preamble_lead{};
  bool opens_at_start = false;
  // With --start-at, streams that fail to open are tried again: nothing else shows the server up.
  bool reopens_streams = false;
  // A receiver that cannot know when its peer starts: for up to this long, silence is no test time.
  Duration wait_for_data{};
};

// How far a TestRun has come.
struct RunStatus {
  std::uint32_t open_streams = 0;
  std::uint32_t done_streams = 0;
  bool all_open = false;
  bool has_data = false;  // Some has arrived.
  bool started = false;
  bool time_up = false;
  bool sent = false;      // No sender is waited for.
  bool received = false;  // Nor is a receiver.
  Time last_progress{};   // When a stream last opened or was seen to have moved data.
  Duration rtt{};         // The longest of any connection.

  [[nodiscard]] bool data_done() const { return started && sent && received; }
};

// TestRun calls it, and it answers with events. Both happen on the test's own core, and an event
// may be raised during a call.
class Coordinator {
 public:
  // In the order of a test's life. on_failed() and on_closed() can come at any time.
  class Listener {
   public:
    // info() is final. A client's streams begin to open, and a server's go to the acceptor.
    virtual StreamAcceptor on_agreed(Agreement agreement) = 0;
    // Both ends are ready. With --start-at, the test starts at that time.
    virtual void on_start() = 0;
    // In place of that at a server: the client's wait has ended, as was planned for that time.
    virtual void on_wait_over(Time planned) = 0;
    // The peer has ended the test, whether or not this end's streams are done.
    virtual void on_peer_stopped() = 0;
    // The results are wanted once the streams are done. After `longest_wait`, they are ended.
    virtual void on_results_due(std::optional<Duration> longest_wait) = 0;
    virtual void on_peer_result(PeerResult peer) = 0;
    virtual void on_failed(const Fault& fault) = 0;
    // The coordinator has no more to say or to hear.
    virtual void on_closed() = 0;

   protected:
    ~Listener() = default;
  };

  virtual ~Coordinator() = default;

  // The test, as far as it is known.
  [[nodiscard]] virtual const TestInfo& info() const = 0;

  // Of its own connection, if it has one.
  [[nodiscard]] virtual workload::Activity activity() const { return {}; }

  virtual void begin(Listener& listener) = 0;
  // With --start-at, from begin() on: a few times a second, and last with no time left. A test that
  // is not ready by then fails, and the coordinator may say why first.
  virtual void count_down(Duration /*left*/) {}
  // From the agreement until on_closed(): at each change, and every second or so.
  virtual void update(const RunStatus& status) = 0;
  // This end cannot go on. The coordinator tells the peer and raises on_failed(), unless its
  // protocol expects such a fault at this step.
  virtual void fail(const Fault& fault) = 0;
  // This end's own measurements. It comes once, also when the test has failed.
  virtual void exchange_results(const TestResult& local) = 0;
};

}  // namespace ackclock::run
