#include "tool/html/matrix.h"

#include <arpa/inet.h>

#include <algorithm>
#include <cstring>
#include <map>
#include <string_view>
#include <tuple>

namespace ackclock::html {
namespace {

struct HostOrder {
  explicit HostOrder(std::string_view text) : name(text) {
    const std::string address = name.substr(0, name.find('%'));
    if (inet_pton(AF_INET, address.c_str(), bytes.data()) == 1) {
      kind = 0;
    } else if (inet_pton(AF_INET6, address.c_str(), bytes.data()) == 1) {
      kind = 1;
    }
  }

  friend bool operator<(const HostOrder& a, const HostOrder& b) {
    const int by_numbers = strverscmp(a.name.c_str(), b.name.c_str());  // host9 before host10.
    return std::tuple(a.kind, a.bytes, by_numbers, std::string_view(a.name)) <
           std::tuple(b.kind, b.bytes, 0, std::string_view(b.name));
  }

  std::string name;
  int kind = 2;
  std::array<std::uint8_t, 16> bytes{};
};

using HostNumbers = std::map<std::string_view, std::uint32_t>;

// Puts the names in order, and gives each its place.
std::vector<Matrix::Host> number_hosts(HostNumbers& numbers) {
  std::vector<HostOrder> order;
  order.reserve(numbers.size());
  for (const auto& entry : numbers) order.emplace_back(entry.first);
  std::sort(order.begin(), order.end());
  std::vector<Matrix::Host> hosts;
  hosts.reserve(order.size());
  for (HostOrder& host : order) {
    numbers.at(host.name) = static_cast<std::uint32_t>(hosts.size());
    hosts.push_back({.name = std::move(host.name)});
  }
  return hosts;
}

// Makes one cell of those with the same ends.
void join_cells(std::vector<Matrix::Cell>& cells) {
  std::ranges::stable_sort(cells, {}, &Matrix::Cell::ends);
  std::size_t kept = 0;
  for (const Matrix::Cell& cell : cells) {
    if (kept == 0 || cells[kept - 1].ends != cell.ends) {
      cells[kept++] = cell;
      continue;
    }
    Matrix::Cell& sum = cells[kept - 1];
    sum.merged += cell.merged;
    sum.failed += cell.failed;
    sum.left_out += cell.left_out;
    sum.rate += cell.rate;
    sum.failed_transactions += cell.failed_transactions;
    sum.p99 = std::max(sum.p99, cell.p99);
  }
  cells.resize(kept);
}

void add_left_out(Matrix& matrix, const std::array<HostNumbers, 2>& numbers) {
  for (const results::Merged::LeftOut& test : matrix.left_out) {
    const bool failed = test.reason == "failed";
    Matrix::Cell cell{.failed = failed ? 1U : 0U, .left_out = failed ? 0U : 1U};
    std::size_t known = 0;
    for (const std::size_t side : {Matrix::kSenders, Matrix::kReceivers}) {
      const std::string& name = side == Matrix::kSenders ? test.sender : test.receiver;
      if (name.empty()) continue;
      ++known;
      cell.ends.at(side) = numbers.at(side).at(name);
      matrix.hosts.at(side)[cell.ends.at(side)].failed += cell.failed;
    }
    if (known == 2) {
      matrix.cells.push_back(cell);
    } else {
      ++matrix.without_cell;
    }
  }
}

}  // namespace

Matrix Matrix::of(const results::Merged& merged, bool transactions) {
  std::array<HostNumbers, 2> numbers;
  for (const results::Merged::Pair& pair : merged.pairs) {
    numbers[kSenders].try_emplace(merged.name(pair.sender));
    numbers[kReceivers].try_emplace(merged.name(pair.receiver));
  }
  for (const results::Merged::LeftOut& test : merged.left_out) {
    if (!test.sender.empty()) numbers[kSenders].try_emplace(test.sender);
    if (!test.receiver.empty()) numbers[kReceivers].try_emplace(test.receiver);
  }
  Matrix matrix{.hosts = {number_hosts(numbers[kSenders]), number_hosts(numbers[kReceivers])},
                .left_out = merged.left_out,
                .transactions = transactions};
  matrix.cells.reserve(merged.pairs.size() + merged.left_out.size());
  for (const results::Merged::Pair& pair : merged.pairs) {
    matrix.cells.push_back(
        {.ends = {numbers[kSenders].at(merged.name(pair.sender)),
                  numbers[kReceivers].at(merged.name(pair.receiver))},
         .merged = 1,
         .rate = transactions ? pair.per_second.value_or(0) : pair.bits_per_second,
         .p99 = transactions ? to_seconds(pair.p99.value_or(Duration{})) : 0,
         .failed_transactions = pair.failed});
    matrix.mixes_streams |= pair.streams != merged.pairs.front().streams;
  }
  add_left_out(matrix, numbers);
  join_cells(matrix.cells);
  for (std::uint32_t index = 0; index < matrix.cells.size(); ++index) {
    const Cell& cell = matrix.cells[index];
    if (!cell.ran()) continue;
    for (const std::size_t side : {kSenders, kReceivers}) {
      Host& host = matrix.hosts.at(side)[cell.ends.at(side)];
      host.pairs.push_back(index);
      host.total += cell.rate;
    }
  }
  return matrix;
}

}  // namespace ackclock::html
