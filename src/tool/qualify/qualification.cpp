#include "tool/qualify/qualification.h"

#include <fmt/format.h>

#include <algorithm>
#include <bit>

#include "base/units.h"
#include "tool/qualify/investigator.h"
#include "tool/qualify/offloads.h"

namespace ackclock::qualify {
namespace {

// These windows are too small to overflow a ring or a switch's buffer, so a loss means a fault.
constexpr std::uint64_t kTinyWindow = 8U << 10;
constexpr std::uint64_t kUsualWindow = 48U << 10;
constexpr std::uint64_t kTwoLongestFrames = 128U << 10;  // Of TSO or LRO.
constexpr std::uint32_t kSafeMss = 1200;                 // It fits IPv6's least MTU.
constexpr std::uint32_t kLargestInOneBuffer = 2000;

std::string verified(const Observation& seen) {
  std::vector<std::string> parts;
  if (seen.sent.verified != 0) parts.push_back(amount(seen.sent.verified) + " sent");
  if (seen.received.verified != 0) parts.push_back(amount(seen.received.verified) + " received");
  const std::uint64_t losses = seen.sent.losses + seen.received.losses;
  return fmt::format("{}, every byte right{}", fmt::join(parts, " and "),
                     losses == 0 ? "" : fmt::format(" after {} or more losses", losses));
}

class Qualification {
 public:
  Qualification(const Choices& choices, const RunTrial& run)
      : choices_(choices),
        investigator_([this, run](const Trial& trial) { return note(trial, run(trial)); }) {
    working_.offloads = choices.offloads;
  }

  Check link();
  Check neighbour();
  Check server();
  Check send() { return every_byte(Direction::send, first_); }
  Check receive();
  Check full_mtu();
  Check tx_checksum();
  Check multi_segment();
  Check tso();
  Check rx_checksum();
  Check rx_checksum_errors();
  Check lro();
  Check scatter();
  Check rss();
  Check largest_mss();
  Check smallest_mss();
  Check burst();

 private:
  using Evidence = std::function<Check(const Observation&)>;

  Observation note(const Trial& trial, const Observation& seen) {
    if (trial.workers != 0 && seen.stage != Stage::opening) opened_with_workers_ = true;
    if (trial.mss == 0 && trial.mtu == 0 && seen.frames.sent.mtu != 0) mtu_ = seen.frames.sent.mtu;
    return seen;
  }
  [[nodiscard]] std::uint32_t mtu() const { return working_.mtu != 0 ? working_.mtu : mtu_; }

  static Trial plain(Direction direction) {
    return {.direction = direction, .window = kUsualWindow, .mss = kSafeMss};
  }
  // With only those offloads on, and with the workarounds found so far.
  [[nodiscard]] Trial with(Direction direction, std::initializer_list<Offload> offloads) const;
  [[nodiscard]] Trial with_all_offloads() const;
  [[nodiscard]] std::optional<Check> unless_usable(const Trial& trial) const;

  Check every_byte(Direction direction, const Observation& seen);
  // `evidence` judges a trial that had no symptom.
  Check decide(const Trial& trial, const Search& search, const Evidence& evidence);
  // The same for an offload. `evidence` is empty if the trial did not exercise it.
  Check decide_offload(const Offload& offload, const Trial& trial, const char* otherwise,
                       const std::function<std::string(const Observation&)>& evidence);

