#include "host/flow_table.h"

#include <utility>

namespace ackclock::host {
namespace {

// A simultaneous open is in SYN-RECEIVED too, and does not count as half-open.
Flow::Stage stage_in(tcp::State state, Flow::Stage before) {
  if (state == tcp::State::closed) return Flow::Stage::closed;
  if (state == tcp::State::time_wait) return Flow::Stage::time_wait;
  return state == tcp::State::syn_received ? before : Flow::Stage::open;
}

}  // namespace

FlowTable::FlowTable(Context& context, std::uint64_t first_id, std::uint64_t id_step)
    : context_(context), map_(context.secrets.table_key()), next_id_(first_id), id_step_(id_step) {}

Flow& FlowTable::create(const wire::FourTuple& tuple, SharedSettings settings,
                        const tcp::Identity& identity, Handler& handler) {
  const std::uint64_t id = std::exchange(next_id_, next_id_ + id_step_);
  Flow& flow = map_.create(context_, tuple, std::move(settings), identity, handler, id);
  flow.mark_pending();
  return flow;
}

void FlowTable::mark_half_open(Flow& flow) {
  flow.stage = Flow::Stage::half_open;
  half_open_.push_back(flow);
  ++context_.counters().flows_half_open;
}

void FlowTable::update_stage(Flow& flow) {
  const Flow::Stage stage = stage_in(flow.tcp.state(), flow.stage);
  if (stage == flow.stage) [[likely]]
    return;
  CoreCounters& counters = context_.counters();
  counters.flows_half_open -= flow.stage == Flow::Stage::half_open ? 1 : 0;
  counters.flows_time_wait -= flow.stage == Flow::Stage::time_wait ? 1 : 0;
  static_cast<List&>(flow).unlink();
  flow.stage = stage;
  if (stage == Flow::Stage::closed) map_.unlink(flow);
  if (stage != Flow::Stage::time_wait) return;
  // An earlier timer would only fetch the flow into the cache, to be started again.
  flow.cancel();
  flow.arm_timer();
  time_wait_.push_back(flow);
  ++counters.flows_time_wait;
  trim_time_wait();
}

void FlowTable::trim_time_wait() {
  while (context_.counters().flows_time_wait > context_.limits.max_time_wait)
    evict_oldest(time_wait_);
}

wire::Seq FlowTable::release_tuple(Flow& flow) {
  const wire::Seq end = flow.tcp.end_seq();
  flow.tcp.end_time_wait();
  flow.mark_pending();
  update_stage(flow);
  return end;
}

void FlowTable::clear() {
  map_.for_each([this](Flow& flow) {
    update_stage(flow);
    map_.destroy(flow);
    return true;
  });
}

// A flow that has closed earlier in this turn is still pending, and must not be counted.
bool FlowTable::is_full() {
  if (live() < context_.limits.max_flows) return false;
  const FlowQueue& pending = context_.pending;
  for (FlowQueue::Index i = pending.first(); i != pending.end(); ++i) update_stage(*pending[i]);
  return live() >= context_.limits.max_flows;
}

bool FlowTable::make_room() {
  if (!is_full()) return true;
  // There may be many too many, if the limit has been lowered.
  while (live() >= context_.limits.max_flows && can_evict()) {
    evict_oldest(time_wait_.linked() ? time_wait_ : half_open_);
  }
  return live() < context_.limits.max_flows;
}

void FlowTable::evict_oldest(List& list) {
  Flow& flow = static_cast<Flow&>(*list.next());
  if (flow.tcp.state() == tcp::State::syn_received) flow.tcp.abort(CloseReason::aborted);
  release_tuple(flow);
  ++context_.counters().state_shed;
  // The next to go has long left the cache.
  if (list.linked()) static_cast<Flow&>(*list.next()).prefetch();
}

void FlowTable::abort_half_open(std::uint16_t port) {
  for (List* node = half_open_.next(); node != &half_open_; node = node->next()) {
    Flow& flow = static_cast<Flow&>(*node);
    if (flow.tuple.local_port == port && !flow.known_to_application) flow.abort();
  }
}

}  // namespace ackclock::host
