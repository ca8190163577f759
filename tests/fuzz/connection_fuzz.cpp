// A node with a few connections, fed segments, frames, calls, answers to its probes and time.
// Numbers are mostly chosen near those that the node expects, and payload is the pattern, so that a
// wrong byte shows.
#include <fuzzer/FuzzedDataProvider.h>

#include <map>

#include "peer.h"
#include "wire/icmp.h"

namespace ackclock::fuzz {
namespace {

using namespace wire;
using Bytes = std::vector<std::uint8_t>;

constexpr std::uint16_t kPort = 5201;
constexpr std::uint16_t kPeerPort = 40000;
constexpr std::uint16_t kFlows = 3;

class Script : public Handler, host::Prober::Listener {
 public:
  explicit Script(std::string_view input)
      : input_(reinterpret_cast<const std::uint8_t*>(input.data()), input.size()),
        peer_(choose_setup()),
        stack_(peer_.node().stack(0)) {
    // Only a node with no fixed neighbour probes its addresses, and joins groups.
    bool knows_neighbours = true;
    for (std::uint16_t index = 0; index < kFlows; ++index) {
      const bool v4 = index + 1 < kFlows;
      const Address own = Address::parse(v4 ? "198.18.0.2" : "2001:2::2");
      const Seq irs{0xfffff000U / (index + 1U)};  // The first two soon wrap, or change sign.
      peer_.flows.push_back({.tuple = {own, Address::parse(v4 ? "198.18.0.1" : "2001:2::1"),
                                       static_cast<std::uint16_t>(kPeerPort + index), kPort},
                             .irs = irs,
                             .rcv_nxt = irs + 1,
                             .sent = irs + 1});
      if (rarely()) knows_neighbours = false;
      if (knows_neighbours) peer_.node().add_neighbour(own, Peer::kMac);
    }
  }

  void play() {
    stack_.start(0s, [this](Core& core) {
      core.listen(kPort, *this);
      return std::make_unique<Application>();
    });
    try {
      while (input_.remaining_bytes() > 0) step();
      peer_.node().stop();
      for (int turn = 0; turn < 1000 && !peer_.node().done(); ++turn) peer_.wait(1s);
      require(peer_.node().done(), "the node stops");
    } catch (const Error& error) {
      require(std::string_view(error.what()).find("already in use") != std::string_view::npos,
              "only a claim to its address ends a node");
    }
    stack_.prober().close(probed_);
    stack_.finish(peer_.now());
    require(open_.empty(), "every connection gets on_closed()");
    const CoreCounters& counters = stack_.counters();
    require(counters.flows + counters.flows_half_open + counters.flows_time_wait == 0,
            "no flow is left");
    require(counters.buffered_bytes == 0, "no buffer is left");
  }

 private:
  struct Stream {
    Connection* connection = nullptr;
    std::uint64_t queued = 0;
    std::uint64_t taken = 0;
    std::size_t appetite = SIZE_MAX;
    bool copying = false;
  };

  std::uint8_t byte() { return input_.ConsumeIntegral<std::uint8_t>(); }
  bool rarely() { return byte() >= 224; }
  template <typename T>
  T pick(std::initializer_list<T> choices) {
    return choices.begin()[byte() % choices.size()];
  }
  // Most often a few segments' worth.
  std::uint32_t size() {
    const std::uint32_t unit = pick({1000U, 1U, 100U, 988U, 65536U});
    return unit * (byte() % 32U);
  }

