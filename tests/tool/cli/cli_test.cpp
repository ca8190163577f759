// From what a user types to the settings in force.

#include <gmock/gmock.h>

#include <set>

#include "base/text.h"
#include "config/settings.h"
#include "tool/cli/command_line.h"
#include "tool/cli/help.h"

namespace ackclock::cli {
namespace {

using testing::HasSubstr;

Config config_of(std::string_view words) {
  const std::vector<std::string_view> arguments = split(words, ' ');
  return CommandLine({arguments.begin(), arguments.end()}).settings().config();
}

template <typename Reader>
std::string refusal(Reader reader, std::string_view text) {
  try {
    reader(text);
  } catch (const ConfigError& error) {
    return error.what();
  }
  return "accepted";
}

TEST(Flags, ValuesFollowIperf3sUnits) {
  const std::vector<std::array<const char*, 3>> cases{
      {"loop -t 2.5", "test.time", "2500ms"},
      {"loop -t2", "test.time", "2s"},
      {"loop --time=1min", "test.time", "60s"},
      {"loop -n 5G", "test.bytes", "5GiB"},
      {"loop -k 2K", "test.blocks", "2048"},
      {"loop -b 200M", "tcp.rate", "200Mbit/s"},
      {"loop -b 1.5G/10", "tcp.rate", "1500Mbit/s"},
      {"loop -b 1.5G/10 -l 1K", "tcp.rate_burst", "10KiB"},
      {"loop -b 1.5G/10 --fq-rate 2G", "tcp.rate_burst", "0"},
      {"loop -l 0", "test.block_size", "128KiB"},
      {"loop --pacing-timer 2K", "test.peer_pacing_timer", "2048us"},
      {"loop --fq-rate 1M --no-fq", "tcp.rate", "0"},
      {"loop --cntl-ka", "tcp.keepalive", "0s"},
      {"loop --cntl-ka=/5/3", "tcp.keepalive", "0s"},
      {"loop --cntl-ka=30/5/3", "tcp.keepalive", "30s"},
      {"-c host -L 0xfffff", "tcp.flow_label", "1048575"},
      {"-c host --flow 7", "tcp.flow_label", "7"},
      {"-s --server-bitrate-limit 1G/2.5", "server.max_rate_period", "2500ms"},
      {"-s1 --idle-timeout=3", "server.idle_timeout", "3s"},
      {"loop --bandwidth 10Gbit/s", "tcp.rate", "10Gbit/s"},
      {"loop --fq-rate 10M -b 0", "tcp.rate", "10Mbit/s"},
      {"loop -b 10M --fq-rate 40M", "tcp.rate", "10Mbit/s"},
      {"loop -w 256k", "tcp.window", "256KiB"},
      {"loop -S 0x10", "tcp.tos", "16"},
      {"loop -S 010", "tcp.tos", "8"},
      {"loop --dscp EF", "tcp.tos", "184"},
      {"loop --dscp af21", "tcp.tos", "72"},
      {"loop -C reno", "tcp.congestion", "newreno"},
      {"loop --connect-timeout 250", "tcp.connect_timeout", "250ms"},
      {"loop -RNP4", "test.parallel", "4"},
      {"loop --par 4", "test.parallel", "4"},
      {"-t 1 -t 3 loop", "test.time", "3s"},
      {"sim --loss 1%", "path.loss", "0.01"},
      {"sim --drop 14 --drop 26", "path.drop", "14,26"},
      {"-s --raw -R -n 1M", "test.bytes", "1MiB"},
      {"-s --ip 198.18.0.1/24 --ip 2001:2::1/64", "net.address", "198.18.0.1/24,2001:2::1/64"},
  };
  for (const auto& [words, key, value] : cases) {
    EXPECT_EQ(config_of(words).get(key), value) << words;
  }
}

TEST(Flags, AnAbbreviationKeepsTheMeaningThatItFirstHad) {
  const std::vector<std::array<const char*, 2>> cases{
      // iperf3's, although a flag of ackclock's begins the same way.
      {"--e x", "extra-data"},
      {"--lo x", "logfile"},
      {"--lin=cubic", "linux-congestion"},
      {"--sn 5", "snd-timeout"},
      {"--j", "json"},
      {"--set 1400", "set-mss"},
      {"--set=1400", "set-mss"},
      // An older iperf3's.
      {"--js", "json"},
      {"--json-s", "json-stream"},
      {"--g", "get-server-output"},
      // ackclock 1.0's.
      {"--no", "no-delay"},
      {"--veri", "verify"},
      {"--set tcp.mss=1400", "set"},
      {"--flow cubic", "flow"},
  };
  for (const auto& [words, name] : cases) {
    const std::vector<std::string_view> arguments = split(words, ' ');
    EXPECT_TRUE(CommandLine({arguments.begin(), arguments.end()}).has(name)) << words;
  }
  EXPECT_EQ(config_of("loop --title --lo").get("test.title"), "--lo");
}

TEST(Flags, AFlagBeatsSetWhichBeatsTheProfileInAnyOrder) {
  const Config config =
      config_of("sim -w 1M --set tcp.window=2M --set tcp.min_rto=300ms --profile rfc2581");
  EXPECT_EQ(config.get("tcp.window"), "1MiB");
  EXPECT_EQ(config.get("tcp.min_rto"), "300ms");
  EXPECT_EQ(config.get("tcp.recovery"), "reno");
  EXPECT_EQ(config_of("loop -t 1 --set test.bytes=1G").get("test.bytes"), "0");
  EXPECT_EQ(config_of("loop -R --set test.bidirectional=on").get("test.bidirectional"), "false");
}

TEST(Flags, ASettingCountsAsGivenInAnySpelling) {
  EXPECT_TRUE(is_set(config_of("-s --set Server.max-clients=2"), "server.max_clients"));
  EXPECT_FALSE(is_set(config_of("-s"), "server.max_clients"));
}

TEST(Flags, AMistakeNamesItsFlag) {
  const std::vector<std::array<const char*, 2>> cases{
      {"-c host -u", "-u/--udp is not supported"},
      {"-c host --sctp", "--sctp is not supported"},
      {"-s --username me", "the client's to choose"},
      {"-s --rsa-private-key-path= --authorized-users-path=", "the value is empty"},
      {"loop --verfy", "the nearest is --verify"},
      {"loop --con 1", "short for --connect-timeout, --congestion, --control, --config"},
      {"loop --ver", "it could be short for"},
      {"loop -t", "-t/--time needs a value"},
      {"loop -t soon", "-t/--time: 'soon'"},
      {"loop -b 1M/1001", "-b/--bitrate"},
      {"loop --cntl-ka=soon", "--cntl-ka: 'soon'"},
      {"-c host -L 0x100000", "-L/--flowlabel"},
      {"loop -P 0", "-P/--parallel"},
      {"loop -p 70000", "-p/--port"},
      {"loop --verify=yes", "--verify takes no value"},
      {"sim --delay 100", "needs a unit"},
      {"sim --loss 2", "more than 100%"},
      {"sim --set tcp.recovery", "is not KEY=VALUE"},
      {"sim --dev tap:t0", "`ackclock sim` does not take --dev"},
      {"qualify host --rr", "`ackclock qualify` does not take --rr"},
      {"-s -t 5", "the client's to choose"},
      {"-s -c host", "exclude each other"},
      {"lop", "the nearest is `loop`"},
      {"server", "a server is `-s`"},
      {"loop 5", "'5' belongs to no flag"},
  };
  for (const auto& [words, message] : cases) {
    EXPECT_THAT(refusal(config_of, words), HasSubstr(message));
  }
}

TEST(Flags, EachIsDeclaredOnceForASettingThatExists) {
  const config::DeclaredSettings settings;
  std::set<std::string> spellings;
  const auto claim = [&spellings](const auto& flag) {
    EXPECT_TRUE(spellings.emplace(flag.name).second) << flag.name;
    EXPECT_TRUE(flag.letter == 0 || spellings.emplace(1, flag.letter).second) << flag.name;
  };
  for (const RefusedFlag& flag : refused_flags()) claim(flag);
  for (const FlagGroup& group : flag_groups()) {
    for (const Flag& flag : group.flags) {
      claim(flag);
      if (flag.key.empty()) continue;
      EXPECT_EQ(settings.list.find(flag.key).key, flag.key);
    }
  }
}

TEST(Help, FitsItsWidthAndItsExamplesParse) {
  for (const CommandInfo& info : commands()) {
    EXPECT_EQ(refusal(config_of, info.example), "accepted");
    const std::string text = help(info.command);
    for (const std::string_view line : split(text, '\n')) EXPECT_LE(line.size(), 100U) << line;
  }
}

}  // namespace
}  // namespace ackclock::cli
