// Every command and flag, declared once. The parser, --help, the manual page, the shell's
// completion and the reference page are made from these tables.
#pragma once

#include "ackclock/types.h"

namespace ackclock::cli {

// One bit each, so that a flag can name those that take it.
enum Command : std::uint16_t {
  kNoCommand = 0,
  kClient = 1U << 0,
  kServer = 1U << 1,
  kRawServer = 1U << 2,  // It has no client to tell it the test, so it takes more flags.
  kLoop = 1U << 3,
  kSim = 1U << 4,
  kCheck = 1U << 5,
  kStats = 1U << 6,
  kTop = 1U << 7,
  kSet = 1U << 8,
  kReport = 1U << 9,
  kQualify = 1U << 10,
  kMerge = 1U << 11,
};

struct CommandInfo {
  Command command;
  std::string_view name;  // The word or the flag that selects it.
  std::string_view arguments;
  std::string_view help;
  std::string_view example;
};

struct Flag {
  // Gives the settings that a value stands for. Throws ConfigError.
  using Translate = Options (*)(std::string_view value);

  char letter;  // 0 if it has only a long name.
  std::string_view name;
  std::string_view value;  // As help shows it: empty for a switch, in brackets if optional.
  unsigned commands;
  std::string_view help;  // Empty for one that help leaves out.
  // The setting that takes the value, or `true` for a switch. Without one, a command reads the
  // flag.
  std::string_view key = {};
  Translate translate = nullptr;  // In place of that.
};

struct FlagGroup {
  std::string_view title;
  std::vector<Flag> flags;
};

// One of iperf3's that ackclock does not support.
struct RefusedFlag {
  char letter;
  std::string_view name;
  bool takes_value;
  std::string_view reason;
};

std::span<const CommandInfo> commands();
const CommandInfo& command_info(Command command);
const std::vector<FlagGroup>& flag_groups();
std::span<const RefusedFlag> refused_flags();

// By its long name; null if there is none.
const Flag* find_flag(std::string_view name);
// "-t/--time", for a message.
std::string spelling(char letter, std::string_view name);

}  // namespace ackclock::cli
