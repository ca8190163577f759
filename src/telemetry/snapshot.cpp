#include "telemetry/snapshot.h"

#include <algorithm>
#include <map>

#include "host/connection_access.h"
#include "host/stack.h"
#include "host/transactions.h"

namespace ackclock::telemetry {
namespace {

// The link is judged by this much of the latest time, or by this many round trips if that is more.
constexpr Duration kLately = 2s;
constexpr int kLatelyRoundTrips = 10;

// One end's senders to one peer, on all its cores.
struct Route {
  std::vector<tcp::Deliveries> histories;
  std::vector<Snapshot::Flow*> senders;
  Time now{};
};
using Routes = std::map<std::pair<const host::Node*, decltype(Address::bytes)>, Route>;

// Gives each of the route's senders the state of its link, and returns their sum.
Senders judge(const Route& route) {
  Senders senders;
  Duration age{};
  for (const Snapshot::Flow* flow : route.senders) {
    ConnectionInfo info = flow->info;
    info.limited = flow->waits;
    senders.add(info);
    senders.found.add(flow->found);
    age = std::max(age, info.age);
  }
  const Duration span = std::min(age, std::max(kLately, kLatelyRoundTrips * senders.rtt));
  senders.link = judge_link(route.histories, route.now - span, route.now, senders.limited);
  senders.limited = charge_to_link(senders.limited, senders.link);
  for (Snapshot::Flow* flow : route.senders) flow->link = senders.link;
  return senders;
}

void keep_busiest(std::vector<Snapshot::Flow>& flows, std::size_t count) {
  const auto moved = [](const Snapshot::Flow& flow) {
    return flow.info.bytes_acked + flow.info.bytes_received;
  };
  std::stable_sort(flows.begin(), flows.end(),
                   [&](const auto& a, const auto& b) { return moved(a) > moved(b); });
  flows.resize(std::min(flows.size(), count));
}

}  // namespace

bool is_sender(const ConnectionInfo& flow, std::uint64_t most_sent_by_any) {
  constexpr std::uint64_t kMinBytes = 4096;
  return flow.bytes_sent >= std::max(kMinBytes, most_sent_by_any / 1000);
}

SnapshotCollector::SnapshotCollector(path::Runtime& runtime, Duration timeout)
    : runtime_(runtime), timeout_(timeout) {
  for (host::Node* node : runtime.nodes()) {
    for (unsigned core = 0; core < node->cores(); ++core) workers_.push_back({node, core});
  }
}

SnapshotCollector::Answer SnapshotCollector::read_flows(const host::Stack& stack,
                                                        std::size_t limit) {
  Answer answer{.latencies = stack.latencies()};
  stack.for_each_flow(limit, [&answer](const Connection& connection) {
    const tcp::Connection& tcp = host::tcp_of(connection);
    const tcp::SendState& state = tcp.sender().state();
    answer.flows.push_back({.info = connection.info(),
                            .waits = tcp.sender().limits().waits(state),
                            .found = Discoveries::of(tcp),
                            .carries_transactions = host::is_for_transactions(connection)});
    answer.now = state.now();
    const ConnectionInfo& info = answer.flows.back().info;
    const auto is_peer = [&info](const auto& entry) { return entry.first == info.remote.ip; };
    if (state.history != nullptr && is_sender(info, 0) &&
        std::ranges::none_of(answer.histories, is_peer)) {
      answer.histories.emplace_back(info.remote.ip, state.history->copy());
    }
  });
  return answer;
}

void SnapshotCollector::request_flows(Worker& worker, std::size_t limit) const {
  const bool unanswered =
      worker.answer.valid() && worker.answer.wait_for(0s) != std::future_status::ready;
  if (unanswered) return;
  auto promise = std::make_shared<std::promise<Answer>>();
  worker.answer = promise->get_future();
  worker.deadline = Clock::now() + timeout_;
  worker.node->post(worker.core, [promise, limit](host::Stack& stack) {
    promise->set_value(read_flows(stack, limit));
  });
}

Snapshot SnapshotCollector::take(std::size_t max_flows) {
  const std::scoped_lock lock(mutex_);
  for (Worker& worker : workers_) request_flows(worker, std::max(max_flows, kSampledFlows));

  Snapshot snapshot;
  Routes routes;
  snapshot.responding.resize(workers_.size());
  for (unsigned index = 0; index < workers_.size(); ++index) {
    Worker& worker = workers_[index];
    if (worker.answer.wait_until(worker.deadline) != std::future_status::ready) continue;
    try {
      Answer answer = worker.answer.get();
      worker.latencies = std::move(answer.latencies);
      for (Snapshot::Flow& flow : answer.flows) flow.core = index;
      snapshot.flows.insert(snapshot.flows.end(), answer.flows.begin(), answer.flows.end());
      for (auto& [peer, history] : answer.histories) {
        Route& route = routes[{worker.node, peer.bytes}];
        route.now = route.histories.empty() ? answer.now : std::min(route.now, answer.now);
        route.histories.push_back(std::move(history));
      }
    } catch (const std::future_error&) {
      continue;  // The core has finished, and dropped the request.
    }
    snapshot.responding[index] = true;
  }
  snapshot.stats = read_stats(runtime_);
  for (const Worker& worker : workers_) snapshot.latencies.add(worker.latencies);

  std::uint64_t most_sent = 0;
  for (const Snapshot::Flow& flow : snapshot.flows)
    most_sent = std::max(most_sent, flow.info.bytes_sent);
  for (Snapshot::Flow& flow : snapshot.flows) {
    if (flow.carries_transactions || !is_sender(flow.info, most_sent)) continue;
    routes[{workers_[flow.core].node, flow.info.remote.ip.bytes}].senders.push_back(&flow);
  }
  Senders senders;
  for (const auto& [key, route] : routes) {
    if (!route.senders.empty()) senders.add(judge(route));
  }
  snapshot.stats.diagnosis = diagnose(senders);
  const auto has_transactions = [](const CoreCounters& core) {
    return core.transactions + core.transactions_failed + core.transactions_answered != 0;
  };
  if (senders.count == 0 && std::ranges::any_of(snapshot.stats.cores, has_transactions)) {
    snapshot.stats.diagnosis.advice =
        "this end sends no bulk data; what held a test of transactions is in its client's result";
  }
  keep_busiest(snapshot.flows, max_flows);
  return snapshot;
}

}  // namespace ackclock::telemetry
