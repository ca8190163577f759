#include "tool/html/matrix_table.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <span>
#include <vector>

#include "telemetry/formatting.h"
#include "tool/html/markup.h"
#include "tool/html/plot.h"

namespace ackclock::html {
namespace {

constexpr std::size_t kMostLines = 48;           // Rows or columns; that many fit the page's width.
constexpr std::size_t kMostColumnsWithText = 8;  // With more, a cell has room for only a sign.
// Where one shade ends and the next begins, in medians.
constexpr std::array kShadeLimits{0.5, 0.9, 1.1, 2.0};

constexpr std::string_view kSlowSign = "▼";
constexpr std::string_view kFailedSign = "✗";
constexpr std::string_view kLeftOutSign = "○";

// How much of the names' common beginning the headings leave out. Short names stay whole.
std::size_t hidden_prefix(const Matrix& matrix) {
  constexpr std::size_t kLongestWholeName = 20;
  std::string_view common = matrix.hosts[0].front().name;
  std::size_t longest = 0;
  for (const std::vector<Matrix::Host>& side : matrix.hosts) {
    for (const Matrix::Host& host : side) {
      common = {common.begin(), std::ranges::mismatch(common, host.name).in1};
      longest = std::max(longest, host.name.size());
    }
  }
  const std::size_t cut = common.find_last_of(":.-");
  return longest <= kLongestWholeName || cut == std::string_view::npos ? 0 : cut;
}

// The rows, or the columns. Each is a run of neighbouring hosts.
struct MatrixLines {
  explicit MatrixLines(const std::vector<Matrix::Host>& all) : hosts(all) {
    while (count() > kMostLines) each *= 2;
  }

  [[nodiscard]] std::size_t count() const { return (hosts.size() + each - 1) / each; }
  [[nodiscard]] std::span<const Matrix::Host> at(std::size_t line) const {
    return hosts.subspan(line * each, std::min(each, hosts.size() - line * each));
  }
  [[nodiscard]] double total(std::size_t line) const {
    double sum = 0;
    for (const Matrix::Host& host : at(line)) sum += host.total;
    return sum;
  }

  std::span<const Matrix::Host> hosts;
  std::size_t each = 1;
};

// What one cell of the table holds. It shows its worst pair, so that a group hides none.
struct MatrixBlock {
  const Matrix::Cell* worst = nullptr;
  std::size_t ran = 0;
  std::size_t slow = 0;
  std::size_t failed = 0;
  std::size_t left_out = 0;
  std::uint64_t failed_transactions = 0;

  void add(const Matrix::Cell& cell, const Outliers& outliers) {
    failed += cell.failed;
    left_out += cell.left_out;
    failed_transactions += cell.failed_transactions;
    if (!cell.ran()) return;
    ++ran;
    slow += outliers.is_slow(cell) ? 1 : 0;
    const auto rank = [&outliers](const Matrix::Cell& one) {
      return std::pair(!outliers.is_slow(one), one.rate);
    };
    if (worst == nullptr || rank(cell) < rank(*worst)) worst = &cell;
  }
};

class MatrixTable {
 public:
  MatrixTable(const Matrix& matrix, const Outliers& outliers)
      : matrix_(matrix),
        outliers_(outliers),
        lines_{MatrixLines(matrix.hosts[0]), MatrixLines(matrix.hosts[1])},
        prefix_(hidden_prefix(matrix)),
        dense_(lines_[1].count() > kMostColumnsWithText) {}

