// Writes the pages that are made from the declarations of flags, settings and counters:
//
//   generate reference|manual|completion

#include <fmt/core.h>

#include "base/counters.h"
#include "config/settings.h"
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
  fmt::print(".SH EXAMPLES\n.nf\n");
  for (const CommandInfo& info : commands()) fmt::print("ackclock {}\n", roff(info.example));
  fmt::print(".fi\n.SH SEE ALSO\n.BR iperf3 (1)\n");
}

template <typename Wanted>
std::string flag_words(std::string_view separator, Wanted wanted) {
  std::string words;
  for (const FlagGroup& group : flag_groups()) {
    for (const Flag& flag : group.flags) {
      if (flag.help.empty() || !wanted(flag)) continue;
      if (flag.letter != 0) words += fmt::format("{}-{}", separator, flag.letter);
      words += fmt::format("{}--{}", separator, flag.name);
    }
  }
  return words.substr(separator.size());
}

constexpr std::string_view kCompletion = R"(# shellcheck shell=bash
_ackclock() {{
  local current=${{COMP_WORDS[COMP_CWORD]}} previous=${{COMP_WORDS[COMP_CWORD - 1]}} words
  local keys="{keys}"
  case ${{COMP_WORDS[1]}} in
{cases}  *) words="{flags}" ;;
  esac
  ((COMP_CWORD > 1)) || words+="{commands}"
  [[ ${{COMP_WORDS[1]}} != set ]] || words+=$keys
  [[ ${{COMP_WORDS[1]}} != report || $current == -* ]] || words=
  case $previous in
  --set | --sweep) words=$keys ;;
  --profile) words="modern rfc2581 rfc2582" ;;
  -C | --congestion) words="newreno cubic bbr dctcp" ;;
  --dev) words="af_packet: af_xdp: tap: memif: vhost: virtio-user: vdev:" ;;
  = | {valued}) words= ;;
  esac
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
  [[ ${{COMPREPLY[0]-}} != *[=:] ]] || compopt -o nospace 2>/dev/null || :
}}
complete -o default -F _ackclock ackclock
)";

void print_completion() {
  std::string keys;
  const config::DeclaredSettings defaults;
  for (const Setting& setting : defaults.list.all()) keys += fmt::format(" {}=", setting.key);

  std::string cases;
  std::string names;
  for (const CommandInfo& info : commands()) {
    if (info.name.starts_with('-')) continue;
    const auto taken = [&info](const Flag& flag) { return (flag.commands & info.command) != 0; };
    cases += fmt::format("  {}) words=\"{}\" ;;\n", info.name, flag_words(" ", taken));
    names += fmt::format(" {}", info.name);
  }
  const auto on_device = [](const Flag& flag) {
    return (flag.commands & (kClient | kServer)) != 0;
  };
  // The shell completes a file's name for these. Those with words of their own come before.
  const auto valued = [](const Flag& flag) {
    const bool own = flag.name == "set" || flag.name == "sweep" || flag.name == "profile" ||
                     flag.name == "congestion" || flag.name == "dev";
    return !own && !flag.value.empty() && !flag.value.starts_with("[=");
  };
  fmt::print(kCompletion, fmt::arg("keys", keys), fmt::arg("cases", cases),
             fmt::arg("flags", flag_words(" ", on_device)), fmt::arg("commands", names),
             fmt::arg("valued", flag_words(" | ", valued)));
}

}  // namespace
}  // namespace ackclock::cli

int main(int argc, char** argv) try {
  const std::string_view page = argc == 2 ? argv[1] : "";
  if (page == "reference") {
    ackclock::cli::print_reference();
  } else if (page == "manual") {
    ackclock::cli::print_manual();
  } else if (page == "completion") {
    ackclock::cli::print_completion();
  } else {
    throw ackclock::ConfigError("usage: generate reference|manual|completion");
  }
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
