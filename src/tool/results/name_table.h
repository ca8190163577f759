#pragma once

#include <string>
#include <unordered_map>
#include <vector>

#include "tool/results/merged.h"

namespace ackclock::results {

// Gives each string one index, as Merged::names has them.
class NameTable {
 public:
  Merged::Name add(const std::string& text) {
    const auto [entry, is_new] = indices_.try_emplace(text, names_.size());
    if (is_new) names_.push_back(text);
    return entry->second;
  }

  [[nodiscard]] const std::vector<std::string>& names() const { return names_; }

 private:
  std::vector<std::string> names_{""};
  std::unordered_map<std::string, Merged::Name> indices_{{"", 0}};
};

}  // namespace ackclock::results
