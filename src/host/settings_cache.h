#pragma once

#include <array>
#include <memory>

#include "tcp/settings.h"

namespace ackclock::host {

// A connection's TCP settings. `rate` is the lower of two limits, which are kept apart so that
// either can rise or fall later. For each of the three, 0 is no limit.
struct FlowSettings : tcp::Settings {
  std::uint64_t own_rate = 0;  // From the connection's options.
  std::uint64_t endpoint_rate = 0;
};
using SharedSettings = std::shared_ptr<const FlowSettings>;

// For a connection with no options of its own.
inline SharedSettings share(const tcp::Settings& endpoint) {
  return std::make_shared<FlowSettings>(FlowSettings{endpoint, 0, endpoint.rate});
}

// Lets the many connections that have the same options parse them once, and share one copy.
class SettingsCache {
 public:
  // `base` with `options` on top. Throws ConfigError.
  SharedSettings apply(const SharedSettings& base, const Options& options) {
    return derive(base, options, base->endpoint_rate);
  }
  SharedSettings with_endpoint_rate(const SharedSettings& base, std::uint64_t rate) {
    return derive(base, {}, rate);
  }
  // `base` with the default `tcp.user_timeout`.
  SharedSettings with_default_user_timeout(const SharedSettings& base);

 private:
  struct Entry {
    SharedSettings base;
    Options options;
    SharedSettings result;
  };

  SharedSettings derive(const SharedSettings& base, const Options& options,
                        std::uint64_t endpoint_rate);

  std::array<Entry, 8> entries_;
  std::size_t next_ = 0;
  Entry last_with_timeout_;
};

}  // namespace ackclock::host
