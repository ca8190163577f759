#include "wire/checksum.h"

namespace ackclock::wire {

std::uint64_t sum(const Payload& payload) {
  std::uint64_t total = 0;
  std::size_t offset = 0;
  payload.for_each(0, payload.size, [&](ByteView piece) {
    total += offset % 2 == 0 ? sum(piece) : swapped(sum(piece));
    offset += piece.size();
    return true;
  });
  return total;
}

}  // namespace ackclock::wire
