#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

namespace ackclock::congestion {

// The largest value in the last few steps of a virtual time, such as a count of rounds.
template <typename T, int kLongestWindow>
class WindowedMaxFilter {
 public:
  // `time` never falls. A window of 1 holds only the values of `time` itself.
  T update(T value, std::int64_t time, int window_length = kLongestWindow) {
    if (time != time_) {
      const auto steps = static_cast<int>(std::min<std::int64_t>(time - time_, window_length));
      const auto end = by_age_.begin() + window_length;
      std::shift_right(by_age_.begin(), end, steps);
      std::fill_n(by_age_.begin(), steps, T{});
      std::fill(end, by_age_.end(), T{});
      max_ = *std::max_element(by_age_.begin(), end);
      time_ = time;
    }
    by_age_[0] = std::max(by_age_[0], value);
    return max_ = std::max(max_, value);
  }

 private:
  std::array<T, kLongestWindow> by_age_{};
  T max_{};
  std::int64_t time_ = 0;
};

}  // namespace ackclock::congestion
