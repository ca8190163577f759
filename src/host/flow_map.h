#pragma once

#include "host/flow.h"

namespace ackclock::host {

// The memory and the hash index of a FlowTable. The index uses open addressing under a keyed hash,
// so that a peer cannot choose tuples that collide.
class FlowMap {
 public:
  explicit FlowMap(const std::array<std::uint64_t, 6>& key) : key_(key), buckets_(64) {}
  FlowMap(const FlowMap&) = delete;
  FlowMap& operator=(const FlowMap&) = delete;
  ~FlowMap();

  // The new flow's tuple must not be in the index.
  template <typename... Args>
  Flow& create(Args&&... args) {
    const std::uint32_t slot = take_slot();
    Flow& flow = *new (&at(slot)) Flow(std::forward<Args>(args)...);
    flow.slot = slot;
    insert(flow);
    return flow;
  }
  // Takes it out of the index, which frees its tuple.
  void unlink(const Flow& flow);
  // After unlink().
  void destroy(Flow& flow);

  // Consecutive segments are usually of one flow, so the last result is tried first.
  Flow* find(const wire::FourTuple& tuple) {
    if (last_ != nullptr && last_->tuple == tuple) return last_;
    return search(tuple);
  }

  [[nodiscard]] std::size_t size() const { return live_.size() - free_.size(); }
  // How many are in the index.
  [[nodiscard]] std::size_t linked() const { return linked_; }

  // Stops when `visit` returns false. `visit` may create and destroy flows.
  template <typename Visit>
  void for_each(Visit visit) const {
    for (std::uint32_t slot = 0; slot < live_.size(); ++slot) {
      if (live_[slot] && !visit(at(slot))) return;
    }
  }

 private:
  struct Bucket {
    static constexpr std::uint32_t kEmpty = 0xffffffff;
    std::uint32_t hash = 0;
    std::uint32_t slot = kEmpty;
  };
  // A chunk is a huge page, since a million flows would otherwise miss the TLB on every packet.
  static constexpr std::size_t kChunkSize = 2U << 20;
  static constexpr std::uint32_t kFlowsInChunk = kChunkSize / sizeof(Flow);
  static constexpr std::size_t kManyFlows = 512;  // Fewer stay in the L2 cache.

  [[nodiscard]] Flow& at(std::uint32_t slot) const {
    return chunks_[slot / kFlowsInChunk][slot % kFlowsInChunk];
  }
  [[nodiscard]] std::uint32_t hash(const wire::FourTuple& tuple) const;
  [[nodiscard]] std::size_t mask() const { return buckets_.size() - 1; }
  Flow* search(const wire::FourTuple& tuple);
  void prefetch_successors(Bucket found);
  std::uint32_t take_slot();
  void insert(const Flow& flow);
  void place(Bucket bucket);

  Flow* last_ = nullptr;
  std::array<std::uint64_t, 6> key_;
  std::vector<Bucket> buckets_;
  std::size_t linked_ = 0;
  std::vector<Flow*> chunks_;
  std::vector<bool> live_;
  std::vector<Bucket> successors_;  // For each slot, the flow that was last found after it.
  std::vector<std::uint32_t> free_;
};

}  // namespace ackclock::host
