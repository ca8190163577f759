#include "driver/dpdk/eal/eal.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <fmt/format.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_hypervisor.h>
#include <rte_log.h>
#include <rte_version.h>
#include <sys/wait.h>

#include <algorithm>
#include <atomic>
#include <deque>
#include <mutex>

#include "base/log.h"
#include "base/text.h"
#include "driver/dpdk/eal/cpus.h"

namespace ackclock::dpdk {
namespace {

struct Log {
  std::mutex mutex;
  std::deque<std::string> errors;
  std::string_view explanation;
  bool verbose = false;
};

// DPDK's threads write to it until the process ends.
Log& dpdk_log() {
  static Log& log = *new Log;
  return log;
}

// These follow every driver's own error message.
bool is_generic_error(std::string_view line) {
  return line.starts_with("EAL: Driver cannot attach") || line.starts_with("EAL: Failed to attach");
}

// For errors whose own words do not say what to do.
std::string_view explanation_of(std::string_view line) {
  // ice/ice_ethdev.c: ice_dev_init().
  if (line.find("Failed to load the DDP package") == line.npos) return "";
  return ": Intel's ice driver found no DDP package. Put it, uncompressed, at "
         "/lib/firmware/intel/ice/ddp/ice.pkg, or add ,safe-mode-support=1 to --dev to run "
         "without offloads and RSS";
}

ssize_t write_log(void* /*cookie*/, const char* text, std::size_t size) {
  constexpr std::size_t kKept = 4;
  Log& kept = dpdk_log();
  const std::lock_guard lock(kept.mutex);
  for (const std::string_view line : split({text, size}, '\n')) {
    if (line.empty()) continue;
    if (kept.verbose) log::info("{}", line);
    if (rte_log_cur_msg_loglevel() > static_cast<int>(RTE_LOG_ERR)) continue;
    if (kept.explanation.empty()) kept.explanation = explanation_of(line);
    if (is_generic_error(line) || std::ranges::count(kept.errors, line) != 0) continue;
    kept.errors.emplace_back(line);
    if (kept.errors.size() > kKept) kept.errors.pop_front();
  }
  return static_cast<ssize_t>(size);
}

// af_xdp's driver brings these libraries, which would print on standard error.
void capture_bpf_logs() {
  using Print = int (*)(int level, const char* format, va_list arguments);
  const Print print = [](int level, const char* format, va_list arguments) {
    constexpr std::array<std::uint32_t, 3> kLevels{RTE_LOG_ERR, RTE_LOG_INFO, RTE_LOG_DEBUG};
    return rte_vlog(kLevels[std::clamp(level, 0, 2)], RTE_LOGTYPE_USER1, format, arguments);
  };
  for (const auto& [file, setter] : {std::pair("libbpf.so.1", "libbpf_set_print"),
                                     std::pair("libxdp.so.1", "libxdp_set_print")}) {
    void* library = dlopen(file, RTLD_NOW | RTLD_NOLOAD);
    if (library == nullptr) continue;
    if (void* set = dlsym(library, setter)) reinterpret_cast<Print (*)(Print)>(set)(print);
    dlclose(library);
  }
}

// The EAL prints its usage on standard output, where -J's document must stand alone.
class OutputToErrors {
 public:
  OutputToErrors() {
    std::fflush(stdout);
    if (saved_.valid()) dup2(STDERR_FILENO, STDOUT_FILENO);
  }
  OutputToErrors(const OutputToErrors&) = delete;
  OutputToErrors& operator=(const OutputToErrors&) = delete;
  ~OutputToErrors() {
    std::fflush(stdout);
    if (saved_.valid()) dup2(saved_.get(), STDOUT_FILENO);
  }

 private:
  Descriptor saved_{dup(STDOUT_FILENO)};
};

// The only way to tell the EAL where its directory is.
class BaseInEnvironment {
 public:
  explicit BaseInEnvironment(const std::filesystem::path& base) {
    if (const char* value = std::getenv(kName); value != nullptr) before_ = value;
    setenv(kName, base.c_str(), 1);
  }
  BaseInEnvironment(const BaseInEnvironment&) = delete;
  BaseInEnvironment& operator=(const BaseInEnvironment&) = delete;
  ~BaseInEnvironment() { before_ ? setenv(kName, before_->c_str(), 1) : unsetenv(kName); }

