#include "tool/run/interval_joiner.h"

#include <algorithm>
#include <utility>

#include "tool/run/meter.h"

namespace ackclock::run {
namespace {

// Times start again after the warm-up, so this orders them.
std::pair<bool, Duration> moment(const Interval& interval, Duration time) {
  return {!interval.omitted, time};
}

void clear_counts(Interval& interval) {
  for (StreamSample& sample : interval.streams) sample.bytes = sample.retransmits = 0;
  interval.sums = {};
  if (interval.transactions) interval.transactions = Transactions{};
  if (interval.probes) interval.probes = Probes{};
}

}  // namespace

void IntervalJoiner::add_from_client(Interval interval) {
  // What the client delivered is the server's to count.
  interval.sums[0].bytes = 0;
  for (StreamSample& sample : interval.streams) {
    if (spec_.direction_of(sample.stream) == 0) sample.bytes = 0;
  }
  client_.push_back(std::move(interval));
  emit_ready();
}

void IntervalJoiner::add_from_server(Interval interval) {
  server_.push_back(std::move(interval));
  emit_ready();
}

void IntervalJoiner::emit_ready() {
  while (!server_.empty() && !client_.empty()) {
    const Interval& next = server_.front();
    const Duration near_end = next.end - (next.end - next.start) / 10;
    if (moment(client_.back(), client_.back().end) < moment(next, near_end)) return;
    emit_next(false);
  }
}

void IntervalJoiner::emit_next(bool is_last) {
  const Interval server = std::move(server_.front());
  server_.pop_front();
  Interval joined = latest_;
  joined.end = {};
  for (; !client_.empty(); client_.pop_front()) {
    const Interval& client = client_.front();
    const Duration early_part = client.start + (client.end - client.start) / 10;
    if (!is_last && moment(client, early_part) > moment(server, server.end)) break;
    extend(joined, client);
  }
  latest_ = joined;
  clear_counts(latest_);

  joined.start = server.start;
  joined.end = spec_.bidirectional ? std::max(joined.end, server.end) : server.end;
  joined.omitted = server.omitted;
  joined.sums[0].bytes = server.sums[0].bytes;
  for (const StreamSample& received : server.streams) {
    if (spec_.direction_of(received.stream) != 0) continue;
    auto place = std::partition_point(
        joined.streams.begin(), joined.streams.end(),
        [&](const StreamSample& sample) { return sample.stream < received.stream; });
    if (place == joined.streams.end() || place->stream != received.stream) {
      place = joined.streams.insert(place, {.stream = received.stream});
    }
    place->bytes = received.bytes;
  }
  emit_(std::move(joined));
}

void IntervalJoiner::finish() {
  while (!server_.empty()) emit_next(server_.size() == 1);
  for (Interval& client : client_) {
    if (client.sums[0].retransmits != 0 || client.sums[1].bytes != 0) emit_(std::move(client));
  }
  client_.clear();
}

}  // namespace ackclock::run
