#include "tool/results/expectations.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "base/text.h"
#include "base/units.h"

namespace ackclock::results {
namespace {

const Measure& measure_named(std::string_view name) {
  std::vector<std::string_view> names;
  for (const Measure& measure : measures()) {
    if (measure.name == to_lower(name)) return measure;
    names.push_back(measure.name);
  }
  throw ConfigError(
      fmt::format("there is no figure {}; the nearest is `{}`, and docs/ci.md has all", quote(name),
                  nearest(to_lower(name), names)));
}

// A number without bound, as in 1.5. Nothing if more follows it.
std::optional<double> plain_number(std::string_view text) {
  double number = 0;
  const char* const end = text.data() + text.size();
  const auto parsed = std::from_chars(text.data(), end, number);
  if (parsed.ec != std::errc{} || parsed.ptr != end) return std::nullopt;
  return number;
}

double parse_ratio(std::string_view text) {
  const bool percent = text.ends_with('%');
  const std::optional<double> number = plain_number(trim(text.substr(0, text.size() - percent)));
  if (!number) throw ConfigError(quote(text) + " is not a ratio, such as 1.1 or 25%");
  return percent ? *number / 100 : *number;
}

double parse_per_second(std::string_view text) {
  if (text.ends_with("/s")) text = trim(text.substr(0, text.size() - 2));
  const std::optional<double> number = plain_number(text);
  return number ? *number : static_cast<double>(parse_count(text));
}

double parse_limit(std::string_view text, Unit unit) {
  // The parsers also take words, such as `unlimited` for 0, and `nan`.
  if (text.find_first_of("0123456789.") != 0) {
    throw ConfigError(text.empty() ? "the value is missing"
                                   : quote(text) + " is not a number of 0 or more");
  }
  switch (unit) {
    case Unit::bit_rate:
      return static_cast<double>(parse_bit_rate(text));
    case Unit::bytes:
      return static_cast<double>(parse_bytes(text));
    case Unit::time:
      return static_cast<double>(parse_duration(text).count()) / 1e3;
    case Unit::count:
      return static_cast<double>(parse_count(text));
    case Unit::per_second:
      return parse_per_second(text);
    case Unit::fraction:
      return parse_fraction(text);
    case Unit::ratio:
      break;
  }
  return parse_ratio(text);
}

const char* name_in_json(Unit unit) {
  return std::array{"bit/s", "bytes", "us", "", "1/s", "", ""}.at(static_cast<std::size_t>(unit));
}

std::string with_digits(double value, Unit unit, int digits) {
  const auto scaled = [digits](double number, std::initializer_list<const char*> names) {
    const auto* name = names.begin();
    for (; number >= 1000 && name + 1 != names.end(); ++name) number /= 1000;
    return fmt::format("{:.{}g}{}", number, digits, *name);
  };
  switch (unit) {
    case Unit::bit_rate:
      return scaled(value, {" bit/s", " kbit/s", " Mbit/s", " Gbit/s", " Tbit/s"});
    case Unit::bytes:
      return fmt::format("{:.0f} bytes", value);
    case Unit::time:
      return scaled(value, {" us", " ms", " s"});
    case Unit::count:
      return fmt::format("{:.0f}", value);
    case Unit::per_second:
      return scaled(value, {"/s", "k/s", "M/s"});
    case Unit::fraction:
    case Unit::ratio:
      break;
  }
  return scaled(value, {""});
}

}  // namespace

Expectation::Expectation(std::string_view text) : text_(trim(text)) {
  // Those of two characters come first.
  constexpr std::array<std::pair<std::string_view, Operator>, 7> kOperators{
      {{">=", Operator::at_least},
       {"<=", Operator::at_most},
       {"==", Operator::equal},
       {"!=", Operator::unequal},
       {">", Operator::above},
       {"<", Operator::below},
       {"=", Operator::equal}}};
  const std::string_view whole = text_;
  const std::size_t at = std::min(whole.find_first_of("<>=!"), whole.size());
  const auto* const found = std::ranges::find_if(
      kOperators, [&](const auto& entry) { return whole.substr(at).starts_with(entry.first); });
  try {
    if (found == kOperators.end() || at == 0) {
      throw ConfigError(
          "write a name, one of >= <= > < == !=, and a value, in quotes that keep > and < from "
          "the shell: 'goodput>=9G'");
    }
    operator_ = found->second;
    measure_ = &measure_named(trim(whole.substr(0, at)));
    limit_ = parse_limit(trim(whole.substr(at + found->first.size())), measure_->unit);
  } catch (const ConfigError& error) {
    throw ConfigError(fmt::format("--expect {}: {}", quote(text_), error.what()));
  }
}

void Expectation::require_measurable(const Prospect& test) const {
  const std::string_view obstacle = measure_->obstacle(test);
  if (obstacle.empty()) return;
  throw ConfigError(fmt::format("--expect {}: this test cannot measure `{}`: {}", quote(text_),
                                measure_->name, obstacle));
}

// Probes that were all lost are a finding about the path, and so a miss.
void Expectation::require_measured(const Result& result) const {
  using Needs = Measure::Needs;
  require_measurable(prospect_of(result));
  const bool of_latency = measure_->needs == Needs::latency || measure_->needs == Needs::latencies;
  if (of_latency || !measure_->values(result).empty()) return;
  throw ConfigError(
      fmt::format("--expect {}: this result does not have `{}`; check the sender's "
                  "or the client's, or run the test again with this release",
                  quote(text_), measure_->name));
}

bool Expectation::holds(double value) const {
  switch (operator_) {
    case Operator::at_least:
      return value >= limit_;
    case Operator::at_most:
      return value <= limit_;
    case Operator::equal:
      return value == limit_;
    case Operator::unequal:
      return value != limit_;
    case Operator::above:
      return value > limit_;
    case Operator::below:
      break;
  }
  return value < limit_;
}

// With as many digits as it takes to tell the value from the limit.
std::string Expectation::show(double value) const {
  int digits = 4;
  const Unit unit = measure_->unit;
  while (digits < 15 && value != limit_ &&
         with_digits(value, unit, digits) == with_digits(limit_, unit, digits)) {
    ++digits;
  }
  const bool in_percent = text_.ends_with('%');
  return in_percent ? with_digits(value * 100, unit, digits) + '%'
                    : with_digits(value, unit, digits);
}

Outcome Expectation::judge(const Result& result) const {
  Outcome outcome{.expect = text_, .unit = name_in_json(measure_->unit)};
  const bool possible =
      !result.directions.empty() && measure_->obstacle(prospect_of(result)).empty();
  const Measure::Values values = possible ? measure_->values(result) : Measure::Values{};
  outcome.detail = "not measured";
  if (!values.empty()) {
    // The direction that misses, or else the one that comes nearer to it.
    const double worst = std::ranges::min(values, {}, [this](double value) {
      const double margin = std::abs(value - limit_);
      return holds(value) ? std::pair(1, margin) : std::pair(0, -margin);
    });
    outcome.value = worst;
    outcome.met = holds(worst);
    outcome.detail = values.size() == 1
                         ? show(worst)
                         : fmt::format("{} forward, {} reverse", show(values[0]), show(values[1]));
  }
  if (!why_incomplete(result).empty()) {
    outcome.met = false;
    outcome.detail += values.empty() ? ", since" : ", but";
    outcome.detail += " the test did not complete";
  }
  return outcome;
}

std::vector<Expectation> parse_expectations(std::string_view list) {
  std::vector<Expectation> expectations;
  for (const std::string_view text : split(list)) expectations.emplace_back(text);
  return expectations;
}

void require_measurable(std::span<const Expectation> expectations, const Prospect& test) {
  for (const Expectation& expectation : expectations) expectation.require_measurable(test);
}

void require_measured(std::span<const Expectation> expectations, const Result& result) {
  for (const Expectation& expectation : expectations) expectation.require_measured(result);
}

std::vector<Outcome> judge(std::span<const Expectation> expectations, const Result& result) {
  std::vector<Outcome> outcomes;
  for (const Expectation& one : expectations) outcomes.push_back(one.judge(result));
  return outcomes;
}

bool all_met(std::span<const Outcome> outcomes) {
  return std::ranges::all_of(outcomes, &Outcome::met);
}

std::string why_incomplete(const Result& result) {
  if (!result.error.empty()) return result.error;
  if (!result.warnings.empty()) return result.warnings.front();
  return result.directions.empty() ? "the result has no totals" : "";
}

}  // namespace ackclock::results
