#include "tool/iperf3/extra_ports.h"

#include <atomic>

#include "tool/iperf3/protocol.h"

namespace ackclock::iperf3 {

std::uint32_t ExtraPorts::needed_for(std::uint32_t streams) {
  // Well under the ports of one client address, so that a free one is never far to seek.
  constexpr std::uint32_t kStreamsPerPort = 25'000;
  return (streams + kStreamsPerPort - 1) / kStreamsPerPort;
}

void ExtraPorts::set_handler(Core& core, Handler* handler) {
  std::call_once(sized_, [&] { cores_.resize(core.count()); });
  cores_[core.index()] = {&core, handler, {}};
}

void ExtraPorts::acquire(Core& core, std::uint32_t count, const std::function<void()>& then) {
  change(core, count, true, then);
}

void ExtraPorts::release(Core& core, std::uint32_t count) {
  change(core, count, false, [] {});
}

void ExtraPorts::change(Core& core, std::uint32_t count, bool needed,
                        const std::function<void()>& then) {
  const auto awaited = std::make_shared<std::atomic<unsigned>>(core.count());
  for (unsigned index = 0; index < core.count(); ++index) {
    core.post(index, [self = shared_from_this(), index, count, needed, awaited, then] {
      OneCore& own = self->cores_[index];
      for (std::uint32_t turn = 1; turn < count && own.handler != nullptr; ++turn) {
        const std::uint16_t port = port_for(self->first_, turn);
        if (needed && own.tests[port]++ == 0) {
          own.core->listen(port, *own.handler, self->options_);
        }
        if (!needed && --own.tests[port] == 0) own.core->stop_listening(port);
      }
      if (--*awaited == 0) then();
    });
  }
}

}  // namespace ackclock::iperf3
