#include "tool/html/packing.h"

#include <sodium.h>
#include <zlib.h>

#include <new>
#include <vector>

namespace ackclock::html {

std::string pack(std::string_view bytes) {
  constexpr int kLevel = 4;
  uLongf size = compressBound(bytes.size());
  std::vector<Bytef> deflated(size);
  const auto* const source = reinterpret_cast<const Bytef*>(bytes.data());
  if (compress2(deflated.data(), &size, source, bytes.size(), kLevel) != Z_OK) {
    throw std::bad_alloc();
  }
  constexpr int kVariant = sodium_base64_VARIANT_ORIGINAL;
  std::string text(sodium_base64_encoded_len(size, kVariant), '\0');
  sodium_bin2base64(text.data(), text.size(), deflated.data(), size, kVariant);
  text.pop_back();  // The NUL.
  return text;
}

}  // namespace ackclock::html
