#include "tool/cli/command_line.h"

#include <fmt/core.h>
#include <getopt.h>

#include <algorithm>
#include <list>

#include "api/access.h"
#include "base/text.h"
#include "config/settings.h"
#include "tool/cli/abbreviations.h"
#include "tool/cli/flag_values.h"

namespace ackclock::cli {
namespace {

// The flags as getopt_long takes them.
class GetoptTable {
 public:
  struct Entry {
    int code;
    const Flag* flag;  // One of these two.
    const RefusedFlag* refused;
  };

  explicit GetoptTable(const std::vector<std::string>& arguments) {
    for (const FlagGroup& group : flag_groups()) {
      for (const Flag& flag : group.flags) {
        const int argument = flag.value.empty()             ? no_argument
                             : flag.value.starts_with("[=") ? optional_argument
                                                            : required_argument;
        entries_.push_back({add(flag.letter, flag.name, argument), &flag, nullptr});
      }
    }
    for (const RefusedFlag& flag : refused_flags()) {
      const int argument = flag.takes_value ? required_argument : optional_argument;
      entries_.push_back({add(flag.letter, flag.name, argument), nullptr, &flag});
    }
    for (const std::string& argument : arguments) {
      if (argument.starts_with("--"))
        allow_abbreviation(argument.substr(2, argument.find('=') - 2));
    }
    options_.push_back({});
  }

  int next(std::vector<char*>& argv) const {
    return getopt_long(static_cast<int>(argv.size() - 1), argv.data(), letters_.c_str(),
                       options_.data(), nullptr);
  }

  [[nodiscard]] const Entry* find(int code) const {
    const auto found = std::find_if(entries_.begin(), entries_.end(),
                                    [code](const Entry& entry) { return entry.code == code; });
    return found == entries_.end() ? nullptr : &*found;
  }

  // For a long name that getopt_long did not take.
  [[nodiscard]] std::string suggest(std::string_view name) const {
    std::string longer;
    for (const std::string_view known : names_) {
      if (known.starts_with(name)) longer += fmt::format(", --{}", known);
    }
    if (longer.empty()) return fmt::format("the nearest is --{}", nearest(name, names_));
    return "it could be short for " + longer.substr(2);
  }

 private:
  int add(char letter, std::string_view name, int argument) {
    constexpr int kFirstCode = 256;
    const int code = letter != 0 ? letter : kFirstCode + static_cast<int>(options_.size());
    options_.push_back({name.data(), argument, nullptr, code});  // The names are literals.
    names_.push_back(name);
    if (letter != 0) letters_ += letter;
    if (letter != 0 && argument == required_argument) letters_ += ':';
    return code;
  }

  // As a name of its own, it beats getopt_long's rule, which knows nothing of a flag's age.
  void allow_abbreviation(const std::string& word) {
    const auto name = std::ranges::find(names_, expand_abbreviation(word, names_));
    if (name == names_.end() || *name == word) return;
    option alias = options_[name - names_.begin()];
    alias.name = abbreviations_.emplace_back(word).c_str();
    options_.push_back(alias);
  }

