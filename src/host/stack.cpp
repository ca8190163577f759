#include "host/stack.h"

#include <algorithm>

namespace ackclock::host {
namespace {

constexpr Duration kPublishEvery = 1ms;
constexpr Duration kReleasePoll = 100us;
constexpr std::size_t kMaxTasksWaiting = 1024;

}  // namespace

Stack::Stack(Node& node, const Node::Setup& setup, const Secrets& secrets, unsigned index)
    : context_(setup.settings, secrets, node.device(), *this),
      node_(node),
      steering_(node.device(), index, setup.cores),
      flows_(context_, setup.first_flow_id + index, setup.cores),
      scheduler_(context_, flows_),
      listeners_(context_, flows_),
      connector_(context_, flows_, listeners_, steering_),
      prober_(context_, flows_, listeners_, steering_, transmit_path_),
      demux_(context_, flows_, listeners_, steering_, prober_) {
  context_.offloads = setup.offloads;
  context_.tcp.pattern = &node.pattern();
  context_.tcp.tracing = setup.tracing;
}

void Stack::start(Time now, const ApplicationFactory& factory) {
  context_.tcp.now = now;
  // The first connection waits for the probes, which must not use up a short connect timeout.
  const Duration probe_time =
      std::min(ip::ConflictDetector::kProbeTime, context_.endpoint_settings->connect_timeout / 4);
  context_.ip.start(now, /*primary=*/index() == 0, probe_time);
  try {
    application_ = factory(*this);
  } catch (...) {
    // The handlers that it had made are gone, so no callback may run.
    flows_.for_each([](Flow& flow) {
      flow.known_to_application = false;
      flow.abort();
      return true;
    });
    context_.tcp.buffers_to_release.clear();
    throw;
  }
  process_pending_flows();
}

void Stack::receive(Time now, std::span<wire::RxFrame> frames) {
  context_.tcp.now = now;
  demux_.receive(frames);
  process_pending_flows();
}

void Stack::advance(Time now) {
  context_.tcp.now = now;
  if (!mailbox_.empty()) mailbox_.deliver([this](const Task& task) { task(*this); });
  if (now >= context_.ip.deadline()) [[unlikely]]
    context_.ip.on_deadline(now);
  context_.timers.advance(now);
  if (node_.interrupted() && !interrupt_seen_ && application_) [[unlikely]] {
    interrupt_seen_ = true;
    if (!node_.stopping()) application_->on_interrupt(*this);
  }
  process_pending_flows();
  if (node_.stopping()) [[unlikely]]
    continue_shutdown();
  if (now >= publish_at_) publish_counters();
}

std::size_t Stack::transmit(Time now, std::span<wire::TxFrame> frames, std::size_t max_payload) {
  context_.tcp.now = now;
  if (!context_.pending.empty()) process_pending_flows();
  if (prober_.has_output()) [[unlikely]]
    return prober_.transmit(frames);
  return scheduler_.transmit(frames, max_payload);
}

// A flow that a callback marks as pending again waits for the next pass, so this one always ends.
void Stack::process_pending_flows() {
  if (waits_for_device()) context_.release_sent_buffers();
  for (std::uint32_t left = context_.pending.size(); left > 0; --left) {
    Flow& flow = *context_.pending.front();
    context_.pending.pop_front();
    flow.pending = false;
    flows_.update_stage(flow);  // So that on_closed() can use the flow's tuple and its place again.
    flow.process_events();
    flows_.update_stage(flow);
    scheduler_.schedule(flow);
    flow.arm_timer();
    flows_.free_if_unused(flow);
  }
}

Time Stack::next_deadline() const {
  const bool unseen_signal = (node_.interrupted() && !interrupt_seen_ && application_) ||
                             (node_.stopping() && !is_shutting_down());
  if (unseen_signal || !mailbox_.empty() || !context_.pending.empty()) return context_.now();
  return std::min({context_.timers.next_deadline(), context_.ip.deadline(),
                   is_shutting_down() ? shutdown_.deadline(idle_at()) : kNever,
                   waits_for_device() ? context_.now() + kReleasePoll : kNever});
}

void Stack::set_device_full(Time now, bool full) {
  tcp::Context& shared = context_.tcp;
  if (full == shared.device_full) return;
  shared.now = now;
  shared.device_full_before = shared.time_device_full();
  shared.device_full = full;
  shared.device_full_since = now;
}

void Stack::reconfigure(const Settings& settings) {
  context_.set_limits(settings.limits);
  flows_.trim_time_wait();
  if (settings.tcp == *context_.endpoint_settings) return;
  context_.endpoint_settings = share(settings.tcp);
  listeners_.refresh_settings();
  // Half-open flows too, which took their listener's settings when the SYN came.
  flows_.for_each([&](Flow& flow) {
    if (!flow.ignores_endpoint_rate) flow.set_endpoint_rate(settings.tcp.rate);
    return true;
  });
}

void Stack::post_to_others(const ip::OtherCores::Task& task, Delivery delivery) {
  for (unsigned core = 0; core < node_.cores(); ++core) {
    Stack& other = node_.stack(core);
    const bool busy = other.mailbox_.waiting() >= kMaxTasksWaiting;
    if (&other == this || (busy && delivery == Delivery::unless_busy)) continue;
    other.post_task([task](Stack& stack) { task(stack.now(), stack.context_.ip); });
  }
}

void Stack::publish_counters() {
  counters().flows = flows_.size();
  counters().buffered_bytes = static_cast<std::uint64_t>(context_.tcp.buffered.used);
  snapshot_.publish(counters());
  publish_at_ = context_.now() + kPublishEvery;
}

void Stack::for_each_flow(std::size_t limit,
                          const std::function<void(const Connection&)>& visit) const {
  flows_.for_each([&](const Flow& flow) {
    if (flow.known_to_application && limit > 0) {
      visit(flow);
      --limit;
    }
    return limit > 0;
  });
}

std::vector<ConnectionInfo> Stack::flows(std::size_t limit) const {
  std::vector<ConnectionInfo> infos;
  for_each_flow(limit, [&infos](const Connection& flow) { infos.push_back(flow.info()); });
  return infos;
}

void Stack::continue_shutdown() {
  using Step = ShutdownSequence::Step;
  while (true) {
    switch (shutdown_.next_step(context_.now(), idle_at(), context_.limits.linger)) {
      case Step::wait:
        return;
      case Step::reset_open_flows:
        listeners_.shut_down();
        reset_flows(/*closing_too=*/false);
        break;
      case Step::reset_all_flows:
        reset_flows(/*closing_too=*/true);
        break;
      case Step::done:
        publish_counters();
        return node_.on_core_done();
    }
  }
}

// A stopping stack does not wait for TIME-WAIT to end.
Time Stack::idle_at() const {
  const bool idle = flows_.size() == context_.tcp.counters.flows_time_wait && !wants_transmit();
  return idle ? context_.resets_answered_at : kNever;
}

void Stack::reset_flows(bool closing_too) {
  flows_.for_each([&](Flow& flow) {
    const bool closing = flow.tcp.sender().finished() && flow.tcp.state() != tcp::State::closed;
    if (closing_too || !closing) flow.abort();
    return true;
  });
  process_pending_flows();
}

void Stack::finish(Time now) {
  context_.tcp.now = now;
  shutdown_.skip();
  listeners_.shut_down();
  reset_flows(/*closing_too=*/true);
  destroy_application();
  flows_.clear();
  context_.pending = {};
  scheduler_.clear();
  publish_counters();
}

}  // namespace ackclock::host