  host::Node::Setup choose_setup() {
    host::Settings settings;
    settings.net.addresses = {Prefix::parse("198.18.0.1/24"), Prefix::parse("2001:2::1/64")};
    settings.net.mac = Mac{{2, 0, 0, 0, 0, 1}};
    settings.limits = {.max_flows = pick({8U, 2U}),
                       .syn_backlog = pick({8U, 1U}),
                       .max_time_wait = 1,
                       .max_ranges = pick({1024U, 4U}),
                       .max_buffered = pick({1U << 20, 1U << 16}),
                       .ip = {.max_neighbours = 4}};
    tcp::Settings& tcp = settings.tcp;
    if (rarely()) tcp = tcp::with_options(tcp, {{"profile", pick({"rfc2581", "rfc2582"})}});
    for (bool* option : {&tcp.rack, &tcp.tail_loss_probe, &tcp.prr, &tcp.undo, &tcp.pacing,
                         &tcp.ecn, &tcp.no_delay, &tcp.validate_cwnd}) {
      *option ^= rarely();
    }
    tcp.congestion = pick({tcp::Congestion::newreno, tcp::Congestion::cubic, tcp::Congestion::bbr,
                           tcp::Congestion::dctcp});
    tcp.window = pick({0U, 4096U, 1U << 20});
    tcp.receive_buffer = pick({1U << 16, 4096U});
    tcp.rate = pick({0U, 0U, 1'000'000U});
    tcp.keepalive = pick({0s, 1s});
    tcp.initial_sequence = pick({0xffffe000U, 0x7fffe000U});
    return {.settings = settings, .tracing = true, .seed = 1};
  }

  void step() {
    const std::uint8_t choice = byte();
    Peer::Flow& flow = peer_.flows[choice / 16 % 4 % kFlows];
    switch (choice % 16) {
      case 0:
        send_syn(flow);
        break;
      case 1:
        connect(flow);
        break;
      case 2:
      case 3:
        call(flow);
        break;
      case 4:
        peer_.wait(pick<Duration>({1ms, 1us, 50ms, 1s, 10h}) * (1 + byte() % 32));
        break;
      case 5:
        send_icmp_error(flow);
        break;
      case 6:
        choice / 16 % 4 == kFlows ? probe() : send_any_frame();
        break;
      default:
        send_segment(flow, choice % 16 >= 12);
    }
    if (choice < 192) peer_.turn(choice < 128 ? Peer::kRoom : choice % 3);
  }

  void send_syn(Peer::Flow& flow) {
    if (rarely()) {
      flow.irs = flow.irs + size();
      peer_.streams_known = false;
    }
    TcpHeader header{.seq = flow.irs,
                     .ack = flow.snd_max,
                     .window = 65535,
                     .flags = pick<std::uint8_t>(
                         {kSyn, kSyn | kAck, kSyn | kEce | kCwr, kSyn | kAck | kEce, kSyn | kFin}),
                     .mss = pick<std::uint16_t>({1000, 0, 1, 100, 65535}),
                     .window_scale = pick<std::uint8_t>({7, TcpHeader::kNoWindowScale, 0, 14}),
                     .sack_permitted = !rarely(),
                     .has_timestamps = !rarely(),
                     .ts_val = clock(),
                     .ts_ecr = flow.ts_val};
    flow.sent = flow.irs + 1;
    send(flow, header, rarely() ? size() : 0);
  }

  Seq near(std::initializer_list<Seq> marks) {
    const Seq mark = pick(marks);
    const std::uint8_t way = byte();
    if (way < 128) return mark;
    if (way >= 248) return mark + input_.ConsumeIntegral<std::int32_t>();
    return mark + std::int64_t{size()} * (way < 208 ? 1 : -1);
  }

  void send_segment(Peer::Flow& flow, bool with_data) {
    TcpHeader header{.seq = near({flow.rcv_nxt, flow.sent}),
                     .ack = near({flow.snd_max, flow.snd_una}),
                     .window = pick<std::uint16_t>({65535, 65535, 0, 1, 20, 3000}),
                     .flags = pick<std::uint8_t>({kAck, kAck, kAck, kAck | kPsh, kAck | kFin,
                                                  kAck | kEce, kAck | kCwr, kRst}),
                     .has_timestamps = flow.timestamps,
                     .ts_val = clock(),
                     .ts_ecr = flow.ts_val};
    if (rarely()) {
      header.flags = byte() & ~kSyn;
      header.ecn = static_cast<Ecn>(byte() % 4);
      header.has_timestamps = !rarely();
      header.ts_val = near({{header.ts_val}}).value;
      header.ts_ecr = near({{header.ts_ecr}}).value;
    }
    header.sack_count = with_data ? 0 : byte() % 4;
    for (SackBlock& block : std::span(header.sack).first(header.sack_count)) {
      block.left = near({flow.snd_una + 988, flow.snd_max + -988, flow.snd_una + -988});
      block.right = near({block.left + 988, flow.snd_max});
    }
    if (header.ack - flow.snd_una > 0 && header.ack - flow.snd_max <= 0) flow.snd_una = header.ack;
    send(flow, header, with_data ? size() : 0);
  }

