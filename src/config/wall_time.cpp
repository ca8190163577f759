#include "config/wall_time.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdint>

#include "base/text.h"

namespace ackclock {
namespace {

namespace chrono = std::chrono;

// Well short of 2262, when nanoseconds overflow, so that offsets and waits can be added.
constexpr chrono::sys_seconds kEndOfTime = chrono::sys_days(chrono::year(2200) / 1 / 1);

class WallTimeParser {
 public:
  explicit WallTimeParser(std::string_view text) : text_(text), rest_(trim(text)) {}

  WallTime parse() {
    const bool has_date = rest_.size() > 4 && rest_[4] == '-';
    const chrono::sys_seconds whole = has_date ? date_and_time() : unix_seconds();
    if (!rest_.empty()) refuse_form();
    if (whole < chrono::sys_seconds{} || whole >= kEndOfTime) refuse("is not from 1970 to 2199");
    return whole + fraction_;
  }

 private:
  [[noreturn]] void refuse(std::string_view fault) const {
    throw ConfigError(fmt::format("{} {}", quote(text_), fault));
  }
  [[noreturn]] void refuse_form() const { refuse("is not a time"); }

  bool take(std::string_view any_of) {
    if (rest_.empty() || any_of.find(rest_.front()) == std::string_view::npos) return false;
    rest_.remove_prefix(1);
    return true;
  }
  void expect(std::string_view any_of) {
    if (!take(any_of)) refuse_form();
  }

  std::string_view digits(std::size_t most = std::string_view::npos) {
    const std::string_view run =
        rest_.substr(0, std::min(most, rest_.find_first_not_of("0123456789")));
    if (run.empty()) refuse_form();
    rest_.remove_prefix(run.size());
    return run;
  }
  int number(std::size_t width) {
    const std::string_view run = digits(width);
    if (run.size() != width) refuse_form();
    int value = 0;
    std::from_chars(run.begin(), run.end(), value);
    return value;
  }
  void take_fraction(std::string_view marks) {
    if (!take(marks)) return;
    Duration place = 1s;
    for (const char digit : digits()) {
      place /= 10;
      fraction_ += (digit - '0') * place;
    }
  }

  chrono::sys_seconds unix_seconds() {
    const std::string_view run = digits();
    take_fraction(".");
    if (!rest_.empty()) refuse_form();
    // For centuries to come, Unix seconds have ten digits.
    constexpr std::array kFinerUnits{"milliseconds", "microseconds", "nanoseconds"};
    for (std::size_t unit = 0; unit < kFinerUnits.size(); ++unit) {
      if (run.size() != 13 + 3 * unit || run.front() == '0') continue;
      refuse(fmt::format("looks like {} (in seconds, write {}.{})", kFinerUnits[unit],
                         run.substr(0, 10), run.substr(10)));
    }
    std::int64_t seconds = 0;
    if (std::from_chars(run.begin(), run.end(), seconds).ec != std::errc{}) return kEndOfTime;
    return chrono::sys_seconds(chrono::seconds(seconds));
  }

  // RFC 3339 §5.6, and what `date` prints of ISO 8601: a decimal comma, and +0100 or +01.
  chrono::sys_seconds date_and_time() {
    const chrono::sys_days day = date();
    if (rest_.empty()) refuse("has no time of day");
    expect("Tt ");
    const chrono::hours hour(number(2));
    expect(":");
    const chrono::minutes minute(number(2));
    if (!take(":")) refuse("has no seconds");
    const chrono::seconds second(number(2));
    take_fraction(".,");
    const chrono::sys_seconds utc = day + hour + minute + second - zone();
    // §5.7: a leap second ends a day of UTC. Unix time gives it the next day's first number.
    const bool leaps = second == 60s && utc == chrono::floor<chrono::days>(utc);
    if (hour > 23h || minute > 59min || (second > 59s && !leaps)) {
      refuse("has a time of day that does not exist");
    }
    return utc;
  }

  chrono::sys_days date() {
    const chrono::year year(number(4));
    expect("-");
    const int month = number(2);
    expect("-");
    const chrono::year_month_day day = year / month / number(2);
    if (!day.ok()) refuse("has a date that does not exist");
    return day;
  }

  chrono::minutes zone() {
    take(" ");
    if (rest_.empty()) refuse("has no time zone (add Z for UTC, or an offset such as +01:00)");
    if (take("Zz")) return 0min;
    const bool west = rest_.starts_with('-');
    expect("+-");
    const chrono::hours hours(number(2));
    const chrono::minutes minutes(take(":") || !rest_.empty() ? number(2) : 0);
    if (hours > 23h || minutes > 59min) refuse("has a time zone that does not exist");
    return west ? -(hours + minutes) : hours + minutes;
  }

  std::string_view text_;
  std::string_view rest_;
  Duration fraction_{};
};

}  // namespace

WallTime parse_wall_time(std::string_view text) { return WallTimeParser(text).parse(); }

std::string print_wall_time(WallTime time) {
  const chrono::sys_days day = chrono::floor<chrono::days>(time);
  const chrono::year_month_day date(day);
  const chrono::hh_mm_ss clock(time - day);
  std::string fraction = fmt::format(".{:09}", clock.subseconds().count());
  fraction.erase(fraction.find_last_not_of(".0") + 1);
  return fmt::format("{:04}-{:02}-{:02}T{:02}:{:02}:{:02}{}Z", static_cast<int>(date.year()),
                     static_cast<unsigned>(date.month()), static_cast<unsigned>(date.day()),
                     clock.hours().count(), clock.minutes().count(), clock.seconds().count(),
                     fraction);
}

}  // namespace ackclock
