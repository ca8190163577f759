#include "driver/dpdk/settings.h"

#include <fmt/format.h>

#include "base/text.h"
#include "base/units.h"
#include "driver/dpdk/spec.h"

namespace ackclock::dpdk {
namespace {

constexpr std::uint64_t kHighestCpu = 1023;

std::vector<unsigned> parse_cores(std::string_view text) {
  std::vector<unsigned> cores;
  for (const std::string_view item : split(text)) {
    const std::size_t dash = item.find('-', 1);
    const std::uint64_t first = parse_count(item.substr(0, dash));
    const std::uint64_t last = dash == item.npos ? first : parse_count(item.substr(dash + 1));
    if (first > last || last > kHighestCpu) {
      throw ConfigError(quote(item) + " is not a CPU, or a rising range of CPUs");
    }
    for (std::uint64_t cpu = first; cpu <= last; ++cpu) cores.push_back(cpu);
    if (cores.size() > kMaxWorkers) {
      throw ConfigError(fmt::format("there can be {} workers at most", kMaxWorkers));
    }
  }
  return cores;
}

void declare_offloads(SettingList& list, OffloadSwitches& use) {
  list.flag("device.rx_checksum", use.rx_checksum, "Trust the device's check of checksums");
  list.flag("device.tx_checksum", use.tx_checksum, "Let the device compute checksums");
  list.flag("device.tso", use.tso, "Let the device cut large frames into segments");
  list.flag("device.lro", use.lro, "Let the device deliver several segments as one frame");
  list.flag("device.scatter", use.scatter, "Let the device receive a frame into several buffers");
  list.flag("device.multi_segment", use.multi_segment,
            "Send headers and payload from separate buffers, without a copy");
  list.flag("device.rss", use.rss, "Let the device spread flows over the cores");
}

}  // namespace

void declare(SettingList& list, Settings& settings) {
  list.live(false);
  list.custom({.key = "device.spec",
               .help = "The device to use",
               .allowed = std::string(kSpecForms),
               .parse =
                   [&settings](std::string_view text) {
                     settings.spec = trim(text).empty() ? "" : Spec::parse(text).text;
                   },
               .print = [&settings] { return settings.spec; }});
  list.flag("device.shared", settings.shared,
            "With no device named, -c and -s share the kernel's interfaces and addresses");
  list.custom({.key = "device.cores",
               .help = "A worker on each CPU listed. If empty, there is one worker a side",
               .allowed = "a list of CPUs such as 2,3 or 4-7",
               .parse = [&settings](std::string_view text) { settings.cores = parse_cores(text); },
               .print = [&settings] { return fmt::to_string(fmt::join(settings.cores, ",")); }});
  list.text("device.eal", settings.eal, "More arguments for DPDK's EAL");
  list.flag("device.listen", settings.listen,
            "This end makes the memif socket, and starts without waiting for the link; -s sets it");
  list.flag("device.verbose", settings.verbose, "Print DPDK's own log");
  list.flag("device.telemetry", settings.telemetry, "Answer on DPDK's telemetry socket");
  list.flag("device.qdisc_bypass", settings.qdisc_bypass,
            "On af_packet, send past the interface's qdisc, and past tcpdump on it");
  list.choice<Polling>("device.polling", settings.polling,
                       {{"adaptive", Polling::adaptive}, {"pure", Polling::pure}},
                       "Whether an idle worker sleeps, for up to 1 ms at a time, or never does");
  list.choice<wire::Simd>("device.simd", settings.simd,
                          {wire::kSimdNames.begin(), wire::kSimdNames.end()},
                          "The vector instructions for checksums and --verify, in the whole "
                          "process; auto is the CPU's fastest");
  list.count("device.burst", settings.burst, {4, kMaxBurst},
             "The most frames that a worker takes in, and sends, in one turn");
  list.count("device.rx_ring", settings.rx_ring, {0, 32768},
             "Entries in each receive ring, rounded up to a power of two; 0 suits the device");
  list.count("device.tx_ring", settings.tx_ring, {0, 32768},
             "Entries in each transmit ring, rounded up to a power of two; 0 suits the device");
  list.flag("device.tx_limit", settings.tx_limit,
            "Keep in a NIC's or virtio's transmit ring only as much as keeps the link busy");
  list.count("device.buffers", settings.buffers, {0, 1U << 18},
             "Packet buffers in each of a worker's transmit pools; 0 suits the ring");
  list.bytes("device.memory", settings.memory, {1U << 20, std::uint64_t{7} << 30},
             "Without hugepages, the memory that applications can allocate to send from");
  list.duration("device.link_timeout", settings.link_timeout, {0s, 3600s},
                "How long a client waits at the start for the link to come up");
  declare_offloads(list, settings.offloads);
}

}  // namespace ackclock::dpdk
