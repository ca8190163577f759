#include "tool/html/merged_tables.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <functional>
#include <numeric>
#include <vector>

#include "tool/html/markup.h"
#include "tool/html/matrix_table.h"
#include "tool/html/plot.h"

namespace ackclock::html {
namespace {

constexpr std::size_t kRowsInView = 10;
constexpr std::size_t kMostRows = 2000;
constexpr std::array<std::string_view, 2> kSideNames{"Sender", "Receiver"};
// In the order of Outliers::Blame.
constexpr std::array<std::string_view, 6> kBlameTexts{
    "The sender",
    "The receiver",
    "This pair alone: both hosts do better with others",
    "The sender, or its path: the receiver does better with others",
    "The receiver, or its path: the sender does better with others",
    "Either host, or the path: no other pair tells them apart"};

using RowOf = std::function<std::string(std::size_t)>;

// The first `in_view` rows, and the others folded away. Nothing if there are none.
std::string long_table(const std::vector<std::string_view>& headings, std::size_t count,
                       const RowOf& row_of, std::string_view what,
                       std::size_t in_view = kRowsInView) {
  const auto rows = [&](std::size_t from, std::size_t to) {
    std::string html;
    for (; from < std::min(to, count); ++from) html += fmt::format("<tr>{}</tr>\n", row_of(from));
    return html.empty() ? html : bare_table(headings, html);
  };
  if (count <= in_view) return rows(0, count);
  const std::size_t listed = std::min(count, kMostRows);
  const std::string cut = listed == count
                              ? ""
                              : fmt::format("; {} more are only in the result's JSON",
                                            show_whole(static_cast<double>(count - listed)));
  return fmt::format(
      "{}<details><summary>{}{}</summary>{}</details>", rows(0, in_view),
      show_counted(listed - in_view, fmt::format("{}{}", in_view == 0 ? "" : "more ", what)), cut,
      rows(in_view, listed));
}

std::string words_cell(std::string_view text) {
  return fmt::format(R"(<td class="words">{}</td>)", text.empty() ? "–" : escape(text));
}

struct MergedTables {
  const Matrix& matrix;
  const Outliers& outliers;

  [[nodiscard]] std::string rate_cells(double rate) const {
    const auto share =
        outliers.median > 1e-9 ? std::optional(rate / outliers.median) : std::nullopt;
    return fmt::format("<td>{}</td>{}", show_pair_rate(matrix, rate), cell(share, show_percent));
  }

  [[nodiscard]] std::string headline() const {
    const std::string all = show_counted(outliers.compared, "pair");
    if (!outliers.pairs.empty() || !outliers.hosts.empty()) {
      return fmt::format(R"(<p class="warning">▼ Slow: {} of {}{}.</p>)",
                         show_whole(static_cast<double>(outliers.pairs.size())), all,
                         blamed_hosts(0) + blamed_hosts(1));
    }
    if (outliers.compared == 1) return "<p>There is one pair, and none to compare it with.</p>";
    return fmt::format("<p>No pair is slow beside the others, among {}.</p>", all);
  }

  [[nodiscard]] std::string blamed_hosts(std::size_t side) const {
    const auto count = static_cast<std::size_t>(
        std::ranges::count(outliers.hosts, side, &Outliers::SlowHost::side));
    return count == 0 ? "" : ", " + show_counted(count, side == 0 ? "sender" : "receiver");
  }

  [[nodiscard]] std::string cautions() const {
    std::string html;
    if (!matrix.left_out.empty()) {
      const auto failed = static_cast<std::size_t>(
          std::ranges::count(matrix.left_out, "failed", &results::Merged::LeftOut::reason));
      html += fmt::format(R"(<p class="error">✗ Left out of every figure: {}{}.</p>)",
                          show_counted(matrix.left_out.size(), "result"),
                          failed == 0 ? "" : fmt::format(", of which {} failed", failed));
    }
    if (outliers.fast != 0) {
      html += fmt::format(
          "<p>Above twice the median: {}, with up to {}. If that is the right rate, most pairs are "
          "slow.</p>",
          show_counted(outliers.fast, "pair"), show_pair_rate(matrix, outliers.fastest));
    }
    if (matrix.mixes_streams) {
      html += "<p>The tests had different numbers of streams, which can explain a difference.</p>";
    }
    return html;
  }

  [[nodiscard]] std::string slow_hosts() const {
    const auto row = [this](std::size_t at) {
      const Outliers::SlowHost& slow = outliers.hosts[at];
      const Matrix::Host& host = matrix.hosts.at(slow.side)[slow.index];
      const auto count = std::ranges::count_if(host.pairs, [this](std::uint32_t index) {
        return outliers.is_slow(matrix.cells[index]);
      });
      return fmt::format("<td>{} <b>{}</b></td>{}<td>{} of {}</td>", kSideNames.at(slow.side),
                         escape(host.name), rate_cells(slow.median), count, host.pairs.size());
    };
    return long_table({"Slow host", "Its median pair", "Of the median", "Slow pairs"},
                      outliers.hosts.size(), row, "slow host");
  }

