#include "tool/iperf3/client_registry.h"

#include <fmt/core.h>

#include <utility>

namespace ackclock::iperf3 {

ClientRegistry::Lookup ClientRegistry::look_up(const std::string& cookie, bool may_be_client,
                                               const config::ServerSettings& limits) {
  const std::lock_guard lock(mutex_);
  if (const auto found = clients_.find(cookie); found != clients_.end()) {
    Entry& entry = found->second;
    if (entry.awaited == 0) return {"its cookie is of a test that awaits no stream"};
    return {.target = --entry.awaited == 0 ? std::exchange(entry.target, nullptr) : entry.target};
  }
  if (!may_be_client) return {"that port takes only the streams of a running test"};
  if (closed_) return {"the server takes no more tests"};
  if (clients_.size() >= limits.max_clients) return {"server.max_clients is reached"};
  clients_[cookie];
  return {};
}

void ClientRegistry::admit(const std::string& cookie, const run::TestSpec& spec,
                           const config::ServerSettings& limits) {
  const std::lock_guard lock(mutex_);
  if (closed_) throw ProtocolError(Code::busy, "the server takes no more tests");
  if (streams_ + spec.streams > limits.max_streams) {
    throw ProtocolError(
        Code::streams,
        fmt::format("{} streams are more than the {} that server.max_streams leaves", spec.streams,
                    limits.max_streams - std::min<std::uint64_t>(streams_, limits.max_streams)));
  }
  streams_ += clients_.at(cookie).streams = spec.streams;
  closed_ = limits.one_off;
}

void ClientRegistry::await_streams(const std::string& cookie, std::uint32_t count,
                                   StreamTarget target) {
  const std::lock_guard lock(mutex_);
  Entry& entry = clients_.at(cookie);
  entry.target = std::make_shared<const StreamTarget>(std::move(target));
  entry.awaited = count;
}

bool ClientRegistry::remove(const std::string& cookie) {
  const std::lock_guard lock(mutex_);
  streams_ -= clients_.extract(cookie).mapped().streams;
  return should_stop();
}

bool ClientRegistry::close() {
  const std::lock_guard lock(mutex_);
  closed_ = true;
  return should_stop();
}

bool ClientRegistry::close_if_empty() {
  const std::lock_guard lock(mutex_);
  if (closed_ || !clients_.empty()) return false;
  closed_ = true;
  return true;
}

void ClientRegistry::hold() {
  const std::lock_guard lock(mutex_);
  held_ = true;
}

bool ClientRegistry::release() {
  const std::lock_guard lock(mutex_);
  held_ = false;
  closes_when_empty_ = true;
  return should_stop();
}

bool ClientRegistry::should_stop() {
  if (closes_when_empty_ && clients_.empty()) closed_ = true;
  return !held_ && closed_ && streams_ == 0;
}

}  // namespace ackclock::iperf3
