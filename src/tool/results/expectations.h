// --expect 'NAME OP VALUE': what a test must measure in order to pass.
#pragma once

#include "tool/results/measures.h"

namespace ackclock::results {

class Expectation {
 public:
  // Throws ConfigError, with the text and its fault.
  explicit Expectation(std::string_view text);

  [[nodiscard]] const std::string& text() const { return text_; }
  // Throws ConfigError if such a test cannot measure the figure.
  void require_measurable(const Prospect& test) const;
  // Throws ConfigError if a stored result does not have it.
  void require_measured(const Result& result) const;
  // A test that failed, or lacks the figure, does not meet it. With two directions, each must.
  [[nodiscard]] Outcome judge(const Result& result) const;

 private:
  enum class Operator : std::uint8_t { at_least, at_most, equal, unequal, above, below };

  [[nodiscard]] bool holds(double value) const;
  [[nodiscard]] std::string show(double value) const;

  std::string text_;
  const Measure* measure_ = nullptr;
  Operator operator_ = Operator::equal;
  double limit_ = 0;
};

// From a list with commas, as `test.expect` has them. Throws ConfigError.
std::vector<Expectation> parse_expectations(std::string_view list);
void require_measurable(std::span<const Expectation> expectations, const Prospect& test);
void require_measured(std::span<const Expectation> expectations, const Result& result);
std::vector<Outcome> judge(std::span<const Expectation> expectations, const Result& result);
bool all_met(std::span<const Outcome> outcomes);

// Why the result is not that of a whole test. Empty if it is.
std::string why_incomplete(const Result& result);

}  // namespace ackclock::results
