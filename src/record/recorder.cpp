#include "record/recorder.h"

#include <fmt/core.h>
#include <pthread.h>

#include <csignal>
#include <deque>
#include <thread>

#include "record/byte_ring.h"
#include "record/output_file.h"
#include "record/pcap_format.h"
#include "record/trace_format.h"

namespace ackclock::record {
namespace {

constexpr std::size_t kTraceRingBytes = std::size_t{16} << 20;
constexpr std::size_t kCaptureRingBytes = std::size_t{16} << 20;
constexpr std::size_t kRecordsPerBatch = 2048;
constexpr std::size_t kBytesPerBatch = std::size_t{256} << 10;
constexpr Duration kPollInterval = 1ms;

// What one worker writes to.
struct WorkerRings {
  explicit WorkerRings(const FileRecorder::Setup& setup)
      : events(setup.trace_path.empty() ? 0 : kTraceRingBytes),
        frames(setup.pcap_path.empty() ? 0 : kCaptureRingBytes) {}

  ByteRing events;  // Of TraceRecord.
  ByteRing frames;  // Already in the file's format.
  FileRecorder::Omitted omitted;
};

// Keeps signals for the program's own thread, and turns SIGPIPE and SIGXFSZ into write errors.
void block_signals() {
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, nullptr);
}

class RingRecorder final : public FileRecorder {
 public:
  explicit RingRecorder(Setup setup)
      : setup_(std::move(setup)),
        trace_("trace", setup_.trace_path),
        pcap_("capture", setup_.pcap_path),
        epoch_(setup_.virtual_time ? 0s : kNever) {
    if (trace_.is_same_file(pcap_)) {
      throw ConfigError("--trace and --pcap name the same file; give each its own");
    }
    if (setup_.snap_length == 0 || setup_.snap_length > PcapFileHeader::kMaxSnapLength) {
      setup_.snap_length = PcapFileHeader::kMaxSnapLength;
    }
    write_headers();
    // A simulation's cores share one pair of rings, which keeps its files in a repeatable order.
    const unsigned count = setup_.virtual_time ? 1 : setup_.workers;
    for (unsigned i = 0; i < count; ++i) rings_.emplace_back(setup_);
    writer_ = std::thread([this] { write_until_stopped(); });
  }

  RingRecorder(const RingRecorder&) = delete;
  RingRecorder& operator=(const RingRecorder&) = delete;
  ~RingRecorder() override { stop(); }

  [[nodiscard]] bool tracing() const override { return trace_.enabled(); }
  [[nodiscard]] bool capturing() const override { return pcap_.enabled(); }

  void trace(unsigned worker, std::span<const TraceRecord> records) override {
    if (!tracing()) return;
    WorkerRings& rings = rings_of(worker);
    while (!records.empty()) {
      const auto some = records.first(std::min(records.size(), kRecordsPerBatch));
      if (!make_room(rings.events, some.size_bytes())) break;
      rings.events.write(some.data(), some.size_bytes());
      rings.events.publish();
      records = records.subspan(some.size());
    }
    rings.omitted.events += records.size();
  }

  void capture(unsigned worker, Time now, ByteView head, std::span<const ByteView> rest) override {
    if (!capturing()) return;
    WorkerRings& rings = rings_of(worker);
    std::size_t size = head.size();
    for (const ByteView piece : rest) size += piece.size();
    std::size_t left = std::min<std::size_t>(size, setup_.snap_length);
    if (!make_room(rings.frames, sizeof(PcapRecordHeader) + left)) {
      ++rings.omitted.frames;
      return;
    }
    const std::int64_t stamp = (epoch(now) + now).count();
    const PcapRecordHeader header{static_cast<std::uint32_t>(stamp / std::nano::den),
                                  static_cast<std::uint32_t>(stamp % std::nano::den),
                                  static_cast<std::uint32_t>(left),
                                  static_cast<std::uint32_t>(size)};
    rings.frames.write(&header, sizeof header);
    const auto keep = [&](ByteView piece) {
      const std::size_t kept = std::min(piece.size(), left);
      rings.frames.write(piece.data(), kept);
      left -= kept;
    };
    keep(head);
    for (const ByteView piece : rest) keep(piece);
    rings.frames.publish();
  }

