#include "telemetry/diagnosis.h"

#include <fmt/core.h>

#include <algorithm>
#include <numeric>

#include "telemetry/advice.h"
#include "telemetry/formatting.h"

namespace ackclock::telemetry {
namespace {

// The limits, by falling share.
std::array<std::size_t, kLimits.size()> ranking(const Diagnosis& diagnosis) {
  std::array<std::size_t, kLimits.size()> order{};
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](std::size_t a, std::size_t b) {
    return diagnosis.shares.at(a) > diagnosis.shares.at(b);
  });
  return order;
}

// A test sees only its own part of a link, and of a short queue only the losses or marks.
bool others_may_fill_link(Duration TimeLimited::*limit, const Senders& senders) {
  const bool by_window =
      limit == &TimeLimited::congestion_window || limit == &TimeLimited::receive_window;
  const bool pushed_back = senders.retransmits != 0 || senders.found.ecn_reductions != 0 ||
                           senders.rtt > senders.min_rtt * 5 / 4;
  return senders.flags && senders.flags->shares_endpoint && !senders.link.is_full() && by_window &&
         pushed_back;
}

std::string advise_on_shared_link(const Senders& senders) {
  const double lost = static_cast<double>(senders.retransmits) /
                      static_cast<double>(senders.segments + senders.retransmits + 1);
  return fmt::format(
      "a window held this test, with {:.2g}% of segments sent again at {}, but the endpoint's "
      "other "
      "tests may have filled the link; see whether their total, from `ackclock merge`, is the "
      "link's rate, or test this peer alone",
      std::min(lost * 100, 99.0), show_time(to_seconds(senders.rtt)));
}

}  // namespace

std::string Diagnosis::describe_shares() const {
  std::string text;
  for (const std::size_t index : ranking(*this)) {
    if (shares.at(index) < 0.005) break;
    text += fmt::format("{}{} {:.0f}%", text.empty() ? "" : ", ", kLimits.at(index).name,
                        shares.at(index) * 100);
  }
  return text;
}

Diagnosis diagnose(const Senders& senders) {
  double total = 0;
  for (const Limit& limit : kLimits) total += to_seconds(senders.limited.*limit.field);
  if (total <= 0) {
    return {.advice =
                "this end sent no data, and only a sender knows what held it; to find out, run "
                "ackclock at the end that sends"};
  }
  Diagnosis diagnosis{.link = senders.link, .notes = describe_discoveries(senders)};
  for (std::size_t index = 0; index < kLimits.size(); ++index) {
    diagnosis.shares.at(index) = to_seconds(senders.limited.*kLimits.at(index).field) / total;
  }
  const Limit& largest = kLimits.at(ranking(diagnosis).front());
  diagnosis.limited_by = largest.name;
  diagnosis.decided = !is_in_doubt(largest.field, senders);
  diagnosis.advice = advise(largest.field, senders);
  if (others_may_fill_link(largest.field, senders)) {
    diagnosis.decided = false;
    diagnosis.advice = advise_on_shared_link(senders);
    if (senders.link.state == LinkUse::State::spare)
      diagnosis.link.state = LinkUse::State::undecided;
  }
  return diagnosis;
}

}  // namespace ackclock::telemetry
