// What a shell offers for a flag's value or a command's operand, worked out from the declarations.
#pragma once

#include <map>
#include <string>
#include <vector>

namespace ackclock::cli {

struct Offer {
  struct Choice {
    std::string word;  // More follows one that ends in `=` or `:`.
    std::string help{};
    bool operator==(const Choice&) const = default;
  };

  std::vector<Choice> choices{};
  std::string_view lookup{};  // What the shell finds by itself: files, hosts or interfaces.
  bool is_list = false;       // It starts again after each comma.
  bool operator==(const Offer&) const = default;
};

// By place: a flag such as `--set`, a command such as `set`, or what follows one of their choices,
// such as `--set tcp.congestion=`. A place with nothing to offer is left out.
std::map<std::string, Offer> offers();

}  // namespace ackclock::cli
