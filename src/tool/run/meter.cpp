#include "tool/run/meter.h"

#include <algorithm>
#include <utility>

namespace ackclock::run {
namespace {

// What is new in `total`, which then becomes `before`.
StreamSample advance(StreamSample& before, const StreamSample& total) {
  StreamSample change = total;
  change.bytes -= std::min(before.bytes, total.bytes);
  change.retransmits -= std::min(before.retransmits, total.retransmits);
  before = total;
  return change;
}

}  // namespace

Meter::Meter(const TestSpec& spec, Duration interval, Time start)
    : omit_(spec.omit),
      time_(spec.time),
      interval_(interval),
      start_(start),
      zero_(start),
      last_tick_(start),
      warming_up_(spec.omit > 0s) {}

bool Meter::time_up(Time now) const { return !warming_up_ && time_ > 0s && now >= zero_ + time_; }

Time Meter::next_tick(Time now) const {
  const Duration length = warming_up_ ? omit_ : time_;
  const Time end = length > 0s ? zero_ + length : kNever;
  if (interval_ == 0s) return end;
  const Time next = zero_ + ((now - zero_) / interval_ + 1) * interval_;
  return end - next < shortest_interval() ? end : next;
}

Duration Meter::shortest_interval() const { return std::min<Duration>(interval_ / 5, 250ms); }

void Meter::start_earlier(Time start) {
  if (last_tick_ == start_ && start < start_) start_ = zero_ = last_tick_ = start;
}

Meter::Tick Meter::tick(Time now) {
  Tick tick{.interval = {.start = last_tick_ - zero_, .end = now - zero_, .omitted = warming_up_},
            .ends_warm_up = warming_up_ && now >= zero_ + omit_};
  last_tick_ = now;
  if (tick.ends_warm_up) {
    warming_up_ = false;
    zero_ = now;
  }
  return tick;
}

Interval Meter::measure(Tick tick, const TestSpec& spec, workload::Reading& reading) {
  Interval& interval = tick.interval;
  if (spec.listed()) {
    std::sort(reading.listed.begin(), reading.listed.end(),
              [](const StreamSample& a, const StreamSample& b) { return a.stream < b.stream; });
    for (const StreamSample& total : reading.listed) {
      previous_.listed.resize(std::max<std::size_t>(previous_.listed.size(), total.stream + 1));
      interval.streams.push_back(advance(previous_.listed[total.stream], total));
    }
  }
  for (std::size_t direction = 0; direction < interval.sums.size(); ++direction) {
    interval.sums[direction] = advance(previous_.sums[direction], reading.sums[direction]);
  }
  if (spec.transactions) {
    const workload::TransactionCounts& counts = reading.transactions;
    interval.transactions = Transactions{.count = counts.completed,
                                         .failed = counts.failures.total(),
                                         .latency = Latencies::of(counts.latencies)};
    transactions_.add(counts);
  }
  if (tick.ends_warm_up) {
    previous_ = {};
    transactions_ = {};
  }
  return std::move(interval);
}

std::optional<Interval> Meter::measure_last(Time end, Time now, const TestSpec& spec,
                                            workload::Reading& reading) {
  const bool has_news = reading.bytes() > previous_.bytes() || !reading.transactions.empty();
  if (end <= last_tick_ && !has_news) return std::nullopt;
  return measure({{.start = last_tick_ - zero_,
                   .end = (end > last_tick_ ? end : now) - zero_,
                   .omitted = warming_up_}},
                 spec, reading);
}

void extend(Interval& interval, const Interval& later) {
  const auto add = [](StreamSample& sum, const StreamSample& more) {
    const StreamSample before = std::exchange(sum, more);
    sum.bytes += before.bytes;
    sum.retransmits += before.retransmits;
  };
  interval.end = later.end;
  add(interval.sums[0], later.sums[0]);
  add(interval.sums[1], later.sums[1]);
  if (later.transactions) {
    Transactions& sum =
        interval.transactions ? *interval.transactions : interval.transactions.emplace();
    sum.count += later.transactions->count;
    sum.failed += later.transactions->failed;
    sum.latency.add(later.transactions->latency);
  }
  if (later.probes) {
    Probes& sum = interval.probes ? *interval.probes : interval.probes.emplace();
    sum.answered.add(later.probes->answered);
    sum.lost += later.probes->lost;
  }
  // Both are in the order of their streams, and `later` may have some that joined since.
  auto place = interval.streams.begin();
  for (const StreamSample& sample : later.streams) {
    while (place != interval.streams.end() && place->stream < sample.stream) ++place;
    if (place == interval.streams.end() || place->stream != sample.stream) {
      place = interval.streams.insert(place, StreamSample{});
    }
    add(*place, sample);
  }
}

}  // namespace ackclock::run
