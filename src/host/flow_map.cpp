#include "host/flow_map.h"

#include <sanitizer/asan_interface.h>
#include <sys/mman.h>

namespace ackclock::host {
namespace {

std::uint64_t mix(std::uint64_t a, std::uint64_t b) {
  const __uint128_t product = static_cast<__uint128_t>(a) * b;
  return static_cast<std::uint64_t>(product) ^ static_cast<std::uint64_t>(product >> 64);
}

}  // namespace

FlowMap::~FlowMap() {
  for_each([](Flow& flow) {
    flow.~Flow();
    return true;
  });
  for (Flow* chunk : chunks_) {
    ASAN_UNPOISON_MEMORY_REGION(chunk, kChunkSize);
    ::operator delete (chunk, std::align_val_t{kChunkSize});
  }
}

std::uint32_t FlowMap::hash(const wire::FourTuple& tuple) const {
  const auto half = [](const Address& address, std::size_t i) {
    return wire::load<std::uint64_t>(&address.bytes[8 * i]);
  };
  const std::uint64_t addresses =
      mix(half(tuple.local, 0) ^ key_[0], half(tuple.local, 1) ^ key_[1]) +
      mix(half(tuple.remote, 0) ^ key_[2], half(tuple.remote, 1) ^ key_[3]);
  const std::uint64_t ports = std::uint64_t{tuple.local_port} << 16 | tuple.remote_port;
  return static_cast<std::uint32_t>(mix(mix(addresses, ports ^ key_[4]), key_[5] | 1));
}

Flow* FlowMap::search(const wire::FourTuple& tuple) {
  const std::uint32_t wanted = hash(tuple);
  for (std::size_t i = wanted & mask(); buckets_[i].slot != Bucket::kEmpty; i = (i + 1) & mask()) {
    if (buckets_[i].hash != wanted) continue;
    Flow& flow = at(buckets_[i].slot);
    flow.prefetch();
    if (flow.tuple != tuple) continue;
    if (linked_ >= kManyFlows) prefetch_successors(buckets_[i]);
    return last_ = &flow;
  }
  return nullptr;
}

// A sender serves its flows in turn, so their segments and ACKs tend to come in the same order as
// last time. A wrong guess only wastes a prefetch.
void FlowMap::prefetch_successors(Bucket found) {
  if (last_ != nullptr) successors_[last_->slot] = found;
  const Bucket next = successors_[found.slot];
  if (next.slot == Bucket::kEmpty || !live_[next.slot]) return;
  __builtin_prefetch(&buckets_[next.hash & mask()]);
  __builtin_prefetch(&successors_[next.slot]);
  at(next.slot).prefetch();
}

std::uint32_t FlowMap::take_slot() {
  auto slot = static_cast<std::uint32_t>(live_.size());
  if (!free_.empty()) {
    slot = free_.back();
    free_.pop_back();
    ASAN_UNPOISON_MEMORY_REGION(&at(slot), sizeof(Flow));
  } else {
    if (slot == chunks_.size() * kFlowsInChunk) {
      chunks_.push_back(
          static_cast<Flow*>(::operator new (kChunkSize, std::align_val_t{kChunkSize})));
      if (chunks_.size() > 1) madvise(chunks_.back(), kChunkSize, MADV_HUGEPAGE);
    }
    live_.push_back(false);
    successors_.emplace_back();
  }
  live_[slot] = true;
  return slot;
}

void FlowMap::place(Bucket bucket) {
  std::size_t i = bucket.hash & mask();
  while (buckets_[i].slot != Bucket::kEmpty) i = (i + 1) & mask();
  buckets_[i] = bucket;
}

void FlowMap::insert(const Flow& flow) {
  if (2 * ++linked_ > buckets_.size()) {
    for (const Bucket bucket : std::exchange(buckets_, std::vector<Bucket>(2 * buckets_.size()))) {
      if (bucket.slot != Bucket::kEmpty) place(bucket);
    }
  }
  place({hash(flow.tuple), flow.slot});
}

// Later buckets move back into the hole, so churn leaves no tombstones to slow the search.
void FlowMap::unlink(const Flow& flow) {
  last_ = nullptr;
  --linked_;
  std::size_t hole = hash(flow.tuple) & mask();
  while (buckets_[hole].slot != flow.slot) hole = (hole + 1) & mask();
  for (std::size_t i = (hole + 1) & mask(); buckets_[i].slot != Bucket::kEmpty;
       i = (i + 1) & mask()) {
    if (((i - buckets_[i].hash) & mask()) < ((i - hole) & mask())) continue;
    buckets_[hole] = buckets_[i];
    hole = i;
  }
  buckets_[hole] = {};
}

void FlowMap::destroy(Flow& flow) {
  live_[flow.slot] = false;
  free_.push_back(flow.slot);
  flow.~Flow();
  ASAN_POISON_MEMORY_REGION(&flow, sizeof(Flow));
}

}  // namespace ackclock::host
