#include "tool/workload/transaction_schedule.h"

#include <algorithm>

namespace ackclock::workload {
namespace {

using Wide = __uint128_t;
constexpr Wide kNanosecondsInSecond = std::nano::den;

}  // namespace

std::uint64_t TransactionSchedule::due_within(Duration time, std::uint64_t rate) {
  const Wide product = static_cast<Wide>(std::max(time, Duration{}).count()) * rate;
  return static_cast<std::uint64_t>(
      std::min<Wide>((product + kNanosecondsInSecond - 1) / kNanosecondsInSecond, kEndless));
}

void TransactionSchedule::restart(Time zero, std::uint64_t count) {
  zero_ = zero;
  next_ = 0;
  end_ = own_below(count);
}

std::uint64_t TransactionSchedule::own_below(std::uint64_t transaction) const {
  const auto in_last_round = std::ranges::lower_bound(own_, transaction % streams_) - own_.begin();
  return transaction / streams_ * own_.size() + static_cast<std::uint64_t>(in_last_round);
}

Time TransactionSchedule::due_at(std::uint64_t transaction) const {
  const Wide after = std::min(transaction * kNanosecondsInSecond / rate_,
                              static_cast<Wide>((kNever - zero_).count()));
  return zero_ + Duration(static_cast<Duration::rep>(after));
}

Time TransactionSchedule::next_due() const {
  return due_at(next_ / own_.size() * streams_ + own_[next_ % own_.size()]);
}

std::uint64_t TransactionSchedule::overdue(Time now) const {
  return std::clamp(own_below(due_within(now - zero_, rate_)), next_, end_) - next_;
}

}  // namespace ackclock::workload
