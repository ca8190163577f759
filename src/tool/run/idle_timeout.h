// Ends a one-off server to which no client comes (--idle-timeout).
#pragma once

#include <functional>

#include "tool/run/test_context.h"

namespace ackclock::run {

class IdleTimeout {
 public:
  // `close_if_idle` says whether there is no client, and from then on admits none.
  IdleTimeout(Core& core, const TestContext& context, const config::ServerSettings& settings,
              std::function<bool()> close_if_idle)
      : core_(core),
        context_(context),
        limit_(settings.one_off ? settings.idle_timeout : 0s),
        close_if_idle_(std::move(close_if_idle)) {}

  void start() {
    if (limit_ > 0s) timer_.start(limit_);
  }

 private:
  void expire() {
    if (!close_if_idle_()) return start();  // That client may yet be refused.
    context_.report(0, NoClientCame{limit_});
    core_.stop();
  }

  Core& core_;
  const TestContext& context_;
  Duration limit_;
  std::function<bool()> close_if_idle_;
  Timer timer_{core_, [this] { expire(); }};
};

}  // namespace ackclock::run
