#pragma once

#include <atomic>
#include <cstdint>
#include <span>
#include <type_traits>
#include <vector>

namespace ackclock::results::merge {

// A temporary file for the inputs' intervals and histograms. They are needed only once all the
// inputs have been seen, and a pipe cannot be read twice. Safe from any thread.
//
// Its functions throw std::system_error, which cannot be taken for a fault of an input.
class Spool {
 public:
  // Some consecutive values in the file.
  template <typename T>
  struct Array {
    static_assert(std::is_trivially_copyable_v<T>);
    std::uint64_t offset = 0;
    std::uint64_t size = 0;
  };

  Spool();
  Spool(const Spool&) = delete;
  Spool& operator=(const Spool&) = delete;
  ~Spool();

  // An empty array, to which that many values may be appended.
  template <typename T>
  Array<T> reserve(std::uint64_t count) {
    return {.offset = end_.fetch_add(count * sizeof(T))};
  }

  template <typename T>
  void append(Array<T>& array, const std::vector<T>& values) {
    write_bytes(array.offset + array.size * sizeof(T), std::as_bytes(std::span(values)));
    array.size += values.size();
  }

  template <typename T>
  [[nodiscard]] std::vector<T> read(Array<T> array, std::uint64_t first,
                                    std::uint64_t count) const {
    std::vector<T> values(count);
    read_bytes(array.offset + first * sizeof(T), std::as_writable_bytes(std::span(values)));
    return values;
  }

 private:
  void write_bytes(std::uint64_t offset, std::span<const std::byte> bytes) const;
  void read_bytes(std::uint64_t offset, std::span<std::byte> bytes) const;

  int file_;
  std::atomic<std::uint64_t> end_ = 0;
};

}  // namespace ackclock::results::merge
