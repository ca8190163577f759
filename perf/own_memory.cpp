// Bulk through the public API alone. The sender's bytes lie in its own memory, and the receiver is
// given a view of each frame, as an application's would be.
//
//   own_memory send|receive SECONDS [KEY=VALUE]...

#include <ackclock/ackclock.h>

#include <algorithm>
#include <cstdio>

namespace {

using namespace std::chrono_literals;

constexpr std::string_view kServer = "198.18.0.2";
constexpr std::uint16_t kPort = 5201;
constexpr ackclock::Duration kWarmUp = 500ms;

class Sender : public ackclock::Application, private ackclock::Handler {
 public:
  explicit Sender(ackclock::Core& core) : core_(core), memory_(core.allocate(kMessage)) {
    std::ranges::fill(memory_.bytes(), 0x5a);
    connection_ = &core.connect({ackclock::Address::parse(kServer), kPort}, *this);
  }

 private:
  static constexpr std::size_t kMessage = 128U << 10;
  static constexpr int kQueued = 32;

  void on_connected(ackclock::Connection& /*connection*/) override {
    for (int i = 0; i < kQueued; ++i) send();
  }
  void send() {
    if (connection_ != nullptr) connection_->send(memory_, memory_.bytes(), [this] { send(); });
  }
  void on_closed(ackclock::Connection& /*connection*/, ackclock::CloseReason /*reason*/) override {
    connection_ = nullptr;
    core_.stop();
  }

  ackclock::Core& core_;
  ackclock::Memory memory_;
  ackclock::Connection* connection_ = nullptr;
};

class Receiver : public ackclock::Application, private ackclock::Handler {
 public:
  Receiver(ackclock::Core& core, ackclock::Duration length) : core_(core), length_(length) {
    core.listen(kPort, *this);
  }

 private:
  void on_connected(ackclock::Connection& /*connection*/) override {
    start_ = core_.now() + kWarmUp;
  }
  std::size_t on_data(ackclock::Connection& connection, ackclock::ByteView data) override {
    const ackclock::Duration elapsed = core_.now() - start_;
    if (elapsed > 0s) bytes_ += data.size();
    if (elapsed >= length_) {
      std::printf("{\"gbps\": %.2f}\n",
                  static_cast<double>(bytes_) * 8 / static_cast<double>(elapsed / 1ns));
      connection.abort();
      core_.stop();
    }
    return data.size();
  }

  ackclock::Core& core_;
  ackclock::Duration length_;
  ackclock::Duration start_{};
  std::uint64_t bytes_ = 0;
};

}  // namespace

int main(int argc, char** argv) try {
  const std::vector<std::string> words(argv + 1, argv + argc);
  if (words.size() < 2 || (words[0] != "send" && words[0] != "receive")) {
    throw ackclock::ConfigError("usage: own_memory send|receive SECONDS [KEY=VALUE]...");
  }
  const bool sends = words[0] == "send";
  const std::chrono::seconds length(std::stoul(words[1]));
  ackclock::Config config;
  config.set("net.address", sends ? "198.18.0.1/24" : std::string(kServer) + "/24");
  config.set("device.listen", sends ? "false" : "true");
  for (const std::string& word : std::span(words).subspan(2)) {
    config.set(word.substr(0, word.find('=')), word.substr(word.find('=') + 1));
  }
  const auto application = [&](ackclock::Core& core) -> std::unique_ptr<ackclock::Application> {
    if (sends) return std::make_unique<Sender>(core);
    return std::make_unique<Receiver>(core, length);
  };
  ackclock::Endpoint::open(config, application).run();
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
