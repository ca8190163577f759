// What each part of the packet path costs, with everything in one core's cache and no device.
#include <benchmark/benchmark.h>

#include <random>

#include "host/pair.h"

namespace ackclock {
namespace {

using benchmark::State;
using host::Pair;

// Times only what it is given, and reports the time for each item as `each`.
class Stopwatch {
 public:
  explicit Stopwatch(State& state) : state_(state) {}
  Stopwatch(const Stopwatch&) = delete;
  Stopwatch& operator=(const Stopwatch&) = delete;
  ~Stopwatch() { state_.counters["each"] = to_seconds(time_) / static_cast<double>(items_); }

  // `work` returns how many items it did.
  template <typename Work>
  void time(Work work) {
    const auto start = std::chrono::steady_clock::now();
    items_ += work();
    time_ += std::chrono::steady_clock::now() - start;
  }

 private:
  State& state_;
  Duration time_{};
  std::size_t items_ = 0;
};

void segment_out(State& state) {
  Pair pair({});
  Stopwatch watch(state);
  while (state.KeepRunning()) {
    watch.time([&] { return pair.transmit(pair.client()); });
    pair.prepare();
    pair.receive(pair.server());
    pair.pass(pair.server(), pair.client());
    pair.tick();
  }
}
BENCHMARK(segment_out);

// With its checksum. In a burst of one, header prediction cannot help.
void segment_in(State& state, std::size_t burst, bool verify) {
  Pair pair({.verify = verify});
  Stopwatch watch(state);
  while (state.KeepRunning()) {
    const std::size_t frames = pair.transmit(pair.client());
    pair.prepare();
    watch.time([&] {
      pair.receive(pair.server(), burst);
      return frames;
    });
    pair.pass(pair.server(), pair.client());
    pair.tick();
  }
}
BENCHMARK_CAPTURE(segment_in, in_a_burst, Pair::kBurst, false);
BENCHMARK_CAPTURE(segment_in, verified, Pair::kBurst, true);
BENCHMARK_CAPTURE(segment_in, alone, 1, false);

// From the frame's bytes to the new window.
void ack(State& state, const char* law) {
  Pair pair({.options = {{"tcp.ack_every", "1"}, {"tcp.congestion", law}}});
  Stopwatch watch(state);
  while (state.KeepRunning()) {
    pair.pass(pair.client(), pair.server());
    const std::size_t frames = pair.transmit(pair.server());
    pair.prepare();
    watch.time([&] {
      pair.receive(pair.client());
      return frames;
    });
    pair.tick();
  }
}
BENCHMARK_CAPTURE(ack, newreno, "newreno");
BENCHMARK_CAPTURE(ack, cubic, "cubic");

// An ACK with SACK blocks and what it lets out, in a window of that many segments, 1% of them lost.
void sack_in_window(State& state) {
  constexpr tcp::Bytes kMss = 1448;
  host::PlainDevice device;
  const wire::Pattern pattern(device.allocate(wire::Pattern::kRegionSize));
  const tcp::Settings settings{.pacing = false};
  Stopwatch watch(state);
  while (state.KeepRunning()) {
    tcp::Context context{.pattern = &pattern};
    tcp::Sender sender(context, settings, 1);
    const tcp::Bytes window = state.range(0) * kMss;
    sender.limit_mss(kMss, true);
    sender.start({.window = window, .sack = true, .rtt = 100ms});
    sender.queue_to_append().append_pattern(Connection::kEndless);
    const auto answer = [&](const tcp::AckFields& fields) {
      context.now += 1us;
      sender.on_ack(fields, true);
      while (sender.next(2 * kMss)) continue;
    };
    do {
      answer({.ack = std::min(sender.snd_una() + 2 * kMss, sender.snd_max()), .window = window});
    } while (sender.flight_size() < window);

    const tcp::Range flight{sender.snd_una(), sender.snd_max()};
    watch.time([&] {
      for (tcp::Position at = flight.from + kMss; at < flight.to; at += kMss) {
        const tcp::Position hole = at - (at - flight.from) % (100 * kMss);
        const tcp::Range block{hole + kMss, at + kMss};
        answer({.ack = flight.from, .window = window, .sack = {&block, block.empty() ? 0U : 1U}});
      }
      return static_cast<std::size_t>(state.range(0));
    });
  }
}
BENCHMARK(sack_in_window)->Arg(800)->Arg(8000)->Arg(80000);

constexpr std::size_t kSegment = 1448;

// Each segment is the next of the pattern, so the alignment changes as it does in a test.
template <typename Kernel>
void time_kernel(State& state, Kernel kernel) {
  const wire::Kernels& kernels = *wire::supported_kernels().at(state.range(0));
  const std::vector<std::uint8_t> bytes(wire::Pattern::kPeriod + kSegment, 0x5a);
  state.SetLabel(std::string(wire::name_of(kernels.simd)));
  for (std::size_t at = 0; state.KeepRunning(); at = (at + kSegment) % wire::Pattern::kPeriod) {
    benchmark::DoNotOptimize(kernel(kernels, &bytes[at]));
  }
}

void checksum(State& state) {
  time_kernel(state,
              [](const wire::Kernels& with, auto* data) { return with.sum(data, kSegment); });
}
void comparison(State& state) {
  time_kernel(
      state, [](const wire::Kernels& with, auto* data) { return with.same(data, data, kSegment); });
}
BENCHMARK(checksum)->DenseRange(0, static_cast<int>(wire::supported_kernels().size()) - 1);
BENCHMARK(comparison)->DenseRange(0, static_cast<int>(wire::supported_kernels().size()) - 1);

// In random order, and each waits for the one before, as a packet's handling would.
void flow_lookup(State& state) {
  Pair pair({.bytes = 0});
  host::Context& context = pair.server().context();
  host::FlowMap table(host::Secrets(1).table_key());
  Handler handler;
  const auto tuple = [first = Address::parse("198.18.0.1")](std::uint64_t number) {
    return wire::FourTuple{first, wire::add(first, static_cast<std::uint32_t>(number >> 16)), 5201,
                           static_cast<std::uint16_t>(number)};
  };
  const auto flows = static_cast<std::uint64_t>(state.range(0));
  for (std::uint64_t number = 0; number < flows; ++number) {
    table.create(context, tuple(number), context.endpoint_settings, tcp::Identity{.link_mss = 1460},
                 handler, number);
  }
  std::uint64_t next = 0;
  while (state.KeepRunning()) {
    next = next * 6364136223846793005U + table.find(tuple((next >> 32) * flows >> 32))->slot + 1;
  }
}
BENCHMARK(flow_lookup)->Arg(1)->Arg(1'000'000);

// One is started, comes down the wheels and runs, among that many.
void timer(State& state) {
  struct Repeating final : host::TimerWheel::Entry {
    void expire() override {
      wheel->start(*this, *now + period);
      ++*runs;
    }
    host::TimerWheel* wheel = nullptr;
    const Time* now = nullptr;
    std::size_t* runs = nullptr;
    Duration period{};
  };
  host::TimerWheel wheel;
  Time now{};
  std::size_t runs = 0;
  std::vector<Repeating> timers(static_cast<std::size_t>(state.range(0)));
  std::minstd_rand random;  // NOLINT(cert-msc32-c,cert-msc51-cpp)
  for (Repeating& one : timers) {
    one.wheel = &wheel;
    one.now = &now;
    one.runs = &runs;
    one.period = 200ms + Duration(random() % 100'000'000);
    wheel.start(one, one.period);
  }
  Stopwatch watch(state);
  while (state.KeepRunning()) {
    watch.time([&] {
      runs = 0;
      while (runs < 1000) wheel.advance(now = wheel.next_deadline());
      return runs;
    });
  }
}
BENCHMARK(timer)->Arg(1)->Arg(1'000'000);

}  // namespace
}  // namespace ackclock

BENCHMARK_MAIN();
