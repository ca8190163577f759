#include "tool/cli/completion/scripts.h"

#include <fmt/format.h>

#include <algorithm>

#include "tool/cli/completion/offers.h"
#include "tool/cli/flags.h"

namespace ackclock::cli {
namespace {

// For both shells. The functions that it calls are generated.
constexpr std::string_view kCommonScript = R"sh(
# Reads the words before the cursor as getopt would. Sets `selected` to the command, and `pending`
# to the flag whose value comes next.
_ackclock_scan() {
  local word rest raw='' role=''
  selected='' pending=''
  for word in "$@"; do
    if [[ -n $pending ]]; then
      pending=''
    elif [[ $word == --* ]]; then
      _ackclock_read_flag "${word%%=*}"
      [[ $word != *=* ]] || pending=''
    elif [[ $word == -* ]]; then
      rest=${word#-}
      while [[ -n $rest && -z $pending ]]; do
        _ackclock_read_flag "-${rest:0:1}"
        rest=${rest#?}
      done
      [[ -z $rest ]] || pending=''
    elif [[ -z $selected ]]; then
      _ackclock_read_command "$word"
    fi
  done
  selected=${selected:-$role}
  [[ $selected != -s ]] || selected+=$raw
}

# _ackclock_descend PLACE WORD: passes over the finished parts of a word, such as `tcp.congestion=`.
# Sets `typed` to the rest, and `choices`, `lookup` and `is_list` to what may complete it.
_ackclock_descend() {
  local place=$1 part
  typed=$2
  while :; do
    choices=() lookup='' is_list=''
    _ackclock_offer "$place"
    [[ -z $is_list ]] || typed=${typed##*,}
    [[ -z $lookup && $typed == *[=:]* ]] || return 0
    part=${typed%"${typed#*[=:]}"}
    place+=" $part" typed=${typed#"$part"}
  done
}
)sh";

constexpr std::string_view kBashScript = R"sh(
# Bash splits words at = and : too. Joins them again into `parts`, up to the cursor.
_ackclock_join_words() {
  local line=${COMP_LINE-${COMP_WORDS[*]}} word gap
  line=${line:0:${COMP_POINT-${#line}}}
  for word in "${COMP_WORDS[@]:0:COMP_CWORD+1}"; do
    gap=${line%%[![:space:]]*}
    line=${line#"$gap"}
    [[ -z $gap && ${#parts[@]} -gt 0 ]] || parts+=('')
    parts[-1]+=${line:0:${#word}}
    line=${line:${#word}}
  done
}

# Sets `kept` to the start of a word that readline does not replace.
_ackclock_find_kept() {
  local breaks=${COMP_WORDBREAKS//[!=:]/} quotes=${1//[!\"\']/}
  ((${#quotes} % 2 == 0)) || breaks=${quotes: -1}
  kept=''
  [[ -z $breaks ]] || kept=${1%"${1##*["$breaks"]}"}
  kept=${kept//[\"\']/}
}

_ackclock() {
  local selected pending typed lookup='' is_list='' kept choice
  local -a parts=() choices=() flags=()
  COMPREPLY=()
  _ackclock_join_words
  _ackclock_find_kept "${parts[-1]}"
  _ackclock_scan "${parts[@]:1:${#parts[@]}-2}"
  local word=${parts[-1]//[\"\']/}
  typed=$word

  if [[ ${parts[-2]} == *[\<\>] ]]; then
    lookup=files
  elif [[ -n $pending ]]; then
    _ackclock_descend "$pending" "$word"
  elif [[ $word == --*=* ]]; then
    _ackclock_descend "${word%%=*}" "${word#*=}"
  elif [[ $word != -* && -z $selected ]]; then
    _ackclock_commands
  else
    [[ $word == -* ]] || _ackclock_descend "$selected" "$word"
    if [[ $typed == "$word" && -z $lookup && ${#choices[@]} -eq 0 ]]; then
      _ackclock_flags "$selected"
      choices=("${flags[@]}")
    fi
  fi

  case $lookup in
  files) compopt -o default 2>/dev/null || mapfile -t choices < <(compgen -f -- "$typed") ;;
  hosts) mapfile -t choices < <(compgen -A hostname -- "$typed") ;;
  interfaces) mapfile -t choices < <(command ls /sys/class/net 2>/dev/null) ;;
  esac
  for choice in "${choices[@]}"; do
    [[ $choice == "$typed"* ]] || continue
    [[ -z $lookup && -n $is_list || $choice == *[=:] ]] && compopt -o nospace 2>/dev/null
    choice=${word%"$typed"}$choice
    COMPREPLY+=("${choice#"$kept"}")
  done
  return 0
}

complete -F _ackclock ackclock
)sh";

constexpr std::string_view kZshScript = R"sh(
_ackclock_value() {
  local typed lookup is_list
  local -a choices open closed suffix
  _ackclock_descend "$1" "$PREFIX"
  compset -p $((${#PREFIX} - ${#typed}))
  case $lookup in
  files) _files ;;
  hosts) _hosts ;;
  interfaces) _net_interfaces ;;
  *)
    open=(${(M)choices:#[^:]#(=|\\:)(|:*)})
    closed=(${choices:|open})
    [[ -z $is_list ]] || suffix=(-S '')
    _describe -t values value open -S '' -- closed "${suffix[@]}"
    ;;
  esac
}

_ackclock_command() {
  local -a choices
  _ackclock_commands
  _describe -t commands command choices
}

_ackclock() {
  local selected pending flag typed lookup is_list
  local -a flags choices specs
  local -A spec_of
  _ackclock_scan "${(@Q)words[2,CURRENT-1]}"
  _ackclock_flags "$selected"
  _ackclock_specs
  # _arguments reads a flag after `!`, and does not offer it.
  for flag in ${(k)spec_of}; do
    if ((${flags[(Ie)$flag]})); then
      specs+=("*$flag$spec_of[$flag]")
    else
      specs+=("!*$flag$spec_of[$flag]")
    fi
  done
  if [[ -z $selected ]]; then
    specs+=('*: : _ackclock_command')
  elif [[ $selected != -* ]]; then
    specs+=(': : _ackclock_command')
    _ackclock_offer "$selected"
    [[ -z $lookup$choices ]] || specs+=("*: : _ackclock_value $selected")
  fi
  _arguments -s -S : "${specs[@]}"
}

# This file is either loaded from $fpath as the function's body, or sourced.
if [[ $zsh_eval_context[-1] == loadautofunc ]]; then
  _ackclock "$@"
else
  compdef _ackclock ackclock
fi
)sh";

enum class Shell : std::uint8_t { bash, zsh };

std::string shell_word(std::string_view text) {
  std::string word = "'";
  for (const char& letter : text) word += letter == '\'' ? "'\\''" : std::string_view(&letter, 1);
  return word + "'";
}

// For the parts of a specification, which zsh's _arguments and _describe split at these.
std::string zsh_escaped(std::string_view text) {
  std::string escaped;
  for (const char letter : text) {
    if (std::string_view("\\[]:").find(letter) != std::string_view::npos) escaped += '\\';
    escaped += letter;
  }
  return escaped;
}

// zsh shows each one's help beside it.
std::string assign_choices(const std::vector<Offer::Choice>& choices, Shell shell) {
  std::vector<std::string> words;
  for (const auto& [word, help] : choices) {
    const std::string described = zsh_escaped(word) + (help.empty() ? "" : ':' + zsh_escaped(help));
    words.push_back(shell_word(shell == Shell::zsh ? described : word));
  }
  return fmt::format("choices=({})", fmt::join(words, " "));
}

std::vector<Flag> all_flags() {
  std::vector<Flag> flags;
  for (const FlagGroup& group : flag_groups()) {
    flags.insert(flags.end(), group.flags.begin(), group.flags.end());
  }
  return flags;
}

std::vector<std::string> spellings(const Flag& flag) {
  std::vector<std::string> words{fmt::format("--{}", flag.name)};
  if (flag.letter != 0) words.push_back(fmt::format("-{}", flag.letter));
  return words;
}

bool needs_value(const Flag& flag) { return !flag.value.empty() && !flag.value.starts_with("[="); }

std::string case_arm(std::string_view pattern, std::string_view action) {
  return fmt::format("  {}) {} ;;\n", pattern, action);
}

std::string case_function(std::string_view name, std::string_view arms) {
  return fmt::format("\n_ackclock_{}() {{\n  case $1 in\n{}  esac\n}}\n", name, arms);
}

std::string read_flag_function() {
  std::string arms;
  for (const Flag& flag : all_flags()) {
    const std::string letter{'-', flag.letter};
    std::vector<std::string> actions;
    if (needs_value(flag)) actions.push_back(fmt::format("pending=--{}", flag.name));
    if (std::ranges::count(commands(), letter, &CommandInfo::name) != 0) {
      actions.push_back("role=" + letter);
    }
    if (flag.name == "raw") actions.emplace_back("raw=' --raw'");
    if (actions.empty()) continue;
    arms += case_arm(fmt::format("{}", fmt::join(spellings(flag), " | ")),
                     fmt::format("{}", fmt::join(actions, " ")));
  }
  return case_function("read_flag", arms);
}

std::string command_functions(Shell shell) {
  std::vector<std::string_view> words;
  std::vector<Offer::Choice> choices;
  for (const CommandInfo& info : commands()) {
    if (!info.name.starts_with('-')) words.push_back(info.name);
    // zsh lists -s and -c with the other flags.
    if (info.name.starts_with('-') && shell == Shell::zsh) continue;
    choices.push_back({std::string(info.name), std::string(info.help)});
  }
  return case_function("read_command",
                       case_arm(fmt::format("{}", fmt::join(words, " | ")), "selected=$1")) +
         fmt::format("\n_ackclock_commands() {{\n  {}\n}}\n", assign_choices(choices, shell));
}

std::string flags_function() {
  const auto arm = [](std::string_view command, unsigned wanted) {
    std::vector<std::string> words;
    for (const Flag& flag : all_flags()) {
      if (flag.help.empty() || (flag.commands & wanted) == 0) continue;
      std::ranges::move(spellings(flag), std::back_inserter(words));
    }
    return case_arm(shell_word(command), fmt::format("flags=({})", fmt::join(words, " ")));
  };
  // As with iperf3, flags may come before -c or -s.
  std::string arms = arm("", kClient | kServer) + arm("-s --raw", kRawServer);
  for (const CommandInfo& info : commands()) arms += arm(info.name, info.command);
  return case_function("flags", arms);
}

std::string offer_function(Shell shell) {
  std::map<std::string, std::vector<std::string>> places_by_action;
  for (const auto& [place, offer] : offers()) {
    std::string action = offer.lookup.empty() ? assign_choices(offer.choices, shell)
                                              : fmt::format("lookup={}", offer.lookup);
    if (offer.is_list) action += " is_list=1";
    places_by_action[action].push_back(shell_word(place));
  }
  std::string arms;
  for (const auto& [action, places] : places_by_action) {
    arms += case_arm(fmt::format("{}", fmt::join(places, " | ")), action);
  }
  return case_function("offer", arms);
}

// What follows each flag in its specification for _arguments.
std::string zsh_specs_function() {
  std::string lines;
  for (const Flag& flag : all_flags()) {
    const std::string help = fmt::format("[{}]", zsh_escaped(flag.help));
    const std::string value =
        fmt::format("{}: _ackclock_value --{}", zsh_escaped(flag.value), flag.name);
    for (const std::string& word : spellings(flag)) {
      const bool is_long = word.starts_with("--");
      std::string spec = help;
      if (needs_value(flag)) {
        spec = fmt::format("{}{}:{}", is_long ? '=' : '+', help, value);
      } else if (!flag.value.empty() && is_long) {
        spec = fmt::format("=-{}::{}", help, value);
      }
      lines += fmt::format("    {} {}\n", word, shell_word(spec));
    }
  }
  return fmt::format("\n_ackclock_specs() {{\n  spec_of=(\n{}  )\n}}\n", lines);
}

std::string common_part(Shell shell) {
  return "# Generated from ackclock's declarations of commands, flags and settings.\n" +
         read_flag_function() + command_functions(shell) + flags_function() +
         offer_function(shell) + std::string(kCommonScript);
}

}  // namespace

std::string bash_completion() {
  return "# shellcheck shell=bash\n" + common_part(Shell::bash) + std::string(kBashScript);
}

std::string zsh_completion() {
  return "#compdef ackclock\n" + common_part(Shell::zsh) + zsh_specs_function() +
         std::string(kZshScript);
}

}  // namespace ackclock::cli