  void send(Peer::Flow& flow, const TcpHeader& header, std::uint32_t length) {
    const Seq start = header.seq + (header.has(kSyn) ? 1 : 0);
    // What lies before the stream's start is still the pattern, a whole number of periods on.
    const std::int64_t offset = (start - (flow.irs + 1)) + (std::int64_t{Pattern::kPeriod} << 20);
    TxFrame frame{.payload = peer_.node().pattern().view(offset, std::min(length, 9000U))};
    HeaderTemplate(peer_.link(), flow.tuple).write(header, sum(frame.payload), {}, frame);
    if (length > 0) flow.sent = start + std::ssize(frame.payload);
    Bytes bytes(frame.headers().begin(), frame.headers().end());
    bytes.insert(bytes.end(), frame.payload.begin(), frame.payload.end());
    peer_.send(std::move(bytes));
  }

  void send_icmp_error(const Peer::Flow& flow) {
    const bool v4 = is_v4(flow.tuple.local);
    Bytes message = rarely() ? Bytes{std::uint8_t(v4 ? 3 : 1), std::uint8_t(byte() % 8)}
                             : Bytes{std::uint8_t(v4 ? 3 : 2), std::uint8_t(v4 ? 4 : 0)};
    message.resize(8);
    store_be16(&message[6], size());
    message.insert(message.end(), flow.last_headers.begin(), flow.last_headers.end());
    peer_.send(build_icmp_frame(peer_.link(), flow.tuple.local, flow.tuple.remote, message));
  }

  void send_any_frame() {
    Bytes frame = input_.ConsumeBytes<std::uint8_t>(byte());
    mend_checksums(frame);
    peer_.send(std::move(frame));
    peer_.streams_known = false;
  }

  void probe() {
    const std::uint8_t choice = byte();
    if (choice >= 128) return answer_probe();
    host::Prober& prober = stack_.prober();
    if (probes_ == 0 || choice >= 120) {
      prober.close(probed_);
      probed_ = peer_.flows[choice % kFlows].tuple.local;
      prober.open({probed_, Peer::kProbedPort}, 0, *this);
    }
    prober.send(probed_, choice % 2 == 0 ? host::ProbeKind::icmp : host::ProbeKind::syn, probes_++);
  }

  // The right answer to the last probe, or one with a field changed.
  void answer_probe() {
    Packet probe;
    const Parsed kind = parse({peer_.last_probe}, probe);
    if (kind == Parsed::tcp) {
      TxFrame frame;
      const TcpHeader header{.ack = near({probe.segment.seq + 1}),
                             .flags = pick<std::uint8_t>({kSyn | kAck, kRst | kAck, kAck, kSyn})};
      HeaderTemplate(peer_.link(), probe.tuple).write(header, 0, {}, frame);
      peer_.send({frame.headers().begin(), frame.headers().end()});
    } else if (kind == Parsed::icmp) {
      Bytes message(probe.segment.payload.first.begin(), probe.segment.payload.first.end());
      if (!rarely()) message[0] = is_v4(probe.tuple.local) ? 0 : 129;  // Or it probes the node.
      const std::size_t at = byte() % message.size();
      const std::uint8_t change = byte();
      message[at] ^= change;
      constexpr std::size_t kNumberAt = 16;
      numbers_forged_ = numbers_forged_ || (change != 0 && at / 4 == kNumberAt / 4);
      store_be16(&message[2], 0);
      peer_.send(build_icmp_frame(peer_.link(), probe.tuple.local, probe.tuple.remote, message));
    }
  }

