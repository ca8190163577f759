#include "tool/cli/completion/offers.h"

#include <algorithm>
#include <cctype>

#include "base/text.h"
#include "config/settings.h"
#include "driver/dpdk/model/options.h"
#include "tool/cli/flags.h"
#include "tool/html/overlay.h"
#include "tool/results/measures.h"

namespace ackclock::cli {
namespace {

// By the word that help shows for a value, such as FILE.
std::string_view lookup_for(std::string_view placeholder) {
  if (placeholder.starts_with("FILE") || placeholder.starts_with("PATH")) return "files";
  if (placeholder.starts_with("HOST")) return "hosts";
  return placeholder == "IF" ? "interfaces" : "";
}

std::vector<std::string_view> allowed_words(const Setting& setting) {
  std::vector<std::string_view> words = split(setting.allowed, ' ');
  for (std::string_view& word : words) word = word.substr(0, word.find(','));
  return words;
}

// The parser says which words of a setting's description are values. One that prints back as
// something else is a second spelling, or prose.
bool is_choice(const Setting& setting, std::string_view word) {
  if (word.empty() || std::isalpha(static_cast<unsigned char>(word.front())) == 0) return false;
  try {
    setting.parse(word);
    return setting.print() == word;
  } catch (const ConfigError&) {
    return false;
  }
}

class OfferTable {
 public:
  OfferTable() {
    for (const FlagGroup& group : flag_groups()) {
      for (const Flag& flag : group.flags) {
        flags_.push_back(&flag);
        if (!lookup_for(flag.value).empty()) lookups_[flag.key] = lookup_for(flag.value);
      }
    }
    for (const Flag* flag : flags_) add_flag(*flag);
    for (const CommandInfo& info : commands()) add_operands(info);
    std::erase_if(table_, [](const auto& entry) {
      return entry.second.choices.empty() && entry.second.lookup.empty();
    });
  }

  [[nodiscard]] const std::map<std::string, Offer>& table() const { return table_; }

 private:
  void add_flag(const Flag& flag) {
    if (flag.value.empty()) return;
    const std::string place = "--" + std::string(flag.name);
    Offer& offer = table_[place];
    if (flag.name == "set") {
      for (const Setting& setting : settings()) add_key(place, setting.key, setting);
    } else if (flag.name == "sweep") {
      add_sweep(place);
    } else if (flag.name == "flow") {
      add_flow(place);
    } else if (flag.name == "plots") {
      for (const std::string_view name : html::plot_names()) add_list_item(place, name);
    } else if (flag.name == "expect") {
      for (const results::Measure& one : results::measures()) add_list_item(place, one.name);
    } else if (!flag.key.empty()) {
      add_values(place, declared_.list.find(flag.key));
      // A flag with a syntax of its own may not take its setting's words, as -t takes no `auto`.
      std::erase_if(offer.choices, [&flag](const Offer::Choice& choice) {
        return flag.translate != nullptr && !translates(flag, choice.word);
      });
    } else {
      offer = {.lookup = lookup_for(flag.value), .is_list = flag.name == "client"};
    }
  }

  static bool translates(const Flag& flag, std::string_view word) {
    try {
      const Options options = flag.translate(word);
      return !options.empty() && options.front().second == word;
    } catch (const ConfigError&) {
      return false;
    }
  }

  void add_operands(const CommandInfo& info) {
    if (info.name.starts_with('-')) return;
    const std::string place(info.name);
    table_[place].lookup = lookup_for(info.arguments);
    if (info.command != kSet) return;
    for (const Setting& setting : settings()) {
      if (setting.live) add_key(place, setting.key, setting);
    }
  }

  void add_sweep(const std::string& place) {
    for (const Setting& setting : settings()) add_key(place, setting.key, setting).is_list = true;
    for (const Flag* flag : flags_) {
      if (flag->help.empty() || flag->key.empty() || (flag->commands & kSim) == 0) continue;
      if (flag->name == flag->key) continue;
      add_key(place, flag->name, declared_.list.find(flag->key)).is_list = true;
    }
  }

  void add_flow(const std::string& place) {
    table_[place] = {.choices = {{"delay=", "Its one-way delay"}, {"start=", "When it begins"}},
                     .is_list = true};
    constexpr std::string_view kTable = "tcp.";
    for (const Setting& setting : settings()) {
      if (setting.key == "profile") add_key(place, setting.key, setting);
      if (setting.key.starts_with(kTable)) {
        add_key(place, setting.key.substr(kTable.size()), setting);
      }
    }
  }

  void add_list_item(const std::string& place, std::string_view word) {
    table_[place].choices.push_back({std::string(word)});
    table_[place].is_list = true;
  }

  // Returns what follows its equals sign.
  Offer& add_key(const std::string& place, std::string_view key, const Setting& setting) {
    const std::string word = std::string(key) + '=';
    table_[place].choices.push_back({word, setting.help});
    return add_values(place + ' ' + word, setting);
  }

  Offer& add_values(const std::string& place, const Setting& setting) {
    Offer& offer = table_[place];
    offer.lookup = lookups_[setting.key];
    if (setting.allowed == "text") return offer;
    for (const std::string_view word : allowed_words(setting)) {
      if (setting.key == "device.spec") {
        add_device_form(place, word);
      } else if (is_choice(setting, word)) {
        offer.choices.push_back({std::string(word)});
      }
    }
    return offer;
  }

  // Such as af_packet:IF.
  void add_device_form(const std::string& place, std::string_view form) {
    const std::size_t colon = form.find(':');
    if (colon == std::string_view::npos) return;
    const std::string kind(form.substr(0, colon + 1));
    const std::string_view target = form.substr(colon + 1);
    table_[place].choices.push_back({kind});
    Offer& rest = table_[place + ' ' + kind];
    rest.lookup = lookup_for(target);
    if (!target.starts_with("DRIVER")) return;
    for (const std::string_view name : dpdk::model::driver_names()) {
      rest.choices.push_back({std::string(name)});
    }
  }

  [[nodiscard]] const std::vector<Setting>& settings() const { return declared_.list.all(); }

  config::DeclaredSettings declared_;
  std::vector<const Flag*> flags_;
  std::map<std::string_view, std::string_view> lookups_;  // By setting, from the flag that sets it.
  std::map<std::string, Offer> table_;
};

}  // namespace

std::map<std::string, Offer> offers() { return OfferTable().table(); }

}  // namespace ackclock::cli
