// Writes the pages that are made from the declarations of flags, settings and counters:
//
//   generate reference|manual|bash|zsh

#include <fmt/core.h>

#include "base/counters.h"
#include "config/settings.h"
#include "tool/cli/completion/scripts.h"
#include "tool/cli/help.h"

namespace ackclock::cli {
namespace {

std::string replaced(std::string_view text, char from, std::string_view to) {
  std::string result;
  for (const char& letter : text) result += letter == from ? to : std::string_view(&letter, 1);
  return result;
}

std::string cell(std::string_view text) { return replaced(replaced(text, '|', "\\|"), '<', "\\<"); }

std::string commands_taking(const Flag& flag) {
  std::string list;
  for (const CommandInfo& info : commands()) {
    const bool only_raw = info.command == kServer && (flag.commands & kRawServer) != 0;
    if ((flag.commands & info.command) != 0) {
      list += fmt::format(", {}", info.name);
    } else if (only_raw) {
      list += ", -s --raw";
    }
  }
  return list.substr(2);
}

void print_flag_reference() {
  std::string quiet;
  fmt::print("\n## Flags\n");
  for (const FlagGroup& group : flag_groups()) {
    fmt::print("\n### {}\n\n| Flag | Meaning | Setting | Commands |\n|---|---|---|---|\n",
               group.title);
    for (const Flag& flag : group.flags) {
      const std::string key = flag.key.empty() ? "" : fmt::format("`{}`", flag.key);
      if (flag.help.empty()) {
        quiet += fmt::format("| `{}` | {} |\n", synopsis(flag),
                             key.empty() ? "Accepted, with no effect" : "Sets " + key);
      } else {
        fmt::print("| `{}` | {} | {} | {} |\n", synopsis(flag), cell(flag.help), key,
                   commands_taking(flag));
      }
    }
  }
  fmt::print("\n### The rest of iperf3's\n\n| Flag | Result |\n|---|---|\n{}", quiet);
  for (const RefusedFlag& flag : refused_flags()) {
    fmt::print("| `{}` | Refused: {} |\n", spelling(flag.letter, flag.name), flag.reason);
  }
}

void print_reference() {
  fmt::print(
      "# Reference\n\nEvery flag, setting and counter. This page is made from their declarations, "
      "by\n`build/src/tool/cli/generate reference > docs/reference.md`.\n");
  print_flag_reference();

  fmt::print(
      "\n## Settings\n\n[configuration.md](configuration.md) says how to give them. `ackclock set` "
      "can change the live ones.\n\n| Key | Default | Allowed | Live | Meaning |\n"
      "|---|---|---|---|---|\n");
  const config::DeclaredSettings defaults;
  for (const Setting& setting : defaults.list.all()) {
    const std::string value = setting.print();
    fmt::print("| `{}` | {} | {} | {} | {} |\n", setting.key,
               value.empty() ? "" : "`" + value + "`", cell(setting.allowed),
               setting.live ? "yes" : "", cell(setting.help));
  }

  fmt::print(
      "\n## Counters\n\nEach core has its own.\n\n| Name | Kind | Unit | Meaning |\n"
      "|---|---|---|---|\n");
  for (const CounterInfo& counter : kCounters) {
    fmt::print("| `{}` | {} | {} | {} |\n", counter.name,
               counter.kind == CounterInfo::Kind::gauge ? "gauge" : "counter", counter.unit,
               cell(counter.help));
  }
}

// The leading \& keeps a line that starts with a dot or a quote from being a request.
std::string roff(std::string_view text) {
  return "\\&" + replaced(replaced(text, '\\', "\\e"), '-', "\\-");
}

void print_item(std::string_view term, std::string_view meaning) {
  fmt::print(".TP\n\\fB{}\\fR\n{}.\n", roff(term), roff(meaning));
}

void print_manual() {
  fmt::print(
      ".TH ACKCLOCK 1 \"\" \"ackclock {}\" \"User Commands\"\n.ad l\n.nh\n"
      ".SH NAME\nackclock \\- test a link with TCP on DPDK, as iperf3 does\n"
      ".SH SYNOPSIS\n.B ackclock\n.I COMMAND\n.RI [ FLAG ]...\n"
      ".SH DESCRIPTION\nackclock fills a link with congestion-controlled TCP from its own stack, "
      "and says what the path delivered and why not more. It speaks iperf3's protocol in both "
      "roles.\n.SH COMMANDS\n",
      ACKCLOCK_VERSION);
  for (const CommandInfo& info : commands()) {
    print_item(fmt::format("{} {}", info.name, info.arguments), info.help);
  }
  fmt::print(".SH OPTIONS\n");
  for (const FlagGroup& group : flag_groups()) {
    fmt::print(".SS {}\n", group.title);
    for (const Flag& flag : group.flags) {
      if (!flag.help.empty()) print_item(synopsis(flag), flag.help);
    }
  }
  fmt::print(".SH SETTINGS\n");
  const config::DeclaredSettings defaults;
  for (const Setting& setting : defaults.list.all()) {
    print_item(fmt::format("{}={}", setting.key, setting.print()),
               fmt::format("{}. It takes {}", setting.help, setting.allowed));
  }
  fmt::print(".SH EXIT STATUS\n");
  print_item("0", "The test completed");
  print_item("1", "It failed");
  print_item("2", "Bad usage or configuration");
  print_item("3", "The test completed, and missed an --expect");
  fmt::print(".SH ENVIRONMENT\n");
  print_item("ACKCLOCK_CONFIG", "A file of settings, which beats the files of defaults");
  print_item("ACKCLOCK_DEFAULTS_PATH",
             "The folders in which to look for defaults.toml instead, with colons between them");
  print_item("IPERF3_PASSWORD", "The password for --username");
  fmt::print(".SH FILES\n");
  print_item("/etc/ackclock/defaults.toml", "The site's settings");
  print_item("~/.config/ackclock/defaults.toml",
             "The user's, which beat the site's. XDG_CONFIG_HOME replaces ~/.config");
  fmt::print(".SH EXAMPLES\n.nf\n");
  for (const CommandInfo& info : commands()) fmt::print("ackclock {}\n", roff(info.example));
  fmt::print(
      ".fi\n.SH SEE ALSO\n.BR iperf3 (1)\n.PP\n"
      "The manual is in docs/ in the source. Debian's package has it in "
      "/usr/share/doc/ackclock.\n");
}

}  // namespace
}  // namespace ackclock::cli

int main(int argc, char** argv) try {
  const std::string_view page = argc == 2 ? argv[1] : "";
  if (page == "reference") {
    ackclock::cli::print_reference();
  } else if (page == "manual") {
    ackclock::cli::print_manual();
  } else if (page == "bash") {
    fmt::print("{}", ackclock::cli::bash_completion());
  } else if (page == "zsh") {
    fmt::print("{}", ackclock::cli::zsh_completion());
  } else {
    throw ackclock::ConfigError("usage: generate reference|manual|bash|zsh");
  }
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
