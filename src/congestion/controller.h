#pragma once

#include <array>
#include <memory>
#include <string_view>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

#include "congestion/estimates.h"
#include "congestion/sampling_events.h"

namespace ackclock::congestion {

// The place of a law in the list in laws.h. A law needs a name here only if code refers to it.
enum class Algorithm : std::uint8_t { newreno, cubic, bbr, dctcp };

// A law that asks for the events of sampling_events.h. It sets the pacing rate from what it
// measures, so it is always paced, and its cwnd limits `pipe` and not FlightSize.
template <typename Law>
concept SamplesDelivery = Law::kSamplesDelivery;

// One connection's congestion control: the only owner of cwnd, ssthresh and the pacing rate. TCP
// reports events and reads the results. Only the law in use is ever given the State.
//
// `Laws` is a closed set, so an event makes no indirect call. The first law is the default: its
// answers are inlined behind one comparison, however many others there are.
template <typename... Laws>
class alignas(64) BasicController {
 public:
  BasicController() = default;
  BasicController(const BasicController&) = delete;
  BasicController& operator=(const BasicController&) = delete;

  // Every name that `tcp.congestion` takes. The first for each law is the one that is printed.
  static std::vector<std::pair<std::string_view, Algorithm>> names() {
    std::vector<std::pair<std::string_view, Algorithm>> all;
    std::uint8_t index = 0;
    const auto add = [&](const auto& names_of_law) {
      for (const std::string_view name : names_of_law) all.emplace_back(name, Algorithm{index});
      ++index;
    };
    (add(Laws::kNames), ...);
    return all;
  }
  static std::string_view name_of(Algorithm algorithm) {
    return std::array{Laws::kNames.front()...}.at(static_cast<std::size_t>(algorithm));
  }

  // A law that takes over in the middle of a connection starts from the window as it is.
  void configure(Algorithm algorithm, const Parameters& parameters) {
    const auto wanted = static_cast<std::size_t>(algorithm);
    const bool same_start = parameters.hystart == state_.parameters.hystart || samples_delivery();
    state_.parameters = parameters;
    if (wanted == law_.index() && same_start) return;
    if (samples_delivery()) state_.derive_from_cwnd();
    std::size_t index = 0;
    ((index++ == wanted ? start<Laws>() : void()), ...);
  }

  // `event` is any of those in events.h.
  template <typename Event>
  [[gnu::always_inline]] void on(const Event& event) {
    if (auto* first = std::get_if<0>(&law_)) [[likely]] {
      law_in(*first).on(state_, event);
    } else {
      visit(Event(event));  // The copy lets the first law's event stay in registers.
    }
  }
  // `event` is any of those in sampling_events.h.
  template <typename Event>
  void sample(const Event& event) {
    if_sampling([&](auto& law) { law.on(state_, event); });
  }
  // RFC 5681 §3.1: the window keeps its number of segments when they shrink, whatever the law.
  void on(const MssChanged& event) {
    const Bytes old = std::exchange(state_.smss, event.smss);
    if (event.smss < old) state_.cwnd = state_.cwnd * event.smss / old;
    state_.cwnd = std::max<Bytes>(state_.cwnd, event.smss);
  }

  [[nodiscard]] Algorithm algorithm() const { return static_cast<Algorithm>(law_.index()); }
  [[nodiscard]] bool samples_delivery() const {
    return ((SamplesDelivery<Laws> && std::holds_alternative<Held<Laws>>(law_)) || ...);
  }
  // The law in use, for tests of its own state.
  template <typename Law>
  [[nodiscard]] const Law& law() const {
    return law_in(std::get<Held<Law>>(law_));
  }
  [[nodiscard]] Bytes cwnd() const { return state_.cwnd; }
  [[nodiscard]] Bytes ssthresh() const { return state_.ssthresh; }
  [[nodiscard]] Bytes smss() const { return state_.smss; }
  [[nodiscard]] bool in_slow_start() const { return state_.in_slow_start(); }
  // In bytes a nanosecond, or 0 if sending is not to be paced.
  [[nodiscard]] double pacing_rate(Duration srtt, Phase phase) const {
    return std::visit([&](auto& held) { return law_in(held).pacing_rate(state_, srtt, phase); },
                      law_);
  }
  // The most that should leave as one burst, if the law samples the delivery rate.
  [[nodiscard]] Bytes send_quantum() const {
    Bytes quantum = 0;
    if_sampling([&](const auto& law) { quantum = law.send_quantum(); });
    return quantum;
  }
  [[nodiscard]] Estimates estimates() const {
    return std::visit(
        [](auto& held) {
          if constexpr (requires { law_in(held).estimates(); }) {
            return law_in(held).estimates();
          } else {
            return Estimates{};
          }
        },
        law_);
  }

 private:
  // A law with state of its own lives beside the cache line, and only its flows pay for it.
  template <typename Law>
  using Held = std::conditional_t<std::is_empty_v<Law>, Law, std::unique_ptr<Law>>;

  static auto& law_in(auto& held) {
    if constexpr (requires { *held; }) {
      return *held;
    } else {
      return held;
    }
  }

  template <typename Event>
  [[gnu::noinline]] void visit(const Event& event) {
    std::visit([&](auto& held) { law_in(held).on(state_, event); }, law_);
  }

  void if_sampling(const auto& use) const {
    std::visit(
        [&](auto& held) {
          if constexpr (SamplesDelivery<std::remove_cvref_t<decltype(law_in(held))>>) use(*held);
        },
        law_);
  }

  template <typename Law>
  void start() {
    if constexpr (SamplesDelivery<Law>) state_.ssthresh = kMaxWindow;  // It has none.
    if constexpr (std::is_empty_v<Law>) {
      law_ = Law();
    } else {
      law_ = std::make_unique<Law>(state_.parameters);
    }
  }

  State state_;
  std::variant<Held<Laws>...> law_;
};

}  // namespace ackclock::congestion
