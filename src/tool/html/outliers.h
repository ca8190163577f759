// Which of a matrix's pairs stand out, and whether a host is to blame. docs/report.md has the
// rules.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "tool/html/matrix.h"

namespace ackclock::html {

struct Outliers {
  enum class Blame : std::uint8_t {
    sender,  // These two are the matrix's sides: most of that host's pairs are slow.
    receiver,
    pair,              // Both hosts have other pairs, which are not slow.
    sender_or_path,    // The sender has no such pair to show that it can do better.
    receiver_or_path,  // Or the receiver has none.
    unknown,           // Or neither has.
  };

  struct SlowHost {
    std::size_t side = 0;
    std::uint32_t index = 0;
    double median = 0;  // Of its pairs' rates.
  };
  struct SlowPair {
    std::uint32_t cell = 0;
    Blame blame = Blame::unknown;
  };

  static Outliers of(const Matrix& matrix);

  [[nodiscard]] bool is_slow(const Matrix::Cell& cell) const {
    return cell.ran() && (cell.rate < least_rate || (most_p99 > 0 && cell.p99 > most_p99));
  }

  std::size_t compared = 0;  // The cells that ran.
  double median = 0;
  double least_rate = 0;
  double median_p99 = 0;  // This and the next are 0 without latencies.
  double most_p99 = 0;
  std::size_t fast = 0;  // Pairs with more than twice the median rate.
  double fastest = 0;
  std::vector<SlowHost> hosts;  // The slowest first, as in the next.
  std::vector<SlowPair> pairs;
  std::array<std::vector<bool>, 2> blamed;  // By side and host: whether it is among `hosts`.
};

}  // namespace ackclock::html
