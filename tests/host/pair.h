// Two stacks back to back, with no path between them, for tests and benchmarks of the stack alone.
#pragma once

#include "host/stack.h"

namespace ackclock::host {

class PlainDevice : public Device {
 public:
  [[nodiscard]] std::string name() const override { return "test"; }
  [[nodiscard]] unsigned owner(const wire::FourTuple& /*tuple*/) const override { return 0; }
  std::shared_ptr<wire::Region> allocate(std::size_t size) override {
    struct Heap : wire::Region {
      std::vector<std::uint8_t> storage;
    };
    auto region = std::make_shared<Heap>();
    region->storage.resize(size);
    region->bytes = region->storage;
    return region;
  }
};

// The client sends the pattern on each flow, and the server sinks it.
class Pair {
 public:
  static constexpr std::size_t kBurst = 64;

  struct Setup {
    Options options;
    std::uint32_t flows = 1;
    std::uint64_t bytes = Connection::kEndless;
    bool verify = false;
  };

  explicit Pair(const Setup& setup)
      : source_(setup.bytes),
        sink_(setup.verify),
        client_(node_setup(setup, "198.18.0.1/15", 1, setup.flows / 60000 + 1), device_),
        server_(node_setup(setup, "198.19.0.1/15", 2, 1), device_) {
    const SocketAddress remote{Address::parse("198.19.0.1"), 5201};
    client_.add_neighbour(remote.ip, mac(2));
    server().start(now_, [&](Core& core) {
      core.listen(remote.port, sink_);
      return std::make_unique<Application>();
    });
    client().start(now_, [](Core&) { return std::make_unique<Application>(); });
    for (std::uint32_t flow = 1; flow <= setup.flows; ++flow) {
      client().connect(remote, source_);
      if (flow % 16 == 0 || flow == setup.flows) {
        while (sink_.connected < flow) round();
      }
    }
    for (Connection* connection : source_.connections) connection->send_pattern(setup.bytes);
    source_.connections = {};
  }

  Stack& client() { return client_.stack(0); }
  Stack& server() { return server_.stack(0); }
  [[nodiscard]] Time now() const { return now_; }

  // Returns the number of frames, which the next call of receive() gives to a stack.
  std::size_t transmit(Stack& from) { return sent_ = from.transmit(now_, out_); }
  void prepare() {
    for (std::size_t i = 0; i < sent_; ++i) {
      in_[i] = {out_[i].headers(), {&out_[i].payload, out_[i].payload.empty() ? 0U : 1U}};
    }
  }
  std::span<wire::RxFrame> arriving() { return std::span(in_).first(sent_); }
  // In bursts of at most `burst`.
  void receive(Stack& to, std::size_t burst = kBurst) {
    for (std::size_t at = 0; at < sent_; at += burst) {
      to.receive(now_, std::span(in_).subspan(at, std::min(burst, sent_ - at)));
    }
  }
  // About the time that a burst takes at 100 Gb/s.
  void tick() {
    now_ += 8us;
    client().advance(now_);
    server().advance(now_);
  }

  // A burst each way. Returns the number of frames that the client sent.
  std::size_t round() {
    const std::size_t frames = pass(client(), server());
    pass(server(), client());
    tick();
    return frames;
  }
  std::size_t pass(Stack& from, Stack& to) {
    transmit(from);
    prepare();
    receive(to);
    return sent_;
  }

 private:
  struct Source : Handler {
    explicit Source(std::uint64_t size) : sends(size != 0) {}
    void on_connected(Connection& connection) override {
      if (sends) connections.push_back(&connection);
    }
    bool sends;
    std::vector<Connection*> connections;
  };
  struct Sink : Handler {
    explicit Sink(bool verifies) : verify(verifies) {}
    void on_connected(Connection& connection) override {
      connection.sink(verify);
      ++connected;
    }
    bool verify;
    std::uint32_t connected = 0;
  };

  static wire::Mac mac(std::uint8_t last) { return {{2, 0, 0, 0, 0, last}}; }
  static Node::Setup node_setup(const Setup& setup, std::string_view prefix, std::uint8_t last,
                                std::uint32_t addresses) {
    return {.settings = {.net = {.addresses = {wire::Prefix::parse(prefix)},
                                 .address_count = addresses,
                                 .mac = mac(last),
                                 .probe_address = false},  // It would run on into the transfer.
                         .tcp = tcp::with_options({}, setup.options)},
            .seed = last};
  }

  std::array<wire::TxFrame, kBurst> out_{};
  std::array<wire::RxFrame, kBurst> in_{};
  std::size_t sent_ = 0;
  Time now_{};
  PlainDevice device_;
  Source source_;
  Sink sink_;
  Node client_;
  Node server_;
};

}  // namespace ackclock::host
