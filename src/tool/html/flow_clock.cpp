#include "tool/html/flow_clock.h"

#include <algorithm>

namespace ackclock::html {

double FlowClock::place(const TraceRecord& record) {
  if (record.syn_at != kNever) remember(record.flow, record.syn_at);
  std::optional<Time> syn_at;
  if (const auto found = syns_.find(record.flow); found != syns_.end()) syn_at = found->second;

  const double since_syn = to_seconds(record.since_syn);
  const auto seq = static_cast<double>(record.seq);
  const bool sends_data = record.event == TraceEvent::send && seq + record.len > kControlBytes;
  if (sends_data && seq <= kControlBytes) on_data_begins(syn_at, since_syn);
  const double time = since_syn + offset(syn_at);
  if (sends_data || (record.event == TraceEvent::ack && seq > kControlBytes && syn_at)) {
    data_end_ = std::max(data_end_, time);
  }
  return time;
}

double FlowClock::offset(std::optional<Time> syn_at) const {
  return syn_at && origin_ ? std::max(0.0, to_seconds(*syn_at - *origin_)) : 0;
}

void FlowClock::remember(std::uint64_t flow, Time syn_at) {
  if (!origin_) origin_ = syn_at;
  if (!syns_.emplace(flow, syn_at).second) return;
  oldest_first_.push_back(flow);
  if (oldest_first_.size() <= kMaxFlows) return;
  syns_.erase(oldest_first_.front());
  oldest_first_.pop_front();
}

void FlowClock::on_data_begins(std::optional<Time> syn_at, double since_syn) {
  if (!syn_at) {
    // If it starts far behind the time that the others' data has reached, it began that much later.
    unplaced_by_ = std::max(unplaced_by_, data_end_ - since_syn);
    return;
  }
  if (!has_data_ || syn_at < origin_) origin_ = syn_at;
  has_data_ = true;
  longest_pause_ = std::max(longest_pause_, offset(syn_at) - data_end_);
}

}  // namespace ackclock::html
