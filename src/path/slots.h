#pragma once

#include <cstdint>
#include <utility>
#include <vector>

namespace ackclock::path {

// Keeps items under numbers, to be taken out in any order. It grows to the most that it has held,
// and after that allocates nothing.
template <typename Item>
class Slots {
 public:
  using Index = std::uint32_t;

  [[nodiscard]] std::size_t size() const { return items_.size() - free_.size(); }
  [[nodiscard]] bool empty() const { return size() == 0; }
  Item& operator[](Index index) { return items_[index]; }

  // What the next put() returns.
  [[nodiscard]] Index next_index() const {
    return free_.empty() ? static_cast<Index>(items_.size()) : free_.back();
  }
  Index put(Item item) {
    const Index index = next_index();
    if (free_.empty()) {
      items_.push_back(std::move(item));
    } else {
      items_[index] = std::move(item);
      free_.pop_back();
    }
    return index;
  }
  Item take(Index index) {
    free_.push_back(index);
    return std::move(items_[index]);
  }

 private:
  std::vector<Item> items_;
  std::vector<Index> free_;
};

}  // namespace ackclock::path