  // Those that no slow host explains come first, or a host's many would bury them.
  [[nodiscard]] std::string slow_pairs() const {
    std::vector<Outliers::SlowPair> pairs = outliers.pairs;
    const auto of_hosts = std::stable_partition(pairs.begin(), pairs.end(), [](const auto& pair) {
      return pair.blame >= Outliers::Blame::pair;
    });
    const bool timed = outliers.median_p99 > 0;
    const auto row = [&](std::size_t at) {
      const Matrix::Cell& pair = matrix.cells[pairs[at].cell];
      const auto p99 = pair.p99 > 0 ? std::optional(pair.p99) : std::nullopt;
      return fmt::format("<td>{} → {}</td>{}{}{}", escape(matrix.host_of(pair, 0).name),
                         escape(matrix.host_of(pair, 1).name), rate_cells(pair.rate),
                         timed ? cell(p99, show_latency) : "",
                         words_cell(kBlameTexts.at(static_cast<std::size_t>(pairs[at].blame))));
    };
    std::vector<std::string_view> headings{"Slow pair", "Rate", "Of the median", "To blame"};
    if (timed) headings.insert(headings.end() - 1, "p99");
    return long_table(headings, pairs.size(), row, "slow pair",
                      std::min(static_cast<std::size_t>(of_hosts - pairs.begin()), kRowsInView));
  }

  [[nodiscard]] std::string rule() const {
    std::string text = fmt::format(
        "The median pair has {}, and one under {} is slow. That is five median absolute deviations "
        "less, but at least 10% and at most 50% less.",
        show_pair_rate(matrix, outliers.median),
        show_pair_rate(matrix, outliers.median > 0 ? outliers.least_rate : 0));
    if (outliers.median <= 0) text = "Most pairs moved nothing, and each of those is slow.";
    if (outliers.median_p99 > 0) {
      text += fmt::format(
          " So is one whose p99 is above {}: five such deviations above the median p99 of {}, and "
          "at least twice it.",
          show_latency(outliers.most_p99), show_latency(outliers.median_p99));
    }
    return text +
           " A host is slow if two or more of its pairs, and over half, are slow with no other "
           "host to blame; or if, among many hosts, its median pair is slow beside theirs.";
  }

  [[nodiscard]] std::string host_totals(std::size_t side) const {
    const std::vector<Matrix::Host>& hosts = matrix.hosts.at(side);
    std::vector<std::size_t> order(hosts.size());
    std::iota(order.begin(), order.end(), 0);
    std::ranges::stable_sort(order, {}, [&hosts](std::size_t at) { return hosts[at].total; });
    const auto row = [&](std::size_t at) {
      const Matrix::Host& host = hosts[order[at]];
      return fmt::format("<td>{}<td>{}<td>{}<td>{}", escape(host.name),
                         show_pair_rate(matrix, host.total), host.pairs.size(), host.failed);
    };
    return long_table({kSideNames.at(side), "Total", "Pairs", "Failed tests"}, hosts.size(), row,
                      side == 0 ? "sender" : "receiver", 0);
  }

  [[nodiscard]] std::string left_out() const {
    const auto row = [this](std::size_t at) {
      const results::Merged::LeftOut& test = matrix.left_out[at];
      std::string reason = test.reason;
      std::ranges::replace(reason, '_', ' ');
      return fmt::format(R"(<td>{}<small>{}</small></td>{}{}{})", escape(test.file),
                         escape(test.detail), words_cell(reason), words_cell(test.sender),
                         words_cell(test.receiver));
    };
    return long_table({"File", "Reason", "Sender", "Receiver"}, matrix.left_out.size(), row,
                      "result");
  }
};

std::string sections_of(const Matrix& matrix, const std::string& whose) {
  const Outliers outliers = Outliers::of(matrix);
  const MergedTables tables{matrix, outliers};
  const auto section = [&whose](std::string_view title, const std::string& body) {
    if (body.empty()) return body;
    return fmt::format("<section class=\"merged\"><h2>{}{}</h2>{}</section>\n", title, whose, body);
  };
  return section("Outliers",
                 fmt::format("{}{}{}{}<small>{}</small>", tables.headline(), tables.cautions(),
                             tables.slow_hosts(), tables.slow_pairs(), tables.rule())) +
         matrix_section("Senders by receivers" + whose, matrix, outliers) +
         section("Each host, the lowest total first",
                 tables.host_totals(Matrix::kSenders) + tables.host_totals(Matrix::kReceivers)) +
         section("Left out", tables.left_out());
}

}  // namespace

std::string merged_sections(std::span<const Run> runs) {
  std::string html;
  std::size_t track = 0;
  for (const Run& run : runs) {
    if (run.matrix)
      html += sections_of(*run.matrix, runs.size() == 1 ? "" : ": " + named(run, track));
    track += run.tracks.size();
  }
  return html;
}

}  // namespace ackclock::html
