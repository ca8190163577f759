// Two real nodes that exchange real frames over the modelled path, in virtual time.
#pragma once

#include <functional>
#include <memory>

#include "path/link.h"
#include "path/runtime.h"

namespace ackclock::sim {

// A frame as it enters the path, or as it comes out. One whose outcome was that it waits is seen
// in between too, as it leaves the queue.
struct TapEvent {
  enum class Kind : std::uint8_t { sent, arrived, dequeued };

  Time now;
  Kind kind;
  path::End sender;
  wire::RxFrame frame;
  path::FrameOutcome outcome;  // Not of a frame that arrived.
};

struct Setup {
  host::Settings host;  // Of both ends; path::settings_of() gives each its addresses.
  path::Settings path;
  unsigned cores = 1;                  // Of each end.
  host::Recorder* recorder = nullptr;  // Gets every trace, and the frames that the client sees.
  std::function<void(const TapEvent&)> tap;  // Sees every frame, for tests.
};

// `settings` with the simulator's own link rate and delay, where those are not set.
path::Settings with_defaults(path::Settings settings);

// Throws ConfigError for a path on which no time would pass. Its run() works on the caller's
// thread, gives the same frames for the same setup, and throws Error if the applications wait for
// something that can no longer happen.
std::unique_ptr<path::Runtime> make_simulator(Setup setup);

}  // namespace ackclock::sim
