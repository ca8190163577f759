// One client address has too few ports for 100,000 streams to one port of the server's. So while a
// large test runs, the server also listens on the ports that follow its own.
#pragma once

#include <map>
#include <memory>
#include <mutex>

#include "ackclock/core.h"

namespace ackclock::iperf3 {

// Safe from any core. It must be held by a shared_ptr.
class ExtraPorts : public std::enable_shared_from_this<ExtraPorts> {
 public:
  ExtraPorts(std::uint16_t first, Options options) : first_(first), options_(std::move(options)) {}

  // How many ports a test of that many streams needs, with the server's own.
  static std::uint32_t needed_for(std::uint32_t streams);

  // Each core says who takes its connections, and null when that is gone.
  void set_handler(Core& core, Handler* handler);
  // Calls `then`, on any core, once all listen on the first `count` ports.
  void acquire(Core& core, std::uint32_t count, const std::function<void()>& then);
  void release(Core& core, std::uint32_t count);

 private:
  struct OneCore {
    Core* core = nullptr;
    Handler* handler = nullptr;
    std::map<std::uint16_t, unsigned> tests;  // How many need each port.
  };

  void change(Core& core, std::uint32_t count, bool needed, const std::function<void()>& then);

  std::uint16_t first_;
  Options options_;  // Of the listeners.
  std::once_flag sized_;
  std::vector<OneCore> cores_;  // Each only for tasks that run on its core.
};

}  // namespace ackclock::iperf3
