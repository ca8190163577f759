// The files of settings that the program reads without being told to. The library reads none.
#pragma once

#include <string>
#include <vector>

#include "ackclock/types.h"

namespace ackclock::config {

// The assignments of one source.
struct Layer {
  std::string source;
  Options assignments;
};

// The site's defaults.toml, the user's, and the file of ACKCLOCK_CONFIG: a later one beats an
// earlier one. ACKCLOCK_DEFAULTS_PATH replaces the folders of the first two. Throws ConfigError.
std::vector<Layer> load_site_defaults();

// For a run whose two ends are in this process. If the layers name a real device, this takes out
// all that they say of it and its network.
void forget_real_device(std::vector<Layer>& layers);

}  // namespace ackclock::config
