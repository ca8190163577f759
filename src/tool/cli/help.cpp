#include "tool/cli/help.h"

#include <fmt/core.h>

#include "base/text.h"

namespace ackclock::cli {
namespace {

constexpr std::size_t kWidth = 100;

// Two columns, with the second one wrapped.
std::string row(std::string_view left, std::string_view right, std::size_t column) {
  std::string text;
  std::string line = fmt::format("  {}", left);
  for (const std::string_view word : split(right, ' ')) {
    const bool first = word.data() == right.data();
    if (line.size() + 1 + word.size() > kWidth || (first && line.size() >= column)) {
      text += std::exchange(line, "") + '\n';
    }
    if (line.size() < column) line.resize(column, ' ');
    line += fmt::format(" {}", word);
  }
  return text + line + '\n';
}

std::string usage(const CommandInfo& info) {
  return std::string(trim(fmt::format("ackclock {} {}", info.name, info.arguments)));
}

std::string command_list() {
  std::string text = "ackclock: a TCP endpoint on DPDK that tests a link as iperf3 does.\n\n";
  for (const CommandInfo& info : commands()) text += row(usage(info), info.help, 46);
  return text;
}

std::string flag_list(unsigned wanted) {
  std::string text;
  for (const FlagGroup& group : flag_groups()) {
    std::string rows;
    for (const Flag& flag : group.flags) {
      if (flag.help.empty() || (flag.commands & wanted) == 0) continue;
      rows += row((flag.letter != 0 ? "" : "    ") + synopsis(flag), flag.help, 30);
    }
    if (!rows.empty()) text += fmt::format("\n{}:\n{}", group.title, rows);
  }
  return text;
}

}  // namespace

std::string synopsis(const Flag& flag) {
  const bool joined = flag.value.empty() || flag.value.starts_with("[=");
  return fmt::format("{}--{}{}{}", flag.letter != 0 ? fmt::format("-{}, ", flag.letter) : "",
                     flag.name, joined ? "" : " ", flag.value);
}

std::string overview() {
  return command_list() + "\nTry `ackclock loop` first. `ackclock --help` lists the flags.\n";
}

std::string help(Command command) {
  if (command != kNoCommand) {
    const CommandInfo& info = command_info(command);
    return fmt::format("Usage: {} [FLAG]...\n{}.\n{}\nExample:\n  ackclock {}\n", usage(info),
                       info.help, flag_list(command), info.example);
  }
  std::string text = command_list() + flag_list(~0U) + "\nExamples:\n";
  for (const CommandInfo& info : commands()) text += fmt::format("  ackclock {}\n", info.example);
  return text +
         "\nSizes count in powers of 1024 (4M, 4MiB), and rates in powers of 1000 (10G, "
         "10Gbit/s).\n"
         "Exit status: 0 the test completed, 1 it failed, 2 bad usage or configuration,\n"
         "3 it completed and missed an --expect.\n";
}

}  // namespace ackclock::cli
