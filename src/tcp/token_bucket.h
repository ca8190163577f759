#pragma once

#include <cmath>

#include "tcp/context.h"

namespace ackclock::tcp {

// Lets bytes out at a rate that may change from one call to the next.
class TokenBucket {
 public:
  using Rate = double;  // Bytes a nanosecond.

  void reset(Time now, Bytes tokens) {
    filled_at_ = now;
    tokens_ = static_cast<double>(tokens);
  }

  // Returns the bytes that may go now. Time fills it up to `depth`; reset() may fill it further.
  Bytes fill(Time now, Rate rate, Bytes depth) {
    const double earned = static_cast<double>((now - filled_at_).count()) * rate;
    tokens_ = std::max(tokens_, std::min(tokens_ + earned, static_cast<double>(depth)));
    filled_at_ = now;
    return static_cast<Bytes>(tokens_);
  }

  [[nodiscard]] Time holds_at(Bytes size, Rate rate) const {
    const double wait = std::ceil((static_cast<double>(size) - tokens_) / rate);
    return filled_at_ + Duration(static_cast<std::int64_t>(wait) + 1);
  }

  void take(Bytes size) { tokens_ = std::max(tokens_ - static_cast<double>(size), 0.0); }
  // It may leave the bucket in debt.
  void borrow(Bytes size) { tokens_ -= static_cast<double>(size); }

 private:
  Time filled_at_{};
  double tokens_ = 0;
};

}  // namespace ackclock::tcp
