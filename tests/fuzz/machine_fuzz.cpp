// What the kernel and a device report. The first byte says what the rest is:
//   n    netlink's answers, each after a byte for its length
//   q    what the trials of `qualify` observe
//   p    as the next, for the choice of ports
//   any other: the files of kFiles in their order, with a form feed after each
#include <fuzzer/FuzzedDataProvider.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <cerrno>
#include <filesystem>
#include <fstream>
#include <nlohmann/json.hpp>
#include <sstream>

#include "base/text.h"
#include "driver/dpdk/checks/checks.h"
#include "driver/dpdk/checks/nic_checks.h"
#include "driver/dpdk/shared/kernel_routes.h"
#include "driver/dpdk/shared/port_reservation.h"
#include "fuzz.h"
#include "tool/qualify/qualification.h"
#include "tool/qualify/report.h"

namespace ackclock::fuzz {
namespace {

namespace fs = std::filesystem;

constexpr int kInterfaceMtu = 1500;
std::string_view netlink_answers;

void read_netlink(std::string_view input) {
  netlink_answers = input;
  dpdk::KernelRoutes routes;
  for (const char* remote : {"198.18.0.2", "2001:2::2"}) {
    const dpdk::Route route = routes.ask(std::nullopt, Address::parse(remote), 0);
    require(route.error >= 0, "an error is an errno");
    require(route.mtu <= kInterfaceMtu, "a route's MTU is within its interface's");
    require(route.link != dpdk::Route::Link::ethernet || !route.neighbour_is_missing,
            "a frame is sent only to a known neighbour");
  }
}

constexpr const char* kPciAddress = "0000:3b:00.0";
// Those without a leading slash are in the NIC's folder.
constexpr std::array kFiles{"/proc/net/route",
                            "/proc/net/ipv6_route",
                            "/proc/net/tcp",
                            "/proc/net/tcp6",
                            "/etc/ssh/sshd_config",
                            "/proc/sys/net/ipv4/ip_local_port_range",
                            "/proc/sys/net/ipv4/ip_local_reserved_ports",
                            "/sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages",
                            "/sys/kernel/mm/hugepages/hugepages-2048kB/nr_hugepages",
                            "/sys/class/net/eth0/mtu",
                            "class",
                            "vendor",
                            "device",
                            "numa_node",
                            "local_cpulist",
                            "current_link_speed",
                            "current_link_width",
                            "net/eth0/carrier"};

// A /proc and a /sys in a temporary folder.
class Files {
 public:
  Files() {
    std::string name = fs::temp_directory_path() / "ackclock-XXXXXX";
    require(mkdtemp(name.data()) != nullptr, "there is a temporary folder");
    root_ = name;
  }
  Files(const Files&) = delete;
  Files& operator=(const Files&) = delete;
  ~Files() {
    std::error_code ignored;
    fs::remove_all(root_, ignored);
  }

  dpdk::Machine machine_with(std::vector<std::string_view> texts) {
    texts.resize(kFiles.size() + 1);
    dpdk::Machine machine{.root = root_,
                          .addresses = {{"eth0", wire::Prefix::parse("198.18.0.1/24")}},
                          .ssh_connection = std::string(texts.back()),
                          .dpdk_release = 2211};
    for (std::size_t index = 0; index < kFiles.size(); ++index) {
      if (written_[index] == texts[index]) continue;
      const fs::path file =
          machine.locate(fs::path("/sys/bus/pci/devices") / kPciAddress / kFiles[index]);
      fs::create_directories(file.parent_path());
      std::ofstream(file) << (written_[index] = texts[index]);
    }
    return machine;
  }