  Omitted finish() override {
    stop();
    trace_.throw_if_failed();
    pcap_.throw_if_failed();
    return omitted();
  }

 private:
  WorkerRings& rings_of(unsigned worker) { return rings_[setup_.virtual_time ? 0 : worker]; }

  // Only a simulation waits. The rings are emptied even after a failure, so the wait ends.
  bool make_room(ByteRing& ring, std::size_t size) const {
    while (!ring.fits(size)) {
      if (!setup_.virtual_time) return false;
      std::this_thread::sleep_for(kPollInterval);
    }
    return true;
  }

  // The time of day at which the endpoint's clock read 0. It is fixed at the first frame.
  Duration epoch(Time now) {
    Duration known = epoch_.load(std::memory_order_relaxed);
    if (known != kNever) return known;
    const Duration found = std::chrono::system_clock::now().time_since_epoch() - now;
    return epoch_.compare_exchange_strong(known, found) ? found : known;
  }

  [[nodiscard]] Omitted omitted() const {
    Omitted total;
    for (const WorkerRings& rings : rings_) {
      total.events += rings.omitted.events;
      total.frames += rings.omitted.frames;
    }
    return total;
  }

  void stop() {
    stopping_.store(true, std::memory_order_release);
    if (writer_.joinable()) writer_.join();
  }

  void write_headers() {
    trace_.truncate();
    trace_.write(first_trace_line(setup_.settings));
    trace_.throw_if_failed();
    const PcapFileHeader header{.snap_length = setup_.snap_length};
    pcap_.truncate();
    pcap_.write(&header, sizeof header);
    pcap_.throw_if_failed();
  }

  // The rest runs on the writer's thread.

  void write_until_stopped() {
    block_signals();
    for (bool last = false; !last;) {
      last = stopping_.load(std::memory_order_acquire);
      std::size_t moved = 0;
      for (WorkerRings& rings : rings_)
        moved += write_events(rings.events) + write_frames(rings.frames);
      if ((trace_.failed() || pcap_.failed()) && setup_.on_failure) {
        std::exchange(setup_.on_failure, nullptr)();
      }
      if (moved < kBytesPerBatch && !last) std::this_thread::sleep_for(kPollInterval);
    }
    if (omitted().events != 0) trace_.write(omitted_trace_line(latest_, omitted().events));
    trace_.close();
    pcap_.close();
  }

  std::size_t write_events(ByteRing& ring) {
    const std::size_t total = ring.readable();
    for (std::size_t left = total / sizeof(TraceRecord); left != 0; left -= records_.size()) {
      records_.resize(std::min(left, kRecordsPerBatch));
      ring.read(records_.data(), std::span(records_).size_bytes());
      text_.clear();
      for (const TraceRecord& record : records_) {
        append_trace_line(text_, record);
        latest_ = std::max(latest_, record.since_syn);
      }
      trace_.write(text_);
    }
    return total;
  }

  std::size_t write_frames(ByteRing& ring) {
    const std::size_t total = ring.readable();
    for (std::size_t left = total; left != 0; left -= text_.size()) {
      text_.resize(std::min(left, kBytesPerBatch));
      ring.read(text_.data(), text_.size());
      pcap_.write(text_);
    }
    return total;
  }

  Setup setup_;
  OutputFile trace_;
  OutputFile pcap_;
  std::deque<WorkerRings> rings_;
  std::atomic<Duration> epoch_;
  std::atomic<bool> stopping_ = false;
  std::thread writer_;

  alignas(64) std::vector<TraceRecord> records_;
  std::string text_;
  Duration latest_{};
};

}  // namespace

std::unique_ptr<FileRecorder> FileRecorder::open(Setup setup) {
  return std::make_unique<RingRecorder>(std::move(setup));
}

std::string describe(const FileRecorder::Omitted& omitted) {
  std::string lacks;
  if (omitted.events != 0) lacks = fmt::format("the trace lacks {} events", omitted.events);
  if (omitted.frames != 0) {
    lacks +=
        fmt::format("{}the capture lacks {} frames", lacks.empty() ? "" : " and ", omitted.frames);
  }
  if (lacks.empty()) return lacks;
  return lacks +
         ", which came faster than they could be written; lower the rate with -b to keep all";
}

}  // namespace ackclock::record
