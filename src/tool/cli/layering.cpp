#include "tool/cli/layering.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.h"
#include "config/settings.h"

namespace ackclock::cli {

void Layering::add(std::span<const config::Layer> peers) {
  Options all;
  for (const config::Layer& layer : peers) {
    all.insert(all.end(), layer.assignments.begin(), layer.assignments.end());
  }
  const config::DeclaredSettings later(all);
  const config::DeclaredSettings defaults;
  const auto default_of = [&](std::string_view key) { return defaults.list.find(key).print(); };

  using Exclusive = std::vector<std::string>;
  for (const Exclusive& keys : {Exclusive{"test.time", "test.bytes", "test.blocks"},
                                Exclusive{"test.reverse", "test.bidirectional"}}) {
    const auto chosen = [&](std::string_view key) {
      return later.list.find(key).print() != default_of(key);
    };
    if (std::ranges::none_of(keys, chosen)) continue;
    for (const std::string& key : keys) {
      config_.set(key, default_of(key));
      origins_.erase(key);
    }
  }
  for (const config::Layer& layer : peers) {
    for (const auto& [key, value] : layer.assignments) {
      config_.set(key, value);
      origins_[defaults.list.find(key).key] =
          fmt::format("{}, from {}", quote(value), layer.source);
    }
  }
}

std::vector<std::string> Layering::origins() const {
  std::vector<std::string> lines;
  lines.reserve(origins_.size() + 1);
  for (const auto& [key, origin] : origins_) lines.push_back(fmt::format("{} = {}", key, origin));
  lines.emplace_back("every other setting is the profile's, or has its default");
  return lines;
}

}  // namespace ackclock::cli