  // `-` gives each operand in its place, as code 1. `:` tells a missing value from an unknown flag.
  std::string letters_ = "-:";
  std::vector<option> options_;
  std::vector<std::string_view> names_;
  std::list<std::string> abbreviations_;
  std::vector<Entry> entries_;
};

std::string refusal(const RefusedFlag& flag) {
  return fmt::format("{} is not supported: {}", spelling(flag.letter, flag.name), flag.reason);
}

// What getopt_long meant by `code`, having read `word` last.
std::string describe_mistake(const GetoptTable& table, int code, std::string_view word) {
  if (const GetoptTable::Entry* entry = table.find(optopt)) {
    if (entry->refused != nullptr) return refusal(*entry->refused);
    const Flag& flag = *entry->flag;
    const std::string name = spelling(flag.letter, flag.name);
    return code == ':' ? fmt::format("{} needs a value: {}", name, flag.value)
                       : fmt::format("{} takes no value", name);
  }
  if (optopt != 0) {
    return fmt::format("there is no flag {}; see `ackclock --help`",
                       quote(std::string{'-', static_cast<char>(optopt)}));
  }
  word = word.substr(0, word.find('='));
  return fmt::format("there is no flag {}; {}", quote(word), table.suggest(word.substr(2)));
}

template <typename Action>
void naming_flag_on_error(const Flag& flag, Action action) {
  try {
    action();
  } catch (const ConfigError& error) {
    throw ConfigError(fmt::format("{}: {}", spelling(flag.letter, flag.name), error.what()));
  }
}

// A server hears of -C dctcp only after the SYN, so it accepts ECN from any client that asks for
// it, as Linux does.
void accept_ecn_unless_told(Layering& settings) {
  const Config& config = settings.config();
  if (config.get("test.raw") == "true") return;
  if (is_set(config, "tcp.ecn")) return;
  const config::Layer own{"a server's defaults", {{"tcp.ecn", "true"}}};
  settings.add({&own, 1});
}

}  // namespace

CommandLine::CommandLine(std::vector<std::string> arguments, std::string_view program)
    : called_as_iperf3_(program.substr(program.rfind('/') + 1) == "iperf3") {
  read_flags(arguments);
  choose_command();
}

void CommandLine::read_flags(std::vector<std::string>& arguments) {
  std::string program = "ackclock";
  std::vector<char*> argv{program.data()};
  for (std::string& argument : arguments) argv.push_back(argument.data());
  argv.push_back(nullptr);

  const GetoptTable table(arguments);
  optind = 0;  // Starts afresh.
  for (int code = table.next(argv); code != -1; code = table.next(argv)) {
    const GetoptTable::Entry* entry = table.find(code);
    if (code == 1) {
      operands_.emplace_back(optarg);
    } else if (entry == nullptr) {
      note(describe_mistake(table, code, argv[optind - 1]));
    } else if (entry->refused != nullptr) {
      note(refusal(*entry->refused));
    } else {
      const std::string value = optarg != nullptr ? optarg : "";
      given_.push_back({find_flag(flag_meant(entry->flag->name, value)), value});
    }
  }
  operands_.insert(operands_.end(), argv.begin() + optind, argv.end() - 1);
}

void CommandLine::choose_command() {
  if (!operands_.empty() && (operands_.front() == "help" || operands_.front() == "version")) {
    given_.push_back({find_flag(operands_.front()), ""});
    operands_.erase(operands_.begin());
  }
  std::vector<std::string_view> names;
  for (const CommandInfo& info : commands()) {
    if (!info.name.starts_with('-')) names.push_back(info.name);
    if (operands_.empty() || operands_.front() != info.name) continue;
    command_ = info.command;
    operands_.erase(operands_.begin());
    return;
  }
  if (has("server") && has("client")) note("-s and -c exclude each other; `loop` runs both ends");
  if (has("server")) command_ = kServer;
  if (has("client")) command_ = kClient;
  if (command_ == kNoCommand && !operands_.empty()) {
    note(fmt::format(
        "there is no command {}; the nearest is `{}`, a server is `-s`, and a client `-c HOST`",
        quote(operands_.front()), nearest(operands_.front(), names)));
  }
}

void CommandLine::note(const std::string& mistake) {
  if (mistake_.empty()) mistake_ = mistake;
}

Layering CommandLine::settings(std::vector<config::Layer> defaults) const {
  if (!mistake_.empty()) throw ConfigError(mistake_);
  Layering layers = gather_settings(std::move(defaults));
  if (command_ == kNoCommand) return layers;

  const bool raw = command_ == kServer && layers.config().get("test.raw") == "true";
  check_flags_suit(raw ? kRawServer : command_,
                   command_ == kClient && layers.config().get("test.serve") == "true");
  if (!operands_.empty() && (command_ & (kSet | kReport | kMerge | kQualify)) == 0) {
    if (has("rr") || has("crr")) {
      throw ConfigError(quote(operands_.front()) +
                        " belongs to no flag; sizes follow an equals sign, as in --rr=64,1K");
    }
    throw ConfigError(fmt::format("{0} belongs to no flag; see `ackclock help {1}`",
                                  quote(operands_.front()), command_info(command_).name));
  }
  if (has("rr") && has("crr")) throw ConfigError("--rr and --crr exclude each other");
  if (has("version4") && has("version6")) throw ConfigError("-4 and -6 exclude each other");
  return layers;
}

void CommandLine::check_flags_suit(Command command, bool serves) const {
  for (const Given& given : given_) {
    const Flag& flag = *given.flag;
    if ((flag.commands & command) != 0) continue;
    const std::string name = spelling(flag.letter, flag.name);
    if (serves && (flag.commands & kServer) != 0) {
      if (flag.key.starts_with("auth.") || flag.key.starts_with("server.max_")) continue;
      throw ConfigError(name +
                        " is for -s alone; with --serve, the client's tests say when it ends");
    }
    if (command == kServer && (flag.commands & kClient) != 0) {
      throw ConfigError(name + " is the client's to choose, and a server does not take it");
    }
    throw ConfigError(fmt::format("`ackclock {0}` does not take {1}; see `ackclock help {0}`",
                                  command_info(command).name, name));
  }
}

std::vector<std::string> CommandLine::values(std::string_view name) const {
  std::vector<std::string> found;
  for (const Given& given : given_) {
    if (given.flag->name == name) found.push_back(given.value);
  }
  return found;
}

std::optional<std::string> CommandLine::last(std::string_view name) const {
  const std::vector<std::string> found = values(name);
  return found.empty() ? std::nullopt : std::optional(found.back());
}

// A flag whose setting is a list adds to it each time that it is given.
std::string CommandLine::whole_value(const Given& given) const {
  const std::string_view name = given.flag->name;
  if (name == "expect" && trim(given.value).empty()) return given.value;
  if (name != "ip" && name != "expect" && name != "gateway" && name != "drop" && name != "eal")
    return given.value;
  std::string list;
  for (const std::string& value : values(name)) {
    if (!list.empty()) list += name == "eal" ? ' ' : ',';
    list += value;
  }
  return list;
}

Layering CommandLine::gather_settings(std::vector<config::Layer> layers) const {
  const bool has_model = last("dev").value_or("").starts_with("model:");
  if (command_ == kLoop || command_ == kSim || has_model) config::forget_real_device(layers);
  if (command_ == kSim) {
    layers.insert(layers.begin(),
                  {"the simulator's defaults", config::with_simulator_defaults({})});
  }
  for (const std::string& path : values("config")) {
    layers.push_back(
        {printable(path) + " (--config)", ConfigAccess::assignments(Config().load(path))});
  }
  Config assigned;
  for (const std::string& text : values("set")) {
    naming_flag_on_error(*find_flag("set"), [&] {
      const auto [key, value] = assignment(text);
      assigned.set(key, value);
    });
  }
  layers.push_back({"--set", ConfigAccess::assignments(assigned)});
  Layering settings;
  for (const config::Layer& layer : layers) settings.add({&layer, 1});

  // What -b means depends on it, whichever comes first.
  const std::string workload = has("crr")  ? "crr"
                               : has("rr") ? "rr"
                                           : settings.config().get("test.workload");
  std::vector<config::Layer> flags;
  for (const Given& given : given_) {
    Config flagged;
    apply(*given.flag, whole_value(given), flagged.set("test.workload", workload));
    const Options& all = ConfigAccess::assignments(flagged);
    flags.push_back({spelling(given.flag->letter, given.flag->name), {all.begin() + 1, all.end()}});
  }
  settings.add(flags);
  if (command_ == kServer) accept_ecn_unless_told(settings);
  return settings;
}

bool is_set(const Config& config, std::string_view key) {
  const config::DeclaredSettings declared;  // It knows every spelling of a key.
  return std::ranges::any_of(ConfigAccess::assignments(config), [&](const auto& given) {
    return declared.list.find(given.first).key == key;
  });
}

void apply(const Flag& flag, std::string_view value, Config& config) {
  naming_flag_on_error(flag, [&] {
    if (flag.translate != nullptr) {
      for (const auto& [key, text] : flag.translate(value)) {
        const bool counts_transactions = key == "tcp.rate" && config.get("test.workload") != "bulk";
        config.set(counts_transactions ? "test.transaction_rate" : key, text);
      }
    } else if (!flag.key.empty()) {
      config.set(flag.key, flag.value.empty() ? "true" : value);
    }
  });
}

}  // namespace ackclock::cli
