// The fastest loop that moves ackclock's data frames over a device with no TCP: no ACKs, no window,
// no flow and no timer. One core sends and another receives.

#include <fmt/core.h>
#include <rte_ethdev.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <csignal>
#include <thread>

#include "base/text.h"
#include "base/units.h"
#include "driver/dpdk/eal/cpus.h"
#include "driver/dpdk/eal/eal.h"
#include "driver/dpdk/port/eth_device.h"
#include "driver/dpdk/port/ring_queue.h"
#include "frames.h"

namespace ackclock {
namespace {

using Clock = std::chrono::steady_clock;

constexpr std::string_view kUsage =
    "usage: ceiling ring|memif|virtio|virtio-tso|line [SECONDS [KEY=VALUE]...]\n"
    "A KEY is one of ackclock's device.* settings. device.cores is the sender's CPU and then the\n"
    "receiver's. With whole_frames=true a port is given one buffer a frame, not two. Only `ring`\n"
    "has its checksums verified. `line` times a cache line's way to the other CPU and back.\n";

constexpr Duration kWarmUp = 300ms;

struct Count {
  std::uint64_t frames = 0;
  std::uint64_t bytes = 0;
};

// Calls receive(count) until the time is up, and prints what arrived after the warm-up.
template <typename Receive>
void measure(std::string_view name, Duration length, Receive receive) {
  Count count;
  const auto run_for = [&](Duration span) {
    const Clock::time_point start = Clock::now();
    while (Clock::now() - start < span) {
      for (int turn = 0; turn < 64; ++turn) receive(count);
    }
    return to_seconds(Clock::now() - start);
  };
  run_for(kWarmUp);
  count = {};
  const double seconds = run_for(length);
  if (count.frames == 0) throw Error("no frame arrived");
  fmt::print(R"({{"device": "{}", "seconds": {:.3f}, "frames": {}, "gbps": {:.2f}}})"
             "\n",
             name, seconds, count.frames, static_cast<double>(count.bytes) * 8e-9 / seconds);
}

void become_worker(unsigned cpu) {
  dpdk::Placement{}.move_to(cpu);
  rte_thread_register();
}

bool checksums_hold(const rte_mbuf* head) {
  const auto* ip = rte_pktmbuf_mtod_offset(head, const std::uint8_t*, 14);
  const ByteView payload(rte_pktmbuf_mtod(head->next, const std::uint8_t*), head->next->data_len);
  // The addresses and the TCP header lie side by side.
  const std::uint64_t tcp = wire::sum_words(ip + 12, 8 + 32) + wire::sum(payload) +
                            __builtin_bswap32(wire::kTcp + 32 + payload.size());
  return wire::fold(wire::sum_words(ip, 20)) == wire::kGoodSum && wire::fold(tcp) == wire::kGoodSum;
}

// The same mbufs go round for ever: nothing is allocated or freed.
void send_on_ring(const std::stop_token& stop, rte_ring* ring, Frames& frames, std::size_t burst) {
  std::vector<rte_mbuf*> circle(rte_ring_get_size(ring) / burst * burst);
  for (std::size_t at = 0; at < circle.size(); at += burst) frames.allocate({&circle[at], burst});
  const std::size_t most_unread = circle.size() - burst;
  for (std::size_t at = 0, unread = 0; !stop.stop_requested();) {
    if (unread >= most_unread) {
      unread = rte_ring_count(ring);
      continue;
    }
    frames.fill({&circle[at], burst});
    unsigned room = 0;
    rte_ring_sp_enqueue_bulk(ring, reinterpret_cast<void**>(&circle[at]), burst, &room);
    unread = rte_ring_get_capacity(ring) - room;
    at = (at + burst) % circle.size();
  }
}

void run_ring(const dpdk::Settings& settings, Duration length) {
  const dpdk::Eal eal(settings, {}, settings.cores);
  const std::uint32_t size = std::max(dpdk::plan_rings(settings, {}).tx_ring, 2 * dpdk::kMaxBurst);
  const dpdk::Ring ring = dpdk::make_ring(size);
  Frames frames(2 * size, {});
  const std::jthread sender([&](const std::stop_token& stop) {
    become_worker(settings.cores[0]);
    send_on_ring(stop, ring.get(), frames, settings.burst);
  });

  become_worker(settings.cores[1]);
  std::array<rte_mbuf*, dpdk::kMaxBurst> burst;
  measure("ring", length, [&](Count& count) {
    const std::span got(burst.data(),
                        rte_ring_dequeue_burst_start(ring.get(), reinterpret_cast<void**>(&burst),
                                                     settings.burst, nullptr));
    if (got.empty()) return;
    constexpr std::size_t kAhead = 12;
    for (std::size_t i = 0; i < got.size() + kAhead; ++i) {
      if (i < got.size()) {
        rte_prefetch0(rte_pktmbuf_mtod(got[i], void*));
        rte_prefetch0(rte_pktmbuf_mtod_offset(got[i], void*, 64));
        rte_prefetch0(got[i]->next);
      }
      if (i < kAhead) continue;
      const rte_mbuf* head = got[i - kAhead];
      if (!checksums_hold(head)) throw Error("a checksum is wrong");
      count.bytes += head->pkt_len - kHeaders;
    }
    count.frames += got.size();
    rte_ring_dequeue_finish(ring.get(), got.size());
  });
}

// A port, set up as ackclock would, with its link up.
class OpenPort {
 public:
  OpenPort(const dpdk::Settings& settings, unsigned cpu)
      : eal_(settings, {.device = dpdk::Spec::parse(settings.spec)}, settings.cores),
        device_(dpdk::Spec::parse(settings.spec), settings, {}, 1) {
    for (int attempt = 0; device_.queue_map().queues.empty(); ++attempt) {
      if (attempt == 1000) throw Error("the link does not come up");
      std::this_thread::sleep_for(10ms);
    }
    become_worker(cpu);
  }