  [[nodiscard]] std::string draw() const {
    const auto& [rows, columns] = lines_;
    std::vector<MatrixBlock> blocks(rows.count() * columns.count());
    for (const Matrix::Cell& cell : matrix_.cells) {
      blocks[cell.ends[0] / rows.each * columns.count() + cell.ends[1] / columns.each].add(
          cell, outliers_);
    }
    std::string html = fmt::format(
        R"(<table class="matrix{}"><tr><td class="corner">Receivers →<br>Senders ↓</td>)",
        dense_ ? " dense" : "");
    for (std::size_t column = 0; column < columns.count(); ++column) {
      html += heading(Matrix::kReceivers, column);
    }
    html += R"(<th scope="col" class="total">Total</th></tr>)";
    double total = 0;
    for (std::size_t row = 0; row < rows.count(); ++row) {
      html += "\n<tr>" + heading(Matrix::kSenders, row);
      for (std::size_t column = 0; column < columns.count(); ++column) {
        html += block_cell(blocks[row * columns.count() + column]);
      }
      html += fmt::format(R"(<td class="total">{}</td></tr>)", rate(rows.total(row)));
      total += rows.total(row);
    }
    html += R"(<tr><th scope="row" class="total">Total</th>)";
    for (std::size_t column = 0; column < columns.count(); ++column) {
      html += fmt::format(R"(<td class="total"><span>{}</span></td>)", rate(columns.total(column)));
    }
    return html + fmt::format(R"(<td class="total">{}</td></tr></table>)", rate(total));
  }

  [[nodiscard]] std::string legend() const {
    std::string html;
    const auto add = [&html](std::string_view kind, std::string_view sign, std::string_view text) {
      html += fmt::format(R"(<span><i class="{}">{}</i>{}</span>)", kind, sign, text);
    };
    const auto limit = [this](std::size_t at) {
      return rate(kShadeLimits.at(at) * outliers_.median);
    };
    // With a median of 0, every pair that moved anything has the last shade.
    for (std::size_t shade = 0; shade < kShadeLimits.size() && outliers_.median > 0; ++shade) {
      add(fmt::format("shade{}", shade), "", "under " + limit(shade));
    }
    add(fmt::format("shade{}", kShadeLimits.size()), "", "more");
    html += "<br>";
    add("slow", kSlowSign, "slow");
    add("failed", kFailedSign, "failed");
    add("left-out", kLeftOutSign, "left out for another reason");
    add("none", "", "did not run");
    return html;
  }

  [[nodiscard]] std::string explanation() const {
    std::string text = matrix_.transactions ? "A cell has a pair's transactions a second while all "
                                              "were running, and the p99 latency of its whole test."
                                            : "A cell has a pair's goodput while all were running.";
    if (grouped()) {
      text += fmt::format(
          " A row holds up to {} and a column up to {}. A cell has its slowest pair, and a sign if "
          "any of its pairs has one.",
          show_counted(lines_[0].each, "sender"), show_counted(lines_[1].each, "receiver"));
    }
    if (prefix_ != 0) {
      text += fmt::format(" … stands for {}.", escape(matrix_.hosts[0][0].name.substr(0, prefix_)));
    }
    if (matrix_.without_cell != 0) {
      text += fmt::format(
          " The two ends of {} that merge left out are not both known, so a pair with no result "
          "may be among those.",
          show_counted(matrix_.without_cell, "result"));
    }
    return text;
  }

 private:
  [[nodiscard]] bool grouped() const { return lines_[0].each > 1 || lines_[1].each > 1; }
  [[nodiscard]] std::string rate(double value) const { return show_pair_rate(matrix_, value); }

  [[nodiscard]] std::string heading(std::size_t side, std::size_t line) const {
    const std::span<const Matrix::Host> hosts = lines_.at(side).at(line);
    bool slow = false;
    bool dead = false;
    for (std::size_t index = 0; index < hosts.size(); ++index) {
      slow = slow || outliers_.blamed.at(side)[line * lines_.at(side).each + index];
      dead = dead || (hosts[index].failed != 0 && hosts[index].pairs.empty());
    }
    std::string whole = escape(hosts.front().name);
    std::string label = (prefix_ == 0 ? "" : "…") + escape(hosts.front().name.substr(prefix_));
    if (hosts.size() > 1) {
      whole += " to " + escape(hosts.back().name);
      label += fmt::format(" +{}", hosts.size() - 1);
    }
    return fmt::format(R"(<th scope="{}" title="{}"{}><span>{}{}{}{}</span></th>)",
                       side == Matrix::kSenders ? "row" : "col", whole,
                       dead ? R"( class="error")" : (slow ? R"( class="warning")" : ""),
                       dead ? kFailedSign : "", slow ? kSlowSign : "", dead || slow ? " " : "",
                       label);
  }

