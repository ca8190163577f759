// Settings as a TOML file.
#pragma once

#include "base/setting.h"

namespace ackclock::config {

// Up to 1 MiB. Throws ConfigError, which calls the file a `what`.
std::string read_small_file(const std::string& path, std::string_view what);

// The file's assignments in its order, each one tried on `list`. Throws ConfigError, which starts
// with `name` and the line. The bytes may be UTF-8, UTF-16 or UTF-32.
Options read_config(std::string_view bytes, std::string_view name, const SettingList& list);
Options load_config(const std::string& path, const SettingList& list);

// Every setting with its help, as a file that gives the same settings when it is read.
std::string print_config(const SettingList& list);

}  // namespace ackclock::config
