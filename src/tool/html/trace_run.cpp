#include "tool/html/trace_run.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>

#include "congestion/state.h"
#include "telemetry/formatting.h"
#include "tool/html/flow_clock.h"

namespace ackclock::html {
namespace {

// Later flows count only in the sums.
constexpr std::size_t kFlowsFollowed = 64;

double from_microseconds(std::uint32_t microseconds) { return microseconds / 1e6; }

}  // namespace

struct TraceTotals {
  void add(const TraceRecord& record, double time) {
    end = std::max(end, time);
    longest_rtt = std::max(longest_rtt, from_microseconds(record.srtt_us));
    if (record.has_queue()) {
      ++queue_samples;
      queue_sum += from_microseconds(record.queue_us);
    }
    if (record.event == TraceEvent::ack) {
      bytes += record.len;
      bits.add({time, 8.0 * record.len});
    } else if (record.event == TraceEvent::retransmit) {
      ++retransmits;
      losses.add({time, 0});
    }
    recoveries += record.event == TraceEvent::recovery_enter ? 1 : 0;
    timeouts += record.event == TraceEvent::timeout ? 1 : 0;
  }

  // Bursts within a round trip are not changes of rate.
  [[nodiscard]] std::vector<Point> goodput() const { return bits.steps(longest_rtt); }

  RateBins bits;
  Downsampler losses;
  double end = 0;
  double longest_rtt = 0;
  double bytes = 0;
  double retransmits = 0;
  double recoveries = 0;
  double timeouts = 0;
  double queue_samples = 0;
  double queue_sum = 0;
};

class TracedFlow {
 public:
  TracedFlow(std::uint64_t id, BlockStore& blocks) : id_(id), blocks_(&blocks) {}

  void add(const TraceRecord& record) {
    const double time = to_seconds(record.since_syn);
    in_order_ = in_order_ && time >= totals_.end;
    if (record.syn_at != kNever && !syn_at_) syn_at_ = record.syn_at;
    totals_.add(record, time);
    add_state(record, time);
    add_mark(record, time);
    if (!in_order_ || blocks_->useless_rank() == 0) return;
    packer_.add(record, recovering_since_.has_value());
    if (packer_.full()) end_block();
  }

  [[nodiscard]] double size() const { return totals_.bytes + totals_.retransmits; }

  // The ACKs in the trace add up to less than the last of them acknowledged.
  [[nodiscard]] bool lacks_acks() const { return totals_.bytes < 0.999 * highest_ack_; }

  [[nodiscard]] bool in_order() const { return in_order_; }

  Track finish(const FlowClock& clock) {
    end_recovery(totals_.end);
    if (!packer_.empty()) end_block();
    const double offset = clock.offset(syn_at_);
    const auto placed = [offset](std::vector<Point> points) {
      for (Point& point : points) point.time += offset;
      return points;
    };
    Track track{.name = fmt::format("flow {}", id_),
                .goodput = placed(totals_.goodput()),
                .cwnd = placed(cwnd_.points()),
                .ssthresh = placed(ssthresh_.points()),
                .rtt = placed(rtt_.points()),
                .sent = placed(sent_.points()),
                .acked = placed(acked_.points()),
                .retransmits = placed(retransmits_.points()),
                .timeouts = placed(timeouts_.points()),
                .recoveries = placed(recoveries_.points()),
                .queue = placed(queue_.points()),
                .bbr_state = placed(bbr_state_.points()),
                .bw = placed(bw_.points()),
                .pacing = placed(pacing_.points()),
                .min_rtt = placed(min_rtt_.points()),
                .alpha = placed(alpha_.points()),
                .detail = {offset, totals_.end, events_, blocks_->take(id_)}};
    for (Point& recovery : track.recoveries) recovery.value += offset;
    if (!in_order_) track.detail.blocks.clear();
    return track;
  }

 private:
  void add_state(const TraceRecord& record, double time) {
    ++events_;
    cwnd_.add({time, static_cast<double>(record.cwnd)});
    has_ssthresh_ = has_ssthresh_ || record.ssthresh < congestion::kMaxWindow;
    if (has_ssthresh_) ssthresh_.add({time, static_cast<double>(record.ssthresh)});
    if (record.srtt_us > 0) rtt_.add({time, from_microseconds(record.srtt_us)});
    if (record.has_queue()) queue_.add({time, from_microseconds(record.queue_us)});
    if (record.has_alpha()) alpha_.add({time, record.alpha});
    if (!record.has_bbr()) return;
    bbr_state_.add({time, static_cast<double>(record.bbr_state)});
    bw_.add({time, record.bw_bps});
    pacing_.add({time, record.pacing_bps});
    if (record.min_rtt_us > 0) min_rtt_.add({time, from_microseconds(record.min_rtt_us)});
  }

  void add_mark(const TraceRecord& record, double time) {
    const Point at{time, static_cast<double>(std::max<std::int64_t>(record.seq, 0))};
    switch (record.event) {
      case TraceEvent::send:
        return sent_.add(at);
      case TraceEvent::retransmit:
        return retransmits_.add(at);
      case TraceEvent::ack:
        highest_ack_ = std::max(highest_ack_, at.value);
        return acked_.add(at);
      case TraceEvent::recovery_enter:
        recovering_since_ = time;
        return;
      case TraceEvent::timeout:
        timeouts_.add(at);
        return end_recovery(time);
      case TraceEvent::recovery_exit:
      case TraceEvent::undo:
        return end_recovery(time);
      default:
        return;
    }
  }

