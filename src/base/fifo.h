#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <memory>

namespace ackclock {

// A queue whose items keep their index for life. Unlike std::deque, it takes no memory until it
// holds more than `kInline`, and none once it has reached its working size.
template <typename T, std::uint32_t kInline>
class Fifo {
 public:
  using Index = std::uint32_t;  // It wraps.
  static_assert(std::has_single_bit(kInline));

  [[nodiscard]] Index first() const { return first_; }
  [[nodiscard]] Index end() const { return end_; }
  [[nodiscard]] std::uint32_t size() const { return end_ - first_; }
  [[nodiscard]] bool empty() const { return first_ == end_; }
  [[nodiscard]] bool holds(Index index) const { return index - first_ < size(); }

  T& operator[](Index index) { return heap_ ? heap_[index & mask_] : inline_[index & mask_]; }
  const T& operator[](Index index) const { return const_cast<Fifo&>(*this)[index]; }
  T& front() { return (*this)[first_]; }
  T& back() { return (*this)[end_ - 1]; }
  [[nodiscard]] const T& back() const { return (*this)[end_ - 1]; }

  void push_back(T item) { append() = std::move(item); }
  // The new item has the value of an old one.
  T& append() {
    if (size() > mask_) grow();
    return (*this)[end_++];
  }
  // These two leave the item as it is, until its place is taken.
  void pop_front() { ++first_; }
  void pop_back() { --end_; }

 private:
  using Array = T[];  // NOLINT(modernize-avoid-c-arrays): a vector is three times the size.

  [[gnu::noinline]] void grow() {
    const std::uint32_t mask = 4 * mask_ + 3;
    auto larger = std::make_unique<Array>(std::size_t{mask} + 1);
    for (Index i = first_; i != end_; ++i) larger[i & mask] = std::move((*this)[i]);
    heap_ = std::move(larger);
    mask_ = mask;
  }

  std::unique_ptr<Array> heap_;
  Index first_ = 0;
  Index end_ = 0;
  std::uint32_t mask_ = kInline - 1;
  std::array<T, kInline> inline_{};
};

}  // namespace ackclock