  [[nodiscard]] std::string describe(const MatrixBlock& block) const {
    std::string text;
    const auto add = [&text](bool wanted, const std::string& part) {
      if (wanted) text += (text.empty() ? "" : "; ") + part;
    };
    if (const Matrix::Cell* const worst = block.worst) {
      text = rate(worst->rate);
      if (worst->p99 > 0) text += ", p99 " + show_latency(worst->p99);
      if (worst->merged > 1) text += fmt::format(" in {} tests", worst->merged);
      if (grouped()) {
        text += fmt::format(" from {} to {}", escape(matrix_.host_of(*worst, 0).name),
                            escape(matrix_.host_of(*worst, 1).name));
      }
      if (block.ran > 1)
        text += fmt::format(", the slowest of {}", show_counted(block.ran, "pair"));
      add(block.slow != 0, block.ran > 1 ? fmt::format("{} slow", block.slow) : "slow");
    }
    add(block.failed_transactions != 0,
        show_counted(block.failed_transactions, "transaction") + " failed");
    add(block.failed != 0, show_counted(block.failed, "test") + " failed");
    add(block.left_out != 0, show_counted(block.left_out, "test") + " left out");
    return text;
  }

  [[nodiscard]] std::string block_cell(const MatrixBlock& block) const {
    if (block.ran + block.failed + block.left_out == 0) return R"(<td class="none"></td>)";
    std::string kind = block.failed != 0 ? "failed" : "left-out";
    std::string text(block.failed != 0 ? kFailedSign : "");
    if (block.slow != 0) text += kSlowSign;
    if (block.left_out != 0 && (text.empty() || !dense_)) text += kLeftOutSign;
    if (const Matrix::Cell* const worst = block.worst) {
      const auto shade = std::ranges::count_if(
          kShadeLimits, [&](double limit) { return worst->rate >= limit * outliers_.median; });
      kind = block.slow != 0 ? "slow" : fmt::format("shade{}", shade);
      if (block.failed != 0) kind += block.slow != 0 ? " failed" : " error";
      if (!dense_) text += (text.empty() ? "" : " ") + rate(worst->rate);
      if (!dense_ && worst->p99 > 0)
        text += fmt::format("<small>{}</small>", show_latency(worst->p99));
    } else if (!dense_) {
      text += block.failed != 0 ? " failed" : " left out";
    }
    return fmt::format(R"(<td class="{}" title="{}">{}</td>)", kind, describe(block), text);
  }

  const Matrix& matrix_;
  const Outliers& outliers_;
  std::array<MatrixLines, 2> lines_;
  std::size_t prefix_;
  bool dense_;
};

}  // namespace

std::string show_pair_rate(const Matrix& matrix, double rate) {
  return matrix.transactions ? telemetry::show_count(rate) + "/s" : telemetry::show_rate(rate);
}

std::string matrix_section(const std::string& title, const Matrix& matrix,
                           const Outliers& outliers) {
  const MatrixTable drawn(matrix, outliers);
  return fmt::format(
      R"(<section class="pairs"><h2>{}</h2><div class="legend">{}</div>)"
      R"(<div class="scrolls" tabindex="0" role="group" aria-label="Senders by receivers">{}</div>)"
      "<output></output><small>{}</small></section>\n",
      title, drawn.legend(), drawn.draw(), drawn.explanation());
}

}  // namespace ackclock::html
