#include "tool/iperf3/unheeded.h"

#include <fmt/core.h>

#include "tool/iperf3/admission.h"

namespace ackclock::iperf3 {

std::vector<std::string> unheeded_by_sender(const Parameters& asked) {
  std::vector<std::string> lines;
  const workload::TestSpec& spec = asked.spec;
  const bool bursts = asked.rate != 0 && asked.burst != 0;
  if (spec.block_size < workload::TestSpec{}.block_size && !spec.in_blocks && !bursts) {
    lines.push_back(fmt::format(
        "-l {} has no effect on what ackclock sends: it makes no writes, and fills each segment. "
        "-M limits a segment",
        spec.block_size));
  }
  if (bursts && asked.fq_rate != 0) {
    lines.emplace_back("with --fq-rate, ackclock paces smoothly, whatever the /BURST of -b");
  }
  if (asked.rate != 0 && asked.pacing_timer != config::kDefaultPacingTimer) {
    lines.push_back(fmt::format(
        "--pacing-timer {} has no effect on what ackclock sends; -b RATE/BURST makes bursts",
        asked.pacing_timer / 1us));
  }
  return lines;
}

std::vector<std::string> unheeded_by_server(const Parameters& asked, const tcp::Settings& own,
                                            const config::ServerSettings& limits) {
  std::vector<std::string> lines;
  if (asked.spec.reverse || asked.spec.bidirectional) {
    lines = unheeded_by_sender(asked);
    if (asked.rate != 0 && asked.burst != 0 && !may_burst(own, limits)) {
      lines.emplace_back(
          "this server's rate is limited, so it paces smoothly, whatever the /BURST of -b");
    }
  }
  if (asked.server_cpu) {
    lines.push_back(fmt::format(
        "-A asked for CPU {} of the server, whose workers stay on those of its own -A or --cores",
        *asked.server_cpu));
  }
  return lines;
}

}  // namespace ackclock::iperf3
