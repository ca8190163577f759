// Which transactions one core has yet to begin, and when each is due.
#pragma once

#include <cstdint>
#include <limits>
#include <vector>

#include "base/time.h"

namespace ackclock::workload {

// A test's transactions are numbered from 0 and dealt to its streams in turn. A core takes those of
// its own streams, and gives each to whichever of them is free. So the cores need not talk.
class TransactionSchedule {
 public:
  static constexpr std::uint64_t kEndless = std::numeric_limits<std::int64_t>::max();

  // `own` lists the core's streams in rising order. `rate` is a second, over all `streams`.
  TransactionSchedule(std::vector<std::uint32_t> own, std::uint32_t streams, std::uint64_t rate)
      : own_(std::move(own)), streams_(streams), rate_(rate) {}

  // How many fall due in `time`, at that rate.
  static std::uint64_t due_within(Duration time, std::uint64_t rate);

  // Begins again with transaction 0, which is due at `zero`. The test has `count` in all.
  void restart(Time zero, std::uint64_t count);
  // The core's next transaction is under way.
  void advance() { ++next_; }
  void stop() { end_ = next_; }

  [[nodiscard]] bool has_next() const { return next_ < end_; }
  // These three need a rate.
  [[nodiscard]] Time next_due() const;
  [[nodiscard]] Time due_at(std::uint64_t transaction) const;
  // How many of the core's were due before `now`, and are not under way.
  [[nodiscard]] std::uint64_t overdue(Time now) const;

 private:
  [[nodiscard]] std::uint64_t own_below(std::uint64_t transaction) const;

  std::vector<std::uint32_t> own_;
  std::uint32_t streams_;
  std::uint64_t rate_;
  Time zero_{};
  std::uint64_t next_ = 0;  // These two count only the core's own.
  std::uint64_t end_ = 0;
};

}  // namespace ackclock::workload