  void end_block() { blocks_->add(id_, packer_.take(blocks_->useless_rank())); }

  void end_recovery(double time) {
    if (recovering_since_) recoveries_.add({*recovering_since_, time});
    recovering_since_.reset();
  }

  std::uint64_t id_;
  BlockStore* blocks_;
  EventPacker packer_;
  TraceTotals totals_;
  Downsampler cwnd_, ssthresh_, rtt_, sent_, acked_, retransmits_, timeouts_, recoveries_;
  Downsampler queue_, bbr_state_, bw_, pacing_, min_rtt_, alpha_;
  std::optional<Time> syn_at_;
  std::optional<double> recovering_since_;
  std::uint64_t events_ = 0;
  double highest_ack_ = 0;
  bool has_ssthresh_ = false;
  bool in_order_ = true;
};

namespace {

// The largest flows, in the order of their numbers, without those that only carry control messages.
std::vector<Track> draw_flows(std::map<std::uint64_t, TracedFlow>& flows, const FlowClock& clock,
                              std::vector<std::string>& notes) {
  std::vector<std::pair<double, std::uint64_t>> sizes;
  sizes.reserve(flows.size());
  for (const auto& [id, flow] : flows) sizes.emplace_back(flow.size(), id);
  std::stable_sort(sizes.begin(), sizes.end(),
                   [](const auto& a, const auto& b) { return a.first > b.first; });
  while (sizes.size() > 1 && sizes.back().first < std::min(kControlBytes, sizes[0].first / 10)) {
    sizes.pop_back();
  }
  if (sizes.size() > Run::kMaxFlows) {
    notes.emplace_back(Run::kTooManyFlows);
    sizes.resize(Run::kMaxFlows);
  }
  std::vector<Track> tracks;
  for (auto& [id, flow] : flows) {
    if (std::count(sizes.begin(), sizes.end(), std::pair{flow.size(), id}) > 0) {
      tracks.push_back(flow.finish(clock));
    }
  }
  return tracks;
}

std::string describe(const Options& settings) {
  std::string text;
  for (const auto& [key, value] : settings) {
    if (key == "profile" || key == "tcp.congestion" || key == "tcp.recovery") {
      text +=
          fmt::format("{}{} {}", text.empty() ? "" : ", ", key.substr(key.find('.') + 1), value);
    }
  }
  return text;
}

}  // namespace

struct TraceReducer::State {
  std::string description;
  BlockStore blocks;
  FlowClock clock;
  TraceTotals totals;
  std::map<std::uint64_t, TracedFlow> flows;
  std::uint64_t omitted = 0;
};

TraceReducer::TraceReducer(const Options& settings, std::uint64_t detail_bytes)
    : state_(std::make_unique<State>(State{describe(settings), BlockStore(detail_bytes)})) {}

TraceReducer::~TraceReducer() = default;

void TraceReducer::add(const TraceRecord& record) {
  State& state = *state_;
  state.totals.add(record, state.clock.place(record));
  if (state.flows.size() < kFlowsFollowed || state.flows.contains(record.flow)) {
    state.flows.try_emplace(record.flow, record.flow, state.blocks).first->second.add(record);
  }
}

void TraceReducer::add_omitted(std::uint64_t count) { state_->omitted += count; }

Run TraceReducer::finish() {
  State& state = *state_;
  const TraceTotals& totals = state.totals;
  Run run{.description = state.description,
          .traced = true,
          .seconds = totals.end,
          .bytes = totals.bytes,
          .retransmits = totals.retransmits,
          .recoveries = totals.recoveries,
          .timeouts = totals.timeouts};
  run.tracks = draw_flows(state.flows, state.clock, run.notes);
  if (totals.queue_samples > 0) run.mean_queue = totals.queue_sum / totals.queue_samples;
  if (run.tracks.size() != 1) run.tracks.emplace(run.tracks.begin());
  Track& whole = run.tracks.front();
  whole.name.clear();
  whole.goodput = totals.goodput();
  whole.losses = totals.losses.points();

  if (state.flows.empty())
    run.notes.emplace_back("The trace has no events: only a sender makes them.");
  // Cores write their events in batches, which can lie some milliseconds apart.
  if (state.clock.unplaced_by() > std::max(0.02, totals.end / 10)) {
    run.seconds.reset();
    whole.goodput.clear();
    run.warnings.push_back(fmt::format(
        "Flows began at least {} apart, as in a server's several tests. Each is drawn from its own "
        "SYN, so their rates are not added up.",
        telemetry::show_time(state.clock.unplaced_by())));
  } else if (state.clock.longest_pause() > std::max(0.02, totals.end / 100)) {
    run.seconds.reset();
    run.warnings.push_back(fmt::format(
        "Nothing was sent for {} between two flows, as between a server's tests, so the trace "
        "gives no overall rate.",
        telemetry::show_time(state.clock.longest_pause())));
  }
  if (!std::ranges::all_of(state.flows, [](const auto& flow) { return flow.second.in_order(); })) {
    run.warnings.emplace_back("A flow's events are out of order, so only their outline is drawn.");
  }
  if (state.omitted > 0) {
    run.warnings.push_back(fmt::format(
        "{} events came too fast to be written, so the trace shows too little.", state.omitted));
  } else if (std::ranges::any_of(state.flows,
                                 [](const auto& flow) { return flow.second.lacks_acks(); })) {
    run.warnings.emplace_back("Events are missing from the trace, so it shows too little.");
  }
  return run;
}

}  // namespace ackclock::html
