#include "tool/html/outliers.h"

#include <algorithm>
#include <cmath>
#include <tuple>

namespace ackclock::html {
namespace {

// Of a normal distribution, this many median absolute deviations are 3.4 standard deviations.
constexpr double kDeviations = 5;
// Fewer hosts, or fewer pairs for each, say too little of how far the hosts' medians spread.
constexpr std::size_t kEnoughForMedians = 8;

// Of two middle values the higher, so that the slow half of an even split stands out. 0 for none.
double median_of(std::vector<double> values) {
  if (values.empty()) return 0;
  const auto middle = values.begin() + std::ssize(values) / 2;
  std::nth_element(values.begin(), middle, values.end());
  return *middle;
}

struct Spread {
  explicit Spread(std::vector<double> values) : median(median_of(values)) {
    for (double& value : values) value = std::abs(value - median);
    reach = kDeviations * median_of(std::move(values));
  }

  // However alike the rest are, 10% less is not slow. However unlike, half is.
  [[nodiscard]] double least_rate() const {
    return std::min(std::max(median - reach, 0.5 * median), 0.9 * median);
  }

  double median;
  double reach = 0;
};

double median_rate(const Matrix& matrix, const Matrix::Host& host) {
  std::vector<double> rates;
  rates.reserve(host.pairs.size());
  for (const std::uint32_t index : host.pairs) rates.push_back(matrix.cells[index].rate);
  return median_of(std::move(rates));
}

// Chance evens out over a host's many pairs, so it can stand out where none of them does.
double least_median_rate(const Matrix& matrix, std::size_t side) {
  std::vector<double> medians;
  for (const Matrix::Host& host : matrix.hosts.at(side)) {
    if (host.pairs.size() >= kEnoughForMedians) medians.push_back(median_rate(matrix, host));
  }
  if (medians.size() < kEnoughForMedians) return 0;
  const Spread spread(std::move(medians));
  return std::min(spread.least_rate(), 0.8 * spread.median);
}

// Names the hosts with the largest share of slow pairs first. The pairs of a host that is named
// then no longer count against their other ends.
void find_slow_hosts(const Matrix& matrix, Outliers& found) {
  const std::array least{least_median_rate(matrix, 0), least_median_rate(matrix, 1)};
  const auto slow_share = [&](const Outliers::SlowHost& suspect) {
    const std::size_t other = 1 - suspect.side;
    const Matrix::Host& host = matrix.hosts.at(suspect.side)[suspect.index];
    const double limit = host.pairs.size() < kEnoughForMedians ? 0 : least.at(suspect.side);
    double slow = 0;
    double all = 0;
    for (const std::uint32_t index : host.pairs) {
      const Matrix::Cell& cell = matrix.cells[index];
      if (found.blamed.at(other)[cell.ends.at(other)]) continue;
      ++all;
      slow += found.is_slow(cell) || cell.rate < limit ? 1 : 0;
    }
    return slow < 2 ? 0 : slow / all;
  };
  std::vector<std::pair<double, Outliers::SlowHost>> suspects;
  for (const std::size_t side : {Matrix::kSenders, Matrix::kReceivers}) {
    for (std::uint32_t index = 0; index < matrix.hosts.at(side).size(); ++index) {
      Outliers::SlowHost host{.side = side, .index = index};
      const double share = slow_share(host);
      if (share <= 0.5) continue;
      host.median = median_rate(matrix, matrix.hosts.at(side)[index]);
      suspects.emplace_back(share, host);
    }
  }
  std::ranges::stable_sort(suspects, {}, [](const auto& suspect) {
    return std::pair(-suspect.first, suspect.second.median);
  });
  for (const auto& suspect : suspects) {
    const Outliers::SlowHost& host = suspect.second;
    if (slow_share(host) <= 0.5) continue;
    found.blamed.at(host.side)[host.index] = true;
    found.hosts.push_back(host);
  }
  std::ranges::stable_sort(found.hosts, {}, &Outliers::SlowHost::median);
}

void find_slow_pairs(const Matrix& matrix, Outliers& found) {
  using Blame = Outliers::Blame;
  std::array<std::vector<bool>, 2> does_better;
  for (const std::size_t side : {Matrix::kSenders, Matrix::kReceivers}) {
    for (const Matrix::Host& host : matrix.hosts.at(side)) {
      does_better.at(side).push_back(std::ranges::any_of(
          host.pairs, [&](std::uint32_t index) { return !found.is_slow(matrix.cells[index]); }));
    }
  }
  const auto blame_for = [&](const Matrix::Cell& cell) {
    const auto [sender, receiver] = cell.ends;
    if (found.blamed[0][sender]) return Blame::sender;
    if (found.blamed[1][receiver]) return Blame::receiver;
    const bool receiver_can = does_better[1][receiver];
    if (does_better[0][sender]) return receiver_can ? Blame::pair : Blame::receiver_or_path;
    return receiver_can ? Blame::sender_or_path : Blame::unknown;
  };
  for (std::uint32_t index = 0; index < matrix.cells.size(); ++index) {
    const Matrix::Cell& cell = matrix.cells[index];
    if (found.is_slow(cell)) found.pairs.push_back({index, blame_for(cell)});
  }
  std::ranges::stable_sort(found.pairs, {}, [&](const Outliers::SlowPair& pair) {
    const Matrix::Cell& cell = matrix.cells[pair.cell];
    return std::pair(std::min(cell.rate, found.least_rate), -cell.p99);
  });
}

}  // namespace

Outliers Outliers::of(const Matrix& matrix) {
  std::vector<double> rates;
  std::vector<double> tails;
  for (const Matrix::Cell& cell : matrix.cells) {
    if (cell.ran()) rates.push_back(cell.rate);
    if (cell.p99 > 0) tails.push_back(cell.p99);
  }
  const Spread rate(rates);
  const Spread tail(std::move(tails));
  Outliers found{.compared = rates.size(),
                 .median = rate.median,
                 // A pair that moved nothing is slow, even if most did.
                 .least_rate = std::max(rate.least_rate(), 1e-9),
                 .median_p99 = tail.median,
                 .most_p99 = std::max(tail.median + tail.reach, 2 * tail.median),
                 .blamed = {std::vector<bool>(matrix.hosts[0].size()),
                            std::vector<bool>(matrix.hosts[1].size())}};
  for (const double each : rates) {
    found.fast += each > 2 * found.median ? 1 : 0;
    found.fastest = std::max(found.fastest, each);
  }
  find_slow_hosts(matrix, found);
  find_slow_pairs(matrix, found);
  return found;
}

}  // namespace ackclock::html
