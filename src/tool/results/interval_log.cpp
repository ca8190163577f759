#include "tool/results/interval_log.h"

#include <unistd.h>

#include <cstring>
#include <string_view>
#include <type_traits>

namespace ackclock::results {
namespace {

constexpr std::size_t kSpillBytes = 256U << 10;

// The transactions and the probes follow it, if it has them, and then the streams' samples.
struct IntervalHeader {
  Duration start;
  Duration end;
  std::array<run::StreamSample, 2> sums;
  std::uint32_t streams;
  bool omitted;
  bool has_transactions;
  bool has_probes;
};

struct IntervalTimes {
  std::uint64_t count;
  std::uint64_t failed;
  Distribution summary;
};

template <typename T>
void append_raw(std::string& bytes, const T& value) {
  static_assert(std::is_trivially_copyable_v<T>);
  bytes.append(reinterpret_cast<const char*>(&value), sizeof value);
}

template <typename T>
T take_raw(std::string_view& bytes) {
  T value{};
  std::memcpy(&value, bytes.data(), sizeof value);
  bytes.remove_prefix(sizeof value);
  return value;
}

void visit_block(std::string_view bytes, const IntervalLog::Visitor& visit) {
  while (!bytes.empty()) {
    const auto header = take_raw<IntervalHeader>(bytes);
    run::Interval interval{.start = header.start, .end = header.end, .omitted = header.omitted};
    interval.sums = header.sums;
    if (header.has_transactions) {
      const auto times = take_raw<IntervalTimes>(bytes);
      interval.transactions = run::Transactions{
          .count = times.count, .failed = times.failed, .latency = {.summary = times.summary}};
    }
    if (header.has_probes) {
      const auto times = take_raw<IntervalTimes>(bytes);
      interval.probes = run::Probes{.answered = {.summary = times.summary}, .lost = times.failed};
    }
    interval.streams.resize(header.streams);
    for (run::StreamSample& sample : interval.streams) sample = take_raw<run::StreamSample>(bytes);
    visit(interval);
  }
}

}  // namespace

void IntervalLog::add(const run::Interval& interval) {
  append_raw(latest_,
             IntervalHeader{interval.start, interval.end, interval.sums,
                            static_cast<std::uint32_t>(interval.streams.size()), interval.omitted,
                            interval.transactions.has_value(), interval.probes.has_value()});
  if (const std::optional<run::Transactions>& done = interval.transactions) {
    append_raw(latest_, IntervalTimes{done->count, done->failed, done->latency.summary});
  }
  if (const std::optional<run::Probes>& probes = interval.probes) {
    append_raw(latest_, IntervalTimes{0, probes->lost, probes->answered.summary});
  }
  for (const run::StreamSample& sample : interval.streams) append_raw(latest_, sample);
  ++size_;
  if (latest_.size() >= kSpillBytes && !file_failed_) spill();
}

void IntervalLog::spill() {
  if (!file_) file_.reset(std::tmpfile());
  std::string block;
  append_raw(block, latest_.size());
  block += latest_;
  // If the disk has no room, the intervals stay in memory.
  file_failed_ = !file_ || pwrite(fileno(file_.get()), block.data(), block.size(),
                                  static_cast<off_t>(file_size_)) != std::ssize(block);
  if (file_failed_) return;
  file_size_ += block.size();
  latest_.clear();
}

void IntervalLog::for_each(const Visitor& visit) const {
  std::uint64_t offset = 0;
  const auto read_next = [&](void* data, std::size_t size) {
    if (pread(fileno(file_.get()), data, size, static_cast<off_t>(offset)) !=
        static_cast<ssize_t>(size)) {
      throw Error("cannot read the intervals back from their temporary file");
    }
    offset += size;
  };
  std::string block;
  while (offset < file_size_) {
    std::size_t size = 0;
    read_next(&size, sizeof size);
    block.resize(size);
    read_next(block.data(), size);
    visit_block(block, visit);
  }
  visit_block(latest_, visit);
}

}  // namespace ackclock::results
