#include "tool/properties/random_scenario.h"

#include <fmt/core.h>

#include <algorithm>

#include "seeds.h"

namespace ackclock::test {
namespace {

constexpr double kPacketBits = 1500 * 8;
// A run costs CPU time by the packet, so these three bound its cost. It lasts for the time that the
// link takes to send kPackets, but at least kRoundTrips.
constexpr double kPackets = 15'000;
constexpr double kRoundTrips = 40;
constexpr double kLargestBdp = 1000;

class ScenarioMaker {
 public:
  explicit ScenarioMaker(std::uint64_t seed) : random_(seed) {
    choose_protocol();
    choose_link();
    choose_faults();
    choose_test();
    set("path.seed", static_cast<double>(seed));
    if (seed >= kFirstWiderSeed) widen();
  }

  Scenario scenario;

 private:
  double between(double least, double most) { return log_uniform(random_, least, most); }

  void set(const char* key, std::string value) {
    scenario.settings.emplace_back(key, std::move(value));
  }
  void set(const char* key, double value) { set(key, fmt::format("{:.0f}", value)); }
  void set_time(const char* key, double seconds) {
    set(key, fmt::format("{:.0f}us", seconds * 1e6));
  }
  void set_chance(const char* key, double chance) {
    set(key, fmt::format("{:.4f}%", chance * 100));
  }

  void choose_protocol() {
    if (random_.chance(0.15)) set("profile", random_.chance(0.5) ? "rfc2581" : "rfc2582");
    if (random_.chance(0.4)) set("tcp.congestion", "cubic");
    if (random_.chance(0.25)) set("net.address", "2001:2::1/64");
  }

  void choose_link() {
    do {
      rate_ = between(1e6, 10e9);
      rtt_ = between(100e-6, 0.3);
      bdp_ = rate_ * rtt_ / kPacketBits;
    } while (bdp_ > kLargestBdp);
    set("path.link_rate", rate_);
    set_time("path.delay", rtt_ / 2);
    queue_ = between(2, std::max(10 * bdp_, 10.0));
    set("path.queue", queue_);
    if (random_.chance(0.25)) {
      set("tcp.ecn", "true");
      set("path.ecn_threshold", between(1, queue_));
    }
  }

  void choose_faults() {
    if (random_.chance(0.35)) set_time("path.jitter", rtt_ / 2 * between(0.01, 0.5));
    if (random_.chance(0.4)) set_chance("path.loss", between(1e-4, 0.05));
    if (random_.chance(0.25)) set_chance("path.reorder", between(1e-3, 0.05));
  }

  void choose_test() {
    const double streams = random_.chance(0.4) ? 1 : std::round(between(2, 64));
    set("test.parallel", streams);
    streams_ = static_cast<std::uint64_t>(streams);
    const double time = std::max(kPackets * kPacketBits / rate_, kRoundTrips * rtt_);
    time_ = time;
    set_time("test.time", time);
    set_time("test.interval", time / 5);
    if (random_.chance(0.5)) set_time("test.omit", time * between(0.05, 0.4));
    const bool reverse = random_.chance(0.25);
    if (reverse) set("test.reverse", "true");
    set("path.direction", random_.chance(0.1) ? "both" : reverse ? "reverse" : "forward");
    if (random_.chance(0.25)) {
      set("tcp.window", std::max(1500 * bdp_ * between(0.05, 4) / streams, 4096.0));
    }
    if (random_.chance(0.15)) set("tcp.rate", rate_ * between(0.1, 2) / streams);
    if (random_.chance(0.15)) set("device.cores", "0,0,0,0");
  }

  const char* one_of(const std::vector<const char*>& words) {
    return words[random_.below(words.size())];
  }

  void widen() {
    const double kind = static_cast<double>(random_.below(100)) / 100;
    if (kind < 0.35) {
      set("tcp.congestion", "bbr");
    } else if (kind < 0.65) {
      set("tcp.congestion", "dctcp");
      if (random_.chance(0.6)) set("path.ecn_threshold", between(1, queue_));
    }
    if (kind >= 0.65 || random_.chance(0.4)) set("path.aqm", one_of({"red", "codel", "fq_codel"}));
    if (streams_ == 1 || random_.chance(0.5)) return;
    // No flow is longer than the path that sized the test.
    for (std::uint64_t left = std::min(streams_, 2 + random_.below(3)); left != 0; --left) {
      std::string flow = fmt::format("delay={:.0f}us", rtt_ / 2 * between(0.1, 1) * 1e6);
      if (random_.chance(0.4))
        flow += fmt::format(",start={:.0f}us", time_ * between(0.05, 0.6) * 1e6);
      if (random_.chance(0.2)) {
        flow += fmt::format(",congestion={}", one_of({"newreno", "cubic", "bbr", "dctcp"}));
      }
      scenario.flows.push_back(std::move(flow));
    }
  }

  path::Random random_;
  double rate_ = 0;
  double rtt_ = 0;
  double bdp_ = 0;  // In packets, as is the next.
  double queue_ = 0;
  double time_ = 0;
  std::uint64_t streams_ = 0;
};

}  // namespace

std::string Scenario::command() const {
  std::string text = "ackclock sim";
  for (const auto& [key, value] : settings) text += fmt::format(" --set {}={}", key, value);
  for (const std::string& flow : flows) text += " --flow " + flow;
  return text;
}

Scenario random_scenario(std::uint64_t seed) { return ScenarioMaker(seed).scenario; }

}  // namespace ackclock::test
