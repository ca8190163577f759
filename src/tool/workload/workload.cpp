#include "tool/workload/workload.h"

#include "tool/workload/bulk.h"
#include "tool/workload/requester.h"
#include "tool/workload/responder.h"

namespace ackclock::workload {

std::vector<std::uint8_t> StreamPlan::preamble(std::uint32_t stream) const {
  std::vector<std::uint8_t> bytes(cookie.begin(), cookie.end());
  if (!sends_number) return bytes;
  for (const int shift : {24, 16, 8, 0}) {
    bytes.push_back(static_cast<std::uint8_t>(stream >> shift));
  }
  return bytes;
}

unsigned StreamPlan::core_of(const Core& core, std::uint32_t stream) const {
  return first_port == 0 ? (first_core + stream) % core.count()
                         : core.owner(server, port_of(stream));
}

std::uint64_t StreamPlan::rest_of_first_request(const TransactionSpec& transactions) const {
  const std::uint64_t size = transactions.request_size;
  return transactions.reconnects ? size - std::min<std::uint64_t>(size, preamble_size()) : size;
}

void Reading::add(const Reading& other) {
  listed.insert(listed.end(), other.listed.begin(), other.listed.end());
  totals.insert(totals.end(), other.totals.begin(), other.totals.end());
  for (std::size_t direction = 0; direction < sums.size(); ++direction) {
    sums[direction].bytes += other.sums[direction].bytes;
    sums[direction].retransmits += other.sums[direction].retransmits;
  }
  activity.add(other.activity);
  transactions.add(other.transactions);
  stats.add(other.stats);
  bytes_above_holes += other.bytes_above_holes;
}

WorkloadFactory workload_for(StreamPlan plan) {
  if (!plan.spec.transactions) return bulk_workload(std::move(plan));
  const TransactionSpec transactions = *plan.spec.transactions;
  const auto make = plan.client ? make_requester : make_responder;
  return [make, transactions, plan = std::make_shared<const StreamPlan>(std::move(plan))](
             Core& core, std::shared_ptr<Workload::Listener> listener) {
    return make(core, plan, transactions, std::move(listener));
  };
}

}  // namespace ackclock::workload