 private:
  static constexpr const char* kName = "RUNTIME_DIRECTORY";
  std::optional<std::string> before_;
};

// The EAL does not make getopt() start afresh, so it would go on from the last word that the
// program parsed, whose memory may be free by now.
void forget_getopt_position(char* const* argv) {
  const int index = std::exchange(optind, 0);
  getopt(1, argv, "");
  optind = index;
}

int start_eal(std::vector<std::string>& words, std::vector<char*>& argv) {
  for (std::string& word : words) argv.push_back(word.data());
  argv.push_back(nullptr);
  forget_getopt_position(argv.data());
  return rte_eal_init(static_cast<int>(words.size()), argv.data());
}

// The EAL exits on --help, and from DPDK 25.11 on any option that it does not know. So a child
// process has it read the options first, with a bad one last to stop it from going further. 24.11
// reads log levels before all else, and 25.11 exits if any other option is given twice.
bool ends_the_process(std::vector<std::string> words) {
  constexpr int kReturned = 0;
  constexpr int kExited = 77;
  words.emplace_back(RTE_VERSION >= RTE_VERSION_NUM(25, 11, 0, 0)
                         ? "--log-level=ackclock:no-such-level"
                         : "--iova-mode=no-such-mode");
  std::fflush(nullptr);
  const pid_t child = fork();
  if (child == 0) {
    const int nowhere = open("/dev/null", O_WRONLY);
    for (const int stream : {STDOUT_FILENO, STDERR_FILENO}) dup2(nowhere, stream);
    std::atexit([] { _exit(kExited); });
    std::vector<char*> argv;
    start_eal(words, argv);
    _exit(kReturned);
  }
  int status = 0;
  while (child > 0 && waitpid(child, &status, 0) < 0 && errno == EINTR) {
  }
  return WIFEXITED(status) && WEXITSTATUS(status) == kExited;
}

std::vector<unsigned> spare_cpus(const std::vector<unsigned>& taken) {
  std::vector<unsigned> spare = allowed_cpus();
  std::erase_if(spare, [&](unsigned cpu) { return std::ranges::count(taken, cpu) != 0; });
  return spare.empty() ? allowed_cpus() : spare;
}

}  // namespace

Eal::Eal(const Settings& settings, EalNeeds needs, const std::vector<unsigned>& worker_cpus) {
  needs.spare_cpus = spare_cpus(worker_cpus);
  needs.file_prefix = directory_.prefix();
  std::vector<std::string> words = eal_arguments(settings, needs);
  // On Hyper-V this driver would take over the machine's interfaces unasked.
  if (rte_hypervisor_get() == RTE_HYPERVISOR_HYPERV &&
      (settings.spec + settings.eal).find("netvsc") == std::string::npos) {
    words.insert(words.begin(), "--vdev=net_vdev_netvsc,ignore=1");
  }

  const std::string shown = fmt::to_string(fmt::join(words, " "));
  words.insert(words.begin(), "ackclock");
  if (!settings.eal.empty() && ends_the_process(words)) {
    throw ConfigError("DPDK does not take --eal " + quote(settings.eal) +
                      "; `dpdk-testpmd --help` lists the options of its EAL");
  }

  static std::atomic<bool> started = false;
  if (started.exchange(true)) {
    throw Error("DPDK can start only once in a process; open the next endpoint in a new one");
  }
  dpdk_log().verbose = settings.verbose;
  rte_openlog_stream(fopencookie(nullptr, "w", {.write = write_log}));
  if (settings.verbose) log::info("EAL arguments: {}", shown);

  std::optional<OutputToErrors> quiet;
  if (!settings.eal.empty()) quiet.emplace();
  std::optional<BaseInEnvironment> base;
  if (!directory_.is_usual()) base.emplace(directory_.base());
  // DPDK's threads inherit these CPUs.
  const std::vector<unsigned> allowed = allowed_cpus();
  run_on(needs.spare_cpus);
  std::vector<char*> argv;
  const int used = start_eal(words, argv);
  const int error = rte_errno;
  run_on(allowed);

  if (used < 0 && error == EINVAL && !settings.eal.empty()) {
    throw ConfigError("DPDK does not take --eal " + quote(settings.eal) + take_dpdk_errors());
  }
  if (used < 0) throw Error("DPDK did not start" + take_dpdk_errors());
  if (static_cast<std::size_t>(used) + 1 < words.size()) {
    throw ConfigError("--eal has " + quote(argv[used + 1]) + ", which is not an option of DPDK's");
  }
  capture_bpf_logs();
}

std::string take_dpdk_errors() {
  Log& kept = dpdk_log();
  const std::lock_guard lock(kept.mutex);
  const std::deque<std::string> errors = std::exchange(kept.errors, {});
  const std::string_view explanation = std::exchange(kept.explanation, {});
  if (errors.empty()) return "";
  return fmt::format("{} (DPDK says: {})", explanation, fmt::join(errors, "; "));
}

}  // namespace ackclock::dpdk
