// Results written by hand, and what merging them gives.
#pragma once

#include <fmt/core.h>

#include <nlohmann/json.hpp>
#include <numeric>
#include <sstream>
#include <string>
#include <utility>
#include <vector>

#include "tool/results/json.h"
#include "tool/results/merge/merge.h"

namespace ackclock::test {

inline constexpr std::int64_t kSomeDay = 1'800'000'000'000;  // In milliseconds.

// A test from 198.18.0.`host` to 198.18.1.1, as iperf3 writes it.
struct HandMade {
  int host = 1;
  std::int64_t start_ms = 0;
  std::vector<std::uint64_t> bytes = std::vector<std::uint64_t>(10, 1000);  // In each interval.
  std::int64_t interval_ms = 1000;

  [[nodiscard]] std::uint64_t total() const {
    return std::accumulate(bytes.begin(), bytes.end(), std::uint64_t{0});
  }
  [[nodiscard]] std::int64_t end_ms() const { return start_ms + interval_ms * std::ssize(bytes); }

  [[nodiscard]] nlohmann::json client() const { return document(true); }
  [[nodiscard]] nlohmann::json server() const { return document(false); }

 private:
  [[nodiscard]] nlohmann::json span(std::size_t first, std::size_t end, std::uint64_t count) const {
    const double interval = static_cast<double>(interval_ms) / 1e3;
    return {{"start", static_cast<double>(first) * interval},
            {"end", static_cast<double>(end) * interval},
            {"bytes", count}};
  }

  [[nodiscard]] nlohmann::json document(bool of_client) const {
    const std::string client_end = of_client ? "local" : "remote";
    const std::string server_end = of_client ? "remote" : "local";
    nlohmann::json json;
    nlohmann::json& start = json["start"];
    start["version"] = "iperf 3.19";
    start["cookie"] = fmt::format("cookie of {}", host);
    start["connected"][0] = {{client_end + "_host", fmt::format("198.18.0.{}", host)},
                             {client_end + "_port", 40000},
                             {server_end + "_host", "198.18.1.1"},
                             {server_end + "_port", 5201}};
    start[of_client ? "connecting_to" : "accepted_connection"] = {{"host", "peer"}};
    start["timestamp"] = {{"timesecs", (kSomeDay + start_ms) / 1000},
                          {"timemillisecs", kSomeDay + start_ms}};
    start["test_start"] = {{"duration", static_cast<double>(end_ms() - start_ms) / 1e3}};
    for (std::size_t index = 0; index < bytes.size(); ++index) {
      json["intervals"][index]["sum"] = span(index, index + 1, bytes[index]);
    }
    json["end"]["sum_received"] = span(0, bytes.size(), total());
    json["end"]["sum_sent"] = span(0, bytes.size(), of_client ? total() : 0);
    if (of_client) json["end"]["sum_sent"]["retransmits"] = 10;
    return json;
  }
};

using NamedTexts = std::vector<std::pair<std::string, std::string>>;

inline results::Result merge_texts(const NamedTexts& files) {
  results::merge::Catalog catalog;
  for (const auto& [name, text] : files) {
    std::istringstream input(text);
    catalog.read(input, name);
  }
  return results::merge::merge_results(catalog);
}

// The files are called a, b, c and so on.
inline results::Result merge_documents(const std::vector<nlohmann::json>& documents) {
  NamedTexts files;
  for (const nlohmann::json& document : documents) {
    files.emplace_back(std::string(1, static_cast<char>('a' + files.size())), document.dump());
  }
  return merge_texts(files);
}

inline std::string document_of(const results::Result& result) {
  std::string text;
  results::JsonPrinter out(results::JsonPrinter::Layout::indented,
                           [&text](std::string_view piece) { text += piece; });
  results::json::write_document(result, out);
  return text;
}

inline std::vector<std::uint64_t> interval_bytes(const results::Result& result) {
  std::vector<std::uint64_t> bytes;
  result.intervals.for_each([&](const run::Interval& one) { bytes.push_back(one.sums[0].bytes); });
  return bytes;
}

inline const run::StreamTotals& received(const results::Result& result) {
  return result.directions.at(0).sum.receiver;
}

inline const results::Merged& merged_of(const results::Result& result) {
  if (!result.merged) throw Error("the result is not a merged one");
  return *result.merged;
}

}  // namespace ackclock::test
