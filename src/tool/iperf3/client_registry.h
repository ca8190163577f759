// The clients that a server has, by cookie. Safe from any thread.
#pragma once

#include <map>
#include <mutex>

#include "tool/iperf3/protocol.h"
#include "tool/iperf3/tickets.h"
#include "tool/run/stream_set.h"

namespace ackclock::iperf3 {

class ClientRegistry {
 public:
  // Where a test's data connections go.
  struct StreamTarget {
    run::StreamAcceptor acceptor;
    Options options;
    bool numbered = false;
  };

  struct Lookup {
    const char* refusal = nullptr;
    std::shared_ptr<const StreamTarget> target;  // With neither, the connection is a new client's.
  };

  // A connection has shown this cookie. A new client is entered, until remove().
  Lookup look_up(const std::string& cookie, bool may_be_client,
                 const config::ServerSettings& limits);
  // Sets room aside for a client's test, or throws ProtocolError.
  void admit(const std::string& cookie, const run::TestSpec& spec,
             const config::ServerSettings& limits);
  void await_streams(const std::string& cookie, std::uint32_t count, StreamTarget target);

  [[nodiscard]] Tickets& tickets() { return tickets_; }

  // Both return whether the server should now stop.
  bool remove(const std::string& cookie);
  bool close();
  // Closes only if there is no client, admitted or not.
  bool close_if_empty();

  // For a server in a client's endpoint, which cannot stop from hold() until release(). After that
  // it stops once no client is left, and release() returns whether that is now.
  void hold();
  bool release();

 private:
  struct Entry {
    std::shared_ptr<const StreamTarget> target;
    std::uint32_t awaited = 0;
    std::uint32_t streams = 0;  // In a direction; 0 until it is admitted.
  };

  bool should_stop();

  Tickets tickets_;
  std::mutex mutex_;
  std::map<std::string, Entry> clients_;
  std::uint64_t streams_ = 0;
  bool closed_ = false;
  bool held_ = false;
  bool closes_when_empty_ = false;
};

}  // namespace ackclock::iperf3
