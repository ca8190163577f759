// iperf3's -D and -I.
#pragma once

#include <string>

#include "base/descriptor.h"

namespace ackclock::cli {

// Goes on in a child with a session of its own. The parent exits with 0 once the child is ready,
// or else with the child's status, so that a server that cannot start is seen to fail. Make it
// before any thread.
class Daemon {
 public:
  Daemon();
  // From here on, standard error is discarded too.
  void ready();

 private:
  Descriptor null_;
  Descriptor to_parent_;
};

// Holds this process's id for as long as it lasts.
class PidFile {
 public:
  // Throws Error if the file names a process that is running, or holds anything but a number.
  explicit PidFile(std::string path);
  PidFile(const PidFile&) = delete;
  PidFile& operator=(const PidFile&) = delete;
  ~PidFile();

 private:
  std::string path_;
  Descriptor file_;  // Locked, against two that start at once.
};

}  // namespace ackclock::cli
