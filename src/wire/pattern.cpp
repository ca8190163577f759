#include "wire/pattern.h"

#include <numeric>
#include <random>

namespace ackclock::wire {
namespace {

struct Tables {
  std::array<std::uint8_t, Pattern::kRegionSize> bytes{};
  std::array<std::uint16_t, Pattern::kRegionSize + 1> sums{};

  Tables() {
    // The standard fixes this generator's output, so every build has the same pattern.
    std::mt19937 random;  // NOLINT(cert-msc32-c,cert-msc51-cpp)
    for (std::size_t i = 0; i < bytes.size(); ++i) {
      bytes[i] =
          i < Pattern::kPeriod ? static_cast<std::uint8_t>(random()) : bytes[i - Pattern::kPeriod];
      sums[i + 1] = fold(sums[i] + (std::uint64_t{bytes[i]} << (i % 2 * 8)));
    }
  }
};

}  // namespace

Pattern::Pattern(std::shared_ptr<Region> region)
    : region_(std::move(region)), bytes_(region_->bytes.data()) {
  static const Tables tables;
  std::copy(tables.bytes.begin(), tables.bytes.end(), region_->bytes.begin());
  sums_ = tables.sums.data();
}

std::size_t Pattern::mismatches(std::uint64_t offset, ByteView data) const {
  std::size_t count = 0;
  while (!data.empty()) {
    const ByteView expected = view(offset, std::min(data.size(), kLongestView));
    if (!kernels().same(expected.data(), data.data(), expected.size())) {
      count = std::inner_product(expected.begin(), expected.end(), data.begin(), count,
                                 std::plus<>(), std::not_equal_to<>());
    }
    offset += expected.size();
    data = data.subspan(expected.size());
  }
  return count;
}

}  // namespace ackclock::wire
