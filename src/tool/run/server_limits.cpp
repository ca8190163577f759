#include "tool/run/server_limits.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/units.h"

namespace ackclock::run {

std::optional<workload::Fault> exceeded_limit(const config::ServerSettings& limits,
                                              const workload::TestSpec& spec, Duration elapsed,
                                              std::uint64_t bytes) {
  using workload::Fault;
  // A test of just that length needs more, to end. iperf3 gives it this much.
  constexpr Duration kLongestOverrun = 40s;
  const bool ends_in_time = spec.time > 0s && spec.time + spec.omit <= limits.max_duration;
  const Duration longest = limits.max_duration + (ends_in_time ? kLongestOverrun : 0s);
  if (limits.max_duration > 0s && elapsed > longest) {
    return Fault{Fault::Kind::too_long,
                 fmt::format("the test ran longer than the server allows, {} (server.max_duration)",
                             print_duration(limits.max_duration))};
  }
  // A sender's first block or window goes out at once, whatever its rate.
  const std::uint64_t at_once = spec.transactions ? spec.transactions->bytes() : spec.block_size;
  const double head_start = static_cast<double>(spec.total_streams()) *
                            static_cast<double>(std::max<std::uint64_t>(at_once, 65536));
  const double allowed = 1.05 * static_cast<double>(limits.max_rate) / 8 *
                         to_seconds(std::max(elapsed, limits.max_rate_period));
  if (limits.max_rate != 0 && static_cast<double>(bytes) > head_start + allowed) {
    return Fault{Fault::Kind::too_fast,
                 fmt::format("the test ran faster than the server allows, {} (server.max_rate); "
                             "hold it down with -b",
                             print_bit_rate(limits.max_rate))};
  }
  return std::nullopt;
}

}  // namespace ackclock::run
