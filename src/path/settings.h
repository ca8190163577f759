#pragma once

#include <map>
#include <optional>

#include "base/setting.h"
#include "path/drop_list.h"

namespace ackclock::path {

// Where the data goes in `sim` and `loop`. Forward is from the client to the server.
enum class Direction : std::uint8_t { automatic, forward, reverse, both };

// The discipline of the bottleneck's queue.
enum class Aqm : std::uint8_t { fifo, red, codel, fq_codel };

// Which of a packet's ports is the server's.
enum class ServerPort : std::uint8_t { either, destination, source };

// The `path.*` settings; declare() says what each means. The defaults impair nothing.
struct Settings {
  // These two are empty until they are set, since the simulator has defaults of its own.
  std::optional<std::uint64_t> link_rate;
  std::optional<Duration> delay;
  Duration jitter{};
  std::optional<std::uint32_t> queue;
  double loss = 0;
  double reorder = 0;
  std::optional<Duration> reorder_delay;
  double duplicate = 0;
  double corrupt = 0;
  DropList drop;
  std::uint32_t ecn_threshold = 0;
  std::uint32_t seed = 1;
  Direction direction = Direction::automatic;  // Forward, unless the test's data flows in reverse.

  Aqm aqm = Aqm::fifo;
  bool aqm_ecn = true;
  Duration codel_target = 5ms;
  Duration codel_interval = 100ms;
  std::optional<std::uint32_t> red_min;
  std::optional<std::uint32_t> red_max;
  double red_probability = 0.02;
  double red_weight = 0.002;

  std::map<std::uint16_t, Duration> port_delay;
  ServerPort server_port = ServerPort::either;  // For `port_delay`. Only sent_by() sets it.

  friend bool operator==(const Settings&, const Settings&) = default;
};

// Declares `path.*`. All can change while the endpoint runs.
void declare(SettingList& list, Settings& settings);

// Whether any setting changes a frame or its timing. If none does, frames can bypass the model.
bool impairs(const Settings& settings);

// What applies to the frames that one end of `sim` or `loop` sends: everything in the data
// direction, and only the delay in the other.
enum class End : std::uint8_t { client, server };
Settings sent_by(End end, const Settings& settings);

// `queue`, or its default when it is not set.
std::uint32_t queue_limit(const Settings& settings);
// `reorder_delay` or its default, for a packet with that delay, or else with `settings.delay`.
Duration reorder_delay(const Settings& settings, std::optional<Duration> delay = {});

// As `path.port_delay` takes it.
std::string print_port_delays(const std::map<std::uint16_t, Duration>& delays);

}  // namespace ackclock::path
