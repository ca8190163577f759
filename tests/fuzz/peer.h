// The far end of a link to one real node. It has no TCP of its own: it notes what the node sends,
// so that a fuzzer can aim its segments, and checks each frame.
#pragma once

#include <fmt/core.h>

#include "frames.h"
#include "fuzz.h"
#include "host/stack.h"
#include "wire/build.h"
#include "wire/icmp.h"
#include "wire/parse.h"
#include "wire/pattern.h"

namespace ackclock::fuzz {

class Peer : host::Device {
 public:
  // What has been seen of one connection.
  struct Flow {
    wire::FourTuple tuple;  // As the peer sees it.
    wire::Seq irs;          // The peer's initial sequence number.
    wire::Seq iss;          // The node's.
    wire::Seq snd_max;      // After the highest that the node sent.
    wire::Seq snd_una;      // The last ACK that the peer sent, of data that was sent.
    wire::Seq rcv_nxt;      // The last ACK that the node sent.
    wire::Seq sent;         // After the last segment that the peer sent.
    std::uint32_t ts_val = 0;
    bool timestamps = false;
    std::vector<std::uint8_t> last_headers;  // From IP on, for an ICMP error to quote.
  };

  static constexpr wire::Mac kMac{{2, 0, 0, 0, 0, 2}};
  static constexpr std::uint16_t kProbedPort = 7;

  explicit Peer(const host::Node::Setup& setup)
      : net_(setup.settings.net), node_(setup, *this), stack_(node_.stack(0)) {}

  host::Node& node() { return node_; }
  [[nodiscard]] Time now() const { return now_; }
  [[nodiscard]] wire::Link link() const { return {kMac, net_.mac.value_or(wire::Mac{})}; }

  // The frame waits for the next turn, so that several can arrive in one burst.
  void send(std::vector<std::uint8_t> frame) { burst_.push_back(std::move(frame)); }

  // One turn of the node's loop, with room for `room` frames in its device.
  void turn(std::size_t room) {
    std::vector<wire::RxFrame> views;
    views.reserve(burst_.size());
    for (const auto& frame : burst_) {
      show("peer", frame);
      views.push_back({frame});
    }
    if (!views.empty()) stack_.receive(now_, views);
    burst_.clear();
    stack_.advance(now_);
    const std::size_t count = stack_.transmit(now_, std::span(leaving_).first(room));
    stack_.set_device_full(now_, count == room && stack_.wants_transmit());
    for (const wire::TxFrame& frame : std::span(leaving_).first(count)) take(frame);
    stack_.trace().clear();
    require(count > 0 || room == 0 || ++idle_turns_ < 100, "the node does not spin");
    if (count > 0 || (!stack_.wants_transmit() && stack_.next_deadline() > now_)) idle_turns_ = 0;
  }

  // Lets time pass. After a few turns it jumps, as if the worker had been paused.
  void wait(Duration duration) {
    const Time end = now_ + duration;
    for (int turns = 0; turns < 12 && now_ < end && !node_.done(); ++turns) {
      turn(kRoom);
      if (!stack_.wants_transmit()) now_ = std::clamp(stack_.next_deadline(), now_, end);
    }
    now_ = end;
  }

  static constexpr std::size_t kRoom = 16;
  std::vector<Flow> flows;
  std::vector<std::uint8_t> last_probe;  // The last echo request, or SYN to kProbedPort.
  bool streams_known = true;  // Cleared once a connection may have other initial numbers.

 private:
  [[nodiscard]] std::string name() const override { return "fuzz"; }
  [[nodiscard]] unsigned owner(const wire::FourTuple& /*tuple*/) const override { return 0; }
  std::shared_ptr<wire::Region> allocate(std::size_t size) override {
    struct HeapRegion : wire::Region {
      std::unique_ptr<std::uint8_t[]> storage;
    };
    const auto region = std::make_shared<HeapRegion>();
    region->storage.reset(new std::uint8_t[size]);
    region->bytes = {region->storage.get(), size};
    return region;
  }

  // With ACKCLOCK_FUZZ_SHOW set, a finding reads as a transcript.
  void show(std::string_view from, ByteView frame) const {
    static const bool wanted = std::getenv("ACKCLOCK_FUZZ_SHOW") != nullptr;
    wire::Packet packet;
    if (!wanted || wire::parse({frame}, packet) != wire::Parsed::tcp) return;
    const wire::Segment& segment = packet.segment;
    fmt::print(stderr, "{:.6f} {} {}>{} flags {:02x} seq {} ack {} window {} len {}",
               to_seconds(now_), from, packet.tuple.remote_port, packet.tuple.local_port,
               segment.flags, segment.seq.value, segment.ack.value, segment.window,
               segment.payload.size);
    for (const wire::SackBlock& block : segment.sack_blocks()) {
      fmt::print(stderr, " sack {}-{}", block.left.value, block.right.value);
    }
    fmt::print(stderr, "\n");
  }

  void take(const wire::TxFrame& frame) {
    std::vector<std::uint8_t> bytes(frame.headers().begin(), frame.headers().end());
    bytes.insert(bytes.end(), frame.payload.begin(), frame.payload.end());
    show("node", bytes);
    wire::Packet packet;
    const wire::Parsed kind = wire::parse({bytes}, packet);
    require(kind <= wire::Parsed::arp, "the node's frames are well formed");
    if (is_probe(kind, packet)) last_probe = bytes;
    if (kind != wire::Parsed::tcp) return;
    require(bytes.size() - packet.l2_size <= net_.mtu, "a segment fits the MTU");
    for (Flow& flow : flows) {
      if (flow.tuple != packet.tuple || packet.segment.has(wire::kRst)) continue;
      flow.last_headers.assign(frame.headers().begin() + packet.l2_size, frame.headers().end());
      follow(flow, packet.segment);
    }
  }

  static bool is_probe(wire::Parsed kind, const wire::Packet& packet) {
    if (kind == wire::Parsed::icmp) return is_echo_request(packet, packet.segment.payload.first);
    return kind == wire::Parsed::tcp && packet.segment.flags == wire::kSyn &&
           packet.tuple.local_port == kProbedPort;
  }

  void follow(Flow& flow, const wire::Segment& segment) {
    if (segment.has(wire::kSyn)) flow.iss = flow.snd_una = flow.snd_max = segment.seq;
    const wire::Seq end = segment.seq + segment.length();
    if (end - flow.snd_max > 0) flow.snd_max = end;
    if (segment.has(wire::kAck)) flow.rcv_nxt = segment.ack;
    flow.ts_val = segment.ts_val;
    flow.timestamps = segment.has_timestamps;
    if (segment.payload.size == 0 || !streams_known) return;
    const std::int32_t offset = segment.seq - (flow.iss + 1);
    require(offset >= 0 && node_.pattern().mismatches(offset, segment.payload.first) == 0,
            "the node sends the right bytes");
  }

  host::NetSettings net_;
  host::Node node_;
  host::Stack& stack_;
  Time now_{};
  int idle_turns_ = 0;
  std::vector<std::vector<std::uint8_t>> burst_;
  std::vector<wire::TxFrame> leaving_{kRoom};
};

}  // namespace ackclock::fuzz
