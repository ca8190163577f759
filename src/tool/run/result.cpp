#include "tool/run/result.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

namespace ackclock::run {
namespace {

void accumulate(StreamTotals& sum, const StreamTotals& one) {
  sum.bytes += one.bytes;
  sum.retransmits += one.retransmits;
  sum.start = sum.time == 0s ? one.start : std::min(sum.start, one.start);
  sum.time = std::max(sum.time, one.time);
}

// Whose bytes and time stand for both ends of a direction.
enum class Authority : std::uint8_t { neither, sender, receiver };

Authority authority_for(const TestResult& result, unsigned direction) {
  // Only the client knows which transactions completed, and on which stream.
  if (result.info.spec.transactions) return Authority::sender;
  const auto [sent, received] = result.sum(direction);
  const bool same_rate = std::abs(sent.bits_per_second() - received.bits_per_second()) <=
                         0.01 * received.bits_per_second();
  const EndSummary& sender = result.sender(direction);
  if (!sender.known || !result.receiver(direction).known) return Authority::neither;
  if (!sender.counts_arrivals) {
    // Bytes that were written need not have left the sender's socket.
    return same_rate && sent.bytes > received.bytes ? Authority::neither : Authority::receiver;
  }
  if (result.receiver(direction).counts_arrivals) {
    // The sender of a given size reports that size, although a warm-up shifts the receiver's count.
    const bool differ = sent.bytes != received.bytes && result.info.spec.bytes == 0;
    return differ ? Authority::receiver : Authority::neither;
  }
  // Bytes that the receiver does not confirm may have been acknowledged by a proxy.
  if (received.bytes + sender.bytes_above_holes < sent.bytes) return Authority::neither;
  if (!same_rate) return Authority::sender;
  return received.bytes > sent.bytes ? Authority::receiver : Authority::neither;
}

}  // namespace

std::span<const StreamResult> TestResult::streams_of(unsigned direction) const {
  const std::size_t each = streams.size() / info.spec.directions();
  return std::span(streams).subspan(direction * each, each);
}

StreamResult TestResult::sum(unsigned direction) const {
  StreamResult total;
  for (const StreamResult& stream : streams_of(direction)) {
    accumulate(total.sender, stream.sender);
    accumulate(total.receiver, stream.receiver);
  }
  return total;
}

double TestResult::fairness(unsigned direction) const {
  double total = 0;
  double squares = 0;
  for (const StreamResult& stream : streams_of(direction)) {
    const auto bytes = static_cast<double>(delivered(direction, stream).shared_bytes());
    total += bytes;
    squares += bytes * bytes;
  }
  const auto count = static_cast<double>(streams_of(direction).size());
  return squares > 0 ? total * total / (count * squares) : 1;
}

void TestResult::merge(const PeerResult& peer) {
  remote = peer.side;
  stats.add(peer.stats);
  server_output = peer.server_output;
  if (transactions && peer.transactions && !info.client) transactions = peer.transactions;
  if (transactions) transactions->retransmits = stats.transactions.retransmits;
  for (std::uint32_t stream = 0; stream < std::min(peer.streams.size(), streams.size()); ++stream) {
    const bool sends = info.sends(info.spec.direction_of(stream));
    StreamTotals& theirs = sends ? streams[stream].receiver : streams[stream].sender;
    theirs = peer.streams[stream];
    // iperf3 3.1 tells no times.
    if (theirs.time <= 0s)
      theirs.time = (sends ? streams[stream].sender : streams[stream].receiver).time;
  }
  for (unsigned direction = 0; direction < info.spec.directions(); ++direction) {
    const Authority authority = authority_for(*this, direction);
    if (authority == Authority::neither) continue;
    const std::size_t each = streams_of(direction).size();
    for (StreamResult& stream : std::span(streams).subspan(direction * each, each)) {
      const bool by_sender = authority == Authority::sender;
      const StreamTotals& from = by_sender ? stream.sender : stream.receiver;
      StreamTotals& to = by_sender ? stream.receiver : stream.sender;
      to.bytes = from.bytes;
      to.early_bytes = from.early_bytes;
      to.time = from.time;
    }
  }
}

void TestResult::set_transactions(const workload::TransactionCounts& counts, Duration time) {
  transactions = Transactions{
      .count = counts.completed,
      .failed = counts.failures.total(),
      .per_second = time > 0s ? static_cast<double>(counts.completed) / to_seconds(time) : 0,
      .latency = Latencies::of(counts.latencies),
      .failures = counts.failures,
      .retransmits = stats.transactions.retransmits};
  if (info.mss == 0) info.mss = stats.mss;
  if (info.client || !info.spec.transactions) return;
  // A server does not tell the streams apart, so until the client's result comes the first has all.
  for (StreamResult& stream : streams) stream.receiver.time = time;
  streams.at(0).receiver.bytes = counts.completed * info.spec.transactions->request_size;
}

std::vector<StreamTotals> TestResult::local_totals() const {
  std::vector<StreamTotals> figures;
  figures.reserve(streams.size());
  for (std::uint32_t stream = 0; stream < streams.size(); ++stream) {
    const bool sends = info.sends(info.spec.direction_of(stream));
    figures.push_back(sends ? streams[stream].sender : streams[stream].receiver);
  }
  return figures;
}

void TestResult::check_transfer(std::uint64_t expected) {
  if (!error.empty()) return;
  if (stats.verify_errors != 0) {
    error = fmt::format(
        "--verify found {} wrong bytes in {}: the data was damaged on its way, or the sender did "
        "not send ackclock's pattern",
        stats.verify_errors, stats.verified_bytes);
    return;
  }
  if (transactions) {
    const std::string& why = transactions->failures.example;
    if (transactions->count == 0)
      error = "no transaction completed" + (why.empty() ? "" : ": " + why);
    return;
  }
  for (unsigned direction = 0; direction < info.spec.directions(); ++direction) {
    const StreamResult total = sum(direction);
    const std::uint64_t moved = (info.sends(direction) ? total.sender : total.receiver).bytes;
    if (moved < expected) {
      error = fmt::format("the data ended after {} of {} bytes", moved, expected);
    } else if (moved == 0 && total.sender.retransmits != 0 && stats.timeouts != 0 &&
               info.spec.omit == 0s) {
      error =
          "no data got through, although the connections opened; does the path drop large "
          "packets? Try a smaller -M";
    }
  }
}

}  // namespace ackclock::run
