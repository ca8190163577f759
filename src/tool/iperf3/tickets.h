// A connection of --rr or --crr begins with a ticket in place of the cookie. The server draws it
// when it admits the test, so no other client can have it, and looking it up takes no lock.
#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <mutex>
#include <string>

#include "tool/run/stream_set.h"

namespace ackclock::iperf3 {

inline constexpr std::size_t kTicketSize = 8;
// A ticket's first byte. A cookie is text.
inline constexpr std::uint8_t kTicketMark = 0xff;

// As the wire has it, given the seven bytes that follow the mark.
std::string ticket_of(std::uint64_t secret);
inline constexpr std::uint64_t kLargestSecret = (std::uint64_t{1} << 8 * (kTicketSize - 1)) - 1;

// The tickets of a server's running tests. Safe from any thread.
class Tickets {
 public:
  struct Target {
    run::StreamAcceptor acceptor;
    Options options;
  };

  // One core's copy.
  class View {
   public:
    explicit View(const Tickets& tickets) : tickets_(tickets) {}
    // Null if no test has those kTicketSize bytes. It is valid until the next call.
    const Target* find(const std::uint8_t* ticket);

   private:
    const Tickets& tickets_;
    std::uint64_t version_ = 0;
    std::map<std::uint64_t, Target> targets_;
  };

  // Returns the test's secret, which is not 0.
  std::uint64_t add(Target target, bool repeatable);
  void remove(std::uint64_t secret);

 private:
  mutable std::mutex mutex_;
  std::atomic<std::uint64_t> version_ = 0;
  std::map<std::uint64_t, Target> targets_;  // By secret.
};

}  // namespace ackclock::iperf3
