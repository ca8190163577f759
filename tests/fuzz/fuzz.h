// What the fuzz targets share.
#pragma once

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <string_view>
#include <vector>

namespace ackclock::fuzz {

// Each target defines this.
void run(std::string_view input);

// A broken promise is a finding, as a crash is.
inline void require(bool holds, const char* promise) {
  if (holds) return;
  std::fprintf(stderr, "broken: %s\n", promise);
  std::abort();
}

// The parts between the separators, byte for byte. There is at least one.
inline std::vector<std::string_view> parts_of(std::string_view input, char separator) {
  std::vector<std::string_view> parts;
  for (std::size_t end = 0; (end = input.find(separator)) != std::string_view::npos;) {
    parts.push_back(input.substr(0, end));
    input.remove_prefix(end + 1);
  }
  parts.push_back(input);
  return parts;
}

}  // namespace ackclock::fuzz
