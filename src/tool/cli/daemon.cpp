#include "tool/cli/daemon.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <csignal>
#include <cstdio>
#include <cstring>
#include <tuple>

#include "ackclock/types.h"
#include "base/text.h"

namespace ackclock::cli {
namespace {

[[noreturn]] void exit_with_child(pid_t child, const Descriptor& from_child) {
  char ready = 0;
  if (read(from_child.get(), &ready, 1) == 1) std::_Exit(0);
  int status = 0;
  const bool exited = waitpid(child, &status, 0) == child && WIFEXITED(status);
  std::_Exit(exited ? WEXITSTATUS(status) : 1);
}

}  // namespace

Daemon::Daemon() : null_(open("/dev/null", O_RDWR | O_CLOEXEC)) {
  std::array<int, 2> ends{};
  std::signal(SIGCHLD, SIG_DFL);  // If it were ignored, the child's status would be lost.
  std::fflush(nullptr);
  const pid_t child = null_.valid() && pipe2(ends.data(), O_CLOEXEC) == 0 ? fork() : -1;
  if (child < 0) throw Error(fmt::format("cannot become a daemon (-D): {}", std::strerror(errno)));
  const Descriptor from_child(ends[0]);
  to_parent_ = Descriptor(ends[1]);
  if (child != 0) {
    to_parent_ = Descriptor();
    exit_with_child(child, from_child);
  }
  setsid();
  dup2(null_.get(), STDIN_FILENO);
  dup2(null_.get(), STDOUT_FILENO);
}

void Daemon::ready() {
  dup2(null_.get(), STDERR_FILENO);
  std::ignore = write(to_parent_.get(), "", 1);
}

PidFile::PidFile(std::string path)
    : path_(std::move(path)), file_(open(path_.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0644)) {
  const auto failure = [this](std::string_view why) {
    return Error(fmt::format("cannot write the PID file '{}' (-I): {}", printable(path_), why));
  };
  struct stat status {};
  if (!file_.valid() || fstat(file_.get(), &status) != 0) throw failure(std::strerror(errno));
  if (!S_ISREG(status.st_mode)) throw failure("it is not a regular file");
  const bool locked = flock(file_.get(), LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK;

  std::string old(32, '\0');
  old.resize(std::max<ssize_t>(read(file_.get(), old.data(), old.size()), 0));
  const std::string_view digits = trim(old);
  pid_t other = 0;
  if (std::from_chars(digits.begin(), digits.end(), other).ptr != digits.end() || other < 0) {
    throw failure("it holds something else; name another file");
  }
  if (!locked || (other != 0 && other != getpid() && (kill(other, 0) == 0 || errno == EPERM))) {
    throw failure(fmt::format("another instance appears to be running, as process {}", other));
  }
  const std::string own = std::to_string(getpid());
  if (ftruncate(file_.get(), 0) != 0 ||
      pwrite(file_.get(), own.data(), own.size(), 0) != std::ssize(own)) {
    throw failure(std::strerror(errno));
  }
}

PidFile::~PidFile() { unlink(path_.c_str()); }

}  // namespace ackclock::cli
