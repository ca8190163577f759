// The expected seconds are those of `date -u -d TIME +%s`.
#include "config/wall_time.h"

#include <gmock/gmock.h>

#include "config/config_file.h"
#include "config/settings.h"

namespace ackclock::config {
namespace {

using testing::HasSubstr;
using testing::ThrowsMessage;

TEST(WallTime, TakesUnixSecondsAndRfc3339) {
  constexpr Duration kNewYear = 1'767'225'600s;
  const std::vector<std::pair<const char*, Duration>> cases{
      {"1767225600", kNewYear},
      {" 1767225600.25\n", kNewYear + 250ms},
      {"1767225600.1234567899", kNewYear + 123'456'789ns},
      {"0", 0s},
      {"2026-01-01T00:00:00Z", kNewYear},
      {"2026-01-01t00:00:00.001z", kNewYear + 1ms},
      {"2026-01-01 05:45:00+05:45", kNewYear},
      {"2025-12-31T20:30:00-03:30", kNewYear},
      {"2026-01-01T00:00:00-00:00", kNewYear},
      {"2026-01-01T01:00:00,5+0100", kNewYear + 500ms},
      {"2026-01-01 01:00:00 +01", kNewYear},
      {"2025-12-31T23:59:60Z", kNewYear},
      {"2025-12-31T15:59:60.5-08:00", kNewYear + 500ms},
      {"2028-02-29T12:00:00Z", 1'835'438'400s},
      {"2199-12-31T23:59:59Z", 7'258'118'399s}};
  for (const auto& [text, since_1970] : cases) {
    EXPECT_EQ(parse_wall_time(text).time_since_epoch().count(), since_1970.count()) << text;
    EXPECT_EQ(parse_wall_time(print_wall_time(WallTime(since_1970))), WallTime(since_1970)) << text;
  }
  EXPECT_EQ(print_wall_time(WallTime(kNewYear + 10s)), "2026-01-01T00:00:10Z");
  EXPECT_EQ(print_wall_time(WallTime(kNewYear + 50ms)), "2026-01-01T00:00:00.05Z");
}

TEST(WallTime, SaysWhatIsWrong) {
  const std::vector<std::pair<const char*, const char*>> cases{
      {"", "is not a time"},
      {"+5", "is not a time"},
      {"-1", "is not a time"},
      {"5s", "is not a time"},
      {"1e9", "is not a time"},
      {"1767225600.", "is not a time"},
      {"12:00:00", "is not a time"},
      {"2026-1-1T00:00:00Z", "is not a time"},
      {"2026-01-01T00:00:00Z1", "is not a time"},
      {"1767225600250", "looks like milliseconds (in seconds, write 1767225600.250)"},
      {"1767225600000000001", "looks like nanoseconds"},
      {"7258118400", "is not from 1970 to 2199"},
      {"99999999999999999999999", "is not from 1970 to 2199"},
      {"9999-01-01T00:00:00Z", "is not from 1970 to 2199"},
      {"1970-01-01T00:00:00+01:00", "is not from 1970 to 2199"},
      {"2026-01-01", "has no time of day"},
      {"2026-01-01T00:00Z", "has no seconds"},
      {"2026-01-01T00:00:00.5", "has no time zone"},
      {"2026-02-29T00:00:00Z", "a date that does not exist"},
      {"2100-02-29T00:00:00Z", "a date that does not exist"},
      {"2026-13-01T00:00:00Z", "a date that does not exist"},
      {"2026-01-01T24:00:00Z", "a time of day that does not exist"},
      {"2026-01-01T12:00:60Z", "a time of day that does not exist"},
      {"2026-01-01T00:00:00+24:00", "a time zone that does not exist"}};
  for (const auto& one : cases) {
    EXPECT_THAT([&] { parse_wall_time(one.first); },
                ThrowsMessage<ConfigError>(HasSubstr(one.second)))
        << one.first;
  }
}

TEST(WallTime, MayBeAnyOfTomlsKinds) {
  for (const std::string value :
       {"1767225600.5", "\"1767225600.5\"", "2026-01-01T01:00:00.5+01:00"}) {
    const Options read =
        read_config("[test]\nstart_at = " + value, "a.toml", DeclaredSettings().list);
    EXPECT_EQ(resolve(read).test.start_at, WallTime(1'767'225'600'500ms)) << value;
  }
}

TEST(WallTime, AClockOffsetHasASign) {
  for (const auto& [text, offset] : std::vector<std::pair<const char*, Duration>>{
           {"-12.5ms", -12'500us}, {"+2s", 2s}, {"3us", 3us}, {"-0", 0s}}) {
    const DeclaredSettings settings(Options{{"test.clock_offset", text}});
    EXPECT_EQ(settings.values.test.clock_offset, offset) << text;
    const std::string printed = settings.list.find("test.clock_offset").print();
    EXPECT_EQ(resolve({{"test.clock_offset", printed}}).test.clock_offset, offset) << printed;
  }
  for (const char* text : {"--1s", "-+1s", "12", "-40000d"}) {
    EXPECT_THROW(resolve({{"test.clock_offset", text}}), ConfigError) << text;
  }
}

}  // namespace
}  // namespace ackclock::config