  const Choices choices_;
  Investigator investigator_;
  Observation first_;
  Trial working_;          // The settings that have not failed.
  std::uint32_t mtu_ = 0;  // This end's own, once a SYN has shown it.
  bool send_is_broken_ = false;
  bool receive_is_broken_ = false;
  bool mtu_is_broken_ = false;
  bool opened_with_workers_ = false;  // In a trial of `rss`.
  std::uint64_t damaged_frames_caught_ = 0;
  std::optional<Check> scatter_under_lro_;
};

Trial Qualification::with(Direction direction, std::initializer_list<Offload> offloads) const {
  Trial trial{.direction = direction,
              .window = kUsualWindow,
              .mss = mtu_is_broken_ ? kSafeMss : choices_.mss,
              .mtu = working_.mtu};
  for (const Offload& offload : offloads) trial.offloads.*offload.on = true;
  return trial;
}

Trial Qualification::with_all_offloads() const {
  Trial trial = with(Direction::both, {});
  trial.offloads = working_.offloads;
  return trial;
}

std::optional<Check> Qualification::unless_usable(const Trial& trial) const {
  if (trial.sends() && send_is_broken_) return Check::skipped("send failed even with no offload");
  if (trial.receives() && receive_is_broken_)
    return Check::skipped("receive failed even with no offload");
  return std::nullopt;
}

Check Qualification::decide(const Trial& trial, const Search& search, const Evidence& evidence) {
  if (std::optional<Check> skipped = unless_usable(trial)) return *skipped;
  const Investigator::Finding finding = investigator_.investigate(trial, search);
  if (finding.workaround) finding.workaround->apply(working_);
  return finding.failure ? *finding.failure : evidence(finding.seen);
}

Check Qualification::decide_offload(
    const Offload& offload, const Trial& trial, const char* otherwise,
    const std::function<std::string(const Observation&)>& evidence) {
  if (!(first_.port.offered.*offload.on)) return Check::skipped("the driver does not offer it");
  for (const Offload& needed : kOffloads) {
    if (!(trial.offloads.*needed.on) || working_.offloads.*needed.on) continue;
    return Check::skipped(choices_.offloads.*needed.on
                              ? fmt::format("it needs {}, which failed", needed.name)
                              : fmt::format("{} is false", needed.key));
  }
  return decide(trial, first_of({without(offload)}), [&](const Observation& seen) {
    if (const std::string found = evidence(seen); !found.empty()) {
      return Check::passed(found + "; " + verified(seen));
    }
    if (!(seen.port.enabled.*offload.on)) {
      return Check::skipped(
          "the driver offers it, and ackclock does not use it with this driver and these settings");
    }
    const bool transmit = offload.on == kTso.on || offload.on == kTxChecksum.on;
    return Check::skipped(transmit && choices_.path_impaired
                              ? "it is not used while the path model is on"
                              : otherwise);
  });
}

Check Qualification::link() {
  first_ = investigator_.observe(plain(Direction::send));
  if (first_.ending == Ending::bad_settings) throw ConfigError(first_.error.str());
  if (first_.stage == Stage::opening)
    throw GiveUp{Check::failed(first_.error.str()), "there is no link"};
  const std::uint64_t megabits = first_.port.link_megabits;
  return Check::passed(
      megabits == 0 ? "up" : "up; the driver reports " + print_bit_rate(megabits * 1'000'000));
}

Check Qualification::neighbour() {
  if (first_.stage == Stage::connecting && first_.frames.sent.frames == 0) {
    throw GiveUp{Check::failed(first_.error.str()), "the next hop was not found"};
  }
  // A process that crashed or was killed took its counts with it.
  return Check::passed(first_.frames.sent.frames == 0
                           ? "the next hop answers"
                           : "the next hop is at " + first_.frames.next_hop.to_string());
}

Check Qualification::server() {
  if (first_.stage == Stage::connecting) {
    throw GiveUp{Check::failed(sentences(first_.error.str(), "qualify needs `ackclock -s` there")),
                 "no test could start"};
  }
  return Check::passed("an ackclock server accepts a test, and checks its payload");
}

Check Qualification::receive() {
  return every_byte(Direction::receive, investigator_.observe(plain(Direction::receive)));
}

// What goes wrong with no offload and small packets is the path's fault, or the device's as a
// whole.
Check Qualification::every_byte(Direction direction, const Observation& seen) {
  const bool sends = direction == Direction::send;
  Trial trial = plain(direction);
  Tolerance& tolerance = investigator_.tolerance();
  if (seen.ending == Ending::completed) investigator_.set_reference(trial);
  // Damage to the ACKs of `send` is for `receive` to report.
  Tolerance strict{.damaged_frames = sends};
  std::optional<Symptom> symptom = find_symptom(trial, seen, strict);
  if (!symptom) return Check::passed(verified(seen) + ", with no offload");

  if (symptom->kind == Symptom::Kind::loss) {
    tolerance.loss = true;
    trial.window = kTinyWindow;
    strict.losses_that_count = 1;
    if (!find_symptom(trial, investigator_.observe(trial), strict)) {
      return Check::passed(
          fmt::format("{}. None was lost with a window of {}, so a queue on the path is short",
                      verified(seen), amount(kTinyWindow)));
    }
    symptom->text += ", and a smaller window did not help";
  } else if (symptom->kind == Symptom::Kind::damaged_frames) {
    tolerance.damaged_frames = tolerance.loss = true;
  } else {
    (sends ? send_is_broken_ : receive_is_broken_) = true;
  }
  if (seen.ending == Ending::hung || seen.stage < Stage::transferring) {
    throw GiveUp{Check::failed(sentences(symptom->text, kIsServerRunning)),
                 "the device or the server has stopped working"};
  }
  return Check::failed(sentences(symptom->text,
                                 "No offload was on, so no setting works round it; the fault is in "
                                 "this device, the path or the server's device"));
}

Check Qualification::full_mtu() {
  Trial trial = with(Direction::both, {});
  trial.mss = 0;
  Check check = decide(trial, among_mtus_below(mtu_), [](const Observation& seen) {
    const dpdk::TcpFrames& sent = seen.frames.sent;
    const dpdk::TcpFrames& received = seen.frames.received;
    const std::uint32_t passed = std::min(sent.largest_packet, received.largest_packet);
    if (sent.mtu != 0 && passed >= sent.mtu) {
      return Check::passed(
          fmt::format("packets of {} bytes passed each way; {}", sent.mtu, verified(seen)));
    }
    return Check::skipped(fmt::format(
        "the MTU is {}, and the largest packets each way had {} bytes{}", sent.mtu, passed,
        received.mtu < sent.mtu
            ? fmt::format(
                  ", since the server's SYN allows an MSS of {}; give both ends the same --mtu",
                  received.mss_option)
            : ""));
  });
  mtu_is_broken_ = check.result != Check::Result::passed && working_.mtu == 0 &&
                   (check.result == Check::Result::failed || send_is_broken_ || receive_is_broken_);
  return check;
}

Check Qualification::tx_checksum() {
  return decide_offload(
      kTxChecksum, with(Direction::send, {kTxChecksum}), "no frame asked for it",
      [](const Observation& seen) {
        return seen.frames.checksum_requests == 0 ? "" : "the checksums were left to the device";
      });
}

Check Qualification::multi_segment() {
  return decide_offload(
      kMultiSegment, with(Direction::send, {kMultiSegment}),
      "no frame was sent from more than one buffer", [](const Observation& seen) {
        return seen.frames.sent.chained == 0 ? "" : "headers and payload went in separate buffers";
      });
}

Check Qualification::tso() {
  Trial trial = with(Direction::send, {kTso, kTxChecksum, kMultiSegment});
  trial.window = kTwoLongestFrames;
  return decide_offload(
      kTso, trial, "no frame was longer than one segment", [](const Observation& seen) {
        return seen.frames.tso_requests == 0
                   ? ""
                   : fmt::format("the device took frames of up to {} bytes of payload",
                                 seen.frames.sent.largest_payload);
      });
}

Check Qualification::rx_checksum() {
  return decide_offload(
      kRxChecksum, with(Direction::receive, {kRxChecksum}),
      "the device left every checksum to software", [this](const Observation& seen) {
        damaged_frames_caught_ = seen.frames.bad_not_called_good;
        const std::uint64_t count = seen.frames.checksums_vouched_for;
        return count == 0 ? "" : fmt::format("the device vouched for {} frames", count);
      });
}

// A device that calls every frame good passes the check before, unless a damaged frame comes.
Check Qualification::rx_checksum_errors() {
  const auto caught = [](std::uint64_t count) {
    return count == 0
               ? ""
               : fmt::format("{} damaged frames arrived, and the device called none good", count);
  };
  if (damaged_frames_caught_ != 0) return Check::passed(caught(damaged_frames_caught_));
  if (!choices_.server_in_process && first_.port.offered.rx_checksum &&
      working_.offloads.rx_checksum) {
    return Check::skipped(
        "no damaged frame arrived; to see it tried, run the server once with --corrupt 0.1%");
  }
  Trial trial = with(Direction::receive, {kRxChecksum});
  trial.damages_frames = true;
  return decide_offload(
      kRxChecksum, trial, "no damaged frame arrived",
      [&](const Observation& seen) { return caught(seen.frames.bad_not_called_good); });
}

// Within the usual MTU only a merged frame spans buffers, so this trial can decide `scatter` too.
Check Qualification::lro() {
  const auto merges = [](const Observation& seen) {
    const std::uint32_t largest = seen.frames.received.largest_payload;
    return largest <= seen.frames.sent.mss_option
               ? ""
               : fmt::format("merged frames of up to {} bytes of payload arrived", largest);
  };
  Trial trial = with(Direction::receive, {kLro, kRxChecksum, kScatter});
  trial.window = kTwoLongestFrames;
  Check check =
      decide_offload(kLro, trial, "the device merged no frames", [&](const Observation& seen) {
        if (const std::uint64_t chained = seen.frames.received.chained;
            chained != 0 && !merges(seen).empty()) {
          scatter_under_lro_ = Check::passed(
              fmt::format("{} merged frames arrived in several buffers each", chained));
        }
        return merges(seen);
      });
  if (check.workaround.empty()) return check;

  trial.mss = 400;
  trial.window = 4 * trial.mss;
  const Observation in_one_buffer = investigator_.observe(trial);
  if (find_symptom(trial, in_one_buffer, investigator_.tolerance()) ||
      merges(in_one_buffer).empty())
    return check;
  // Without scatter there is no LRO either, which is the run that has just worked.
  const std::string flags = kScatter.flag_to_disable();
  check.detail.replace(check.detail.rfind(check.workaround), check.workaround.size(), flags);
  scatter_under_lro_ =
      Check::failed("with merged frames in several buffers, " + check.detail, flags);
  working_.offloads.scatter = false;
  return Check::skipped(
      "merged frames that fit one buffer are right, and longer ones need scatter, which failed");
}

Check Qualification::scatter() {
  const bool jumbo = mtu() > kLargestInOneBuffer && !mtu_is_broken_;
  if (scatter_under_lro_ && (!jumbo || !working_.offloads.scatter)) return *scatter_under_lro_;
  const Trial trial = with(Direction::receive, {kScatter});
  if (!jumbo && first_.port.offered.scatter && working_.offloads.scatter && !unless_usable(trial)) {
    return Check::skipped("no frame needed a second buffer; a larger --mtu would try it");
  }
  return decide_offload(
      kScatter, trial, "every frame arrived in one buffer", [](const Observation& seen) {
        const std::uint64_t chained = seen.frames.received.chained;
        return chained == 0 ? ""
                            : fmt::format("{} frames arrived in several buffers each", chained);
      });
}

Check Qualification::rss() {
  constexpr std::uint32_t kFlowsForEachQueue = 4;
  const std::uint32_t most = first_.port.max_queues;
  Trial trial = with(Direction::receive, {kRss});
  trial.workers =
      first_.workers > 1 ? std::min(first_.workers, most) : std::bit_floor(std::min(4U, most));
  trial.streams = std::max(choices_.streams, kFlowsForEachQueue * trial.workers);
  trial.window = kTinyWindow;
  trial.mss = kSafeMss;
  bool opens = true;
  Check check =
      decide_offload(kRss, trial, "some queue received no data", [](const Observation& seen) {
        const bool all_used = seen.port.enabled.rss && seen.port.queues == seen.workers &&
                              seen.frames.queues_with_data == seen.workers;
        return !all_used
                   ? ""
                   : fmt::format("each of {} queues got its own flows, and no frame of another's",
                                 seen.workers);
      });
  // The workers that the user did not ask for need memory too.
  if (check.result == Check::Result::failed && check.workaround.empty() && first_.workers == 1) {
    trial.offloads.rss = false;
    opens = opened_with_workers_ || investigator_.observe(trial).stage != Stage::opening;
  }
  return opens ? check
               : Check::skipped(fmt::format("the device does not open with {} workers: {}",
                                            trial.workers, check.detail));
}

Check Qualification::largest_mss() {
  Trial trial = with_all_offloads();
  trial.window = kTwoLongestFrames;
  if (mtu_is_broken_ && !unless_usable(trial)) return Check::skipped("full-mtu failed");
  return decide(trial, among_offloads(trial.offloads), [](const Observation& seen) {
    return Check::passed(fmt::format("segments of {} bytes, with all working offloads on; {}",
                                     seen.mss, verified(seen)));
  });
}

Check Qualification::smallest_mss() {
  Trial trial = with_all_offloads();
  trial.mss = choices_.min_mss;
  trial.window = kTinyWindow;
  return decide(trial, among_offloads(trial.offloads), [&trial](const Observation& seen) {
    if (seen.mss > trial.mss) {
      return Check::skipped(
          fmt::format("the server's tcp.min_mss keeps its segments at {} bytes", seen.mss));
    }
    return Check::passed(
        fmt::format("an MSS of {}, with all working offloads on; {}", trial.mss, verified(seen)));
  });
}

Check Qualification::burst() {
  constexpr std::uint64_t kFrames = 256;
  constexpr std::uint64_t kUsualPayload = 1448;
  const std::uint32_t ring = first_.port.rx_ring;
  // A ring that is short by the device's nature is no fault.
  const std::uint64_t frames =
      ring != 0 && choices_.rx_ring == 0 ? std::min<std::uint64_t>(kFrames, ring / 2) : kFrames;
  Trial trial = with(Direction::receive, {});
  trial.offloads.rx_checksum = working_.offloads.rx_checksum;
  trial.offloads.scatter = working_.offloads.scatter;
  trial.pauses = true;
  const std::uint64_t payload =
      std::min<std::uint64_t>(trial.mss != 0 ? trial.mss : mtu() - 40, kUsualPayload);
  trial.window = choices_.window != 0 ? choices_.window : frames * payload;
  const std::uint32_t longer =
      std::max(4096U, std::bit_ceil(static_cast<std::uint32_t>(
                          std::min<std::uint64_t>(2 * trial.window / payload, 32768))));
  // Only the device's own counts decide this one.
  investigator_.tolerance().loss = true;
  return decide(
      trial,
      first_of({{fmt::format("--set device.rx_ring={}", longer),
                 [longer](Trial& one) { one.rx_ring = longer; }},
                {"-w " + print_bytes(2 * kTinyWindow),
                 [](Trial& one) { one.window = 2 * kTinyWindow; }}}),
      [&](const Observation& seen) {
        const std::string longest = fmt::format("{} frames ({})", seen.frames.longest_burst.frames,
                                                amount(seen.frames.longest_burst.payload));
        if (seen.frames.longest_burst.payload < std::min(trial.window, kFrames * payload) / 8) {
          return Check::skipped("the longest burst from the server was only " + longest +
                                "; a longer -t may bring more");
        }
        return Check::passed("the longest burst had " + longest + ", and the device dropped none");
      });
}

}  // namespace

void run_checks(const Choices& choices, const RunTrial& run,
                const std::function<void(const Check&)>& report) {
  using Q = Qualification;
  const std::initializer_list<std::pair<const char*, Check (Q::*)()>> checks{
      {"link", &Q::link},
      {"neighbour", &Q::neighbour},
      {"server", &Q::server},
      {"send", &Q::send},
      {"receive", &Q::receive},
      {"full-mtu", &Q::full_mtu},
      {kTxChecksum.name, &Q::tx_checksum},
      {kMultiSegment.name, &Q::multi_segment},
      {kTso.name, &Q::tso},
      {kRxChecksum.name, &Q::rx_checksum},
      {"rx-checksum-errors", &Q::rx_checksum_errors},
      {kLro.name, &Q::lro},
      {kScatter.name, &Q::scatter},
      {kRss.name, &Q::rss},
      {"largest-mss", &Q::largest_mss},
      {"smallest-mss", &Q::smallest_mss},
      {"burst", &Q::burst}};
  Qualification qualification(choices, run);
  std::string given_up;
  for (const auto& [name, decide] : checks) {
    Check check;
    try {
      check = given_up.empty() ? (qualification.*decide)() : Check::skipped(given_up);
    } catch (const GiveUp& stop) {
      check = stop.check;
      given_up = stop.reason;
    }
    check.name = name;
    report(check);
  }
}

}  // namespace ackclock::qualify