 private:
  fs::path root_;
  std::array<std::string, kFiles.size()> written_;
};

dpdk::Machine machine_of(std::string_view input) {
  static Files files;
  return files.machine_with(parts_of(input, '\f'));
}

void check_machine(const dpdk::Machine& machine) {
  for (const dpdk::KernelRoute& route : dpdk::kernel_routes(machine)) {
    require(route.destination.length <= 128, "a prefix is no longer than an address");
  }
  std::string shown;
  for (const dpdk::ListedDevice& nic : dpdk::list_nics(machine)) {
    require(!nic.usable || nic.login.empty(), "a NIC that carries the login is not offered");
    shown += nic.text + nic.login;
  }
  const dpdk::Nic nic = dpdk::Nic::on_pci(kPciAddress, machine);
  for (const dpdk::Finding& finding : dpdk::examine_nic(nic, "", {.cores = {1}}, {}, machine)) {
    shown += finding.text + finding.command;
  }
  require(printable(shown) == shown, "a file cannot steer a terminal");
}

void choose_ports(const dpdk::Machine& machine) {
  const std::string proc = machine.locate("/proc");
  dpdk::kernel_has_connection_on(22, proc);
  const std::vector<std::uint16_t> ports = dpdk::ephemeral_port_choices(proc);
  require(ports.size() <= 65535 && std::ranges::count(ports, 0) == 0, "each choice is a port");
}

// With no input left, the trial goes well.
qualify::Observation observation(FuzzedDataProvider& input) {
  using qualify::Observation;
  const auto byte = [&input] { return input.ConsumeIntegral<std::uint8_t>(); };
  const Observation::Flow good{.bytes = 1U << 20, .verified = 1U << 20};
  Observation seen{.stage = qualify::Stage::finished,
                   .port = {.max_queues = 4, .queues = 1, .offered = {}, .enabled = {}},
                   .workers = 1,
                   .sent = good,
                   .received = good};
  dpdk::FrameEvidence& frames = seen.frames;
  frames.sent = frames.received = {.frames = 9, .largest_packet = 9000, .mtu = 9000};
  const std::array counts{&seen.sent.wrong,
                          &seen.received.wrong,
                          &seen.sent.losses,
                          &seen.received.losses,
                          &seen.sent.verified,
                          &seen.received.bytes,
                          &seen.timeouts,
                          &seen.drops.rx_missed,
                          &seen.counters.drop_checksum,
                          &seen.counters.handovers_out,
                          &seen.counters.path_mtu_changes,
                          &frames.sent.frames,
                          &frames.sent.chained,
                          &frames.received.chained,
                          &frames.checksum_requests,
                          &frames.tso_requests,
                          &frames.checksums_vouched_for,
                          &frames.bad_called_good,
                          &frames.bad_not_called_good,
                          &frames.good_called_bad,
                          &frames.longest_burst.payload};
  const std::array sizes{&seen.mss,
                         &seen.workers,
                         &seen.port.queues,
                         &seen.port.max_queues,
                         &seen.port.rx_ring,
                         &frames.queues_with_data,
                         &frames.sent.mss_option,
                         &frames.received.largest_payload};
  for (std::uint8_t change = byte(); change != 0; change = byte()) {
    if (change < 128) {
      *counts[change % counts.size()] = byte();
    } else if (change < 240) {
      *sizes[change % sizes.size()] = byte();
    } else {
      seen.stage = static_cast<qualify::Stage>(byte() % 4);
      seen.ending = static_cast<qualify::Ending>(1 + byte() % 5);
      seen.error = input.ConsumeBytesAsString(change % 8);
    }
  }
  if (seen.stage < qualify::Stage::transferring) seen.sent = seen.received = {};
  return seen;
}

void judge_trials(std::string_view text) try {
  FuzzedDataProvider input(reinterpret_cast<const std::uint8_t*>(text.data()), text.size());
  const bool json = input.ConsumeBool();
  std::ostringstream out;
  const qualify::Environment environment;
  qualify::Report report(environment, json, out);
  unsigned trials = 0;
  bool wrong_bytes = false;
  const auto run = [&](const qualify::Trial& /*trial*/) {
    require(++trials < 200, "the trials come to an end");
    const qualify::Observation seen = observation(input);
    wrong_bytes = wrong_bytes || seen.sent.wrong + seen.received.wrong != 0;
    return seen;
  };
  bool interrupted = false;
  qualify::run_checks({.server_in_process = input.ConsumeBool()}, run,
                      [&](const qualify::Check& check) {
                        interrupted = interrupted || check.detail == "interrupted";
                        report.add(check);
                      });
  const bool passed = report.finish(interrupted);
  require(!passed || !wrong_bytes, "a device that delivered a wrong byte does not pass");
  require(json ? nlohmann::json::parse(out.str()).contains("error") != passed
               : printable(out.str(), true) == out.str(),
          "the report is well formed");
} catch (const ConfigError&) {
  return;  // The device does not open with these settings.
}

}  // namespace

void run(std::string_view input) {
  if (input.empty()) return;
  const std::string_view rest = input.substr(1);
  if (input[0] == 'n') return read_netlink(rest);
  if (input[0] == 'q') return judge_trials(rest);
  input[0] == 'p' ? choose_ports(machine_of(rest)) : check_machine(machine_of(rest));
}

// The linker puts these three in place of the system calls, so the kernel is never asked.

extern "C" ssize_t __wrap_send(int /*socket*/, const void* /*bytes*/, std::size_t size, int) {
  return static_cast<ssize_t>(size);
}

extern "C" ssize_t __wrap_recv(int /*socket*/, void* bytes, std::size_t room, int /*flags*/) {
  errno = EAGAIN;
  if (netlink_answers.empty()) return -1;
  const std::string_view answer =
      netlink_answers.substr(1, static_cast<std::uint8_t>(netlink_answers[0]));
  netlink_answers.remove_prefix(1 + answer.size());
  return static_cast<ssize_t>(answer.copy(static_cast<char*>(bytes), room));
}

// Every interface is Ethernet.
extern "C" int __wrap_ioctl(int /*socket*/, unsigned long what, ifreq* request) {
  if (what == SIOCGIFMTU) request->ifr_mtu = kInterfaceMtu;
  if (what == SIOCGIFHWADDR) request->ifr_hwaddr.sa_family = ARPHRD_ETHER;
  return 0;
}

}  // namespace ackclock::fuzz
