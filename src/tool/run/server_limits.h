#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <optional>

#include "config/test_settings.h"
#include "tool/workload/fault.h"
#include "tool/workload/test_spec.h"

namespace ackclock::run {

// The limits that a running server obeys. A change holds for the tests that start after it. Safe
// from any thread.
class ServerLimits {
 public:
  explicit ServerLimits(config::ServerSettings settings) { set(std::move(settings)); }

  void set(config::ServerSettings settings) {
    auto next = std::make_shared<const config::ServerSettings>(std::move(settings));
    const std::lock_guard lock(mutex_);
    settings_.swap(next);
    ++version_;
  }

  // One core's copy, which takes the lock only after a change.
  class View {
   public:
    explicit View(const ServerLimits& limits) : limits_(limits) {}

    const config::ServerSettings& get() {
      if (const std::uint64_t version = limits_.version_; version != version_) {
        version_ = version;
        settings_ = limits_.get();
      }
      return *settings_;
    }

   private:
    const ServerLimits& limits_;
    std::uint64_t version_ = 0;
    std::shared_ptr<const config::ServerSettings> settings_;
  };

  [[nodiscard]] std::shared_ptr<const config::ServerSettings> get() const {
    const std::lock_guard lock(mutex_);
    return settings_;
  }

 private:
  mutable std::mutex mutex_;
  std::atomic<std::uint64_t> version_ = 0;
  std::shared_ptr<const config::ServerSettings> settings_;
};

// Why a server should end a test that has moved `bytes` in `elapsed`, both with the warm-up.
std::optional<workload::Fault> exceeded_limit(const config::ServerSettings& limits,
                                              const workload::TestSpec& spec, Duration elapsed,
                                              std::uint64_t bytes);

}  // namespace ackclock::run
