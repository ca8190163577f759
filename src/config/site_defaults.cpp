#include "config/site_defaults.h"

#include <sys/stat.h>

#include <cstdlib>

#include "base/text.h"
#include "config/config_file.h"
#include "config/settings.h"

namespace ackclock::config {
namespace {

std::string environment(const char* name) {
  const char* value = std::getenv(name);
  return value != nullptr ? value : "";
}

std::vector<std::string> folders_of_defaults() {
  if (const char* path = std::getenv("ACKCLOCK_DEFAULTS_PATH")) {
    const std::vector<std::string_view> listed = split(path, ':');
    return {listed.begin(), listed.end()};
  }
  // The XDG Base Directory Specification says to ignore a relative path.
  std::string user = environment("XDG_CONFIG_HOME");
  if (!user.starts_with('/') && environment("HOME").starts_with('/')) {
    user = environment("HOME") + "/.config";
  }
  if (!user.starts_with('/')) return {"/etc/ackclock"};
  return {"/etc/ackclock", user + "/ackclock"};
}

Layer load_layer(const std::string& path) {
  const std::string name = printable(path);
  return {name, read_config(read_small_file(path, "configuration"), name, DeclaredSettings().list)};
}

}  // namespace

std::vector<Layer> load_site_defaults() {
  std::vector<Layer> layers;
  for (const std::string& folder : folders_of_defaults()) {
    const std::string path = folder + "/defaults.toml";
    // A folder that is closed to this user, as another's HOME is, has nothing for it. But a file
    // that is there and cannot be read is an error: without it the test would be another.
    struct stat status {};
    if (!folder.empty() && lstat(path.c_str(), &status) == 0) layers.push_back(load_layer(path));
  }
  if (const std::string named = environment("ACKCLOCK_CONFIG"); !named.empty()) {
    try {
      layers.push_back(load_layer(named));
    } catch (const ConfigError& error) {
      throw ConfigError(std::string("ACKCLOCK_CONFIG: ") + error.what());
    }
    layers.back().source += " (ACKCLOCK_CONFIG)";
  }
  return layers;
}

void forget_real_device(std::vector<Layer>& layers) {
  std::string_view device;
  for (const Layer& layer : layers) {
    for (const auto& [key, value] : layer.assignments) {
      if (key == "device.spec") device = value;
    }
  }
  if (device.empty() || device.starts_with("model:")) return;
  for (Layer& layer : layers) {
    std::erase_if(layer.assignments, [](const Options::value_type& assignment) {
      return assignment.first.starts_with("device.") || assignment.first.starts_with("net.");
    });
  }
}

}  // namespace ackclock::config
