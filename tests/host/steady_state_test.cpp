// A program of its own, since it replaces operator new.
#include <gtest/gtest.h>
#include <sys/mman.h>

#include "host/pair.h"

namespace {
std::size_t allocations = 0;
}

void* operator new(std::size_t size) { return operator new (size, std::align_val_t{16}); }
void* operator new(std::size_t size, std::align_val_t alignment) {
  ++allocations;
  const auto unit = static_cast<std::size_t>(alignment);
  if (void* memory = std::aligned_alloc(unit, (size / unit + 1) * unit)) return memory;
  throw std::bad_alloc();
}
void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t /*size*/) noexcept { std::free(memory); }
void operator delete(void* memory, std::align_val_t /*alignment*/) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t /*size*/, std::align_val_t /*alignment*/) noexcept {
  std::free(memory);
}

namespace ackclock::host {
namespace {

TEST(SteadyState, AllocatesNothing) {
  for (const Pair::Setup& setup :
       {Pair::Setup{}, Pair::Setup{.verify = true}, Pair::Setup{.flows = 50},
        Pair::Setup{.options = {{"profile", "rfc2582"}}},
        Pair::Setup{.options = {{"tcp.congestion", "cubic"}}}}) {
    const std::size_t at_start = allocations;
    Pair pair(setup);
    // Until the queues of every flow have grown to their working size.
    for (int round = 0; round < 4000; ++round) pair.round();
    const std::size_t before = allocations;
    std::size_t frames = 0;
    for (int round = 0; round < 3000; ++round) frames += pair.round();
    const std::size_t after = allocations;
    EXPECT_GT(before, at_start) << "the count must be able to move";
    EXPECT_GT(frames, 150000);
    EXPECT_EQ(after, before) << setup.flows << " flows, " << testing::PrintToString(setup.options);
  }
}

TEST(SteadyState, ASinkReadsNoPayloadThatTheDeviceHasChecked) {
  constexpr std::size_t kSize = 4096;
  void* page = mmap(nullptr, kSize, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  ASSERT_NE(page, MAP_FAILED);
  const ByteView unreadable(static_cast<const std::uint8_t*>(page), 1448);
  for (const std::size_t burst : {std::size_t{1}, Pair::kBurst}) {
    Pair pair({});
    std::uint64_t sent = 0;
    for (int round = 0; round < 50; ++round) {
      pair.transmit(pair.client());
      pair.prepare();
      for (wire::RxFrame& frame : pair.arriving()) {
        if (frame.rest.empty()) continue;
        sent += frame.rest[0].size();
        frame.rest = {&unreadable, 1};
        frame.checksum = wire::RxChecksum::good;
      }
      pair.receive(pair.server(), burst);
      pair.pass(pair.server(), pair.client());
      pair.tick();
    }
    EXPECT_GT(sent, 1'000'000);
    EXPECT_EQ(pair.server().flows(1).front().bytes_received, sent);
  }
  munmap(page, kSize);
}

TEST(SteadyState, FlowsTakeEqualTurns) {
  Pair pair({.flows = 7});
  for (int round = 0; round < 2000; ++round) pair.round();
  const std::vector<ConnectionInfo> flows = pair.server().flows(7);
  const auto [least, most] = std::ranges::minmax(flows, {}, &ConnectionInfo::bytes_received);
  EXPECT_GT(least.bytes_received, 20'000'000);
  EXPECT_LT(most.bytes_received - least.bytes_received, 200'000);
}

}  // namespace
}  // namespace ackclock::host
