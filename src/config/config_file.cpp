#include "config/config_file.h"

#include <fmt/core.h>
#include <toml++/toml.h>

#include <algorithm>
#include <cstdio>
#include <cstring>
#include <map>
#include <memory>
#include <sstream>

#include "base/log.h"
#include "base/text.h"
#include "config/config_encoding.h"

namespace ackclock::config {
namespace {

constexpr std::string_view kFormat = "1";
constexpr const char* kNotUtf8 = "this line is not UTF-8 text; save the file as UTF-8";
constexpr std::size_t kLargestFile = 1U << 20;
// toml++ recurses once for each part of a dotted key, without a limit of its own.
constexpr std::ptrdiff_t kMostDotsInKeys = 256;

struct Entry {
  unsigned line;
  std::string key;
  const toml::node* value;
};

[[noreturn]] void refuse(std::string_view name, unsigned line, std::string_view fault) {
  throw ConfigError(fmt::format("{}:{}: {}", name, line, fault));
}

// A comment may be in a legacy code page, but what a value in one means would be a guess.
bool is_undecodable(std::string_view text) {
  return text.find(kUndecodable) != std::string_view::npos;
}

// What TOML's own message leaves out: how to write the line instead.
std::string advice(std::string_view line) {
  if (line.find("\u201c") != std::string_view::npos ||
      line.find("\u2018") != std::string_view::npos) {
    return "; use straight quotes";
  }
  if (line.starts_with("```")) return "; remove the Markdown fences around the text";
  const std::size_t equals = line.find('=');
  if (equals == std::string_view::npos) return "; a line is `key = value` or `[table]`";
  const std::string_view value = trim(line.substr(equals + 1, line.find('#') - equals - 1));
  if (value.empty() || value.find_first_of("\"'[{") != std::string_view::npos) return "";
  return printable(fmt::format("; text, and a number with a unit, go in quotes: {} = \"{}\"",
                               trim(line.substr(0, equals)), value));
}

toml::table parse(const std::string& text, std::string_view name) {
  const std::vector<std::string_view> lines = split(text, '\n');
  for (unsigned i = 0; i < lines.size(); ++i) {
    const std::string_view keys =
        lines[i].starts_with('[') ? lines[i] : lines[i].substr(0, lines[i].rfind('=') + 1);
    if (std::count(keys.begin(), keys.end(), '.') > kMostDotsInKeys) {
      refuse(name, i + 1, "this line has too many dots");
    }
  }
  try {
    return toml::parse(text);
  } catch (const toml::parse_error& error) {
    const unsigned line = error.source().begin.line;
    const bool repeated = error.description().find("redefine") != std::string_view::npos;
    const bool advisable = !repeated && line >= 1 && line <= lines.size();
    if (advisable && is_undecodable(lines[line - 1].substr(0, lines[line - 1].find('#')))) {
      refuse(name, line, kNotUtf8);
    }
    refuse(name, line, printable(error.description()) + (advisable ? advice(lines[line - 1]) : ""));
  }
}

void flatten(const toml::table& table, const std::string& prefix, std::vector<Entry>& entries) {
  for (const auto& [key, node] : table) {
    const std::string path = prefix + std::string(key.str());
    if (const toml::table* inner = node.as_table()) {
      flatten(*inner, path + ".", entries);
    } else {
      entries.push_back({node.source().begin.line, path, &node});
    }
  }
}

bool is_start_time(const Entry& entry) {
  const std::string key = to_lower(entry.key);
  return key == "test.start_at" || key == "test.start-at";
}

// A value as --set would take it: a list has commas between its items.
std::string to_text(const Entry& entry, const toml::node& node) {
  if (const auto* text = node.as_string()) return text->get();
  if (const auto* integer = node.as_integer()) return std::to_string(integer->get());
  if (const auto* real = node.as_floating_point()) return fmt::format("{}", real->get());
  if (const auto* flag = node.as_boolean()) return flag->get() ? "true" : "false";
  if (const auto* time = node.as_date_time(); time != nullptr && is_start_time(entry)) {
    std::ostringstream text;
    text << time->get();
    return text.str();
  }
  if (!node.is_array() || &node != entry.value) {
    throw ConfigError(
        fmt::format("{} takes text, a number, true, false or a list of those", quote(entry.key)));
  }
  std::string list;
  for (const toml::node& item : *node.as_array()) {
    list += (list.empty() ? "" : ",") + to_text(entry, item);
  }
  return list;
}

bool is_format(const Entry& entry) { return to_lower(entry.key) == "format"; }

void check_format(const std::string& format) {
  if (format == kFormat) return;
  throw ConfigError(fmt::format("this file has format {}, and this ackclock reads format {}",
                                quote(format), kFormat));
}

std::string toml_value(const Setting& setting) {
  std::string value = setting.print();
  if (setting.type != Setting::Type::text) return value;
  std::string quoted = "\"";
  for (const char letter : value) {
    const auto code = static_cast<unsigned char>(letter);
    if (code < 0x20 || code == 0x7f) {
      quoted += fmt::format("\\u{:04x}", code);
      continue;
    }
    if (letter == '"' || letter == '\\') quoted += '\\';
    quoted += letter;
  }
  return quoted + '"';
}

}  // namespace

Options read_config(std::string_view bytes, std::string_view name, const SettingList& list) {
  const toml::table table = parse(decode_text(bytes, name), name);
  std::vector<Entry> entries;
  flatten(table, "", entries);
  // The format comes first, since it would explain any other fault.
  const auto rank = [](const Entry& entry) { return is_format(entry) ? 0 : entry.line; };
  std::stable_sort(entries.begin(), entries.end(),
                   [&](const Entry& a, const Entry& b) { return rank(a) < rank(b); });

  Options assignments;
  std::map<std::string, unsigned> first_line;
  for (const Entry& entry : entries) {
    try {
      const std::string value = to_text(entry, *entry.value);
      if (is_undecodable(entry.key + value)) throw ConfigError(kNotUtf8);
      if (is_format(entry)) {
        check_format(value);
        continue;
      }
      const std::string& key = list.find(entry.key).key;
      // TOML sees no repeat in two spellings of one key.
      if (const auto [first, fresh] = first_line.emplace(key, entry.line); !fresh) {
        throw ConfigError(fmt::format("{} is already set on line {}", key, first->second));
      }
      list.set(key, value);
      assignments.emplace_back(key, value);
    } catch (const ConfigError& error) {
      refuse(name, entry.line, error.what());
    }
  }
  return assignments;
}

std::string read_small_file(const std::string& path, std::string_view what) {
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(std::fopen(path.c_str(), "rbe"),
                                                             std::fclose);
  std::string bytes(kLargestFile + 1, '\0');
  if (file) bytes.resize(std::fread(bytes.data(), 1, bytes.size(), file.get()));
  if (!file || std::ferror(file.get()) != 0) {
    const char* cause = std::strerror(errno);
    throw ConfigError(fmt::format("cannot read the {} '{}': {}", what, printable(path), cause));
  }
  if (bytes.size() > kLargestFile) {
    throw ConfigError(fmt::format("{} is over 1 MiB; is it a {} file?", quote(path), what));
  }
  return bytes;
}

Options load_config(const std::string& path, const SettingList& list) {
  Options assignments = read_config(read_small_file(path, "configuration"), printable(path), list);
  if (assignments.empty()) log::warning("the configuration {} sets nothing", quote(path));
  return assignments;
}

std::string print_config(const SettingList& list) {
  // A table may be opened only once, and keys outside every table come first.
  std::vector<std::pair<std::string, std::string>> tables{{"", ""}};
  for (const Setting& setting : list.all()) {
    const std::size_t dot = setting.key.rfind('.');
    const std::string name = dot == std::string::npos ? "" : setting.key.substr(0, dot);
    auto table = std::find_if(tables.begin(), tables.end(),
                              [&](const auto& known) { return known.first == name; });
    if (table == tables.end()) table = tables.insert(table, {name, "\n[" + name + "]\n"});
    table->second += fmt::format("# {}\n{} = {}\n", setting.help, setting.key.substr(dot + 1),
                                 toml_value(setting));
  }
  std::string text = fmt::format("format = {}\n", kFormat);
  for (const auto& table : tables) text += table.second;
  return text;
}

}  // namespace ackclock::config
