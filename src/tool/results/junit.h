// --junit: the outcomes of --expect, in the XML that CI systems read.
#pragma once

#include <fstream>

#include "tool/results/result.h"

namespace ackclock::results {

// One test, with a case for each expectation. One more is for a failure, or if there are none.
struct JunitSuite {
  static JunitSuite of(std::string name, const Result& result);

  std::string name;
  double seconds = 0;
  std::string error;
  std::vector<Outcome> outcomes;
};

std::string print_junit(std::span<const JunitSuite> suites);

class JunitFile {
 public:
  // Empties the file, so that an earlier run's cannot pass for this one's. An empty `path` is no
  // file. Both throw Error if it cannot be written.
  explicit JunitFile(std::string path);
  void write(std::span<const JunitSuite> suites);

 private:
  void require_good() const;

  std::string path_;
  std::ofstream file_;
};

}  // namespace ackclock::results
