#include "tool/results/text_merged.h"

#include <fmt/core.h>

#include <algorithm>
#include <numeric>
#include <utility>
#include <vector>

#include "base/text.h"
#include "telemetry/formatting.h"
#include "tool/results/text.h"
#include "tool/results/text_figures.h"
#include "tool/results/text_transactions.h"

namespace ackclock::results::text {
namespace {

std::string counted(std::uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

std::string show_host(const std::string& name) { return name.empty() ? "?" : printable(name); }

std::string show_bytes(std::uint64_t bytes) {
  return std::string(trim(quantity(static_cast<double>(bytes), 'A')));
}

std::string show_bit_rate(double bits_per_second, char unit) {
  return fmt::format("{}/sec", trim(quantity(bits_per_second / 8, unit)));
}

std::string rate_of(const Merged::Pair& pair, char unit) {
  return pair.per_second ? fmt::format("{:.1f}/sec", *pair.per_second)
                         : show_bit_rate(pair.bits_per_second, unit);
}

// A long list is cut to its slowest. `rate` and `row` take an element.
template <typename T, typename Rate, typename MakeRow>
std::string table_of(const std::vector<T>& list, std::string_view noun, telemetry::Row header,
                     std::size_t left_columns, Rate rate, MakeRow row) {
  constexpr std::size_t kSlowest = 10;
  std::vector<std::size_t> order(list.size());
  std::iota(order.begin(), order.end(), std::size_t{0});
  std::string lines = "\n";
  if (list.size() > run::kListedStreams) {
    std::ranges::partial_sort(order, order.begin() + kSlowest, {}, [&](std::size_t index) {
      return std::pair(rate(list[index]), index);
    });
    order.resize(kSlowest);
    lines +=
        fmt::format("The {} slowest of {}; -J lists all:\n", kSlowest, counted(list.size(), noun));
  }
  std::vector<telemetry::Row> rows{std::move(header)};
  for (const std::size_t index : order) rows.push_back(row(list[index]));
  for (const std::string& line : telemetry::align_columns(rows, left_columns)) lines += line + '\n';
  return lines;
}

std::string pair_table(const Merged& merged, char unit) {
  return table_of(
      merged.pairs, "pair",
      {"Sender", "Receiver", "File", "Limited by", "Transfer", "Rate", "Retr"}, 4,
      [](const Merged::Pair& pair) { return pair.per_second.value_or(pair.bits_per_second); },
      [&](const Merged::Pair& pair) -> telemetry::Row {
        return {show_host(merged.name(pair.sender)),
                show_host(merged.name(pair.receiver)),
                printable(merged.name(pair.file)),
                pair.limited_by == 0 ? "-" : printable(merged.name(pair.limited_by)),
                show_bytes(pair.bytes),
                rate_of(pair, unit),
                pair.retransmits ? std::to_string(*pair.retransmits) : "-"};
      });
}

// Nothing if it would repeat the pairs.
std::string host_table(const Merged& merged, const std::vector<Merged::Host>& hosts,
                       const std::string& title, char unit) {
  if (hosts.size() == merged.pairs.size()) return "";
  return table_of(
      hosts, to_lower(title), {title, "Pairs", "Transfer", "Bitrate"}, 1,
      [](const Merged::Host& host) { return host.bits_per_second; },
      [&](const Merged::Host& host) -> telemetry::Row {
        return {show_host(merged.name(host.name)), std::to_string(host.pairs),
                show_bytes(host.bytes), show_bit_rate(host.bits_per_second, unit)};
      });
}

std::string merged_heading(const Result& result, const Merged& merged) {
  const std::string& title = result.info.title;
  std::string lines =
      fmt::format("{}Merged {} from {} to {}\n", title.empty() ? "" : printable(title) + ": ",
                  counted(merged.tests, "test"), counted(merged.senders.size(), "sender"),
                  counted(merged.receivers.size(), "receiver"));
  const bool dated = result.origin.date >= 24 * 3600;  // The simulator begins at 0.
  lines += fmt::format("All were running for {:.2f} seconds{}\n", to_seconds(merged.common_time),
                       dated ? " from " + show_date(result.origin.date) : "");
  if (merged.duplicates == 0) return lines;
  return lines + fmt::format("Not counted again: {} of the same tests\n",
                             counted(merged.duplicates, "more result"));
}

}  // namespace

std::string describe(const Merged::LeftOut& left_out) {
  std::string reason = left_out.reason;
  std::ranges::replace(reason, '_', ' ');
  const std::string from = left_out.sender.empty() ? "" : " from " + left_out.sender;
  const std::string to = left_out.receiver.empty() ? "" : " to " + left_out.receiver;
  return printable(fmt::format("{} ({}{}{}{}): {}", left_out.file, reason,
                               from.empty() && to.empty() ? "" : ",", from, to, left_out.detail));
}

void write_merged(const Result& result, const Merged& merged, char unit,
                  const std::function<void(std::string_view)>& write) {
  const Direction& all = result.directions.front();
  const bool retransmits = all.sender.counts_retransmits;
  const std::string header = text::header(result.info, retransmits ? "         Retr" : "");
  write(merged_heading(result, merged) + (result.transactions ? "" : header));
  bool first = true;
  result.intervals.for_each([&](const run::Interval& interval) {
    if (result.transactions)
      return write(transactions_interval(interval, std::exchange(first, false)));
    const run::StreamSample& sum = interval.sums[0];
    write(common_columns(result.info, 0, "SUM", interval.start, interval.end, sum.bytes, unit) +
          (retransmits ? fmt::format("  {:3}\n", sum.retransmits) : "\n"));
  });
  write(kSeparator);
  write(result.transactions ? transactions_summary(result)
                            : header + total_lines(result, 0, "SUM", all.sum, unit));

  write(pair_table(merged, unit));
  write(host_table(merged, merged.senders, "Sender", unit));
  write(host_table(merged, merged.receivers, "Receiver", unit));
  const Merged::Pair& slowest = merged.pairs[merged.slowest];
  write(fmt::format("\nFairness: {:.3f}\nSlowest pair: {} to {}, {}, in {}\n", merged.fairness,
                    show_host(merged.name(slowest.sender)),
                    show_host(merged.name(slowest.receiver)), rate_of(slowest, unit),
                    printable(merged.name(slowest.file))));
  write(latency_lines(result));
  for (const std::string& note : merged.notes) write(fmt::format("Note: {}\n", printable(note)));
  for (const Merged::LeftOut& one : merged.left_out) write("Left out: " + describe(one) + '\n');
}

}  // namespace ackclock::results::text