  void on_probe_sent(std::uint32_t number, Duration /*ring_wait*/) override {
    require(number < probes_, "only a probe that was asked for is sent");
  }

  void on_probe_answered(std::uint32_t number, Duration wait_at_peer) override {
    require(number < probes_ || numbers_forged_ || !peer_.streams_known,
            "an answer is that of a probe");
    require(wait_at_peer >= 0s && wait_at_peer < 5s, "the peer's wait is in range");
  }

  void connect(const Peer::Flow& flow) {
    try {
      Connection& connection =
          stack_.connect({flow.tuple.local, flow.tuple.local_port}, *this, {}, kPort);
      open_[&connection].connection = &connection;
    } catch (const Error&) {
      return;  // The port is in use, or there is no room.
    }
  }

  void call(const Peer::Flow& flow) {
    for (auto& [key, stream] : open_) {
      if (stream.connection->info().remote.port == flow.tuple.local_port) return call(stream);
    }
  }

  void call(Stream& stream) {
    Connection& connection = *stream.connection;
    const std::uint32_t amount = size();
    switch (byte() % 16) {
      case 0:
        return connection.shutdown();
      case 1:
        return rarely() ? connection.abort() : connection.close();
      case 2:
        return connection.sink(stream.taken == 0);  // The pattern starts where the sink does.
      case 3:
        stream.appetite = amount;
        return connection.resume();
      case 4:
        connection.notify_received(amount);
        return connection.notify_acked(amount);
      default:
        return queue(stream, amount);
    }
  }

  // send_pattern() counts only its own bytes, so a stream of both kinds cannot be checked.
  void queue(Stream& stream, std::uint32_t amount) {
    if (rarely()) {
      stream.copying = !stream.copying;
      peer_.streams_known = peer_.streams_known && stream.queued == 0;
    }
    const ByteView bytes = peer_.node().pattern().view(stream.queued, std::min(amount, 30000U));
    stream.queued += stream.copying ? stream.connection->send(bytes) : amount;
    if (!stream.copying) stream.connection->send_pattern(amount);
  }

  void on_connected(Connection& connection) override {
    open_[&connection].connection = &connection;
    if (byte() < 128) call(open_[&connection]);
  }

  std::size_t on_data(Connection& connection, ByteView data) override {
    Stream& stream = open_.at(&connection);
    data = data.first(std::min(data.size(), stream.appetite));
    require(!peer_.streams_known || peer_.node().pattern().mismatches(stream.taken, data) == 0,
            "the application gets the right bytes");
    stream.taken += data.size();
    return data.size();
  }

  void on_end_of_stream(Connection& connection) override { call(open_.at(&connection)); }
  void on_progress(Connection& connection) override { call(open_.at(&connection)); }

  void on_closed(Connection& connection, CloseReason reason) override {
    const ConnectionInfo info = connection.info();
    require(info.bytes_acked <= info.bytes_sent, "only what was sent is acknowledged");
    require(!peer_.streams_known || info.verify_errors == 0, "a sink gets the right bytes");
    require(reason == CloseReason::finished || !connection.explain(reason).empty(),
            "a failure is explained");
    require(open_.erase(&connection) == 1, "on_closed() comes once");
  }

  [[nodiscard]] std::uint32_t clock() const { return 1 + peer_.now() / 1ms; }

  FuzzedDataProvider input_;
  Peer peer_;
  host::Stack& stack_;
  std::map<const Connection*, Stream> open_;
  Address probed_;
  std::uint32_t probes_ = 0;
  bool numbers_forged_ = false;
};

}  // namespace

void run(std::string_view input) { Script(input).play(); }

}  // namespace ackclock::fuzz
