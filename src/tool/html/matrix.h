// A merged result's pairs, arranged by sender and receiver.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <vector>

#include "tool/results/merged.h"

namespace ackclock::html {

struct Matrix {
  // The two sides, as indices of `hosts` and `Cell::ends`.
  static constexpr std::size_t kSenders = 0;
  static constexpr std::size_t kReceivers = 1;

  // All the tests from one host to another. Rates are in bits, or transactions, a second.
  struct Cell {
    std::array<std::uint32_t, 2> ends{};
    std::uint32_t merged = 0;  // The figures are of these tests alone.
    std::uint32_t failed = 0;
    std::uint32_t left_out = 0;  // For another reason than failure.
    double rate = 0;
    double p99 = 0;  // Of transactions, in seconds: the highest of its tests', or 0.
    std::uint64_t failed_transactions = 0;

    [[nodiscard]] bool ran() const { return merged != 0; }
  };

  struct Host {
    std::string name;
    std::vector<std::uint32_t> pairs;  // Its cells that ran.
    double total = 0;
    std::uint32_t failed = 0;  // Tests, with those whose other end is not known.
  };

  static Matrix of(const results::Merged& merged, bool transactions);

  [[nodiscard]] const Host& host_of(const Cell& cell, std::size_t side) const {
    return hosts.at(side)[cell.ends.at(side)];
  }

  std::array<std::vector<Host>, 2> hosts;  // IPv4, then IPv6, then names; each in numeric order.
  std::vector<Cell> cells;                 // By sender, then by receiver.
  std::vector<results::Merged::LeftOut> left_out;
  std::size_t without_cell = 0;  // Those of `left_out` that do not name both ends.
  bool transactions = false;
  bool mixes_streams = false;  // The tests did not all have as many streams.
};

}  // namespace ackclock::html