  [[nodiscard]] const dpdk::PortPlan& plan() const { return device_.plan(); }

 private:
  dpdk::Eal eal_;
  dpdk::EthDevice device_;
};

std::atomic<bool> told_to_stop = false;

void send_on_port(const dpdk::Settings& settings, bool whole_frames) {
  const std::string path = dpdk::Spec::parse(settings.spec).target;
  while (dpdk::probe_socket(path) != dpdk::SocketFile::live && !told_to_stop) {
    std::this_thread::sleep_for(10ms);
  }
  std::optional<OpenPort> port(std::in_place, settings, settings.cores[0]);
  const dpdk::TxPlan plan = port->plan().tx;
  Frames frames(plan.buffers, plan.offloads);
  std::optional<WholeFrames> whole;
  if (whole_frames) whole.emplace(plan.buffers, frames);
  std::vector<rte_mbuf*> burst(settings.burst);
  while (!told_to_stop) {
    if (!(whole ? whole->allocate(burst) : frames.allocate(burst)))
      throw Error("the pool is empty");
    if (!whole) frames.fill(burst);
    rte_eth_tx_prepare(0, 0, burst.data(), burst.size());
    for (std::size_t sent = 0; sent < burst.size() && !told_to_stop;) {
      sent += rte_eth_tx_burst(0, 0, &burst[sent], burst.size() - sent);
    }
  }
  port.reset();  // It may hold buffers of `frames`.
}

void run_ports(std::string_view name, dpdk::Settings settings, Duration length, bool whole_frames) {
  const dpdk::RuntimeDirectory directory;
  const std::string path = directory.base() / "dpdk" / directory.prefix() / "link";
  settings.offloads.tso = name == "virtio-tso";
  if (settings.offloads.tso && whole_frames) throw ConfigError("TSO's frames cannot be whole");
  std::signal(SIGTERM, [](int) { told_to_stop = true; });
  const pid_t sender = fork();
  if (sender < 0) throw Error("cannot start the sender");
  if (sender == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    settings.spec = (name == "memif" ? "memif:" : "virtio-user:") + path;
    try {
      send_on_port(settings, whole_frames);
    } catch (const Error& error) {
      fmt::print(stderr, "ceiling: the sender: {}\n", error.what());
    }
    std::_Exit(0);
  }

  std::signal(SIGTERM, SIG_DFL);
  settings.spec = (name == "memif" ? "memif:" : "vhost:") + path;
  settings.listen = true;
  const OpenPort port(settings, settings.cores[1]);
  std::array<rte_mbuf*, dpdk::kMaxBurst> burst;
  measure(name, length, [&](Count& count) {
    const std::span got(burst.data(), rte_eth_rx_burst(0, 0, burst.data(), settings.burst));
    for (const rte_mbuf* packet : got) count.bytes += packet->pkt_len - kHeaders;
    count.frames += got.size();
    rte_pktmbuf_free_bulk(got.data(), got.size());
  });
  kill(sender, SIGTERM);
  waitpid(sender, nullptr, 0);
}

// What the two CPUs cost each other. In a virtual machine it changes as the host moves them.
void run_line(const std::vector<unsigned>& cpus) {
  constexpr std::uint64_t kTrips = 20'000;
  static struct alignas(128) { std::atomic<std::uint64_t> turn; } line;
  const auto pass = [](std::uint64_t turn) {
    while (line.turn.load(std::memory_order_acquire) != turn) continue;
    line.turn.store(turn + 1, std::memory_order_release);
  };
  const std::jthread other([&] {
    dpdk::Placement{}.move_to(cpus[1]);
    for (std::uint64_t trip = 0; trip <= kTrips; ++trip) pass(2 * trip);
  });
  dpdk::Placement{}.move_to(cpus[0]);
  pass(1);
  const Clock::time_point start = Clock::now();
  for (std::uint64_t trip = 1; trip <= kTrips; ++trip) pass(2 * trip + 1);
  fmt::print(R"({{"ns": {:.1f}}})"
             "\n",
             to_seconds(Clock::now() - start) * 1e9 / kTrips);
}

void run(std::span<const std::string_view> words) {
  constexpr std::array<std::string_view, 5> kDevices{"ring", "memif", "virtio", "virtio-tso",
                                                     "line"};
  if (words.empty() || std::ranges::count(kDevices, words[0]) == 0) {
    throw ConfigError("name a device");
  }
  const Duration length = words.size() > 1 ? parse_duration(words[1], 1s) : 2s;
  dpdk::Settings settings{.cores = dpdk::place_freely(2, true).cpus, .telemetry = false};
  SettingList list;
  dpdk::declare(list, settings);
  bool whole_frames = false;
  list.flag("whole_frames", whole_frames, "");
  for (const std::string_view word : words.subspan(std::min<std::size_t>(2, words.size()))) {
    const std::size_t equals = word.find('=');
    if (equals == word.npos) throw ConfigError(quote(word) + " is not KEY=VALUE");
    list.set(word.substr(0, equals), word.substr(equals + 1));
  }
  if (settings.cores.size() != 2) throw ConfigError("device.cores needs two CPUs");
  dpdk::place_as_asked(settings.cores);
  wire::use_kernels(settings.simd);
  if (words[0] == "line") return run_line(settings.cores);
  if (words[0] == "ring") return run_ring(settings, length);
  run_ports(words[0], settings, length, whole_frames);
}

}  // namespace
}  // namespace ackclock

int main(int argc, char** argv) {
  try {
    ackclock::run(std::vector<std::string_view>(argv + 1, argv + argc));
    return 0;
  } catch (const ackclock::ConfigError& error) {
    std::fprintf(stderr, "ceiling: %s\n%s", error.what(), ackclock::kUsage.data());
    return 2;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "ceiling: %s\n", error.what());
    return 1;
  }
}
