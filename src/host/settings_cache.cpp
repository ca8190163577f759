#include "host/settings_cache.h"

namespace ackclock::host {

SharedSettings SettingsCache::derive(const SharedSettings& base, const Options& options,
                                     std::uint64_t endpoint_rate) {
  if (options.empty() && endpoint_rate == base->endpoint_rate) return base;
  for (const Entry& entry : entries_) {
    if (entry.base == base && entry.options == options &&
        entry.result->endpoint_rate == endpoint_rate) {
      return entry.result;
    }
  }
  tcp::Settings settings = *base;
  settings.rate = base->own_rate;
  if (!options.empty()) settings = tcp::with_options(settings, options);
  const std::uint64_t own_rate = settings.rate;
  if (endpoint_rate != 0 && (own_rate == 0 || endpoint_rate < own_rate))
    settings.rate = endpoint_rate;
  Entry entry{base, options,
              std::make_shared<FlowSettings>(FlowSettings{settings, own_rate, endpoint_rate})};
  return (entries_[next_++ % entries_.size()] = std::move(entry)).result;
}

SharedSettings SettingsCache::with_default_user_timeout(const SharedSettings& base) {
  if (last_with_timeout_.base != base) {
    FlowSettings settings = *base;
    settings.user_timeout = tcp::Settings{}.user_timeout;
    last_with_timeout_ = {.base = base, .result = std::make_shared<FlowSettings>(settings)};
  }
  return last_with_timeout_.result;
}

}  // namespace ackclock::host
