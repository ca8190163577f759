// Puts the sources of settings on top of each other, and remembers which one each came from.
#pragma once

#include <map>

#include "ackclock/endpoint.h"
#include "config/site_defaults.h"

namespace ackclock::cli {

class Layering {
 public:
  // These beat all that was added before, and they rank equally, as one command line's flags do.
  // Where settings exclude each other, a choice among them cancels an earlier one.
  void add(std::span<const config::Layer> peers);

  [[nodiscard]] const Config& config() const { return config_; }
  // A line for each setting that a source gave, for -V.
  [[nodiscard]] std::vector<std::string> origins() const;

 private:
  Config config_;
  std::map<std::string, std::string> origins_;  // By key.
};

}  // namespace ackclock::cli
